"""Records a release for test_stored.py: its interface, and what its commands write, in tests/stored/VERSION.

Run it once, when a version is released: `python tests/record_release.py`. It records whichever `uotcli` Python imports.
"""

import inspect
import json
import subprocess
import sys
import typing
from pathlib import Path

import click
import numpy as np
from PIL import Image

import uotcli
from uotcli.cli.main import uot

CLOUDS = "solve a.csv b.csv --columns x,y"
PICTURES = "source.png target.png"
# Each writes into the folder of its name. Mathematics fixes the answers of the first ones; the others may improve.
DEFINED = {
    "clouds": f"{CLOUDS} --source-weights w --labels kind --map --plan --config config.toml -o clouds",
    "matrix": "solve --cost-matrix costs.csv --rho inf --eps 0.1 --tol 1e-9 -o matrix",
    "raw": f"transfer {PICTURES} --raw --tol 1e-9 -o raw/out.png --run-dir raw/run --lut raw/look.cube --lut-size 5",
    "cube": "apply raw/look.cube target.png -o cube/out.png",
    "hald": "apply look/hald.png target.png --strength 0.8 -o hald/out.png",
}
OTHERS = {
    "look": f"transfer {PICTURES} --config config.toml -o look/out.png --lut look/hald.png --lut-size 4",
    "regions": f"transfer {PICTURES} --source-regions paint.png --target-regions paint.png -o regions/out.png"
    " --run-dir regions/run",
    "match": "match darker.png source.png -o match/out.png --run-dir match/run",
    "unfinished": f"{CLOUDS} --max-iter 2 -o unfinished",
    "batch": "transfer source.png broken.png target.png --no-run-dir -o batch",
    "refused": "solve a.csv missing.csv -o refused",
    "info": "info",
}
CONFIG = """\
[solve]
target_penalty = "kl"
rho = 0.5
divergence = true
tol = 1e-9

[transfer]
eps = 0.01
rho = inf
strength = 0.7
keep_luminance = true
no_run_dir = true

[match]
threads = 1
"""


def interface():
    """One line for each thing that a program may rely on, so that a later release must have all of these lines."""
    return sorted({*command_facts(), *python_facts()})


def command_facts():
    for name, command in {"": uot, **uot.commands}.items():
        for option in command.get_params(click.Context(command, help_option_names=["-h", "--help"])):
            if not isinstance(option, click.Option):
                continue
            takes = [""] if option.is_flag else getattr(option.type, "choices", ["VALUE"])
            for flag in (*option.opts, *option.secondary_opts):
                yield from (" ".join(f"uot {name} {flag} {value} {'...' * option.multiple}".split()) for value in takes)
            if option.expose_value and option.name != "config" and "--config" in all_flags(command):
                yield f"[{name}] {option.name}"


def all_flags(command):
    return [flag for parameter in command.params for flag in parameter.opts]


def python_facts():
    for name in uotcli.__all__:
        if inspect.isclass(exported := getattr(uotcli, name)):
            bases = (base for base in exported.__mro__ if base.__module__ == "builtins" or base.__name__ in dir(uotcli))
            yield from (f"{name} is {base.__name__}" for base in bases if base not in (exported, object))
        else:
            yield from call_facts(name, exported)
    for example in examples():
        inherited = dir(BaseException)
        for name in (name for name in dir(example) if not name.startswith("_") and name not in inherited):
            yield (full_name := f"{type(example).__name__}.{name}")
            if inspect.ismethod(member := getattr(example, name)):
                yield from call_facts(full_name, member)


def examples():
    """An object of each exported class of results, since some attributes are set only on objects."""
    seen, picture = [], np.arange(48, dtype=np.uint8).reshape(4, 4, 3)
    solution = uotcli.solve([[0.0], [1.0]], [[0.5], [1.0]], callback=seen.append)
    return solution, solution.plan(), seen[0], uotcli.Interrupted(solution), uotcli.transfer(picture, picture + 9)


def call_facts(name, function):
    parameters = inspect.signature(function).parameters.values()
    required = [each.name for each in parameters if each.default is each.empty and each.kind != each.VAR_KEYWORD]
    yield f"{name}() requires {', '.join(required) or 'nothing'}"
    for position, parameter in enumerate(parameters):
        if parameter.kind == parameter.VAR_KEYWORD:
            (keywords,) = typing.get_args(parameter.annotation)
            yield from (f"{name}() takes {keyword}" for keyword in keywords.__annotations__)
            continue
        yield f"{name}() takes {parameter.name}"
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name}() takes {parameter.name} in place {position}"
        if parameter.default is not parameter.empty:
            yield f"{name}() has the default {parameter.name}={parameter.default!r}"


def write_inputs(folder):
    rng = np.random.default_rng(0)
    for name, count in ("a", 7), ("b", 5):
        rows = (f"{x:.2f},{y:.2f},{w + 0.5:.2f},{'left' if x < 0.5 else 'right'}" for x, y, w in rng.random((count, 3)))
        (folder / f"{name}.csv").write_text("\n".join(["x,y,w,kind", *rows, ""]))
    np.savetxt(folder / "costs.csv", rng.random((4, 3)), "%.2f", ",")
    for name, photo in ("source", "coffee"), ("target", "astronaut"):
        picture = Image.open(Path(__file__).parent.parent / "sample_images" / f"{photo}.png").convert("RGB")
        Image.fromarray(np.array(picture.resize((8, 6), Image.BOX))).save(folder / f"{name}.png")
    Image.open(folder / "source.png").point(lambda level: 0.8 * level).save(folder / "darker.png")
    paint = np.zeros((6, 8, 3), np.uint8)
    paint[:, :5, 0] = paint[:, 5:, 2] = 255
    Image.fromarray(paint).save(folder / "paint.png")
    (folder / "broken.png").write_text("not a picture\n")
    (folder / "config.toml").write_text(CONFIG)


def record(folder):
    folder.mkdir()
    write_inputs(folder)
    cases = {}
    for name, line in sorted({**DEFINED, **OTHERS}.items(), key=lambda case: case[1].startswith("apply")):
        command = [sys.executable, "-m", "uotcli", *line.split(), "--json"]
        done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True)
        printed = [json.loads(summary) for summary in done.stdout.splitlines()]
        if name == "info":  # its values describe this machine
            printed = [dict.fromkeys(printed[0])]
        cases[name] = {"command": line, "is_defined": name in DEFINED, "status": done.returncode, "printed": printed}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(case)}" for name, case in cases.items())
    (folder / "commands.json").write_text(f"{{\n{lines}\n}}\n")
    (folder / "interface.txt").write_text("\n".join([*interface(), ""]))


if __name__ == "__main__":
    record(Path(__file__).resolve().parent / "stored" / uotcli.__version__)
