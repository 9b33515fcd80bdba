"""uot info"""

from typing import Any

import click

from uotcli import __version__
from uotcli.cli.flags import switch
from uotcli.cli.help import SectionedCommand
from uotcli.cli.report import Exit

LIBRARIES = ("numpy", "torch", "triton", "pillow", "imagecodecs")
EXTRAS = {
    "heic": ("pillow-heif",),
    "plot": ("matplotlib",),
    "video": ("av",),
    "data": ("h5py", "laspy", "lazrs", "openpyxl", "pyarrow", "scipy"),
}


@click.command(cls=SectionedCommand, short_help="Show what is installed, and check each device.")
@switch("--check", "Also solve small problems on each device, and compare the answers with the definition.")
@switch("--json", "Print one JSON object.")
def info(check: bool, json: bool) -> Exit:
    """Show the version, the native code and its instruction set, the threads, the GPUs and the extras.

    With --check the exit status is 1 if any device gives a wrong answer or none.
    """
    facts = _facts()
    if not json:
        click.echo(_table(facts))
    checks = []
    if check:
        from uotcli.cli.self_check import run_checks

        for result in run_checks():
            checks.append(result)
            if not json:
                verdict = "ok" if result["passed"] else "FAILED"
                click.echo(
                    f"{verdict:<13}{result['device']}, {result['backend']}, {result['case']}: {result['detail']}"
                )
    if json:
        from json import dumps

        click.echo(dumps({**facts, "checks": checks} if check else facts))
    return Exit.DONE if all(result["passed"] for result in checks) else Exit.FAILED


def _facts() -> dict[str, Any]:
    import platform

    from uotcli.backend.gpus import description_of, visible_gpus
    from uotcli.native import simd
    from uotcli.threads import thread_count

    return {
        "version": __version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "libraries": {name: _version(name) for name in LIBRARIES},
        "native": simd.extension is not None,
        "instruction_set": simd.instruction_set(),
        "threads": thread_count(),
        "gpus": {gpu.name: description_of(gpu) for kind in ("cuda", "mps") for gpu in visible_gpus(kind)},
        "extras": {name: all(map(_version, packages)) for name, packages in EXTRAS.items()},
    }


def _version(package: str) -> str | None:
    from importlib import metadata

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _table(facts: dict[str, Any]) -> str:
    absent = "turned off by UOT_SIMD" if facts["native"] else "not built, so solves are several times slower"
    rows = {
        "uot": facts["version"],
        "Python": facts["python"],
        "libraries": ", ".join(f"{name} {version or 'missing'}" for name, version in facts["libraries"].items()),
        "native code": facts["instruction_set"] or absent,
        "threads": facts["threads"],
        "GPUs": "; ".join(f"{name} {description}" for name, description in facts["gpus"].items()) or "none",
        "extras": ", ".join(f"{name} {'installed' if found else 'missing'}" for name, found in facts["extras"].items()),
    }
    return "\n".join(f"{label:<13}{value}" for label, value in rows.items())
