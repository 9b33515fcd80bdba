"""The rule that picks a device."""

import torch

from uotcli.backend import simd
from uotcli.backend.devices import named_device, widest_float
from uotcli.errors import InputError
from uotcli.kernels.choose import KernelChoice
from uotcli.options import Options
from uotcli.problem.problem import Geometry

CPU = torch.device("cpu")
GPU_WORK = 10**10  # pairs × (dimension + 10) from which a CPU needs longer than a GPU takes to start; an estimate


def check_setup(options: Options, here: torch.device = CPU) -> torch.device:
    """Refuse what this machine cannot do, and return the device that is named, else the one that the data are on."""
    device = here if options.device == "auto" else named_device(str(options.device))
    if options.dtype == "float64" and widest_float(device) != torch.float64:
        raise InputError(f"device {device.type} has no float64; use device cpu or dtype float32")
    if not simd.runs_on(device) and options.kernel == "native":
        raise InputError("the native kernel needs the cpu and an install with a C compiler; use kernel auto")
    return device


def choose_device(options: Options, geometry: Geometry, tol: float) -> torch.device:
    """For "auto", a GPU where the problem is large enough to repay it."""
    device = check_setup(options, geometry.device)
    if options.device != "auto" or options.kernel == "native" or device != CPU:
        return device
    if geometry.pairs * (geometry.source.dim + 10) < GPU_WORK:
        return CPU
    linear = KernelChoice(tol).cheapest(geometry) in ("lattice", "grid")
    if linear and options.solver != "pasgd":
        return CPU
    if torch.cuda.is_available():
        return named_device("cuda")
    # Without float64, MPS certifies only loose tolerances, and its tiles are no match for the native kernel.
    suits_mps = tol >= 1e-3 and options.dtype != "float64" and not linear and not simd.runs_on(CPU)
    return named_device("mps") if suits_mps and torch.backends.mps.is_available() else CPU
