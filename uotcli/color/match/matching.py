"""Shot matching: one smooth grade, fitted to the spots that the shots share, or failing that to their colours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uotcli.color.colormap import ColorMap, TabledMap
from uotcli.color.match.comparison import Comparison
from uotcli.color.match.estimate import estimate_grade, few_colors, transport
from uotcli.color.match.grade import keeping_white
from uotcli.color.match.search import shared_spots
from uotcli.color.match.spots import Spots, fit_spots
from uotcli.color.match.view import View
from uotcli.color.render.pixels import to_unit
from uotcli.color.render.table import Table
from uotcli.options import GradeOptions
from uotcli.problem.measure import Measure
from uotcli.solvers.job import Job

MUCH_LEFT = 5.0  # ΔE2000; good matches of real shots leave up to about 4
BLOWN, SOME = 0.97, 1e-3  # the darkest channel of a blown white; a share of the picture that can be seen
HEAP = 0.05  # how far from each other the colours of one blown area lie, after a grade
NOTHING_SHARED = (
    "no part of the source was found in the reference, so the grade is an estimate from their colours; "
    "check the picture"
)
STILL_DIFFERENT = (
    "the shots still differ by ΔE {:.1f} where they overlap: no one grade can undo a change of lighting, "
    "local edits, clipping or shots that differ among themselves; check the picture, or mask what matters"
)


def fit_match(
    job: Job, sources: Sequence[View], references: Sequence[View], options: GradeOptions
) -> tuple[ColorMap, Comparison]:
    """One grade for all the sources, from whichever references show the same things."""
    x, y = (few_colors([view.colors for view in side]) for side in (sources, references))

    def map_of(table: np.ndarray) -> TabledMap:
        graded = Measure(Table(table)(x.points).astype(float).clip(0, 1), x.weights)
        return TabledMap(transport(job, graded, y, options), options, table, np.eye(3))

    if shared := shared_spots(sources, references):
        fitted, held_out = shared.spots.split()
        color_map = map_of(_table_for(fitted, sources, shared.maps))
        before, after = held_out.difference(np.asarray), held_out.difference(color_map.lut)
        at_full_strength = held_out.difference(Table(color_map.entries))
        comparison = Comparison(shared.share, before, after, shared.maps)
        if at_full_strength > MUCH_LEFT:
            job.notes.add(STILL_DIFFERENT.format(at_full_strength))
    else:
        color_map, comparison = map_of(_estimated_table(job, x, y, options)), Comparison()
        job.notes.add(NOTHING_SHARED)
    return replace(color_map, result=job.report(color_map.result, **comparison.summary())), comparison


def _table_for(spots: Spots, sources: Sequence[View], maps: Sequence[np.ndarray]) -> np.ndarray:
    """Blown whites that lie outside the shared part, and that no spot speaks for, stay white."""
    table, lightest = fit_spots(spots).table(), float(np.quantile(spots.source.min(1), 1 - SOME))
    inside = outside = 0.0
    for view, found in zip(sources, maps, strict=True):
        if found.any():
            blown, within = to_unit(view.samples[::3, ::3]).min(2) > BLOWN, found[::3, ::3]
            inside, outside = inside + (blown & within).mean(), outside + (blown & ~within).mean()
    return keeping_white(table, lightest) if lightest < BLOWN and outside > inside + SOME else table


def _estimated_table(job: Job, source: Measure, reference: Measure, options: GradeOptions) -> np.ndarray:
    """Blown whites stay white, unless the reference's lightest colours are heaped where the grade takes them."""
    table = estimate_grade(job, source, reference, options).table()
    blown, lightness = source.weights[source.points.min(1) > BLOWN].sum(), reference.points.mean(1)
    is_near = np.abs(reference.points - table[-1, -1, -1]).max(1) < HEAP
    heaped = reference.weights[is_near & (lightness > lightness.max() - HEAP)].sum()
    return keeping_white(table, 1) if blown > SOME and heaped < blown / 2 else table
