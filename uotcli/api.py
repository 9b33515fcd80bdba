"""The two calls that Python users make."""

import warnings
from collections.abc import Iterable
from typing import Unpack

import numpy as np

from uotcli.clouds import solve_clouds
from uotcli.color.arrays import transfer_arrays
from uotcli.color.result import Transfer
from uotcli.devices import using_threads
from uotcli.driver import Callback
from uotcli.errors import InputError, UotWarning
from uotcli.inputs import Array
from uotcli.online import solve_online
from uotcli.options import COLOR_EPS, COLOR_RHO, CloudOptions, ColorOptions, Keywords
from uotcli.solution import Solution


def solve(
    x: Array,
    y: Array,
    a: Array = None,
    b: Array = None,
    *,
    eps: float | None = None,
    rho: float | None = None,
    tol: float | None = None,
    cost: str = "sqeuclidean",
    init: Array = None,
    divergence: bool = False,
    callback: Callback | None = None,
    **options: Unpack[Keywords],
) -> Solution:
    """Solve, between points x (n×d) with weights a and points y (m×d) with weights b,

        min over P ≥ 0 of  <C,P> + ε KL(P | a⊗b) + ρ₁ D₁(P1 | a) + ρ₂ D₂(Pᵀ1 | b).

    KL includes its mass terms and χ²(p|q) = ½ Σ (p−q)²/q; by default D₁ is KL and D₂ is χ². Weights are used as given,
    and default to uniform with total 1. ε defaults to a hundredth of the mean cost, ρ to the mean cost and `tol` to
    1e-4. `init` is an earlier Solution or its g. The other keywords are the options of `uot solve`.

    x may also be an iterator of batches, or a np.memmap, from which PASGD draws without holding it.
    Raises InputError for bad input, and warns with UotWarning if the result has not converged.
    """
    settings = CloudOptions(eps=eps, rho=rho, tol=tol, cost=cost, divergence=divergence, **options)
    is_stream = (
        isinstance(x, Iterable) and not isinstance(x, list | tuple | range | str) and not hasattr(x, "__array__")
    )
    if is_stream and a is not None:
        raise InputError("a stream's points weigh alike, so it takes no weights a")
    with using_threads(settings.threads):
        if is_stream or (isinstance(x, np.memmap) and a is None and settings.streams(x.size)):
            solution = solve_online(x, y, b, settings, init, callback)
        else:
            solution = solve_clouds(x, y, a, b, settings, init, callback)
    _warn(solution)
    return solution


def transfer(
    source: Array,
    target: Array,
    *,
    eps: float = COLOR_EPS,
    rho: float = COLOR_RHO,
    tol: float | None = None,
    raw: bool = False,
    strength: float = 1.0,
    smooth: float | None = None,
    keep_luminance: bool = False,
    source_mask: Array = None,
    target_mask: Array = None,
    callback: Callback | None = None,
    **options: Unpack[Keywords],
) -> Transfer:
    """Give `source` the colours of `target`, by the problem that `solve` states, between their colours in [0,1]³.

    Images are H×W×3, or H×W×4 with straight alpha: uint8, uint16, or floats in [0, 1]. The result has the source's
    shape and type. Masks are H×W weights of the same types, or booleans. The keywords are the options of
    `uot transfer`.
    """
    settings = ColorOptions(
        eps=eps, rho=rho, tol=tol, raw=raw, strength=strength, smooth=smooth, keep_luminance=keep_luminance, **options
    )
    with using_threads(settings.threads):
        result = transfer_arrays(source, target, source_mask, target_mask, settings, callback)
    _warn(result.solution)
    return result


def _warn(solution: Solution) -> None:
    for message in solution.warnings:
        warnings.warn(message, UotWarning, stacklevel=3)
