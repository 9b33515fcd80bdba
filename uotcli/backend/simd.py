"""Loads the optional C extension."""

import os
from importlib import import_module
from typing import Any

import numpy as np

from uotcli.backend.arrays import Array, to_numpy
from uotcli.backend.devices import Device
from uotcli.backend.threads import thread_count
from uotcli.errors import InputError

BLOCK, GROUP = 32, 128  # as in csrc/jobs.h
THREADED_WORK = 200_000  # pairs; below this, a second thread costs more than it saves

try:
    extension: Any = import_module("uotcli.backend._simd")
except ImportError:
    extension = None

_untold = [
    "uot was installed without its C kernels, so this solve is several times slower than it could be; "
    "install GCC or Clang, then uot again"
]


def instruction_set() -> str | None:
    """The best that the processor has, or the one that UOT_SIMD names; None without the extension."""
    wanted = os.environ.get("UOT_SIMD")
    if extension is None or wanted == "off":
        return None
    available = extension.instruction_sets()
    if wanted and wanted not in available:
        raise InputError(f"UOT_SIMD must be one of {', '.join(available)}, off on this machine, not {wanted!r}")
    return wanted or available[0]


def notes_on_absence() -> list[str]:
    """For a slow solve; there is one only the first time that a process asks."""
    return [_untold.pop()] if extension is None and _untold else []


def runs_on(device: Device) -> bool:
    return device.is_cpu and instruction_set() is not None


def threads_for(work: float) -> int:
    return thread_count() if work >= THREADED_WORK else 1


def buffer(array: Array) -> np.ndarray:
    return np.ascontiguousarray(to_numpy(array))
