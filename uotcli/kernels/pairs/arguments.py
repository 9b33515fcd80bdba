"""A problem's parts in the form that the C routines take."""

import numpy as np

from uotcli.backend.arrays import contiguous
from uotcli.native import simd
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import Penalty


def response(x: Measure, penalty: Penalty | None, eps: float) -> tuple[int, float, np.ndarray | None]:
    if penalty is None:
        return 0, 0.0, None
    return penalty.native_code, penalty.rho / eps, contiguous(x.log_probabilities)


def spatial_order(cloud: Measure) -> np.ndarray:
    """Row numbers in an order that keeps neighbours together."""

    def sort() -> np.ndarray:
        order = np.arange(len(cloud), dtype=np.int64)
        simd.extension.sort_spatially(
            simd.threads_for(50 * len(order)), contiguous(cloud.points), tuple(cloud.points.shape), order
        )
        return order

    return cloud.derived("spatial order", sort)


def spatial_places(cloud: Measure) -> np.ndarray:
    """Each row's place in that order."""

    def invert() -> np.ndarray:
        places = np.empty(len(cloud), np.int64)
        places[spatial_order(cloud)] = np.arange(len(cloud))
        return places

    return cloud.derived("spatial places", invert)


def reweighted(cloud: Measure, weights: np.ndarray) -> Measure:
    """The same points, which need not be sorted again."""
    other = Measure(cloud.points, weights)
    other.derived("spatial order", lambda: spatial_order(cloud))
    return other
