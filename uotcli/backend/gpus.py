"""Finding GPUs and trying them. torch is imported only where one may be present."""

import os
import sys
import warnings
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from uotcli.backend.devices import Device
from uotcli.errors import InputError, first_line


def named_gpu(name: str) -> Device:
    import torch

    kind, _, number = name.partition(":")
    if kind == "mps":
        if not torch.backends.mps.is_available():
            raise InputError("device mps is not available on this machine; use cpu or auto")
        return Device("mps:0", "torch")
    count = len(visible_gpus("cuda"))
    if int(number or 0) >= count:
        raise InputError(f"device {name} is not available: torch sees {count} CUDA devices; use cpu or auto")
    return Device(f"cuda:{number or torch.cuda.current_device()}", "torch")


def may_have_cuda() -> bool:
    """Whether torch is worth asking: it is loaded already, or it was built for a GPU and a driver is installed."""
    if "torch" in sys.modules:
        return True
    spec = find_spec("torch")
    if not (spec and spec.origin) or os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    libraries = Path(spec.origin).with_name("lib")
    if any(libraries.glob("*torch_hip*")):
        return sys.platform == "win32" or os.path.exists("/dev/kfd")
    # A system's own package of torch may keep its libraries elsewhere.
    return (any(libraries.glob("*torch_cuda*")) or not any(libraries.glob("*torch_cpu*"))) and _has_cuda_driver()


def visible_gpus(kind: str) -> list[Device]:
    """Of the kind "cuda" or "mps"."""
    if not (may_have_cuda() if kind == "cuda" else sys.platform == "darwin"):
        return []
    import torch

    if kind == "mps":
        return [Device("mps:0", "torch")] if torch.backends.mps.is_available() else []
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    return [Device(f"cuda:{number}", "torch") for number in range(count)]


def fault_of(device: Device) -> str | None:
    """Why a device that torch lists cannot compute, if it cannot: it may be too old or too new, taken, or full."""
    import torch

    try:
        with warnings.catch_warnings(action="ignore"):  # the error says the same
            ones = torch.ones(8, 8, dtype=getattr(torch, device.widest_float), device=device.name)
            return None if abs(float((ones @ ones).log().exp().sum()) - 512) < 0.1 else "it miscalculates"
    except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
        return first_line(error)


def description_of(device: Device) -> str:
    import torch

    if fault := fault_of(device):
        return f"unusable ({fault})"
    if device.kind == "mps":
        return "Apple GPU, float32 only"
    card = torch.cuda.get_device_properties(device.name)
    return f"{card.name}, {card.total_memory / 2**30:.0f} GB, compute capability {card.major}.{card.minor}"


@cache
def _has_cuda_driver() -> bool:
    import ctypes

    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return hasattr(driver, "cuInit")
