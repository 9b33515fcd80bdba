"""What a match reports of itself."""

from typing import NamedTuple

import numpy as np


class Comparison(NamedTuple):
    shared: float = 0.0  # of the source, found in the reference
    difference_before: float | None = None  # mean ΔE2000, on spots that the fit did not use
    difference_after: float | None = None
    compared: tuple[np.ndarray, ...] = ()  # for each source, a small boolean map of its whole frame

    def summary(self) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in ("shared", "difference_before", "difference_after")}
