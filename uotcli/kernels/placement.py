"""The rule that picks a device and an array library."""

from collections.abc import Callable
from typing import TypeVar

from uotcli.backend import simd
from uotcli.backend.devices import CPU, Device, named_gpu
from uotcli.errors import InputError
from uotcli.kernels.choose import KernelChoice
from uotcli.options import Options
from uotcli.problem.problem import Geometry, Problem

T = TypeVar("T")

GPU_WORK = 10**10  # pairs × (dimension + 10) from which a CPU needs longer than a GPU takes to start; an estimate


def check_setup(options: Options, here: Device = CPU) -> Device:
    """Refuse what this machine cannot do, and return the device that is named, else the one that the data are on."""
    name = "cpu" if options.backend == "numpy" else here.name if options.device == "auto" else str(options.device)
    device = cpu_for(options) if name == "cpu" else named_gpu(name)
    if options.dtype == "float64" and device.widest_float != "float64":
        raise InputError(f"device {device.kind} has no float64; use device cpu or dtype float32")
    if not simd.runs_on(device) and options.kernel == "native":
        raise InputError("the native kernel needs the cpu and an install with a C compiler; use kernel auto")
    return device


def cpu_for(options: Options) -> Device:
    return Device("cpu", "torch" if options.backend == "torch" else "numpy")


def choose_device(options: Options, geometry: Geometry, tol: float) -> Device:
    """For "auto", a GPU where the problem is large enough to repay it."""
    device = check_setup(options, geometry.device)
    if options.device != "auto" or options.backend == "numpy" or options.kernel == "native" or not device.is_cpu:
        return device
    if geometry.pairs * (geometry.source.dim + 10) < GPU_WORK:
        return device
    linear = KernelChoice(tol).cheapest(geometry) in ("lattice", "grid")
    if linear and options.solver != "pasgd":
        return device
    import torch

    if torch.cuda.is_available():
        return named_gpu("cuda")
    # Without float64, MPS certifies only loose tolerances, and its tiles are no match for the native kernel.
    suits_mps = tol >= 1e-3 and options.dtype != "float64" and not linear and not simd.runs_on(CPU)
    return named_gpu("mps") if suits_mps and torch.backends.mps.is_available() else device


def on_best_device(problem: Problem, options: Options, default_tol: float, solve: Callable[[Problem], T]) -> T:
    return solve(problem.to(choose_device(options, problem, options.tol or default_tol)))
