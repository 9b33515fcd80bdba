"""Small solves on every device, judged by the problem's definition in dense float64."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from uotcli.backend.devices import CPU, Device
from uotcli.backend.gpus import visible_gpus
from uotcli.clouds.solve import solve
from uotcli.color.api import transfer
from uotcli.errors import UotError, first_line
from uotcli.kernels.pairs import fused_gpu
from uotcli.solution.solution import Solution

TOL, EPS, RHO = 1e-3, 0.05, 1.0
MAP_TOL = 1e-3  # of the clouds' extent
CPUS = CPU, Device("cpu", "torch")


def run_checks() -> Iterator[dict[str, Any]]:
    for device in (*CPUS, *visible_gpus("cuda"), *visible_gpus("mps")):
        for kernel, cost, dim in _cases(device):
            started = time.perf_counter()
            try:
                with warnings.catch_warnings(action="ignore"):  # the verdict says the same
                    residual, missed = _errors(device, kernel, cost, dim)
                passed = bool(residual <= TOL and missed <= MAP_TOL)
                detail = f"residual {residual:.1e}, map off by {missed:.1e}, {time.perf_counter() - started:.2f} s"
            except Exception as error:  # whatever a driver raises is the finding
                passed, detail = False, first_line(error)
            case = f"{kernel} kernel, {cost}"
            yield {"device": device.name, "backend": device.backend, "case": case, "passed": passed, "detail": detail}


def _cases(device: Device) -> Iterator[tuple[str, str, int]]:
    for kernel in ("tiles", "cached", *["native"] * device.has_native_code, *["triton"] * fused_gpu.can_run_on(device)):
        yield from ((kernel, cost, 20) for cost in ("sqeuclidean", "euclidean"))
    if device.widest_float == "float64":
        yield "grid", "sqeuclidean", 2
    yield "lattice", "sqeuclidean", 3


def _errors(device: Device, kernel: str, cost: str, dim: int) -> tuple[float, float]:
    draw = np.random.default_rng(0)
    settings: dict[str, Any] = {"device": device.name, "backend": device.backend, "kernel": kernel, "tol": TOL}
    settings.update(eps=EPS, rho=RHO, target_penalty="kl")
    if kernel == "lattice":
        images = draw.integers(256, size=(2, 8, 8, 3), dtype=np.uint8)  # with this seed, no colour comes twice
        result = transfer(images[0], images[1], raw=True, **settings)
        return _judged(result.solution, result.source_colors, result.target_colors, cost)
    x, y = draw.random((300, dim)), draw.random((200, dim))
    solution = solve(x, y, cost=cost, dtype="float32", **settings)
    if solution.kernel != kernel:
        raise UotError(solution.warnings[0])
    return _judged(solution, x, y, cost)


def _judged(solution: Solution, x: np.ndarray, y: np.ndarray, cost: str) -> tuple[float, float]:
    costs = np.square(x[:, None] - y).sum(2) ** (0.5 if cost == "euclidean" else 1)
    plan = np.exp((solution.f[:, None] + solution.g - costs) / EPS) / costs.size
    sides = (plan.sum(1), solution.f), (plan.sum(0), solution.g)
    missed = sum(np.abs(marginal - np.exp(-potential / RHO) / len(potential)).sum() for marginal, potential in sides)
    summary, kept = solution.summary(), solution.plan().toarray()
    if not abs(summary["transport_cost"] / (plan * costs).sum() - 1) + abs(kept - plan).sum() <= TOL:
        raise UotError("the plan or its transport cost is wrong")
    return missed / plan.sum(), np.abs(plan @ y / plan.sum(1)[:, None] - solution.map()).max()
