from contextlib import suppress
from pathlib import Path

import click
import pytest
import tomli
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, summary_of

from uotcli.cli.config import read_config
from uotcli.cli.main import uot as group
from uotcli.errors import InputError

SOLVE = ("solve", "a.npy", "b.npy", "--config", "c.toml")


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_examples_run_with_their_settings(uot, clouds, photos, path):
    ((command, table),) = tomli.loads(path.read_text()).items()
    uot(
        *(SOLVE[:3] if command == "solve" else ("transfer", "src.png", "tgt.png", "--run-dir", "a_to_b.uot")),
        "--config",
        path,
    )
    summary = summary_of("a_to_b.uot")
    shared = (table.keys() & summary.keys()) - {"divergence"}
    assert len(shared) >= 2 and all(summary[key] == table[key] for key in shared)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_flags_win_over_the_file_however_it_was_saved(uot, clouds, encoding):
    text = '# réglages\r\n[solve]\r\neps = 0.1\r\nrho_source = 5\r\nmap = true\r\noutput = "là"\r\ncolumns = [1]\r\n'
    Path("c.toml").write_bytes(text.encode(encoding))
    uot(*SOLVE)
    assert [summary_of("là")[key] for key in ("eps", "rho_source", "dimensions")] == [0.1, 5, 1] and Path(
        "là/map.npy"
    ).exists()
    uot(*SOLVE, "--eps", 0.2, "--rho", 3, "--no-map")
    assert [summary_of("là")[key] for key in ("eps", "rho_source")] == [0.2, 3] and not Path("là/map.npy").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[solve]\nepss = 1", "[solve] unknown key 'epss'; did you mean 'eps'?"),
        ("[transfer]\nmap = true", "[transfer] unknown key 'map'"),
        ("eps = 1", "unknown key or table 'eps'"),
        ('[solve]\neps = "0.1"', "eps must be a number"),
        ("[solve]\neps = true", "eps must be a number"),
        ("[solve]\nmax_iter = 1.5", "max_iter must be a whole number"),
        ("[solve]\nmap = 1", "map must be true or false"),
        ('[solve]\nsolver = "x"', "solver: 'x' is not one of"),
        ("[solve]\neps = -1", "[solve] eps must be a positive"),
        ("[solve\n", "not valid TOML"),
    ],
)
def test_a_slip_is_named(refused, clouds, text, message):
    Path("c.toml").write_text(text)
    line = refused(*SOLVE)
    assert line.startswith("error: c.toml: ") and message in line


KEYS = sorted({str(parameter.name) for command in group.commands.values() for parameter in command.params})
VALUES = [
    "1",
    "-1",
    "1e999",
    "9" * 400,
    "nan",
    "true",
    '""',
    '"\\u0000"',
    '"inf"',
    "[]",
    "[[1]]",
    "{a=1}",
    "2020-01-01",
]


@given(st.sampled_from(["solve", "transfer"]), st.sampled_from(KEYS))
def test_any_value_is_taken_or_explained(tmp_path, table, key):
    for value in VALUES:
        (tmp_path / "c.toml").write_text(f"[{table}]\n{key} = {value}")
        with suppress(InputError):
            assert list(read_config(tmp_path / "c.toml", click.Context(group))[table]) == [key]


@pytest.mark.parametrize("command", ["transfer", "solve"])
def test_help_names_the_papers_switches_last_and_explains_them_on_request(uot, command):
    brief, full = uot(command, "--help").out, uot(command, "--help-all").out
    assert brief.index("--output") < brief.index("--rho FLOAT") < brief.index("--quiet") < brief.index("--step-power")
    assert "exponent of the step" in full and "exponent of the step" not in brief
