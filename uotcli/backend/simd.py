"""Loads the optional C extension."""

import os
from importlib import import_module
from typing import Any

import numpy as np

from uotcli.backend.threads import thread_count
from uotcli.errors import InputError

BLOCK, GROUP = 32, 128  # as in csrc/jobs.h
THREADED_WORK = 400_000  # pairs; below this, waking a second thread costs more than it saves
ELEMENTWISE_WORK = {"capped": 3, "exp": 5, "expm1": 5, "log": 5, "flushed exp": 5, "chi2 ratio": 80}  # in pairs
FUNCTIONS = list(ELEMENTWISE_WORK)  # in the order of csrc/jobs.h
ELEMENTWISE_FROM = 1024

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


def threads_for(work: float) -> int:
    return thread_count() if work >= THREADED_WORK else 1


def takes(*arrays: object) -> bool:
    """Whether `elementwise` can take these, and is worth the call."""
    first = arrays[0]
    if not (isinstance(first, np.ndarray) and first.size >= ELEMENTWISE_FROM and instruction_set()):
        return False
    return all(
        isinstance(array, np.ndarray)
        and array.dtype == np.float64
        and array.shape == first.shape
        and array.flags.c_contiguous
        for array in arrays
    )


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
    extension.elementwise(
        instruction_set(), threads, FUNCTIONS.index(function), out.size, constant, parameter, out, *terms
    )
    return out
