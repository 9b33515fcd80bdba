"""How a frame's samples stand for colours, and its planes as arrays."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

RGB, BT709, UNSPECIFIED, BT601 = 0, 1, 2, 6  # ITU-T H.273 code points of the matrix
LIMITED, FULL = 1, 2
# The weights of red and blue in luma, and FFmpeg's scaler's name for them.
_MATRICES = {
    1: (0.2126, 0.0722, "ITU709"),
    4: (0.30, 0.11, "FCC"),
    5: (0.299, 0.114, "ITU601"),
    6: (0.299, 0.114, "ITU601"),
    7: (0.212, 0.087, "SMPTE240M"),
    9: (0.2627, 0.0593, "BT2020"),
}
PLANAR = re.compile(r"(yuv[aj]?(420|422|440|444)|gbra?)p((9|10|12|14|16)le)?")


@dataclass(frozen=True)
class Layout:
    pixel_format: str
    matrix: int
    range: int

    @classmethod
    def of(cls, frame: Any) -> "Layout":
        name = frame.format.name
        if frame.format.is_rgb or frame.format.has_palette:
            return cls(name, RGB, FULL)
        matrix = usual_matrix(frame.width, frame.height) if frame.colorspace in (RGB, UNSPECIFIED) else frame.colorspace
        if matrix not in _MATRICES:
            raise ValueError(f"its colour matrix (code {matrix}) is not supported")
        return cls(name, matrix, FULL if frame.color_range == FULL or name.startswith("yuvj") else LIMITED)

    def with_format(self, name: str) -> "Layout":
        import av

        if av.VideoFormat(name).is_rgb:
            return Layout(name, RGB, FULL)
        return Layout(name, BT709, LIMITED) if self.matrix == RGB else Layout(name, self.matrix, self.range)

    def planar(self) -> "Layout":
        """The nearest layout whose planes can be graded."""
        import av

        if PLANAR.fullmatch(self.pixel_format):
            return self
        format = av.VideoFormat(self.pixel_format, 4, 4)
        alpha = "a" if self.has_alpha else ""
        chroma = format.chroma_width(), format.chroma_height()
        sampling = {(1, 1): "420", (2, 2): "420", (1, 4): "422", (2, 4): "422"}.get(chroma, "444")
        name = f"gbr{alpha}p" if self.matrix == RGB else f"yuv{alpha}{sampling if len(format.components) > 2 else 420}p"
        return self.with_format(name + ("" if self.bits <= 8 else "10le" if self.bits <= 10 else "16le"))

    @property
    def bits(self) -> int:
        import av

        return av.VideoFormat(self.pixel_format).components[0].bits

    @property
    def has_alpha(self) -> bool:
        import av

        return any(part.is_alpha for part in av.VideoFormat(self.pixel_format).components)

    @property
    def sampling(self) -> str:
        """Of the chroma, as in "420"."""
        match = re.search(r"4[1-4][0-4]", self.pixel_format + self.planar().pixel_format)
        return match[0] if match else "444"

    @property
    def top(self) -> int:
        return 2**self.bits - 1

    @property
    def to_rgb(self) -> np.ndarray:
        """3×4, affine: from the samples of the three planes to [0, 1]."""
        if self.matrix == RGB:
            return np.eye(3, 4)[[2, 0, 1]] / self.top  # the planes are green, blue, red
        red, blue, _ = _MATRICES[self.matrix]
        luma, step = np.array([red, 1 - red - blue, blue]), 2 ** (self.bits - 8)
        forward = np.array([luma, (np.eye(3)[2] - luma) / (2 - 2 * blue), (np.eye(3)[0] - luma) / (2 - 2 * red)])
        spans, black = ([self.top] * 3, 0) if self.range == FULL else (step * np.array([219, 224, 224]), 16 * step)
        matrix = np.linalg.inv(forward) / spans
        return np.column_stack([matrix, -matrix @ [black, 128 * step, 128 * step]])


def usual_matrix(width: int, height: int) -> int:
    """What players take for an untagged frame: BT.709 if it is HD, else BT.601."""
    return BT709 if width >= 1280 or height > 576 else BT601


def converted(frame: Any, old: Layout, new: Layout, size: tuple[int, int]) -> Any:
    if old == new and (frame.width, frame.height) == size:
        return frame
    from av.video.reformatter import Interpolation

    spaces = [_MATRICES.get(layout.matrix, _MATRICES[BT709])[2] for layout in (old, new)]
    exact = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
    return frame.reformat(*size, new.pixel_format, *spaces, exact, old.range, new.range)


def planes_of(frame: Any, *, with_alpha: bool = False) -> list[np.ndarray]:
    """Views of a planar frame's three colour planes, and if asked of its alpha, where it has one."""
    dtype = np.dtype(np.uint8 if frame.format.components[0].bits <= 8 else np.uint16)
    return [
        np.ndarray((plane.height, plane.width), dtype, plane, strides=(plane.line_size, dtype.itemsize))
        for plane in frame.planes[: 3 + with_alpha]
    ]
