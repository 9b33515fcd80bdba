"""Where a solve runs, and on how many threads."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from uotcli.errors import InputError


def named_device(name: str) -> torch.device:
    device = torch.device(name)
    if device.type == "mps":
        if not torch.backends.mps.is_available():
            raise InputError("device mps is not available on this machine; use cpu or auto")
        return torch.device("mps", 0)
    if device.type == "cuda":
        count = torch.cuda.device_count() if torch.cuda.is_available() else 0
        if (device.index or 0) >= count:
            raise InputError(f"device {name} is not available: torch sees {count} CUDA devices; use cpu or auto")
        return torch.device("cuda", torch.cuda.current_device() if device.index is None else device.index)
    return device


def widest_float(device: torch.device) -> torch.dtype:
    return torch.float32 if device.type == "mps" else torch.float64


@contextmanager
def using_threads(count: int | str) -> Iterator[None]:
    before = torch.get_num_threads()
    if count in ("auto", before):
        yield
        return
    torch.set_num_threads(int(count))
    try:
        yield
    finally:
        torch.set_num_threads(before)
