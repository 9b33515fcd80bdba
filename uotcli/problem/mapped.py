"""A measure whose points stay in a mapped file, so that each of several processes loads only the rows that it sums."""

import math
import mmap
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from uotcli.backend.arrays import Array, like, squared_norms, to_numpy
from uotcli.backend.devices import Device
from uotcli.backend.processes import ProcessGroup
from uotcli.errors import InputError
from uotcli.problem.measure import Measure
from uotcli.threads import AT_ONCE, chunks

Read = Callable[[np.ndarray], np.ndarray]  # from rows of the file to their checked and embedded points


class MappedMeasure(Measure):
    """Its weights are held. `points` loads every row, so it is always right, but the solve itself never asks for it."""

    _read: Read
    _rows: np.ndarray
    _known: dict

    def __init__(self, read: Read, rows: np.ndarray, weights: Array, known: dict) -> None:
        vars(self).update(known, weights=weights, _derived={}, _read=read, _rows=rows, _known=known)

    @classmethod
    def surveyed(
        cls, read: Read, rows: np.ndarray, weights: np.ndarray, dim: int, processes: ProcessGroup
    ) -> "MappedMeasure":
        """Each process checks and measures its own shard."""
        shard, failure = processes.shard(len(rows)), None
        try:
            points, chances = cls(read, rows, weights, {"_dim": dim}).at(shard), weights[shard] / weights.sum()
        except InputError as error:
            failure = error
        if (failed := processes.all_gather(np.array([failure is not None], float))).any():
            raise failure or InputError(f"the source has a bad row in the share of rank {failed.argmax()}")
        first = read(rows[:1])[0]
        mean = first + processes.all_reduce(chances @ (points - first))
        squares = squared_norms(points - mean)
        own = np.r_[-points.min(0, initial=math.inf), points.max(0, initial=-math.inf), squares.max(initial=0)]
        extremes, variance = processes.all_gather(own).max(0), processes.all_reduce(np.array([chances @ squares]))[0]
        box = (-extremes[:dim]).tolist(), extremes[dim:-1].tolist()
        return cls(
            read, rows, weights, {"_dim": dim, "box": box, "mean": mean, "_spread": (variance, math.sqrt(extremes[-1]))}
        )

    @cached_property
    def points(self) -> Array:
        return self.at(slice(None))

    @property
    def dim(self) -> int:
        return self._known["_dim"]

    def at(self, rows: Array | slice) -> Array:
        wanted = self._rows[rows if isinstance(rows, slice) else to_numpy(rows)]
        points = np.empty((len(wanted), self.dim))
        for part in chunks(len(wanted), max(1, AT_ONCE // self.dim)):
            points[part] = self._read(wanted[part])
        return like(points, self.weights)

    def reweighted(self, rows: Array, weights: Array) -> Measure:
        """Its box is the whole's, which holds it."""
        return MappedMeasure(
            self._read, self._rows[to_numpy(rows)], weights, {key: self._known[key] for key in ("_dim", "box")}
        )

    def pieces(self) -> Iterator[tuple[slice, Measure]]:
        return ((rows, self[rows]) for rows in chunks(len(self), max(1, AT_ONCE // self.dim)))

    def to(self, device: Device) -> Measure:
        known = {key: device.put(value) if key == "mean" else value for key, value in self._known.items()}
        return MappedMeasure(self._read, self._rows, device.put(self.weights), known)


def release(*arrays: np.memmap) -> None:
    """Hand pages back to the system's cache, so that they do not count as this process's memory."""
    for array in arrays:
        if array.mode not in ("c", None):  # a copy-on-write map would forget its changes
            with suppress(AttributeError, OSError):
                array._mmap.madvise(mmap.MADV_DONTNEED)  # type: ignore[attr-defined]  # noqa: SLF001
