"""The processes that share one solve under torchrun."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import torch
from torch import Tensor

from uotcli.errors import UotError

TIMEOUT = timedelta(minutes=10)  # a process that dies is noticed at once; this is for a machine that goes silent


@dataclass(frozen=True)
class ProcessGroup:
    """Every rank must make the same calls in the same order. The default is a process on its own."""

    rank: int = 0
    world_size: int = 1
    device: torch.device | None = None  # where the back end wants its tensors

    def shard(self, count: int) -> slice:
        return slice(count * self.rank // self.world_size, count * (self.rank + 1) // self.world_size)

    def all_reduce(self, part: Tensor) -> Tensor:
        """The sum of every rank's tensor."""
        if self.world_size == 1:
            return part
        total = part.to(self.device).contiguous()
        with _reported("lost contact with another process"):
            torch.distributed.all_reduce(total)
        return total.to(part.device)

    def all_gather(self, part: Tensor) -> Tensor:
        """Every rank's tensor, along a new first axis."""
        parts = part.new_zeros(self.world_size, *part.shape)
        parts[self.rank] = part
        return self.all_reduce(parts)

    def broadcast(self, *values: float) -> list[float]:
        """The first rank's values, so that clocks and last digits cannot send ranks different ways."""
        if self.world_size == 1:
            return list(values)
        return self.all_gather(torch.tensor(values, dtype=torch.float64, device=self.device))[0].tolist()


@contextmanager
def joined_processes(device: torch.device) -> Iterator[ProcessGroup]:
    """Join the processes that torchrun started: over nccl on CUDA devices, otherwise over gloo."""
    on_cuda = device.type == "cuda"
    if on_cuda:
        torch.cuda.set_device(device)
    with _reported("cannot reach the other processes"):
        torch.distributed.init_process_group("nccl" if on_cuda else "gloo", timeout=TIMEOUT)
    try:
        yield ProcessGroup(
            int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"]), device if on_cuda else torch.device("cpu")
        )
    finally:
        torch.distributed.destroy_process_group()


@contextmanager
def _reported(what: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        raise UotError(f"{what}: {str(error).splitlines()[0]}") from error
