"""A smooth grade: a colourist's usual controls, and small free corrections on top, fitted by least squares."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from uotcli.color.render.luminance import LUMA
from uotcli.color.render.table import even_grid
from uotcli.options import LUT_SIZE

CURVE_KNOTS, CUBE_KNOTS = 6, 4
# How far each part of a grade typically goes: in all channels together, and in each alone.
GAIN, GAMMA, CONTRAST, TINT = (0.5, 0.07), (0.3, 0.03), (0.3, 0.04), (0.02, 0.025)
SATURATION, MIXING, CURVE, TONE, CUBE = (0.2, 0.005), (0, 0.02), (0.03, 0.007), (0.02, 0.007), (0, 0.004)
ANCHORING = 0.002  # the weight of all colours beside the fitted ones: more is safer far from those, and less exact


class Grade(NamedTuple):
    amounts: np.ndarray  # channel × shape

    @classmethod
    def neutral(cls) -> "Grade":
        return cls(np.zeros((3, len(_anchors(0)))))

    def table(self) -> np.ndarray:
        return _on_grid().graded(self).clip(0, 1).reshape(LUT_SIZE, LUT_SIZE, LUT_SIZE, 3)


class Shapes:
    """The ways in which a grade can move these colours (n×3)."""

    def __init__(self, colors: np.ndarray) -> None:
        self._colors = colors
        x = np.ascontiguousarray(colors.T, np.float32)
        luma, (red, green, blue) = LUMA @ x, _bumps(x, CUBE_KNOTS).swapaxes(0, 1)
        own = [
            (x[None], GAIN),
            ((x * np.log(x.clip(0) + 1e-3))[None], GAMMA),
            ((x * (1 - x) * (2 * x - 1))[None], CONTRAST),
            ((x - luma)[None], SATURATION),
            (_bumps(x, CURVE_KNOTS), CURVE),
        ]
        common = [
            (np.stack([(1 - luma) ** 2, luma**2]), TINT),
            (x[::2] - luma, MIXING),
            (_bumps(luma, CURVE_KNOTS), TONE),
            ((red[:, None, None] * green[:, None] * blue).reshape(-1, len(luma)), CUBE),
        ]
        self._own = np.concatenate([shapes for shapes, _ in own]).swapaxes(0, 1)  # channel × shape × colour
        self._common = np.concatenate([shapes for shapes, _ in common])  # shape × colour
        self._typical = np.array([typical for shapes, typical in own + common for _ in shapes])

    def graded(self, grade: Grade) -> np.ndarray:
        own, common = np.split(grade.amounts.astype(np.float32), [self._own.shape[1]], 1)
        return self._colors + ((own[:, None] @ self._own)[:, 0] + common @ self._common).T

    def fit(
        self,
        wanted: np.ndarray,
        weights: np.ndarray,
        doubt: float,
        plain: Grade | None = None,
        known: Grade | None = None,
    ) -> Grade:
        """`weights` are n×1, or n×3 for each channel. Far from these colours, the grade stays near `plain`.

        `doubt` is the root-mean-square gain in fit that it takes to move a part by its typical amount, from where
        the `known` grade has it, or else from zero.
        """
        roots, count = np.sqrt(weights / weights.sum(0).max()).T, len(self._typical)
        normal, pull = doubt**2 * self._stiffness, np.zeros((3, count))
        if known:
            pull += np.tensordot(normal, known.amounts)
        for channel, root in enumerate(np.broadcast_to(roots, wanted.T.shape)):
            weighted = self._of(channel) * root
            normal[channel, :, channel] += weighted @ weighted.T
            pull[channel] = weighted @ ((wanted - self._colors)[:, channel] * root)
            if plain:
                normal[channel, :, channel] += _anchors(channel)
                pull[channel] += _anchors(channel) @ plain.amounts[channel]
        return Grade(np.linalg.solve(normal.reshape(3 * count, -1), pull.ravel()).reshape(3, count))

    def products(self, channel: int) -> np.ndarray:
        """The mean product of each two shapes."""
        shapes = self._of(channel).astype(float)
        return shapes @ shapes.T / len(self._colors)

    def _of(self, channel: int) -> np.ndarray:
        return np.concatenate([self._own[channel], self._common])

    @cached_property
    def _stiffness(self) -> np.ndarray:
        together, alone = np.square(self._typical).T[..., None, None]
        return np.einsum("scd,st->csdt", np.linalg.inv(together + alone * np.eye(3)), np.eye(len(alone)))


def keeping_white(table: np.ndarray, lightest: float) -> np.ndarray:
    """With a shoulder that takes white to white. It starts above the grey `lightest`, unless that is too steep."""
    lack = 1 - table[-1, -1, -1]
    width = max(1 - lightest, 1.5 * lack.max(), 1e-3)
    shoulder = (1 - (1 - even_grid(len(table)).min(-1, keepdims=True)) / width).clip(0) ** 2
    return (table + shoulder * lack).clip(0, 1)


@cache
def _on_grid() -> Shapes:
    return Shapes(even_grid(LUT_SIZE).reshape(-1, 3))


@cache
def _anchors(channel: int) -> np.ndarray:
    return ANCHORING * Shapes(even_grid(6).reshape(-1, 3)).products(channel)


def _bumps(values: np.ndarray, knots: int) -> np.ndarray:
    return np.stack([np.exp(-0.5 * (values * (knots - 1) - knot) ** 2) for knot in range(knots)])
