"""A look-up table in memory."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from uotcli.errors import InputError

DEPTHS = (8, 10, 12, 14, 16)


def unit_domain() -> np.ndarray:
    return np.array([[0.0] * 3, [1.0] * 3])


@dataclass(frozen=True)
class Lut:
    """A colour goes through `shaper`, then through `table`. At least one of them is present."""

    table: np.ndarray | None  # N×N×N×3, indexed [r, g, b]
    domain: np.ndarray = field(default_factory=unit_domain)  # 2×3: the inputs at the table's first and last entries
    shaper: np.ndarray | None = None  # K×3
    shaper_domain: np.ndarray = field(default_factory=unit_domain)

    @property
    def takes_light(self) -> bool:
        """A range that reaches far above white is meant for linear values."""
        return bool((self.domain if self.shaper is None else self.shaper_domain).max() >= 2)


def integer_white(path: Path, largest: float) -> int:
    """Of the least usual depth that holds the value. Some programs write 1024 or 4096 for white."""
    if largest > 2 ** DEPTHS[-1]:
        raise InputError(f"{path}: holds the value {largest:g}, which is beyond {DEPTHS[-1]} bits")
    return next(2**bits - 1 for bits in DEPTHS if largest <= 2**bits)
