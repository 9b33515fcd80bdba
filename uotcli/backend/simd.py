"""Loads the optional C extension."""

import os
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import Tensor

from uotcli.errors import InputError

BLOCK, GROUP = 32, 128  # as in csrc/jobs.h
THREADED_WORK = 200_000  # pairs; below this, a second thread costs more than it saves

try:
    extension: Any = import_module("uotcli.backend._simd")
except ImportError:
    extension = None


def instruction_set() -> str | None:
    """The best that the processor has, or the one that UOT_SIMD names; None without the extension."""
    wanted = os.environ.get("UOT_SIMD")
    if extension is None or wanted == "off":
        return None
    available = extension.instruction_sets()
    if wanted and wanted not in available:
        raise InputError(f"UOT_SIMD must be one of {', '.join(available)}, off on this machine, not {wanted!r}")
    return wanted or available[0]


def runs_on(device: torch.device) -> bool:
    return device.type == "cpu" and instruction_set() is not None


def thread_count(work: float) -> int:
    return torch.get_num_threads() if work >= THREADED_WORK else 1


def array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.numpy())
