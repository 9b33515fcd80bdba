"""The map from colour to colour that a solved transport defines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uotcli.backend.arrays import Array, to_numpy
from uotcli.backend.devices import CPU, Device
from uotcli.color.luminance import with_luminance_of
from uotcli.color.palette import Palette
from uotcli.color.pixels import LEVELS, colors_of
from uotcli.kernels.placement import on_best_device
from uotcli.options import COLOR_TOL, MAX_LUT_SIZE, ColorOptions, check_whole
from uotcli.problem.costs import SQUARED
from uotcli.problem.inputs import Coordinates, InputCloud, Inputs
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem, pose
from uotcli.solution.plan import Plan
from uotcli.solution.solution import Solution
from uotcli.solvers.driver import Driver
from uotcli.solvers.progress import Callback

COLORS_AT_ONCE = 1 << 21


def as_measure(palette: Palette) -> Measure:
    """Of total mass 1. Keep it to use a palette again: it remembers its indexes and coarser copies."""
    probabilities = palette.weights / palette.weights.sum()
    return Measure(colors_of(palette.codes), probabilities, LEVELS)


@dataclass(frozen=True)
class ColorMap:
    """T(x), the mean of the target colours that x goes to; unless raw, plus x − T_self(x).

    T_self is the same map from the source to itself. It shrinks contrast as T does, so the sum has lost that bias.
    """

    solution: Solution
    options: ColorOptions
    _codes: np.ndarray
    _cross: Plan
    _own: Plan | None

    @classmethod
    def fit(
        cls,
        source: Palette,
        target: Measure,
        options: ColorOptions,
        *,
        init: Array = None,
        callback: Callback | None = None,
        output_device: Device = CPU,
    ) -> "ColorMap":
        colors = as_measure(source)
        sides = InputCloud(colors), InputCloud(target)
        inputs = Inputs(*sides, Coordinates(SQUARED, np.zeros(3)), output_device)

        def fit_placed(problem: Problem, notes: list[str]) -> ColorMap:
            driver = Driver(problem, inputs, options, COLOR_TOL, notes, callback)
            solution = driver.solve(init)
            own = None if options.raw else solution
            if own and problem.source is not problem.target:
                own = driver.solve_with_itself(problem.source, solution)
                solution = solution._including(own, "the source's problem with itself")
            return cls(solution, options, source.codes, solution._plan, own._plan if own else None)

        return on_best_device(pose(colors, target, options), options, COLOR_TOL, fit_placed)

    def at_codes(self, codes: np.ndarray) -> np.ndarray:
        """The new colours of sorted 8-bit colour codes, as float32."""
        places = self._codes.searchsorted(codes).clip(max=len(self._codes) - 1)
        if np.array_equal(self._codes[places], codes):
            return self._at_source[places]
        return self._at_lattice(codes, LEVELS)

    def table(self, size: int) -> np.ndarray:
        """The map on an even grid, indexed [r, g, b]."""
        check_whole("lut_size", size, 2, MAX_LUT_SIZE)
        return self._at_lattice(np.arange(size**3), size).reshape(size, size, size, 3)

    @cached_property
    def _at_source(self) -> np.ndarray:
        return self._evaluate(None)

    def _at_lattice(self, codes: np.ndarray, levels: int) -> np.ndarray:
        device, parts = self._cross.problem.device, np.array_split(codes, len(codes) // COLORS_AT_ONCE + 1)
        measures = (Measure.uniform(colors_of(part, levels), levels) for part in parts)
        return np.concatenate([self._evaluate(colors.to(device)) for colors in measures])

    def _evaluate(self, colors: Measure | None) -> np.ndarray:
        points = (self._cross.problem.source if colors is None else colors).points
        moved = self._cross.barycenters(colors)
        if self._own is not None:
            moved = moved + (points - self._own.barycenters(colors))
        old, new = to_numpy(points).astype(np.float32), to_numpy(moved).astype(np.float32).clip(0, 1)
        if self.options.keep_luminance:
            new = with_luminance_of(old, new)
        return old + np.float32(self.options.strength) * (new - old)
