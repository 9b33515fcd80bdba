"""What `uotcli.transfer` returns."""

from uotcli.backend.arrays import Array
from uotcli.backend.guard import Guard
from uotcli.color.colormap import ColorMap
from uotcli.options import LUT_SIZE
from uotcli.solution.solution import Solution


class Transfer:
    """The recoloured `image`, and the `solution` between `source_colors` and `target_colors` (n×3, in [0, 1])."""

    def __init__(self, image: Array, color_map: ColorMap) -> None:
        self._map, inputs = color_map, color_map.solution._inputs
        self.image: Array = image
        self.solution: Solution = color_map.solution
        self.source_colors: Array = inputs.output_device.put(inputs.source.measure.points)
        self.target_colors: Array = inputs.output_device.put(inputs.target.measure.points)

    def lut(self, size: int = LUT_SIZE) -> Array:
        """The per-colour map, before smoothing and masks: size×size×size×3, indexed [r, g, b]."""
        with Guard(self._map.options):
            return self.solution._inputs.output_device.put(self._map.table(size))
