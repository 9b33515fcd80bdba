"""What `uotcli.transfer` returns."""

import torch

from uotcli.color.colormap import ColorMap
from uotcli.options import LUT_SIZE
from uotcli.problem.inputs import Array, to_output
from uotcli.solution.solution import Solution


class Transfer:
    """The recoloured `image`, and the `solution` between `source_colors` and `target_colors` (n×3, in [0, 1])."""

    def __init__(self, image: Array, color_map: ColorMap) -> None:
        self._map, inputs = color_map, color_map.solution._inputs
        self.image: Array = image
        self.solution: Solution = color_map.solution
        self.source_colors: Array = to_output(inputs.source.points, inputs.output_device)
        self.target_colors: Array = to_output(inputs.target.points, inputs.output_device)

    def lut(self, size: int = LUT_SIZE) -> Array:
        """The per-colour map, before smoothing and masks: size×size×size×3, indexed [r, g, b]."""
        return to_output(torch.from_numpy(self._map.table(size)), self.solution._inputs.output_device)
