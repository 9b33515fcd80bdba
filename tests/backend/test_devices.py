"""Device placement. The first test needs a GPU; the others stand in for one."""

from functools import partial

import numpy as np
import pytest
import torch
from dense import Dense
from support import photo
from torch.overrides import TorchFunctionMode

import uotcli
from uotcli.backend.devices import Device
from uotcli.kernels import placement
from uotcli.kernels.base import Kernel
from uotcli.options import Options
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import make_penalty
from uotcli.problem.problem import Geometry, Problem
from uotcli.solvers.anag import Anag
from uotcli.solvers.anag_paper import PaperAnag

GPUS = [
    pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")),
    pytest.param("mps", marks=pytest.mark.skipif(not torch.backends.mps.is_available(), reason="no MPS device")),
]
SOLVERS = [{"tol": 1e-3}, {"solver": "anag-paper", "tol": 1e-2}, {"solver": "pasgd", "max_iter": 60}]
IMAGES = photo("coffee.png", 24, 16), photo("astronaut.png", 20, 20)


@pytest.fixture(autouse=True)
def as_on_a_gpu(monkeypatch):
    monkeypatch.setenv("UOT_SIMD", "off")
    for name in ("solve", "transfer"):
        monkeypatch.setattr(uotcli, name, partial(getattr(uotcli, name), backend="torch"))


def results(x, y, **settings):
    solution = uotcli.solve(x, y, torch.arange(len(x), device=x.device) / 800, **settings)
    return solution.g, solution.map(), solution.apply(y), torch.from_numpy(solution.plan().toarray())


@pytest.mark.parametrize("device", GPUS)
@pytest.mark.parametrize("kernel", ["tiles", "cached", "auto"])
@pytest.mark.parametrize("settings", SOLVERS)
def test_a_gpu_gives_the_cpus_answers(rng, device, kernel, settings):
    x, y = torch.tensor(rng.random((2, 40, 2)), dtype=torch.float32)
    ours = results(x.to(device), y.to(device), kernel=kernel, **settings)
    assert ours[0].device.type == device
    torch.testing.assert_close([t.cpu().double() for t in ours], list(results(x, y, **settings)), atol=5e-3, rtol=0)
    recolored = [uotcli.transfer(*IMAGES, device=name, kernel=kernel).image.astype(int) for name in (device, "cpu")]
    assert np.abs(recolored[0] - recolored[1]).mean() < 0.2


@pytest.mark.parametrize("kernel", ["tiles", "cached", "grid"])
@pytest.mark.parametrize("settings", SOLVERS)
@pytest.mark.slow
def test_no_tensor_of_a_solve_is_made_on_the_default_device(rng, kernel, settings):
    """With the data on one device and torch's default on another, any tensor made without a device breaks."""
    x, y = torch.tensor(rng.random((2, 40, 2)))
    expected = results(x, y, kernel=kernel, **settings)
    with torch.device("meta"):
        ours = results(x, y, kernel=kernel, **settings)
    torch.testing.assert_close(ours, expected)


@pytest.mark.parametrize("eps", [0.005, 9e-4])
def test_no_tensor_of_a_transfer_is_made_on_the_default_device(eps):
    images = (photo("coffee.png", 90, 60), photo("astronaut.png", 60, 60)) if eps > 1e-3 else IMAGES
    expected = uotcli.transfer(*images, eps=eps).image
    with torch.device("meta"):
        np.testing.assert_array_equal(uotcli.transfer(*images, eps=eps).image, expected)


class HostReads(TorchFunctionMode):
    READS = frozenset({"tolist", "item", "numpy", "cpu", "__bool__", "__float__", "__int__", "__index__"})

    def __init__(self):
        super().__init__()
        self.numbers = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        if getattr(func, "__name__", "") in self.READS:
            self.numbers += args[0].numel()
        return func(*args, **(kwargs or {}))


@pytest.mark.parametrize("kernel", ["tiles", "cached", "grid", "lattice"])
@pytest.mark.parametrize("settings", SOLVERS)
def test_an_iteration_reads_back_only_a_few_scalars(rng, kernel, settings):
    counts, reads = [], HostReads()
    call, inputs = (uotcli.transfer, IMAGES) if kernel == "lattice" else (uotcli.solve, rng.random((2, 200, 2)))
    more = {"raw": True, "eps": 0.1} if kernel == "lattice" else {"eps": 0.02}
    with reads:
        call(*inputs, kernel=kernel, callback=lambda progress: counts.append(reads.numbers), **settings, **more)
    assert 6 <= np.diff(counts).max() <= 12


class DenseKernel(Kernel):
    def rows(self, h):
        return (h - self.geometry.source.points @ self.geometry.target.points.T).logsumexp(1)

    def columns(self, k):
        return DenseKernel(self.geometry.transposed()).rows(k)


@pytest.mark.parametrize("source_penalty", ["kl", "chi2", "balanced"])
def test_steps_run_on_meta_tensors_which_cannot_be_read(source_penalty):
    source, target = (Measure.uniform(torch.empty(count, 3, device="meta")) for count in (7, 5))
    vars(target)["mass"] = 1.0
    penalties = {"source_penalty": make_penalty(source_penalty, 1), "target_penalty": make_penalty("chi2", 1)}
    problem, g = Problem(source, target, 0.1, **penalties, mean_cost=1), torch.zeros(5, device="meta")
    for solver in (Anag(problem, g), PaperAnag(problem, g, "anag")):
        iterate = solver.step(DenseKernel(problem))
        assert (iterate.f.device.type, iterate.f.shape, solver.g.device.type) == ("meta", (7,), "meta")


def test_auto_takes_a_gpu_only_where_it_helps(rng, monkeypatch):
    monkeypatch.setattr(placement, "visible_gpus", lambda kind: [Device(kind, "torch")])
    monkeypatch.setattr(placement, "named_gpu", lambda name: Device(name, "torch"))

    def chosen(count, dim, levels=None):
        side = Measure.uniform(torch.tensor(rng.random((count, dim))), levels)
        return placement.choose_device(Options(), Geometry(side, side, 0.005), 1e-4).kind

    assert (chosen(500, 10), chosen(50_000, 10), chosen(50_000, 3, levels=256)) == ("cpu", "cuda", "cpu")


@pytest.mark.parametrize("widest", ["float64", "float32"])
def test_sketches_keep_to_the_datas_device_and_precision(rng, monkeypatch, widest):
    for name in ("SKETCH_STEP", "SKETCH_POINT", "SKETCH_ENTRY"):
        monkeypatch.setattr(f"uotcli.kernels.timings.{name}", 0)
    x, y = rng.random((2, 500, 4))
    monkeypatch.setattr(
        Device, "widest_float", property(lambda device: "float64" if device.backend == "numpy" else widest)
    )
    with torch.device("meta"):
        solution = uotcli.solve(x, y, kernel="tiles", tol=1e-3)
    assert solution.iterations <= 4 and Dense.of(solution, x, y).residual(solution.f, solution.g) <= 1e-3
