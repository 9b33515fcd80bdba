"""Where arrays live."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from uotcli.backend.arrays import Array, as_tensor, dtype_name, is_tensor, like, roundoff, to_numpy
from uotcli.native import simd
from uotcli.threads import in_parallel

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Device:
    name: str = "cpu"
    backend: str = "numpy"

    @classmethod
    def of(cls, array: Array) -> Self:
        return cls(str(array.device), "torch") if is_tensor(array) else cls()

    @property
    def kind(self) -> str:
        return self.name.partition(":")[0]

    @property
    def is_cpu(self) -> bool:
        return self.name == "cpu"

    @property
    def has_native_code(self) -> bool:
        return self.is_cpu and simd.instruction_set() is not None

    @property
    def widest_float(self) -> str:
        return "float32" if self.kind == "mps" else "float64"

    def product_roundoff(self, dtype: str) -> float:
        """The relative rounding within a matrix product."""
        if self.backend == "numpy" or dtype == "float64":
            return roundoff(dtype)
        from uotcli.backend.torch_state import product_roundoff

        return product_roundoff(self.name)

    def holds(self, array: Array) -> bool:
        return Device.of(array) == self and dtype_name(array) == self.widest_float

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Independent pieces of array work, in order. torch spreads each operation over the device by itself."""
        return in_parallel(work, items) if self.backend == "numpy" else map(work, items)

    def put(self, array: Array) -> Array:
        """Floats on this device in its widest type, copied only if need be."""
        if self.backend == "numpy":
            return np.asanyarray(to_numpy(array), np.float64)
        import torch

        return like(as_tensor(array), torch.empty(0, dtype=getattr(torch, self.widest_float), device=self.name))


CPU = Device()
