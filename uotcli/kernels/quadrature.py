"""What the two kernels that pass through a grid of nodes share.

A Gaussian is the convolution of narrower Gaussians, and the trapezoid rule integrates that convolution with a small
*relative* error. Every term is positive, so sums over far-apart points stay as accurate as sums over near ones.
"""

import math
from collections.abc import Callable

from uotcli.backend.arrays import Array, column_range, flushed_exp, namespace
from uotcli.native import simd

LIFT = 640.0  # scalings start from e^LIFT, which doubles their range and keeps products clear of slow denormals
LOWEST_EXPONENT = -700.0  # anything smaller becomes zero
SAFETY = 50.0  # a sum is trusted if it exceeds what may have been lost by e^SAFETY


def node_layout(accuracy: float) -> tuple[float, float]:
    """Node spacing and reach, in standard deviations of the integrand, for this relative error in three dimensions."""
    digits = math.log(24 / accuracy)
    return math.pi * math.sqrt(2 / digits), math.sqrt(2 * (digits - 2))


def gaussian(first: Array, second: Array, sharpness: float) -> Array:
    """exp(−sharpness·(firstᵢ − secondⱼ)²), over the last axis of each."""
    return flushed_exp((first[..., :, None] - second[..., None, :]) ** 2 * -sharpness, 0.0, LOWEST_EXPONENT)


def lifted(logits: Array) -> tuple[Array, Array]:
    """exp(logits − top + LIFT), and top."""
    top = logits.max()
    if (
        simd.takes("flushed exp", logits) and abs(top) < 1e6
    ):  # one trip through memory, unless LIFT would be lost in rounding
        return flushed_exp(logits, LIFT - top, LOWEST_EXPONENT), top
    return flushed_exp(logits - top, LIFT, LOWEST_EXPONENT), top


def linear_average(send: Callable[[Array], Array], scalings: Array, sums: Array, values: Array) -> Array:
    """`Kernel.average` without logs, where `send` applies the kernel and `sums` is `send(scalings)`."""
    xp, (low, high) = namespace(values), column_range(values)
    span = xp.where(high > low, high - low, 1.0)  # values within [0, 1] keep the scalings in range
    means = [send(scalings * ((values[:, k] - low[k]) / span[k])) / sums * span[k] + low[k] for k in range(len(span))]
    return xp.stack(means, axis=1)
