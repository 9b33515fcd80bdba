import re
import tomllib

from support import INSTRUCTION_SETS, ROOT, strict_json

from uotcli import __version__
from uotcli.backend import gpus
from uotcli.backend.devices import Device
from uotcli.cli import info, self_check
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.native import simd


def test_info_tells_what_is_installed(uot, monkeypatch):
    facts = strict_json(uot("info", "--json").out)
    assert (facts["version"], facts["native"]) == (__version__, bool(INSTRUCTION_SETS))
    assert facts["instruction_set"] == next(iter(INSTRUCTION_SETS), None) and facts["extras"]["plot"]
    monkeypatch.setattr(simd, "extension", None)
    monkeypatch.setattr(gpus, "visible_gpus", lambda kind: [Device("cuda:63", "torch")] * (kind == "cuda"))
    printed = uot("info").out
    assert "native code  not built" in printed and "cuda:63 unusable (" in printed


def test_an_extra_is_judged_by_the_packages_that_it_installs():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for name, packages in info.EXTRAS.items():
        assert set(packages) == set(re.findall(r"[a-z][\w-]+", " ".join(extras[name])))


def test_the_check_passes_here(uot):
    checks = strict_json(uot("info", "--check", "--json").out)["checks"]
    assert {check["backend"] for check in checks} == {"numpy", "torch"} and all(check["passed"] for check in checks)


def test_the_check_finds_a_device_that_miscalculates_and_one_that_fails(uot, monkeypatch):
    over_tiles = TileReducer.over_tiles
    monkeypatch.setattr(TileReducer, "over_tiles", lambda self, points, *more: over_tiles(self, points * 1.01, *more))
    monkeypatch.setattr(self_check, "visible_gpus", lambda kind: [Device("cuda:63", "torch")] * (kind == "cuda"))
    printed = uot("info", "--check", status=1).out
    assert "FAILED       cpu, torch, tiles kernel, sqeuclidean: the plan or its transport cost is wrong" in printed
    assert "FAILED       cuda:63" in printed and "ok           cpu, numpy, grid" in printed
