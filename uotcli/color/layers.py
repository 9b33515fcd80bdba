"""Fits what grades one picture: a single map, or one for each painted region."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from uotcli.backend.arrays import Array
from uotcli.color.colormap import ColorMap
from uotcli.color.match.comparison import Comparison
from uotcli.color.palette import Palette
from uotcli.color.render.pixels import to_unit
from uotcli.color.shot import Colors, Shot, palette_of, views_of
from uotcli.color.transfer.fitting import fit_transfer
from uotcli.color.transfer.regions import Paint, name_of, nearest_paint
from uotcli.errors import InputError
from uotcli.options import REGION_RHO, ColorOptions, GradeOptions
from uotcli.solution.result import Result
from uotcli.solvers.job import Job


class Layer(NamedTuple):
    color_map: ColorMap
    share: np.ndarray | None = None  # of each pixel, from 0 to 255; None for the whole picture
    name: str = ""


@dataclass(frozen=True)
class Grading:
    layers: list[Layer]  # the largest first
    result: Result  # the first layer's, answering for all
    comparison: Comparison | None = None  # of a match
    map_at: Callable[[int], ColorMap] | None = None  # of a match that follows drift: the map for a frame's number

    def of_frame(self, number: int) -> "Grading":
        return replace(self, layers=[Layer(self.map_at(number))]) if self.map_at else self

    @property
    def regions(self) -> dict[str, Result]:
        return {layer.name: layer.color_map.result for layer in self.layers if layer.name}

    @property
    def only_map(self) -> ColorMap:
        if self.regions:
            raise InputError("a LUT holds one map, and regions have one each")
        return self.layers[0].color_map


def fit_whole(job: Job, source: Colors, target: Colors, options: GradeOptions, init: Array = None) -> Grading:
    if isinstance(options, ColorOptions):
        color_map = fit_transfer(job, palette_of(source), palette_of(target), options, init)
        return Grading([Layer(color_map)], color_map.result)
    from uotcli.color.match.matching import fit_match  # only a match loads OpenCV

    color_map, comparison = fit_match(job, views_of(source), views_of(target), options)
    return Grading([Layer(color_map)], color_map.result, comparison)


def fit_regions(
    job: Job,
    source: Shot,
    target: Shot,
    shares: dict[Paint, np.ndarray],
    target_shares: dict[Paint, np.ndarray],
    options: ColorOptions,
) -> Grading:
    """A painted region says that its colours belong together, so ρ is larger by default than for a whole picture."""
    options, layers = replace(options, rho=options.rho or REGION_RHO), []
    for paint, share in shares.items():
        if (colors := _palette_within(source, share)) is None:
            continue
        name, twin = name_of(paint), nearest_paint(paint, list(target_shares))
        if (wanted := _palette_within(target, target_shares[twin]) if twin else None) is None:
            job.notes.add(f"the target has no region {name}, so that region takes the whole target's colours")
        color_map = fit_transfer(job.part(f"region {name}"), colors, wanted or target.palette, options)
        layers.append(Layer(color_map, share, name))
    return Grading(layers, job.report(layers[0].color_map.result))


def _palette_within(shot: Shot, share: np.ndarray) -> Palette | None:
    """Without the pixels that are mostly another region's: their colours would be foreign to this one."""
    weights = to_unit(share) if shot.weights is None else to_unit(share) * shot.weights
    weights[share < share.max(initial=0, where=weights > 0) * 0.75] = 0
    rows = np.flatnonzero(weights.any(1))
    return Palette.of(shot.rgb[rows[0] : rows[-1] + 1], weights[rows[0] : rows[-1] + 1]) if len(rows) else None
