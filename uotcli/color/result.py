"""What `uotcli.transfer` returns."""

import torch

from uotcli.color.colormap import ColorMap
from uotcli.options import LUT_SIZE
from uotcli.problem.inputs import Array, give_back
from uotcli.solution.solution import Solution


class Transfer:
    """The recoloured `image`, and the `solution` between `source_colors` and `target_colors` (n×3, in [0, 1])."""

    def __init__(self, image: Array, color_map: ColorMap) -> None:
        self._map, frame = color_map, color_map.solution._frame
        self.image: Array = image
        self.solution: Solution = color_map.solution
        self.source_colors: Array = give_back(frame.source.points, frame.home)
        self.target_colors: Array = give_back(frame.target.points, frame.home)

    def lut(self, size: int = LUT_SIZE) -> Array:
        """The per-colour map, before smoothing and masks: size×size×size×3, indexed [r, g, b]."""
        return give_back(torch.from_numpy(self._map.table(size)), self.solution._frame.home)
