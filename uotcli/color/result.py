"""What `uotcli.transfer` and `uotcli.match` return."""

from uotcli.backend.arrays import Array
from uotcli.backend.guard import Guard
from uotcli.color.layers import Grading
from uotcli.options import LUT_SIZE
from uotcli.solution.solution import Solution


class Transfer:
    """The recoloured `image`, and the `solution` between `source_colors` and `target_colors` (n×3, in [0, 1]).

    With regions those are the largest one's, and `regions` has every solution under its paint, such as "#ff0000".

    After `match`, `shared` is the share of the source that was found in the reference, and `difference_before` and
    `difference_after` are the mean ΔE2000 there, or None if nothing was found. After `transfer` all three are None.
    """

    def __init__(self, image: Array, grading: Grading) -> None:
        self._grading, inputs = grading, grading.result.inputs
        self._device = device = inputs.output_device
        self.image: Array = image
        self.solution: Solution = Solution(grading.result)
        self.regions: dict[str, Solution] = {name: Solution(each) for name, each in grading.regions.items()}
        self.source_colors: Array = device.put(inputs.source.measure.points)
        self.target_colors: Array = device.put(inputs.target.measure.points)
        comparison = grading.comparison
        self.shared: float | None = comparison.shared if comparison else None
        self.difference_before: float | None = comparison.difference_before if comparison else None
        self.difference_after: float | None = comparison.difference_after if comparison else None

    def lut(self, size: int = LUT_SIZE) -> Array:
        """The per-colour map, before the spatial filter and masks: size×size×size×3, indexed [r, g, b]."""
        with Guard(self._grading.result.options):
            return self._device.put(self._grading.only_map.table(size))
