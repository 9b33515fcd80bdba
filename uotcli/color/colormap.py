"""Maps from colour to colour, each with the result that it rests on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uotcli.backend.arrays import to_numpy
from uotcli.color.render.lookup import tabulate
from uotcli.color.render.luminance import LUMA, with_luminance_of
from uotcli.color.render.pixels import LEVELS, Recolor, colors_of, to_unit
from uotcli.color.render.table import Table, even_grid
from uotcli.color.transfer.toning import toned
from uotcli.options import MAX_LUT_SIZE, GradeOptions, check_whole
from uotcli.problem.measure import Measure
from uotcli.solution.result import Result

COLORS_AT_ONCE = 1 << 21
RAW_LUT_SIZE = 65


@dataclass(frozen=True)
class ColorMap(ABC):
    result: Result
    options: GradeOptions

    @abstractmethod
    def for_pixels(self, rgb: np.ndarray) -> Recolor:
        """The map, ready for any part of `rgb`."""

    @property
    def detail(self) -> np.ndarray:
        """The matrix that carries differences too fine for the map itself, such as grain, into the result."""
        return np.eye(3, dtype=np.float32)

    @cached_property
    def lut(self) -> Table:
        return Table(self.table(RAW_LUT_SIZE))

    def constrained(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Filtered colours, made to keep again what the map itself keeps."""
        return with_luminance_of(old, new) if self.options.keep_luminance else new

    def table(self, size: int) -> np.ndarray:
        """The map on an even grid, indexed [r, g, b]."""
        check_whole("lut_size", size, 2, MAX_LUT_SIZE)
        return self._on_grid(size).reshape(size, size, size, 3)

    @abstractmethod
    def _on_grid(self, size: int) -> np.ndarray: ...


def finished(old: np.ndarray, new: np.ndarray, options: GradeOptions) -> np.ndarray:
    """New colours at the strength, and with the luminance, that the options ask for."""
    old, new = old.astype(np.float32), new.astype(np.float32).clip(0, 1)
    if options.keep_luminance:
        new = with_luminance_of(old, new)
    return old + np.float32(options.strength) * (new - old)


@dataclass(frozen=True)
class TabledMap(ColorMap):
    """A map that is smooth enough to be a LUT."""

    entries: np.ndarray  # at full strength
    gain: np.ndarray  # `detail`, likewise
    tone: np.ndarray | None = None  # the curve that all results must lie on

    @cached_property
    def lut(self) -> Table:
        entries = self.entries if self.tone is None else toned(self.entries, self.tone)
        return Table(finished(even_grid(len(entries)), entries, self.options))

    def constrained(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return super().constrained(
            old, toned(new, self.tone) if self.tone is not None and self.options.strength == 1 else new
        )

    @property
    def detail(self) -> np.ndarray:
        identity, strength = np.eye(3), self.options.strength
        gain = self.gain + np.outer(LUMA - self.gain @ LUMA, np.ones(3)) * self.options.keep_luminance
        return (identity + strength * (gain - identity)).astype(np.float32)

    def for_pixels(self, rgb: np.ndarray) -> Recolor:
        return lambda part: self.lut(to_unit(part))

    def _on_grid(self, size: int) -> np.ndarray:
        return self.lut(even_grid(size))


@dataclass(frozen=True)
class RawMap(ColorMap):
    """T(x), the mean of the target colours that x goes to, computed for each colour."""

    codes: np.ndarray  # of the source's palette

    def for_pixels(self, rgb: np.ndarray) -> Recolor:
        return tabulate(rgb, self._at_codes)

    def _on_grid(self, size: int) -> np.ndarray:
        return self._at_lattice(np.arange(size**3), size)

    def _at_codes(self, codes: np.ndarray) -> np.ndarray:
        places = self.codes.searchsorted(codes).clip(max=len(self.codes) - 1)
        if np.array_equal(self.codes[places], codes):
            return self._at_source[places]
        return self._at_lattice(codes, LEVELS)

    @cached_property
    def _at_source(self) -> np.ndarray:
        return self._evaluate(None)

    def _at_lattice(self, codes: np.ndarray, levels: int) -> np.ndarray:
        device, parts = self.result.problem.device, np.array_split(codes, len(codes) // COLORS_AT_ONCE + 1)
        measures = (Measure.uniform(colors_of(part, levels), levels) for part in parts)
        return np.concatenate([self._evaluate(colors.to(device)) for colors in measures])

    def _evaluate(self, colors: Measure | None) -> np.ndarray:
        plan = self.result.plan
        points = (plan.problem.source if colors is None else colors).points
        return finished(to_numpy(points), to_numpy(plan.barycenters(colors)), self.options)
