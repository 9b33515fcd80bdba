"""The labels of points, as names in order and a number for each point."""

import re
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from uotcli.threads import chunks

UNLABELLED = "(none)"
LABELS_AT_ONCE = 64  # columns in a pass over the pairs: more would save little and take more memory


class Labels(NamedTuple):
    names: list[str]  # distinct, with cluster 2 before cluster 10
    codes: np.ndarray  # each point's place among them

    @classmethod
    def of(cls, texts: np.ndarray) -> Self:
        """An empty text is a missing label."""
        names, codes = np.unique(np.where(texts == "", UNLABELLED, texts), return_inverse=True)
        padded = [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name.casefold()) for name in names]
        order = np.argsort(padded, stable=True)
        return cls(names[order].tolist(), np.argsort(order)[codes])

    def carried(self, carry: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """What a linear `carry` makes of the table with a column for each label, which is 1 at that label's points."""
        numbers = np.arange(len(self.names))
        parts = (self.codes[:, None] == numbers[part] for part in chunks(len(numbers), LABELS_AT_ONCE))
        return np.hstack([carry(part.astype(float)) for part in parts]).clip(0)

    def totals(self, table: np.ndarray) -> np.ndarray:
        """The sum of each label's rows."""
        return np.stack([np.bincount(self.codes, column, len(self.names)) for column in table.T], 1)
