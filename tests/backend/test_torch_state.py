"""A caller's settings of torch and NumPy must not change an answer, and must be left as they were."""

from contextlib import contextmanager

import numpy as np
import pytest
import torch
from dense import Dense
from support import photo
from torch.utils._python_dispatch import TorchDispatchMode

import uotcli
from uotcli.backend import torch_state

ON_TORCH = {"backend": "torch", "dtype": "float32", "eps": 0.01, "rho": 1}
HAS_NEW_SWITCHES = hasattr(torch.backends, "fp32_precision")


@pytest.fixture(autouse=True)
def as_on_a_gpu(monkeypatch):
    monkeypatch.setenv("UOT_SIMD", "off")
    with torch_state.full_precision_products():  # puts back whatever a test sets
        yield


def tf32_is_on():
    matmul = torch.backends.cuda.matmul
    return matmul.fp32_precision == "tf32" if HAS_NEW_SWITCHES else matmul.allow_tf32


class TensorCores(TorchDispatchMode):
    """Rounds the inputs of float32 products to TF32's ten bits, when that is switched on or forced."""

    def __init__(self, forced=False):
        super().__init__()
        self.forced, self.products = forced, 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func.overloadpacket.__name__ in ("mm", "addmm", "bmm", "mv") and args[-1].dtype == torch.float32:
            self.products += 1
            if self.forced or tf32_is_on():
                bits = [arg.contiguous().view(torch.int32) for arg in args[-2:]]
                args = (*args[:-2], *(((part + 0x1000) & ~0x1FFF).view(torch.float32) for part in bits))
        return func(*args, **(kwargs or {}))


@contextmanager
def tf32():
    torch.set_float32_matmul_precision("high")
    with TensorCores() as cores:
        yield
    assert cores.products and torch.get_float32_matmul_precision() == "high" and tf32_is_on()


@contextmanager
def tf32_by_the_new_switch():
    if not HAS_NEW_SWITCHES:
        pytest.skip("this torch has only the old switches")
    torch.backends.cuda.matmul.fp32_precision = "tf32"
    with TensorCores():
        yield
    assert tf32_is_on()


class RefusingLikeCuda(TorchDispatchMode):
    """What `use_deterministic_algorithms` documents as raising on CUDA."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name = func.overloadpacket.__name__.rstrip("_")
        assert name not in ("median", "nanmedian", "kthvalue", "histc", "bincount", "put", "scatter_reduce")
        assert name != "cumsum" or not args[0].is_floating_point()
        return func(*args, **(kwargs or {}))


@contextmanager
def deterministic():
    torch.use_deterministic_algorithms(True)  # also fills new tensors with NaN
    try:
        with RefusingLikeCuda():
            yield
    finally:
        torch.use_deterministic_algorithms(False)


@contextmanager
def half_by_default():
    torch.set_default_dtype(torch.float16)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


STATES = {
    "tf32": tf32,
    "tf32 by the new switch": tf32_by_the_new_switch,
    "autocast": lambda: torch.autocast("cpu", torch.bfloat16),
    "deterministic": deterministic,
    "half by default": half_by_default,
    "numpy raises": lambda: np.errstate(all="raise"),
}


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("settings", [{"kernel": "tiles"}, {"kernel": "cached"}, {"solver": "pasgd", "max_iter": 30}])
def test_solves_lazy_results_and_gradients_ignore_the_callers_state(rng, state, settings):
    x, y = torch.tensor(rng.random((2, 60, 4)), dtype=torch.float32)

    def results():
        solution, points = uotcli.solve(x, y, **ON_TORCH, **settings), x.clone().requires_grad_()
        uotcli.loss(points, y, **ON_TORCH, **settings).backward()
        lazy = solution.map(), solution.apply_transposed(x), solution.source_potential(y), solution.transport_cost
        return solution.g, points.grad, solution.plan().data, *lazy

    expected = results()
    with STATES[state]():
        ours = results()
    torch.testing.assert_close(ours, expected, atol=0, rtol=0)


def test_starts_sketches_and_linear_kernels_run_under_deterministic_algorithms(rng):
    images, (x, y) = (photo("coffee.png", 90, 60), photo("astronaut.png", 60, 60)), rng.random((2, 3100, 2))
    with deterministic():
        assert uotcli.transfer(*images, backend="torch").solution.converged
        assert uotcli.solve(x, y, backend="torch", kernel="grid").converged
        assert uotcli.solve(x, y[:9], backend="torch", cost="euclidean").converged
        assert uotcli.solve(x, y, backend="torch", kernel="tiles", cost="euclidean", eps=0.05).iterations <= 4


def test_a_solution_from_inference_mode_can_be_used_and_differentiated_through(rng):
    x, y = torch.tensor(rng.random((2, 20, 2)))
    with torch.inference_mode():
        solution = uotcli.solve(x, y, backend="torch")
        moved = solution.map()
    (moved * x.requires_grad_()).sum().backward()
    torch.testing.assert_close(x.grad, solution.map())


@pytest.mark.parametrize("kernel", ["tiles", "cached"])
def test_forced_tf32_is_counted_in_the_certificate(rng, kernel):
    x, y = rng.random((2, 1100, 5))
    with TensorCores(forced=True):
        free = uotcli.solve(x, y, backend="torch", kernel=kernel)
        with pytest.warns(uotcli.UotWarning, match="arithmetic cannot certify"):
            narrow = uotcli.solve(x, y, backend="torch", kernel=kernel, dtype="float32")
    assert free.converged and Dense.of(free, x, y).residual(free.f, free.g) <= 1e-4
    true_residual = Dense.of(narrow, x, y).residual(narrow.f, narrow.g)
    assert 1e-4 < true_residual <= narrow.residual + narrow.summary()["arithmetic_error"]


@pytest.mark.parametrize("name", torch_state.TF32_OVERRIDES)
def test_an_override_counts_on_cuda_even_if_the_probe_does_not_see_it(monkeypatch, name):
    for maker in ("linspace", "eye"):
        make = getattr(torch, maker)
        monkeypatch.setattr(torch, maker, lambda *args, device, make=make, **more: make(*args, **more))
    assert torch_state.product_roundoff("cuda:0") == 2**-23
    monkeypatch.setenv(name, "1")
    assert (torch_state.product_roundoff("cuda:0"), torch_state.product_roundoff("cpu")) == (2**-10, 2**-23)


def test_the_callers_own_code_runs_in_the_callers_state(rng):
    seen = []

    def look(*progress):
        seen.append((torch.is_autocast_enabled("cpu"), torch.is_grad_enabled(), tf32_is_on(), np.geterr()["over"]))
        return rng.random((600, 2))

    torch.set_float32_matmul_precision("high")
    with torch.autocast("cpu"), np.errstate(over="raise"):
        uotcli.solve((look() for _ in range(4)), rng.random((5, 2)), callback=look)
    assert seen == [(True, True, True, "raise")] * 8
