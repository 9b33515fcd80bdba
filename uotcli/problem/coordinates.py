"""The solver's coordinates, in which the cost is a squared or plain distance and the data lie near the origin."""

from dataclasses import dataclass

import numpy as np

from uotcli.backend.arrays import Array, copied, like, namespace, to_numpy
from uotcli.backend.draws import rows_at
from uotcli.columns import misplaced, order_by_name
from uotcli.errors import InputError
from uotcli.problem.checks import RowNumbers, as_points, refuse_rows
from uotcli.problem.costs import Cost

Names = tuple[str, ...] | None


@dataclass(frozen=True)
class Coordinates:
    cost: Cost
    origin: Array
    names: Names = None  # of the axes, where a data frame gave them

    @classmethod
    def around(cls, target: Array, masses: Array, cost: Cost, names: Names) -> "Coordinates":
        """About the median by weight, so that neither padding nor outliers cost the other points their digits."""
        count, ends = min(len(target), 1024), to_numpy(masses / masses.max()).cumsum()
        sample = cost.project(target[like(rows_at(ends, (np.arange(count) + 0.5) * (ends[-1] / count)), target)])
        return cls(cost, copied(namespace(sample).sort(sample, axis=0, stable=False)[(len(sample) - 1) // 2]), names)

    def arranged(self, value: Array, name: str) -> Array:
        """A caller's points, with their columns in the order of these axes."""
        points = in_order(value, name, self.names)
        if points.shape[1] != len(self.origin):
            raise InputError(f"{name} has {points.shape[1]} dimensions but the target has {len(self.origin)}")
        return points

    def embed(self, points: Array, name: str, numbers: RowNumbers = 0) -> Array:
        refuse_rows(~namespace(points).isfinite(points), f"{name} has NaN or infinity", numbers)
        if self.cost.on_directions:
            complaint = f"the {self.cost.name} cost needs directions, but {name} is zero"
            refuse_rows((points == 0).all(1), complaint, numbers)
        return self.embed_unchecked(points)

    def embed_unchecked(self, points: Array) -> Array:
        """A row that the cost cannot take is then not finite."""
        embedded = like(self.cost.project(points), self.origin) - self.origin
        if not self.cost.on_directions:
            return embedded
        # Rounding would otherwise make parallel vectors differ, and the default ε would be a share of that.
        xp = namespace(embedded)
        return xp.where(xp.abs(embedded) <= 1e-15, 0.0, embedded)


def column_names(value: Array) -> Names:
    """Those of a data frame. pandas numbers the columns of one that was given none."""
    names = list(getattr(value, "column_names" if hasattr(value, "num_rows") else "columns", ()))
    return None if not names or all(isinstance(name, int) for name in names) else tuple(map(str, names))


def in_order(value: Array, name: str, wanted: Names) -> Array:
    """Points whose columns follow the `wanted` names, where they have the same ones."""
    points, found = as_points(value, name), column_names(value)
    if not wanted or not found or wanted == found or len(wanted) != len(found):
        return points
    if order := order_by_name(wanted, found):
        return points.take(order, axis=1)
    if parted := misplaced(wanted, found):
        raise InputError(
            f"{name} has column {parted[0]!r} in another place than the other data frame, and not all names agree; "
            "select the shared columns, or pass arrays to pair by position"
        )
    return points
