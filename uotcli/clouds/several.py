"""A caller's list of clouds, checked and with their columns in one order."""

from collections.abc import Sequence

import numpy as np

from uotcli.backend.arrays import Array
from uotcli.backend.devices import CPU
from uotcli.errors import InputError
from uotcli.problem.checks import checked_weights, refuse_rows
from uotcli.problem.coordinates import column_names, in_order
from uotcli.problem.measure import Measure


def checked_clouds(
    clouds: Sequence[Array], weights: Sequence[Array] | None, normalize: bool, names: Sequence[str] = ()
) -> list[Measure]:
    """Their points with weight, on the host. `names` are for messages."""
    if not hasattr(clouds, "__len__") or column_names(clouds) or getattr(clouds, "ndim", 3) != 3 or not len(clouds):
        raise InputError("clouds must be a list of one or more n×d arrays")
    if hasattr(clouds, "keys"):
        raise InputError("clouds must be a list, not a mapping; pass list(clouds.values())")
    weights = [None] * len(clouds) if weights is None else weights
    if not hasattr(weights, "__len__") or len(weights) != len(clouds):
        raise InputError(f"weights must have an array or None for each of the {len(clouds)} clouds")
    names = names or [f"clouds[{place}]" for place in range(len(clouds))]
    columns, measures = next(filter(None, map(column_names, clouds)), None), list[Measure]()
    for cloud, given, name in zip(clouds, weights, names, strict=True):
        points = CPU.put(in_order(cloud, name, columns))
        if measures and points.shape[1] != measures[0].dim:
            raise InputError(f"{name} has {points.shape[1]} dimensions but {names[0]} has {measures[0].dim}")
        masses, has_weight = checked_weights(given, len(points), points, name.removeprefix("the "), normalize)
        rows = np.arange(len(points)) if has_weight is None else np.flatnonzero(has_weight)
        points = points if has_weight is None else points[rows]
        refuse_rows(~np.isfinite(points), f"{name} has NaN or infinity", rows)
        measures.append(Measure(points, masses))
    return measures
