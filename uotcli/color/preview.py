"""A contact sheet: each picture above its colours on the hue plane and its three histograms."""

from collections.abc import Callable, Mapping

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from uotcli.color.render.luminance import LUMA
from uotcli.color.render.pixels import from_unit, to_unit

PANEL, PICTURE_HEIGHT, CHART, GAP, CAPTION = 512, 384, 248, 16, 28
BACKGROUND, CHART_BACKGROUND, INK = (24, 24, 24), (56, 56, 56), (225, 225, 225)
SAMPLED_SIDE = 1024  # pictures are thinned to about this before anything is drawn
CHANNEL_INKS = ((255, 96, 96), (96, 220, 96), (110, 150, 255))


def contact_sheet(
    pictures: Mapping[str, tuple[np.ndarray, np.ndarray | None, np.ndarray | None]],
    shown: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """From captions to (rgb, alpha, pixel weights), `shown` as a screen can. The charts count pixels by weight."""
    sheet = Image.new(
        "RGB", (GAP + len(pictures) * (PANEL + GAP), CAPTION + PICTURE_HEIGHT + CHART + 3 * GAP), BACKGROUND
    )
    pen, charts_top = ImageDraw.Draw(sheet), CAPTION + PICTURE_HEIGHT + 2 * GAP
    for column, (caption, (rgb, alpha, weights)) in enumerate(pictures.items()):
        left, step = GAP + column * (PANEL + GAP), max(1, max(rgb.shape[:2]) // SAMPLED_SIDE)
        colors = shown(to_unit(rgb[::step, ::step])).clip(0, 1)
        opacity, shares = (
            np.ones(colors.shape[:2], np.float32) if plane is None else to_unit(plane[::step, ::step])
            for plane in (alpha, weights)
        )
        pen.text((left, GAP - 2), caption, INK, ImageFont.load_default(18))
        picture = _fitted(colors, opacity)
        sheet.paste(
            picture, (left + (PANEL - picture.width) // 2, CAPTION + GAP + (PICTURE_HEIGHT - picture.height) // 2)
        )
        sheet.paste(_hue_plane(colors.reshape(-1, 3), shares.ravel()), (left, charts_top))
        sheet.paste(_histograms(colors.reshape(-1, 3), shares.ravel()), (left + PANEL - CHART, charts_top))
    return np.array(sheet)


def _over(colors: np.ndarray, opacity: np.ndarray, background: tuple[int, int, int]) -> Image.Image:
    behind = np.array(background) / 255
    return Image.fromarray(from_unit(behind + opacity[..., None] * (colors - behind), np.dtype(np.uint8)))


def _fitted(colors: np.ndarray, opacity: np.ndarray) -> Image.Image:
    picture = _over(colors, opacity, BACKGROUND)
    scale = min(PANEL / picture.width, PICTURE_HEIGHT / picture.height)
    size = max(1, round(picture.width * scale)), max(1, round(picture.height * scale))
    return picture.resize(size, Image.Resampling.LANCZOS)


def _hue_plane(colors: np.ndarray, shares: np.ndarray) -> Image.Image:
    """As on a vectorscope: blue − luma runs to the right and red − luma upwards, with grey in the middle."""
    bins, luma = CHART // 2, (colors * LUMA).sum(1)
    offsets = (luma - colors[:, 0]) / (2 - 2 * LUMA[0]), (colors[:, 2] - luma) / (2 - 2 * LUMA[2])
    row, column = (((offset + 0.5) * bins).astype(int).clip(0, bins - 1) for offset in offsets)
    mass, *sums = (np.bincount(row * bins + column, part, bins * bins) for part in (shares, *(colors.T * shares)))
    mean = np.stack(sums, 1) / np.maximum(mass, 1e-12)[:, None]
    vivid = mean + (0.65 - mean @ LUMA)[:, None]  # at one lightness, so that dark colours show
    opacity = np.log1p(mass * 1e5 / max(mass.sum(), 1e-12)).clip(max=3) / 3
    plane = _over(vivid.reshape(bins, bins, 3), opacity.reshape(bins, bins), CHART_BACKGROUND)
    return plane.resize((CHART, CHART), Image.Resampling.NEAREST)


def _histograms(colors: np.ndarray, shares: np.ndarray) -> Image.Image:
    chart = Image.new("RGB", (CHART, CHART), CHART_BACKGROUND)
    heights = np.sqrt([np.histogram(channel, 64, (0, 1), weights=shares)[0] for channel in colors.T])
    across = np.linspace(2, CHART - 3, 64)
    for line, ink in zip(heights / max(heights.max(), 1e-12), CHANNEL_INKS, strict=True):
        ImageDraw.Draw(chart).line(list(zip(across, CHART - 4 - line * (CHART - 12), strict=True)), ink, 2)
    return chart
