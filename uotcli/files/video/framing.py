"""How frames are cropped, turned and shaped for display: by the file's header if it can say so, else in the pixels."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from uotcli.errors import Notes
from uotcli.files.video.clip import Clip
from uotcli.files.video.filters import Step
from uotcli.files.video.matroska import Crop, crop_of


@dataclass
class Framing:
    size: tuple[int, int]
    crop: Crop
    matrix: tuple[int, ...]
    pixel_shape: Fraction | None
    first_field: str | None
    steps: list[Step] = field(default_factory=list)  # from the source's frames to these

    @classmethod
    def of(cls, clip: Clip, video: Any) -> "Framing":
        framing = cls(clip.size, crop_of(video), clip.display_matrix, video.sample_aspect_ratio, clip.first_field)
        if clip.first_field:  # encoders ask the frames, which may not know
            framing.steps.append(("setfield", f"{clip.first_field[0]}ff"))
        return framing

    def cut_out(self, notes: Notes) -> None:
        if any(crop := self.crop):
            self._cut(self.size[0] - crop.left - crop.right, self.size[1] - crop.top - crop.bottom, crop.left, crop.top)
            self.crop = Crop()
            if crop.top % 2 and self.first_field:
                self._set_fields("top" if self.first_field == "bottom" else "bottom")
            notes.add("its frames were cropped to their clean aperture, which this kind of file cannot name")

    def turn_upright(self, notes: Notes) -> None:
        if not self.matrix:
            return
        (a, b), (c, d) = np.reshape(self.matrix, (3, 3))[:2, :2]  # (x, y) is shown at (ax + cy, bx + dy)
        is_sideways = abs(b) > abs(a)
        across, down = (c, b) if is_sideways else (a, d)
        needed = {("transpose", "cclock_flip"): is_sideways, ("hflip", ""): across < 0, ("vflip", ""): down < 0}
        steps = [step for step, is_needed in needed.items() if is_needed]
        if not steps:
            return
        self.steps += steps
        self.matrix = ()
        if is_sideways:
            self.size, self.pixel_shape = self.size[::-1], self.pixel_shape and 1 / self.pixel_shape
        if self.first_field and (is_sideways or down < 0):
            self._set_fields(None if is_sideways else "top" if self.first_field == "bottom" else "bottom")
        notes.add("its rotation was applied to the frames, since this kind of file cannot name one")

    @property
    def halved_size(self) -> tuple[int, int]:
        """The largest part that H.264 and HEVC can code as 4:2:0."""
        return self.size[0] & ~1, self.size[1] & ~(3 if self.first_field else 1)

    def trim_to_halve(self, notes: Notes) -> None:
        (width, height), (new_width, new_height) = self.size, self.halved_size
        if self.size != self.halved_size and all(self.halved_size):
            right, bottom = self.crop.right - width + new_width, self.crop.bottom - height + new_height
            self.crop = self.crop._replace(right=max(0, right), bottom=max(0, bottom))
            self._cut(new_width, new_height, 0, 0)
            notes.add(f"its frames were cropped from {width}×{height} to {new_width}×{new_height}, for 4:2:0")

    def _cut(self, width: int, height: int, left: int, top: int) -> None:
        self.size = width, height
        self.steps.append(("crop", f"{width}:{height}:{left}:{top}:exact=1"))

    def _set_fields(self, first: str | None) -> None:
        self.first_field = first
        self.steps.append(("setfield", f"{first[0]}ff" if first else "prog"))
