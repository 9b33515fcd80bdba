"""Solves the transport between two palettes, and makes a colour map of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from uotcli.backend.arrays import Array, to_numpy
from uotcli.backend.devices import CPU, Device
from uotcli.color.colormap import ColorMap, RawMap, TabledMap
from uotcli.color.palette import Palette
from uotcli.color.transfer.cleaning import averaging_width, clean_table
from uotcli.color.transfer.swatches import blending_eps
from uotcli.color.transfer.toning import tone_curve
from uotcli.kernels.placement import on_best_device
from uotcli.options import COLOR_EPS, COLOR_RHO, COLOR_TOL, SWATCH_RHO, ColorOptions, Options
from uotcli.problem.coordinates import Coordinates
from uotcli.problem.costs import SQUARED
from uotcli.problem.inputs import InputCloud, Inputs
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem, pose
from uotcli.solvers.driver import Driver
from uotcli.solvers.progress import Callback

T = TypeVar("T")


@dataclass(frozen=True)
class Fitter:
    """What the solves of one picture share."""

    callback: Callback | None = None
    output_device: Device = CPU

    def transfer(self, source: Palette, target: Palette, options: ColorOptions, init: Array = None) -> ColorMap:
        eps = None if options.raw or options.eps else blending_eps(source, target)
        rho = options.rho or (SWATCH_RHO if eps else COLOR_RHO)
        options = replace(options, eps=options.eps or eps or COLOR_EPS, rho=rho)

        def fit(driver: Driver) -> ColorMap:
            solution, problem = driver.solve(init), driver.problem
            if options.raw:
                return RawMap(solution, options, source.codes)
            own = solution
            if problem.source is not problem.target:
                own = driver.solve_with_itself(problem.source, solution)
                solution = solution._including(own, "the source's problem with itself")
            moved = to_numpy(solution._plan.barycenters())
            blurred = moved if own is solution else to_numpy(own._plan.barycenters())
            colors = source.measure
            table = clean_table(colors.points, colors.weights, moved, blurred, averaging_width(problem))
            curve = tone_curve(target.measure)
            # Between two toned pictures the map keeps to the curve by itself, and must keep the source's grain.
            return TabledMap(
                solution, options, *table, None if curve is None or tone_curve(colors) is not None else curve
            )

        return self.drive(source.measure, target.measure, options, fit)

    def drive(self, source: Measure, target: Measure, options: Options, use: Callable[[Driver], T]) -> T:
        """Pose the problem between two sets of colours on the best device, and hand its driver to `use`."""
        inputs = Inputs(InputCloud(source), InputCloud(target), Coordinates(SQUARED, np.zeros(3)), self.output_device)

        def placed(problem: Problem, notes: list[str]) -> T:
            return use(Driver(problem, inputs, options, COLOR_TOL, notes, self.callback))

        return on_best_device(pose(source, target, options), options, COLOR_TOL, placed)
