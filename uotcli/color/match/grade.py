"""A smooth grade: a colourist's usual controls, and small free corrections on top, fitted by least squares."""

import numpy as np

from uotcli.color.render.luminance import LUMA
from uotcli.color.render.table import even_grid

CURVE_KNOTS, CUBE_KNOTS = 6, 3
# How far each part of a grade typically goes. Controls have a figure for all channels together and one for each alone.
GAIN, GAMMA, CONTRAST, TINT = (0.2, 0.07), (0.15, 0.03), (0.3, 0.04), (0.02, 0.025)
SATURATION, MIXING, CURVE, CUBE = 0.2, 0.02, 0.01, 0.003


class Grade:
    """Starts as the identity, and is fitted at the same `colors` (n×3) again and again."""

    def __init__(self, colors: np.ndarray, *, free: bool) -> None:
        self._colors, self._free = colors, free
        self._shapes = _shapes(colors, free)
        self._amounts = np.zeros(len(self._shapes))

    @property
    def graded(self) -> np.ndarray:
        """Not clipped."""
        return self._colors + np.tensordot(self._amounts, self._shapes, 1)

    @property
    def strain(self) -> float:
        """The length of its parameters, each in units of its typical amount."""
        return float(np.linalg.norm(self._amounts))

    def fit(self, wanted: np.ndarray, weights: np.ndarray, doubt: float) -> None:
        """`doubt` is the root-mean-square gain in fit that it takes to move a control by its typical amount."""
        shapes = self._shapes.reshape(len(self._shapes), -1)
        weighted = shapes * np.repeat(weights / weights.sum(), 3)
        normal = weighted @ shapes.T + doubt**2 * np.eye(len(shapes))
        self._amounts = np.linalg.solve(normal, weighted @ (wanted - self._colors).ravel())

    def table(self, size: int) -> np.ndarray:
        colors = even_grid(size).reshape(-1, 3)
        shift, amounts = np.zeros_like(colors), iter(self._amounts.astype(np.float32))
        for shape, directions in _terms(colors, self._free):
            shift += shape * sum(next(amounts) * direction for direction in directions)
        return (colors + shift).clip(0, 1).reshape(size, size, size, 3)


def _shapes(colors: np.ndarray, free: bool) -> np.ndarray:
    """(parameter, colour, channel): how each parameter, at its typical amount, moves each colour."""
    return np.array([shape * direction for shape, directions in _terms(colors, free) for direction in directions])


def _terms(x: np.ndarray, free: bool) -> list[tuple[np.ndarray, np.ndarray]]:
    """Functions of the colours, each with the rows of channel factors that it may be scaled by."""
    each, luma = np.eye(3, dtype=x.dtype), (x * LUMA).sum(1, keepdims=True)
    controls = [(x, GAIN), (x * np.log(x + 1e-3), GAMMA), (x * (1 - x) * (2 * x - 1), CONTRAST)]
    controls += [((1 - luma) ** 2, TINT), (luma**2, TINT)]
    terms = [(shape, np.vstack([together * each.sum(0), alone * each])) for shape, (together, alone) in controls]
    terms.append((x - luma, SATURATION * each.sum(0, keepdims=True)))
    if free:
        terms += [(x[:, [channel]] - luma, MIXING * each) for channel in (0, 2)]
        terms += [(bump, CURVE * each) for values in (x, luma) for bump in _bumps(values, CURVE_KNOTS)]
        bumps = _bumps(x, CUBE_KNOTS)
        for red, green, blue in np.ndindex(*[CUBE_KNOTS] * 3):
            terms.append((bumps[red][:, :1] * bumps[green][:, 1:2] * bumps[blue][:, 2:], CUBE * each))
    return terms


def _bumps(values: np.ndarray, knots: int) -> list[np.ndarray]:
    return [np.exp(-0.5 * (values * (knots - 1) - knot) ** 2) for knot in range(knots)]
