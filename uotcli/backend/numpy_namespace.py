"""NumPy, with the C code's exp, expm1 and log for long float64 arrays: its own are vectorised only for AVX-512."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uotcli.native import simd


def _with_native(name: str) -> Callable[..., Any]:
    fallback = getattr(np, name)

    def apply(values: Any, out: np.ndarray | None = None) -> Any:
        if simd.takes(name, values) and (out is None or out is values):
            return simd.elementwise(name, (1.0, values), out=out)
        return fallback(values, out=out)

    return apply


exp, expm1, log = map(_with_native, ("exp", "expm1", "log"))


def clip(values: Any, low: Any, high: Any, out: np.ndarray | None = None) -> Any:
    """Without the several microseconds that np.clip takes to decide what to do."""
    if low is not None:
        values = np.maximum(values, low, out=out)
    return values if high is None else np.minimum(values, high, out=out)


def __getattr__(name: str) -> Any:
    globals()[name] = getattr(np, name)
    return globals()[name]
