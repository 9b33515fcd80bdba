"""What happens when a GPU is absent, broken or full, with torch on the CPU standing in for it."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from support import strict_json

import uotcli
from uotcli.backend import gpus
from uotcli.backend.arrays import is_tensor
from uotcli.backend.devices import Device
from uotcli.cli.pictures import spaces
from uotcli.kernels import placement
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.native import simd
from uotcli.solvers import driver

FULL = torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
BROKEN = RuntimeError("CUDA error: an illegal memory access was encountered\nFor debugging consider...")
STAND_IN = Device("cpu:0", "torch")  # not "cpu", so it counts as a GPU


@pytest.fixture
def gpu(monkeypatch):
    """`auto` takes the stand-in, whose tiles raise `gpu.error` once that is set."""
    state, over_tiles = SimpleNamespace(error=None), TileReducer.over_tiles

    def failing(self, points, *more):
        if state.error and is_tensor(points):
            raise state.error
        return over_tiles(self, points, *more)

    monkeypatch.setenv("UOT_SIMD", "off")
    monkeypatch.setattr(placement, "choose_device", lambda *arguments: STAND_IN)
    monkeypatch.setattr(TileReducer, "over_tiles", failing)
    return state


def test_a_gpu_that_torch_lists_but_cannot_use_gives_way_to_the_cpu(uot, clouds, monkeypatch):
    monkeypatch.setattr(placement, "choose_device", lambda *arguments: Device("cuda:63", "torch"))
    printed = uot("solve", "a.npy", "b.npy", "--json")
    (line,) = printed.err.splitlines()
    assert line.startswith("note: cuda:63 is unusable, so the CPU was used: ")
    assert strict_json(printed.out)["converged"] and strict_json(printed.out)["device"] == "cpu"


def test_a_full_gpu_gives_way_to_the_cpu_unless_it_was_named(gpu, clouds):
    expected, gpu.error = uotcli.solve(*clouds), FULL
    with pytest.warns(uotcli.UotWarning, match="ran out of memory, so the CPU was used"):
        solution = uotcli.solve(*clouds)
    assert (expected.backend, solution.backend) == ("torch", "numpy")
    assert solution.objective == pytest.approx(expected.objective)
    with pytest.raises(torch.OutOfMemoryError):
        uotcli.solve(*clouds, device="cuda")


def test_a_gpu_that_fills_up_after_the_solve_still_gives_the_map(gpu, clouds):
    expected, solution = uotcli.solve(*clouds).map(), uotcli.solve(*clouds)
    gpu.error = FULL
    np.testing.assert_allclose(solution.map(), expected)


def test_another_fault_of_the_gpu_is_not_called_out_of_memory(uot, gpu, clouds):
    gpu.error = BROKEN
    (line,) = uot("solve", "a.npy", "b.npy", status=1).err.splitlines()
    assert line == "error: the GPU failed: CUDA error: an illegal memory access was encountered; try device cpu"


@pytest.mark.parametrize("allocate", [lambda: torch.empty(10**15), lambda: np.empty(10**15)])
def test_one_files_failed_allocation_does_not_end_a_batch(uot, photos, monkeypatch, allocate):
    Path("huge.png").write_bytes(Path("tgt.png").read_bytes())
    recolor = spaces.recolor
    monkeypatch.setattr(
        spaces, "recolor", lambda shot, *more: allocate() if len(shot.rgb) == 40 else recolor(shot, *more)
    )
    printed = uot("transfer", "huge.png", "src.png", "tgt.png", status=1).err
    assert "error: huge.png: out of memory" in printed and Path("src_to_tgt.png").exists()


@pytest.mark.parametrize(
    ("library", "driver_found", "visible", "expected"),
    [
        ("libtorch_cuda.so", True, "0", True),
        ("torch_cuda.dll", True, "0", True),
        ("libtorch_cuda.so", False, "0", False),
        ("libtorch_cuda.so", True, "", False),
        ("libc10.so", True, "0", False),
    ],
)
def test_torch_is_asked_only_where_a_gpu_may_be(tmp_path, monkeypatch, library, driver_found, visible, expected):
    (tmp_path / "lib").mkdir()
    for name in (library, "libtorch_cpu.so"):
        (tmp_path / "lib" / name).touch()
    monkeypatch.delitem(sys.modules, "torch")
    monkeypatch.setattr(gpus, "find_spec", lambda name: SimpleNamespace(origin=tmp_path / "__init__.py"))
    monkeypatch.setattr(gpus, "_has_cuda_driver", lambda: driver_found)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert gpus.may_have_cuda() == expected


def test_work_on_the_cpu_never_imports_torch(uot, clouds, photos, monkeypatch):
    script = """
import sys, numpy, uotcli, uotcli.cli.main as cli, uotcli.kernels.placement as placement
placement.timings.GPU_IMPORT = 0
lines = ["solve a.npy b.npy --map --plan", "transfer src.png tgt.png --lut a.cube --preview a.png"]
lines += ["solve a.npy b.npy --solver pasgd --max-iter 99 --cost euclidean", "solve a.npy b.npy --kernel tiles"]
uotcli.solve(numpy.eye(3), numpy.eye(3)).map()
print([int(cli.main(line.split())) for line in lines], "torch" in sys.modules)
"""
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).stdout == b"[0, 0, 0, 0] False\n"


def test_an_install_without_the_c_kernels_says_so_once_when_it_is_slow(uot, photos, monkeypatch):
    monkeypatch.setattr(simd, "extension", None)
    monkeypatch.setattr(simd, "_untold", simd._untold.copy())
    monkeypatch.setattr(driver, "SLOW_SECONDS", 1000)
    assert "C kernels" not in uot("transfer", "src.png", "tgt.png", "--eps", 0.1).err
    monkeypatch.setattr(driver, "SLOW_SECONDS", 0)
    assert uot("transfer", "src.png", "tgt.png", "tgt.png", "--eps", 0.1).err.count("without its C kernels") == 1
