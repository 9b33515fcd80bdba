"""The processes that share one solve under torchrun."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from uotcli.backend.arrays import Array, as_tensor, like, zeros
from uotcli.backend.devices import Device
from uotcli.errors import UotError

TIMEOUT = timedelta(minutes=10)  # a process that dies is noticed at once; this is for a machine that goes silent


@dataclass(frozen=True)
class ProcessGroup:
    """Every rank must make the same calls in the same order. The default is a process on its own."""

    rank: int = 0
    world_size: int = 1
    device: str = "cpu"  # where the collectives want their tensors

    def shard(self, count: int) -> slice:
        return slice(count * self.rank // self.world_size, count * (self.rank + 1) // self.world_size)

    def all_reduce(self, part: Array) -> Array:
        """The sum of every rank's array."""
        if self.world_size == 1:
            return part
        import torch.distributed

        total = as_tensor(part).to(self.device).contiguous()
        with _reported("lost contact with another process"):
            torch.distributed.all_reduce(total)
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
def joined_processes(device: Device) -> Iterator[ProcessGroup]:
    """Join the processes that torchrun started: over nccl on CUDA devices, otherwise over gloo."""
    import torch.distributed

    on_cuda = device.kind == "cuda"
    if on_cuda:
        torch.cuda.set_device(device.name)
    with _reported("cannot reach the other processes"):
        torch.distributed.init_process_group("nccl" if on_cuda else "gloo", timeout=TIMEOUT)
    try:
        yield ProcessGroup(int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"]), device.name if on_cuda else "cpu")
    finally:
        torch.distributed.destroy_process_group()


@contextmanager
def _reported(what: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        raise UotError(f"{what}: {str(error).splitlines()[0]}") from error
