"""The user's own costs. A point is then only its row or column number, so samples and shards work as for clouds."""

from dataclasses import dataclass, replace

import numpy as np

from uotcli.backend.arrays import Array, is_tensor, like, to_numpy
from uotcli.backend.devices import Device
from uotcli.errors import InputError
from uotcli.options import CloudOptions
from uotcli.problem.checks import as_real, checked_weights
from uotcli.problem.coordinates import Coordinates
from uotcli.problem.costs import Cost
from uotcli.problem.inputs import InputCloud, Inputs, output_device_of
from uotcli.problem.mapped import release
from uotcli.problem.measure import Measure
from uotcli.problem.problem import Problem, pose
from uotcli.threads import AT_ONCE, chunks


@dataclass(frozen=True, eq=False)
class CostMatrix(Cost):
    """`values` stays in its own type and place, be that a mapped file; infinity forbids a pair."""

    name = "matrix"
    values: Array
    size: float  # the mean of the absolute finite costs, by the weights
    spread: float  # the largest cost less the least, between points with weight
    is_transposed: bool = False

    def between(self, x: Array, y: Array) -> Array:
        rows, columns = (_places(points, self.values) for points in ((y, x) if self.is_transposed else (x, y)))
        block = (
            self.values[rows[:, None], columns]
            if not (isinstance(rows, slice) or isinstance(columns, slice))
            else self.values[rows, columns]
        )
        costs = like(block if is_tensor(block) else np.array(block, np.float64), x)
        if isinstance(self.values, np.memmap):
            release(self.values)
        return costs.T if self.is_transposed else costs

    def transposed(self) -> "CostMatrix":
        return replace(self, is_transposed=not self.is_transposed)

    def mean(self, source: Measure, target: Measure) -> float:
        return self.size

    def span(self, source: Measure, target: Measure) -> float:
        return self.spread


def pose_matrix(costs: Array, a: Array, b: Array, options: CloudOptions) -> tuple[Problem, Inputs]:
    """A point whose every pair is forbidden is left out like one without weight, and only adds to the objective."""
    values, sides = _as_matrix(costs), ("source", "target")
    model = np.empty(0)
    weights = []
    for given, count, side in zip((a, b), values.shape, sides, strict=True):
        masses, has_weight = checked_weights(given, count, model, side, options.normalize)
        weights.append(InputCloud(Measure(masses[:, None], masses), has_weight).scatter(masses))
    cost, *are_open = _surveyed(values, *weights)
    coordinates, clouds = Coordinates(cost, np.zeros(1)), []
    for masses, is_open, side in zip(weights, are_open, sides, strict=True):
        if options.side(side)[0] == "balanced" and (stuck := np.flatnonzero(masses * ~is_open)).size:
            line = "row" if side == "source" else "column"
            raise InputError(
                f"the {side} is balanced, but {line} {stuck[0] + 1} of the cost matrix forbids every pair; "
                "give it a finite rho"
            )
        clouds.append(InputCloud.of(np.arange(len(masses), dtype=float)[:, None], masses * is_open, coordinates, side))
    source, target = clouds
    problem = pose(source.measure, target.measure, options, cost)
    lost = [masses[~is_open].sum() for masses, is_open in zip(weights, are_open, strict=True)]
    value = problem.eps * (lost[0] * weights[1].sum() + source.measure.mass * lost[1])
    for mass, penalty in zip(lost, (problem.source_penalty, problem.target_penalty), strict=True):
        value += mass * penalty.value(np.array([np.inf]))[0] if mass else 0
    problem = replace(problem, stranded_value=float(value)).to(Device.of(values))
    return problem, Inputs(source, target, coordinates, output_device_of(costs, a, b))


def _as_matrix(value: Array) -> Array:
    """Checked for its shape and type. It may be most of the memory there is, so it is not copied."""
    if is_tensor(value) and value.is_floating_point() and str(value.layout) == "torch.strided":
        value = value.float() if value.element_size() < 4 else value
        value = value if value.is_cuda else to_numpy(value)
    elif not isinstance(value, np.memmap):
        value = np.asarray(value) if isinstance(value, np.ndarray) else as_real(value, "the cost matrix")
    if value.ndim != 2 or 0 in value.shape or (isinstance(value, np.ndarray) and value.dtype.kind not in "biuf"):
        raise InputError(
            f"the cost matrix must be a non-empty n×m array of real numbers, "
            f"not {value.dtype} of shape {tuple(value.shape)}"
        )
    return value.detach() if is_tensor(value) else value


def _surveyed(values: Array, a: np.ndarray, b: np.ndarray) -> tuple[CostMatrix, np.ndarray, np.ndarray]:
    """The checked costs, and which rows and columns have an allowed pair with a point of some weight."""
    total, allowed, least, most = 0.0, 0.0, np.inf, -np.inf
    open_rows, open_columns = np.zeros(len(a), bool), np.zeros(len(b), bool)
    p, q = a / a.sum(), b / b.sum()
    for rows in chunks(len(a), max(1, AT_ONCE // len(b))):
        block = to_numpy(values[rows].double()) if is_tensor(values) else np.asarray(values[rows], np.float64)
        used = True if a[rows].all() and b.all() else (a[rows, None] > 0) & (b > 0)
        least, most = block.min(initial=least, where=used), block.max(initial=most, where=used)
        if not least > -np.inf:
            row, column = np.argwhere(~(block > -np.inf) & used)[0]
            what = "NaN" if np.isnan(block[row, column]) else "−inf"
            raise InputError(
                f"the cost matrix has {what} in row {rows.start + row + 1}, column {column + 1}; "
                "only +inf may stand for a forbidden pair"
            )
        finite = np.isfinite(block)
        open_rows[rows] = (finite & (b > 0)).any(1)
        open_columns |= finite[a[rows] > 0].any(0)
        total += p[rows] @ np.abs(block, where=finite, out=np.zeros(block.shape)) @ q
        allowed += p[rows].sum() if finite.all() else p[rows] @ finite @ q
        if isinstance(values, np.memmap):
            release(values)
    if not allowed:
        raise InputError("the cost matrix forbids every pair of points that have weight")
    return CostMatrix(values, float(total / allowed), float(most - least)), open_rows, open_columns


def _places(points: Array, model: Array) -> slice | Array:
    """A slice where the numbers run on, since that reads a block without gathering it."""
    numbers = to_numpy(points[:, 0]).astype(np.int64)
    first, last = int(numbers[0]), int(numbers[-1])
    if last - first == len(numbers) - 1 and (numbers[1:] > numbers[:-1]).all():
        return slice(first, last + 1)
    return like(numbers, model)
