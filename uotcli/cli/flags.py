"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from uotcli import options as known

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(path_type=Path, readable=False)  # readers say what is wrong with a file, in a batch too
DEFAULTS = known.Options()
CHECKPOINT_SECONDS = 30.0  # less loses less to a kill, and spends longer writing


def _threads(value: Any) -> int | str:
    return "auto" if value == "auto" else click.INT(value)


def stacked(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def setting(flag: str, kind: Any, text: str, **more: Any) -> Callable[[Command], Command]:
    """An option whose default, unless one is given, is that of `Options`."""
    more = {"default": getattr(DEFAULTS, flag[2:].replace("-", "_"), None), "show_default": True, **more}
    return click.option(flag, type=click.Choice(kind) if isinstance(kind, tuple) else kind, help=text, **more)


def switch(flag: str, text: str) -> Callable[[Command], Command]:
    """A flag with a --no- form, which lets the command line overrule a config file."""
    return click.option(f"{flag}/--no-{flag[2:]}", default=False, help=text)


def problem_flags(*, eps: float | str, rho: float | str, tol: float) -> Callable[[Command], Command]:
    """A default given in words depends on the data."""

    def default(value: float | str) -> dict[str, Any]:
        return {"show_default": value} if isinstance(value, str) else {"default": value}

    return stacked(
        setting("--eps", float, "Blur ε, in cost units: smaller is sharper and slower.", **default(eps)),
        setting("--rho", float, "Price ρ of unmatched mass, in cost units; inf matches all of it.", **default(rho)),
        setting("--tol", float, "Residual at which to stop.", show_default=f"{tol:g}"),
        setting("--rho-source", float, "ρ for the source alone."),
        setting("--rho-target", float, "ρ for the target alone."),
        setting("--source-penalty", known.PENALTIES, "How unmatched source mass is priced."),
        setting("--target-penalty", known.PENALTIES, "How unmatched target mass is priced."),
    )


machine_flags = stacked(
    setting("--backend", known.BACKENDS, "The array library; auto is NumPy on the CPU and torch on a GPU."),
    setting("--device", str, "auto takes a GPU where it helps.", metavar="[auto|cpu|cuda[:N]|mps]"),
    setting("--dtype", known.DTYPES, "auto goes to float64 when the tolerance needs it."),
    setting("--threads", _threads, "CPU threads.", metavar="[auto|N]"),
    click.option(
        "--config",
        type=FILE,
        metavar="FILE",
        help="TOML file of options; flags win over it, and --no-NAME turns a switch off.",
    ),
)

solver_flags = stacked(
    setting(
        "--max-iter", int, "Iteration budget.", show_default=", ".join(f"{k} {v}" for k, v in known.MAX_ITER.items())
    ),
    setting("--max-time", float, "Stop iterating after this long.", metavar="SECONDS"),
    setting("--init", FILE, "Start from the potentials in this run folder.", metavar="RUN"),
    setting(
        "--checkpoint-every", float, "How often a long solve is saved.", default=CHECKPOINT_SECONDS, metavar="SECONDS"
    ),
    setting("--solver", known.SOLVERS, "pasgd runs its whole budget unless --tol is given."),
    setting("--kernel", known.KERNELS, "How sums over pairs are computed."),
    setting("--batch-size", int, "pasgd: points drawn for a step."),
    setting("--seed", int, "pasgd: seed of the draws."),
    setting("--schedule", known.SCHEDULES, "pasgd: which of the paper's step sizes."),
    setting("--step-scale", float, "pasgd: factor on the step size."),
    setting("--step-power", float, "pasgd: exponent of the step's decay.", show_default="2/3"),
    setting("--averaging", known.AVERAGINGS, "pasgd: how iterates are averaged."),
    setting("--variant", known.VARIANTS, "anag-paper: Algorithm 1 or one of its baselines."),
    machine_flags,
)

report_flags = stacked(
    switch("--json", "Print each result's summary on stdout as one JSON line."),
    switch("--quiet", "Show no progress and no summary; warnings stay."),
)

batch_flags = stacked(
    click.option(
        "-o",
        "--output",
        type=click.Path(readable=False),
        help="File to write, or - for stdout; with several sources, a folder.",
    ),
    setting("--quality", click.IntRange(1, 100), "For lossy images and video.", show_default="high", metavar="N"),
    setting(
        "--format",
        str,
        "For stdout or a folder: png, jpg, mp4 and so on.",
        show_default="the source's",
        metavar="SUFFIX",
    ),
    switch("--skip-existing", "Leave images whose output exists, to resume a batch."),
)

strength_flag = setting("--strength", float, "How far colours move, from 0 to 1.", default=1.0)
