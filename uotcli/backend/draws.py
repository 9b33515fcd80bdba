"""Random draws, made on the host so that a seed gives the same points on every back end and device."""

import numpy as np


class Draws:
    """The uniform numbers of torch's CPU generator with this seed, which is what stored seeds refer to."""

    def __init__(self, seed: int) -> None:
        self._twister = np.random.RandomState(seed & 0xFFFFFFFF)

    def uniform(self, count: int) -> np.ndarray:
        high, low = np.frombuffer(self._twister.bytes(8 * count), "<u4").reshape(count, 2).T
        return ((high & 0x1FFFFF) * 2.0**32 + low) / 2.0**53


def rows_at(ends: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The rows whose stretches of the cumulative probabilities `ends` hold the marks."""
    return np.minimum(ends.searchsorted(marks), len(ends) - 1)
