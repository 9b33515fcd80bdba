"""Reads a painted map as regions, and moves their borders onto the edges of its picture."""

import math

import numpy as np

from uotcli.color.render.pixels import nearest_bytes, to_unit
from uotcli.color.render.windows import widened
from uotcli.errors import InputError
from uotcli.threads import chunks, in_parallel

MOST_REGIONS = 16  # each is a solve
SAME_PAINT, FLAT = 36, 6  # levels in any channel: within one region, and between the pixels of an even patch
LEAST_AREA = 3e-4  # of a region: small strokes kept, or specks of lossy coding dropped
LEAST_PAINTED = 0.7  # the share of a map in its regions' colours: soft brushes accepted, or photos refused
CELL = 0.008  # between samples, of the picture's side: rougher painting mended, or thinner parts kept
REACH = 5  # samples to either side that vote: farther edges found, or speed
NOISE = 6 / 255  # smaller differences are no edge: clean borders in grain, or faint edges followed
DEEPEST, DOUBT = 3, 0.03  # in samples from a border; the factor on the say of one that is a step less deep
PIXELS_AT_ONCE = 4096  # fewer calls, or temporaries that fit the cache

Paint = tuple[int, ...]  # 8-bit RGB


def name_of(paint: Paint) -> str:
    return "#" + bytes(paint).hex()


def nearest_paint(paint: Paint, others: list[Paint]) -> Paint | None:
    distance, nearest = min((np.abs(np.subtract(paint, other)).max(), other) for other in others)
    return nearest if distance <= SAME_PAINT else None


def region_shares(painted: np.ndarray, rgb: np.ndarray, name: str) -> dict[Paint, np.ndarray]:
    """How far each pixel of `rgb` lies in each region, from 0 to 255; largest region first."""
    if abs(math.log(painted.shape[0] * rgb.shape[1] / (painted.shape[1] * rgb.shape[0]))) > 0.15:
        sizes = ["{1}×{0}".format(*image.shape) for image in (painted, rgb)]
        raise InputError(f"{name}: is {sizes[0]} pixels, which is not the shape of its picture, {sizes[1]}")
    stride = max(1, round(math.sqrt(painted[..., 0].size) / 1500))
    painted = nearest_bytes(painted[::stride, ::stride]).astype(np.int16)
    paints = _paints(painted, name)
    labels = _labels(painted, paints)
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(np.intp) for old, new in zip(labels.shape, rgb.shape, strict=False)
    )
    cell = max(1, round(CELL * math.sqrt(rgb[..., 0].size)), round(len(rgb) / len(labels) / 1.5))
    shares = _snapped(labels[rows][:, columns], len(paints), rgb, cell)
    return {paint: share for paint, share in zip(paints, shares, strict=True) if share.any()}


def _paints(painted: np.ndarray, name: str) -> list[Paint]:
    """The colours of even patches. Blends along borders and the ringing of a JPEG are not even."""
    padded = np.pad(painted, ((1, 1), (1, 1), (0, 0)), "edge")
    around = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    even = np.logical_and.reduce([_apart(painted, other) <= FLAT for other in around])
    pixels = painted[even] if even.mean() > 0.2 else painted.reshape(-1, 3)
    pixels = pixels[:: max(1, len(pixels) // 200_000)].astype(np.int32)
    codes, counts = np.unique(pixels @ [1 << 16, 1 << 8, 1], return_counts=True)
    colors, tight = np.stack([codes >> 16, codes >> 8 & 255, codes & 255], 1), 0
    paints: list[Paint] = []
    while len(colors) and len(paints) <= MOST_REGIONS:
        paint = colors[counts.argmax()]
        distances = _apart(colors, paint)
        if (area := counts[distances <= FLAT].sum()) < LEAST_AREA * len(pixels):
            break
        paints.append(tuple(paint.tolist()))
        tight += area
        colors, counts = colors[distances > SAME_PAINT], counts[distances > SAME_PAINT]
    if len(paints) > MOST_REGIONS or tight < LEAST_PAINTED * len(pixels):
        raise InputError(f"{name}: is not a map of regions: paint it in at most {MOST_REGIONS} flat, distinct colours")
    return paints


def _labels(painted: np.ndarray, paints: list[Paint]) -> np.ndarray:
    distances = np.array([_apart(painted, np.array(paint, np.int16)) for paint in paints])
    labels = distances.argmin(0).astype(np.uint8)
    if min(labels.shape) < 32:  # too small to have blends
        return labels
    # A blend of two paints can look like a third. So pixels away from any solid patch of their paint join a neighbour.
    solid = _uniform(labels, 1) & (distances.min(0) <= SAME_PAINT)
    known = np.any([widened(solid & (labels == n), 2, np.maximum) & (labels == n) for n in range(len(paints))], axis=0)
    for _ in range(3):
        for to, origin in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            for these, settled in ((labels, known), (labels.T, known.T)):
                joins = settled[origin] & ~settled[to]
                these[to][joins], settled[to][joins] = these[origin][joins], True
    return labels


def _apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    red, green, blue = (np.abs(first[..., channel] - second[..., channel]) for channel in range(3))
    return np.maximum(np.maximum(red, green), blue)


def _uniform(values: np.ndarray, radius: int) -> np.ndarray:
    """Whether all values within a square around each are equal."""
    return widened(values, radius, np.minimum) == widened(values, radius, np.maximum)


def _snapped(labels: np.ndarray, count: int, rgb: np.ndarray, cell: int) -> np.ndarray:
    """Near a border, a pixel joins the regions whose deeper pixels nearby are most like it in colour.

    Across an edge that is a sharp choice, and where there is none it is a gradual one.
    """
    rows, columns = (np.minimum(np.arange(0, size, cell) + cell // 2, size - 1) for size in labels.shape)
    coarse, samples = labels[rows][:, columns], to_unit(rgb[rows][:, columns])
    depth = np.sum([_uniform(coarse, radius) for radius in range(1, DEEPEST + 1)], axis=0, dtype=np.int8)
    # Against the deepest of its region nearby, so that a thin stroke is taken at its word.
    deepest = sum((coarse == label) * widened(depth * (coarse == label), REACH, np.maximum) for label in range(count))
    voters, trust = np.pad(coarse, REACH), np.pad(np.float32(DOUBT) ** (deepest - depth), REACH)
    inner = depth >= DEEPEST - 1
    colors = np.pad(samples, ((REACH, REACH), (REACH, REACH), (0, 0))).reshape(-1, 3).T.copy()
    steps = np.arange(-REACH, REACH + 1)
    offsets = (steps[:, None] * voters.shape[1] + steps).ravel()
    shares = np.array([(labels == label) * np.uint8(255) for label in range(count)])
    ys, xs = np.nonzero(~inner.repeat(cell, 0).repeat(cell, 1)[: labels.shape[0], : labels.shape[1]])

    def vote(part: slice) -> None:
        y, x = ys[part], xs[part]
        near = ((y // cell + REACH) * voters.shape[1] + x // cell + REACH)[:, None] + offsets
        down, right = (np.abs(steps + 0.5 - (at[:, None] % cell + 0.5) / cell).astype(np.float32) for at in (y, x))
        closeness = (REACH + 0.5 - down).clip(0)[:, :, None] * (REACH + 0.5 - right).clip(0)[:, None]
        own = to_unit(rgb[y, x])
        unlike = sum((colors[channel].take(near) - own[:, channel, None]) ** 2 for channel in range(3)) + NOISE**2
        weights, who = closeness.reshape(near.shape) * trust.take(near) / unlike**2, voters.take(near)
        votes = np.array([np.einsum("pk,pk->p", weights, who == label) for label in range(count)])
        shares[:, y, x] = 255 * votes / votes.sum(0) + 0.5

    list(in_parallel(vote, chunks(len(ys), PIXELS_AT_ONCE)))
    return shares
