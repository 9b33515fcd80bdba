"""From a caller's arrays to checked measures, and from the solver's tensors back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from uotcli.backend.devices import widest_float
from uotcli.errors import InputError
from uotcli.options import CloudOptions
from uotcli.problem.measure import Measure

Array = Any  # a NumPy array, a tensor, or anything that NumPy can make an array of


def output_device_of(*values: Array) -> torch.device | None:
    """The device of the first tensor, where results go; None means NumPy."""
    return next((value.device for value in values if isinstance(value, Tensor)), None)


def to_output(tensor: Tensor, output_device: torch.device | None) -> Array:
    if output_device is None:
        return tensor.cpu().to(torch.float64).numpy()
    return (
        tensor.to(widest_float(output_device)).to(output_device)
        if tensor.device.type != "mps"
        else tensor.to(output_device)
    )


def as_real(value: Array, name: str) -> Tensor:
    """In float64, on the value's own device unless that has no float64."""
    if isinstance(value, Tensor):
        if value.is_complex():
            raise InputError(f"{name} must hold real numbers, not {value.dtype}")
        return (
            (value.cpu() if widest_float(value.device) != torch.float64 else value)
            .detach()
            .to(torch.float64, copy=True)
        )
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return torch.from_numpy(np.array(array, dtype=np.float64, order="C"))


def as_points(value: Array, name: str, dim: int | None = None, first_row: int = 0) -> Tensor:
    points = as_real(value, name)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or points.numel() == 0:
        raise InputError(f"{name} must be a non-empty n×d array, not one of shape {tuple(points.shape)}")
    if dim is not None and points.shape[1] != dim:
        raise InputError(f"{name} has {points.shape[1]} dimensions but the target has {dim}")
    _refuse_rows(~points.isfinite().all(1), f"{name} has NaN or infinity", first_row)
    return points.contiguous()


def as_vector(value: Array, name: str, count: int) -> Tensor:
    vector = as_real(value, name)
    if vector.shape != (count,):
        raise InputError(f"{name} must have one value for each of {count} points, not shape {tuple(vector.shape)}")
    _refuse_rows(~vector.isfinite(), f"{name} has NaN or infinity")
    return vector


@dataclass(frozen=True)
class Coordinates:
    """Coordinates in which the cost is a squared or plain distance and the data lie near the origin."""

    cost: str
    origin: Tensor

    @classmethod
    def around(cls, target: Tensor, cost: str) -> "Coordinates":
        origin = _directions(target, "the target") if cost == "cosine" else target
        return cls(cost, origin[:: len(origin) // 1024 + 1].median(0).values)

    def embed(self, points: Tensor, name: str, first_row: int = 0) -> Tensor:
        if self.cost != "cosine":
            return points.to(self.origin.device) - self.origin
        # Rounding would otherwise make parallel vectors differ, and the default ε would be a share of that.
        return torch.nn.functional.hardshrink(
            _directions(points, name, first_row).to(self.origin.device) - self.origin, 1e-15
        )


@dataclass(frozen=True)
class InputCloud:
    """A cloud as the caller gave it. The solver sees only the rows that have weight."""

    points: Tensor
    has_weight: Tensor
    measure: Measure

    @classmethod
    def of(cls, points: Tensor, weights: Array, coordinates: Coordinates, name: str) -> "InputCloud":
        embedded = coordinates.embed(points, f"the {name}")
        if weights is None:
            return cls.whole(points, Measure.uniform(embedded))
        masses = as_vector(weights, f"the {name}'s weights", len(points)).to(embedded.device)
        _refuse_rows(masses < 0, f"the {name}'s weights are negative")
        has_weight = masses > 0
        if not has_weight.any():
            raise InputError(f"the {name}'s weights are all zero")
        return cls(points, has_weight, Measure(embedded[has_weight], masses[has_weight]))

    @classmethod
    def whole(cls, points: Tensor, measure: Measure) -> "InputCloud":
        return cls(points, torch.ones(len(points), dtype=torch.bool, device=measure.points.device), measure)

    @property
    def is_whole(self) -> bool:
        return len(self.measure) == len(self.points)

    def select(self, values: Tensor) -> Tensor:
        """The rows with weight, of one value a point."""
        return values if self.is_whole else values[self.has_weight.to(values.device)]

    def scatter(self, values: Tensor, others: Tensor | float = 0.0) -> Tensor:
        """One value a point in the caller's order, from those of the rows with weight and of the others."""
        if self.is_whole:
            return values
        has_weight = self.has_weight.to(values.device)
        whole = values.new_empty(len(has_weight), *values.shape[1:])
        whole[has_weight], whole[~has_weight] = values, others
        return whole

    def weightless_points(self) -> Tensor:
        return self.points[~self.has_weight.to(self.points.device)]


@dataclass(frozen=True)
class Inputs:
    """How the caller's clouds became the solver's."""

    source: InputCloud
    target: InputCloud
    coordinates: Coordinates
    output_device: torch.device | None


def checked_target(y: Array, b: Array, options: CloudOptions) -> tuple[InputCloud, Coordinates]:
    points = as_points(y, "the target")
    coordinates = Coordinates.around(points, options.cost)
    return InputCloud.of(points, b, coordinates, "target"), coordinates


def _directions(points: Tensor, name: str, first_row: int = 0) -> Tensor:
    """Scaled so that the squared distance is 1 − cos."""
    largest = points.abs().amax(1, keepdim=True)
    _refuse_rows(largest[:, 0] == 0, f"the cosine cost needs directions, but {name} is zero", first_row)
    scaled = points / largest
    return scaled / (scaled.norm(dim=1, keepdim=True) * 2**0.5)


def _refuse_rows(bad: Tensor, complaint: str, first_row: int = 0) -> None:
    if bad.any():
        index = first_row + int(bad.nonzero()[0, 0])
        raise InputError(f"{complaint} in row {index + 1} (index {index})")
