"""The processes that share one solve under torchrun."""

import os
import platform
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from uotcli.backend.arrays import Array, as_tensor, like, zeros
from uotcli.backend.gpus import fault_of, visible_gpus
from uotcli.errors import InputError, UotError, first_line

TIMEOUT = timedelta(minutes=10)  # a process that dies is noticed at once; this is for a machine that goes silent
# A gloo thread that lets go of a tensor last needs the GIL, which torch 2.6 holds while it joins that thread.
_last_reduced: deque[Any] = deque(maxlen=2)


@dataclass(frozen=True)
class ProcessGroup:
    """Every rank must make the same calls in the same order. The default is a process on its own."""

    rank: int = 0
    world_size: int = 1
    device: str = "cpu"  # where the collectives want their tensors
    nccl: Any = None  # torch's group, or None for the default one over gloo

    def __reduce__(self) -> tuple[Any, ...]:
        return ProcessGroup, ()  # a copy in another process has no connection to these

    def shard(self, count: int) -> slice:
        return slice(count * self.rank // self.world_size, count * (self.rank + 1) // self.world_size)

    def all_reduce(self, part: Array) -> Array:
        """The sum of every rank's array."""
        if self.world_size == 1:
            return part
        import torch.distributed

        total = as_tensor(part).to(self.device).contiguous()
        _last_reduced.append(total)
        with _reported("lost contact with another process"):
            torch.distributed.all_reduce(total, group=self.nccl)
        return like(total, part)

    def all_gather(self, part: Array) -> Array:
        """Every rank's array, along a new first axis."""
        parts = zeros(part, self.world_size, *part.shape)
        parts[self.rank] = part
        return self.all_reduce(parts)

    def broadcast(self, *values: float) -> list[float]:
        """The first rank's values, so that clocks and last digits cannot send ranks different ways."""
        return list(values) if self.world_size == 1 else self.all_gather(np.array(values, float))[0].tolist()


@contextmanager
def joined_processes() -> Iterator[ProcessGroup]:
    """Join the processes that torchrun started over gloo, which every rank can use."""
    import torch.distributed

    with _reported("cannot reach the other processes"):
        torch.distributed.init_process_group("gloo", timeout=TIMEOUT)
    try:
        yield ProcessGroup(int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"]))
    finally:
        torch.distributed.destroy_process_group()


def agree_on_devices(processes: ProcessGroup, wanted: str) -> tuple[ProcessGroup, str, list[str]]:
    """The group to compute with, this rank's device, and notes.

    Either every rank takes a CUDA device or none does. They change to nccl only if no two share one, as it demands.
    """
    import torch.distributed

    if not wanted.startswith(("auto", "cuda")):
        return processes, wanted, []
    gpus = [gpu for gpu in visible_gpus("cuda") if wanted in ("auto", "cuda", gpu.name)]
    gpu = gpus[int(os.environ.get("LOCAL_RANK", 0)) % len(gpus)] if gpus else None
    usable = gpu is not None and fault_of(gpu) is None
    identity = f"{platform.node()} {torch.cuda.get_device_properties(gpu.name).uuid}" if gpu and usable else ""
    own = np.array([len(gpus), usable, zlib.crc32(identity.encode())], float)
    listed, working, identities = processes.all_gather(own).T
    if gpu is None or not working.all():
        complaint = f"rank {working.argmin()} has no usable CUDA device"
        if wanted != "auto":
            raise InputError(f"device {wanted} is not available: {complaint}; use cpu or auto")
        return processes, "cpu", [f"{complaint}, so all ranks use the CPU"] if listed.any() else []
    torch.cuda.set_device(gpu.name)
    if len(set(identities)) == processes.world_size and torch.distributed.is_nccl_available():
        with _reported("cannot start nccl"):
            nccl = torch.distributed.new_group(backend="nccl", timeout=TIMEOUT)
        processes = replace(processes, device=gpu.name, nccl=nccl)
    return processes, gpu.name, []


@contextmanager
def _reported(what: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        raise UotError(f"{what}: {first_line(error)}") from error
