"""Loads the optional C extension."""

import os
from importlib import import_module
from typing import Any

import numpy as np

from uotcli.errors import InputError
from uotcli.threads import thread_count

BLOCK, GROUP, TILE, FEW_AXES = 32, 128, 8, 3  # as in native/jobs.h
MOST_DRAWN, SPARE_ROOM, STRIDE = 4096, 12, 4  # likewise
THREADED_WORK = 400_000  # pairs; below this, waking a second thread costs more than it saves
ELEMENTWISE_WORK = {"capped": 3, "exp": 5, "expm1": 5, "log": 5, "flushed exp": 5, "chi2 ratio": 80}  # in pairs
FUNCTIONS = list(ELEMENTWISE_WORK)  # in the order of native/jobs.h
ELEMENTWISE_FROM = 1024  # values; for fewer, the call costs more than it saves

try:
    extension: Any = import_module("uotcli.native._simd")
except ImportError:
    extension = None

_untold = [
    "uot was installed without its C kernels, so this solve is several times slower than it could be; "
    "install GCC or Clang, then uot again"
]


def instruction_set() -> str | None:
    """The best that the processor has, or the one that UOT_SIMD names; None without the extension."""
    name = extension and extension.instruction_set()
    if extension and not name and (wanted := os.environ["UOT_SIMD"]) != "off":
        available = ", ".join(extension.instruction_sets())
        raise InputError(f"UOT_SIMD must be one of {available}, off on this machine, not {wanted!r}")
    return name


def notes_on_absence() -> list[str]:
    """For a slow solve; there is one only the first time that a process asks."""
    return [_untold.pop()] if extension is None and _untold else []


def threads_for(work: float) -> int:
    return thread_count() if work >= THREADED_WORK else 1


def takes(function: str, *arrays: Any) -> bool:
    """Whether `elementwise` can take these, and is worth the call."""
    name = instruction_set()
    is_lacking = function == "chi2 ratio" or (function != "capped" and name != "avx512")  # in NumPy
    least = ELEMENTWISE_FROM * (1 if is_lacking else 16)
    for array in arrays:
        if not (isinstance(array, np.ndarray) and array.size > least and array.shape == arrays[0].shape):
            return False
        if array.dtype != np.float64 or not array.flags.c_contiguous:
            return False
    return name is not None


def elementwise(
    function: str,
    *terms: tuple[float, np.ndarray],
    constant: float = 0.0,
    parameter: float = 0.0,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """function(constant + Σ factor·array) in one trip through memory, for up to three terms."""
    out = np.empty(terms[0][1].shape) if out is None else out
    threads = threads_for(out.size * ELEMENTWISE_WORK[function])
    extension.elementwise(threads, FUNCTIONS.index(function), out.size, constant, parameter, out, *terms)
    return out
