"""The rule that picks a device and an array library."""

import sys
from collections.abc import Callable
from typing import TypeVar

from uotcli.backend.devices import CPU, Device
from uotcli.backend.gpus import fault_of, named_gpu, visible_gpus
from uotcli.errors import InputError, Notes, is_out_of_memory
from uotcli.kernels import timings
from uotcli.kernels.choose import LINEAR, KernelChoice
from uotcli.kernels.pairs import fused_gpu
from uotcli.options import Options
from uotcli.problem.problem import Geometry, Problem

T = TypeVar("T")


def check_setup(options: Options, here: Device = CPU) -> Device:
    """Refuse what this machine cannot do, and return the device that is named, else the one that the data are on."""
    name = "cpu" if options.backend == "numpy" else here.name if options.device == "auto" else str(options.device)
    if options.kernel == "triton" and options.device == "auto" and here.is_cpu and visible_gpus("cuda"):
        name = "cuda"
    device = cpu_for(options) if name == "cpu" else named_gpu(name)
    if options.dtype == "float64" and device.widest_float != "float64":
        raise InputError(f"device {device.kind} has no float64; use device cpu or dtype float32")
    if not device.has_native_code and options.kernel == "native":
        raise InputError("the native kernel needs the cpu and an install with a C compiler; use kernel auto")
    if options.kernel == "triton" and not fused_gpu.can_run_on(device):
        raise InputError("the triton kernel needs a CUDA device and the triton package; use kernel auto")
    return device


def cpu_for(options: Options) -> Device:
    return Device("cpu", "torch" if options.needs_torch else "numpy")


def on_best_device(
    problem: Problem, options: Options, default_tol: float, notes: Notes, solve: Callable[[Problem], T]
) -> T:
    """Call `solve(problem)`. A GPU that "auto" has chosen gives way to the CPU if it is unusable or full."""
    device = choose_device(options, problem, options.tol or default_tol)
    if options.device != "auto" or device.is_cpu:
        return solve(problem.to(device))
    if fault := None if device == problem.device else fault_of(device):
        notes.add(f"{device.name} is unusable, so the CPU was used: {fault}")
    else:
        try:
            return solve(problem.to(device))
        except RuntimeError as error:
            if not is_out_of_memory(error):
                raise
        notes.add(f"{device.name} ran out of memory, so the CPU was used")
        problem.source.forget(device)
        problem.target.forget(device)
    return solve(problem.to(cpu_for(options)))


def choose_device(options: Options, geometry: Geometry, tol: float) -> Device:
    """For "auto", a GPU where the problem is large enough to repay it."""
    device = check_setup(options, geometry.device)
    if not (device.is_cpu and may_take_gpu(options)):
        return device
    if geometry.pairs * (geometry.source.dim + 10) < (
        timings.GPU_START if "torch" in sys.modules else timings.GPU_IMPORT
    ):
        return device
    if not geometry.cost.power:  # sending the matrix over takes as long as summing it
        return device
    linear = KernelChoice(tol).cheapest(geometry) in LINEAR
    if linear and options.solver != "pasgd":
        return device
    if visible_gpus("cuda"):
        return named_gpu("cuda")
    # Without float64, MPS certifies only loose tolerances, and its tiles are no match for the native kernel.
    suits_mps = tol >= 1e-3 and options.dtype != "float64" and not linear and not CPU.has_native_code
    return named_gpu("mps") if suits_mps and visible_gpus("mps") else device


def may_take_gpu(options: Options) -> bool:
    return options.device == "auto" and options.backend != "numpy" and options.kernel != "native"
