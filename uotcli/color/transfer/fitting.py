"""Solves the transport between two palettes, and makes a colour map of it."""

from dataclasses import replace

from uotcli.backend.arrays import Array, to_numpy
from uotcli.color.colormap import ColorMap, RawMap, TabledMap
from uotcli.color.palette import Palette
from uotcli.color.transfer.cleaning import averaging_width, clean_table
from uotcli.color.transfer.swatches import blending_eps
from uotcli.color.transfer.toning import tone_curve
from uotcli.color.transport import drive_colors
from uotcli.options import COLOR_EPS, COLOR_RHO, SWATCH_RHO, ColorOptions
from uotcli.solvers.driver import Driver
from uotcli.solvers.job import Job


def fit_transfer(job: Job, source: Palette, target: Palette, options: ColorOptions, init: Array = None) -> ColorMap:
    eps = None if options.raw or options.eps else blending_eps(source, target)
    rho = options.rho or (SWATCH_RHO if eps else COLOR_RHO)
    options = replace(options, eps=options.eps or eps or COLOR_EPS, rho=rho)

    def fit(driver: Driver) -> ColorMap:
        result, problem = driver.solve(init), driver.problem
        if options.raw:
            return RawMap(job.report(result), options, source.codes)
        own = result if problem.source is problem.target else driver.solve_with_itself("source", result)
        moved, blurred = (to_numpy(each.plan.barycenters()) for each in (result, own))
        colors = source.measure
        table = clean_table(colors.points, colors.weights, moved, blurred, averaging_width(problem))
        curve = tone_curve(target.measure)
        # Between two toned pictures the map keeps to the curve by itself, and must keep the source's grain.
        curve = None if curve is None or tone_curve(colors) is not None else curve
        return TabledMap(job.report(result), options, *table, curve)

    return drive_colors(job, source.measure, target.measure, options, fit)
