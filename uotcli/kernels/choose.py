"""The rule that picks a kernel and a precision."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

from uotcli.backend.arrays import Array, dtype_name
from uotcli.backend.processes import ProcessGroup
from uotcli.errors import InputError, Notes
from uotcli.kernels import timings
from uotcli.kernels.base import Kernel
from uotcli.kernels.grid import kernel as grid
from uotcli.kernels.grid.layout import GridLayout, cheapest_layout
from uotcli.kernels.handover import Handover
from uotcli.kernels.lattice import kernel as lattice
from uotcli.kernels.pairs import cached, fused_gpu
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.sketch import sketch_draws
from uotcli.kernels.pairs.streamed import StreamedKernel, Tally, fastest_reducer
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.kernels.relay import RelayKernel, node_axes
from uotcli.kernels.sharded import ShardedKernel
from uotcli.kernels.survey import Survey
from uotcli.problem.problem import Geometry

FEW_DIMENSIONS = (
    "a squared cost in 1 to 3 dimensions and an eps that is not tiny beside the clouds' extent; use kernel auto"
)
LINEAR = {kind.name for kind in (lattice.LatticeKernel, grid.GridKernel, RelayKernel)}
FEW_PAIRS = 30_000_000  # up to here the native kernel is as quick as setting up nodes
SMALL_PAIRS = 1_000_000  # up to here float64 costs nothing that anyone would notice
TRITON_ROWS = 2048  # fewer would leave most of a GPU idle, since each program takes whole rows; an estimate
ROUGHEST_FLOAT32 = 1e-2  # with more error than this, float32 iterations are wasted


@dataclass(frozen=True)
class KernelChoice:
    """What the user asked for; `build` settles whatever is left on "auto"."""

    tol: float
    kernel: str = "auto"
    dtype: str = "auto"
    processes: ProcessGroup = field(default_factory=ProcessGroup)
    notes: Notes = field(default_factory=Notes)
    tally: Tally = field(default_factory=Tally)  # shared with the choices derived from this one
    roughest_nodes: float = 1e-5  # the error of a quadrature, however loose the tolerance
    shares_exponent: bool = True  # whether the grid and the lattice may be taken

    def build(self, geometry: Geometry, h: Array = None, *, once: bool = False) -> Kernel:
        """For logits near `h`. With `once`, it will be applied only a few times and must be accurate from the start."""
        if self.processes.world_size > 1 and len(geometry.source) >= self.processes.world_size:
            return ShardedKernel(geometry, self.processes, lambda shard: self.unsharded().build(shard, h, once=once))
        name = self.cheapest(geometry, once, h) if self.kernel == "auto" else self.kernel
        if not geometry.cost.power and name not in ("cached", "tiles"):
            raise InputError(f"the {name} kernel needs points; for a cost matrix use kernel auto, cached or tiles")
        wide = dtype_name(geometry.target.points)
        if name in ("lattice", "grid"):
            # Its successor must be as exact, since it can take over in the very pass that is certified.
            others = replace(self, kernel="auto", dtype=wide, shares_exponent=False)
            other = partial(others.build, geometry, h, once=once)
            first = self._lattice(geometry) if name == "lattice" else self._grid(geometry)
            return Handover(first, other) if first else other()
        if name == "triton" and not self._trusts_triton(geometry):
            name = "tiles"
        if self.dtype != "auto":
            return self._in_precision(name, geometry, self.dtype)
        if geometry.pairs > SMALL_PAIRS or name == "triton":
            kernel = self._in_precision(name, geometry, "float32")
            if kernel.error < (self.tol / 2 if once else ROUGHEST_FLOAT32):
                return kernel
        return self._in_precision(name, geometry, wide)

    def unsharded(self) -> "KernelChoice":
        """The same, without the other processes."""
        return replace(self, processes=ProcessGroup())

    def refined(self) -> "KernelChoice":
        return replace(self, dtype="float64")

    def rough(self) -> "KernelChoice":
        """For sums that only start a solve."""
        return replace(self, tol=max(self.tol, 1e-2), roughest_nodes=1e-3)

    def can_refine(self, kernel: Kernel) -> bool:
        return self.dtype == "auto" and kernel.dtype != dtype_name(kernel.geometry.target.points)

    def auxiliary(self) -> "KernelChoice":
        """For other points than the problem's own, which a kernel named by the user may not suit."""
        return replace(self, kernel="auto")

    @property
    def _accuracy(self) -> float:
        return min(max(self.tol / 20, 1e-13), self.roughest_nodes)

    @property
    def _grid_accuracy(self) -> float:
        """Its windows grow with the cube of the digits, so it takes a larger share of the tolerance."""
        return 2 * self._accuracy

    def cheapest(self, geometry: Geometry, once: bool = False, h: Array = None) -> str:
        can_cache = not once and cached.fits(geometry, "float64" if self.dtype == "float64" else "float32")
        if not geometry.cost.power:
            return "cached" if can_cache else "tiles"
        if geometry.is_on_lattice and self._has_lattice(geometry) and _fits_lattice(geometry, h):
            return "lattice"
        if (
            geometry.pairs > (FEW_PAIRS if geometry.has_native_code else SMALL_PAIRS)
            and geometry.cost.is_squared
            and geometry.target.dim <= 3
        ):
            seconds = self._sweep_seconds(geometry, h)
            if (name := min(seconds, key=seconds.__getitem__)) != "pairs":
                return name
        if geometry.has_native_code or can_cache:
            return "native" if geometry.has_native_code else "cached"
        fills_gpu = geometry.device.kind == "cuda" and len(geometry.source) >= TRITON_ROWS
        return "triton" if fills_gpu and fused_gpu.can_run_on(geometry.device) else "tiles"

    def _sweep_seconds(self, geometry: Geometry, h: Array) -> dict[str, float]:
        """Estimates for a Gaussian kernel in few dimensions."""
        n, m, native = len(geometry.source), len(geometry.target), geometry.has_native_code
        engine, survey = "native" if native else "tiles" if geometry.device.is_cpu else "gpu", Survey(geometry, h)
        (seen, summed), per_pair = survey.pairs(), timings.PAIR[engine]
        per_row = seen * timings.SIEVED_PAIR + summed * per_pair + timings.ROW if native else m * per_pair
        seconds = {"pairs": n * per_row}
        is_in_range = self.shares_exponent and survey.share_below(grid.RANGE) <= grid.MOST_REDONE
        if is_in_range and (layout := self._layout(geometry)):
            sweeps = timings.UNSKETCHED_SWEEPS if native and not layout.repays_sketch(geometry) else 1
            seconds["grid"] = 2 * layout.seconds * timings.GRID_SLOWDOWN[engine] * sweeps
        if axes := node_axes(geometry, self._accuracy):
            nodes, per_point = math.prod(map(len, axes)), timings.RELAY_POINT[len(axes)]
            seconds["relay"] = (n + m + nodes) * per_point if native else 2 * (n + m) * nodes * per_pair
        return seconds

    def _trusts_triton(self, geometry: Geometry) -> bool:
        """Its programs are float32, and are tried before their first use on a device."""
        if self.dtype == "float64" or not fused_gpu.can_run_on(geometry.device):
            return False
        if fault := fused_gpu.fault_on(geometry.device, geometry.cost):
            self.notes.add(f"the triton kernel failed its check on {geometry.device.name}, so tiles was used: {fault}")
        return not fault

    def sketches(self, geometry: Geometry) -> bool:
        name = self.cheapest(geometry) if self.kernel == "auto" else self.kernel
        return name not in (*LINEAR, "cached") and sketch_draws(geometry) > 0

    def grid_sketches(self, geometry: Geometry) -> bool:
        layout = self._layout(geometry) if self.cheapest(geometry) == "grid" else None
        return layout is not None and layout.repays_sketch(geometry)

    def _in_precision(self, name: str, geometry: Geometry, dtype: str) -> Kernel:
        if name != "relay":
            return _quadratic(name, geometry, dtype, self.tally)
        if (axes := node_axes(geometry, self._accuracy)) is None:
            raise InputError(f"the relay kernel needs {FEW_DIMENSIONS}")
        return RelayKernel(geometry, axes, self._accuracy, dtype)

    def _lattice(self, geometry: Geometry) -> Kernel | None:
        if not geometry.is_on_lattice:
            raise InputError("the lattice kernel is for the colours of images; for clouds use kernel grid or auto")
        return lattice.LatticeKernel(geometry, self._accuracy) if self._has_lattice(geometry) else None

    def _has_lattice(self, geometry: Geometry) -> bool:
        is_open = self.shares_exponent and dtype_name(geometry.target.points) == "float64"
        return is_open and lattice.has_room(geometry.eps, self._accuracy)

    def _layout(self, geometry: Geometry) -> GridLayout | None:
        return (
            cheapest_layout(geometry, self._grid_accuracy) if dtype_name(geometry.target.points) == "float64" else None
        )

    def _grid(self, geometry: Geometry) -> Kernel:
        layout = self._layout(geometry)
        if layout is None:
            raise InputError(f"the grid kernel needs float64, {FEW_DIMENSIONS}")
        return grid.GridKernel(geometry, layout, self._grid_accuracy)


def _fits_lattice(geometry: Geometry, h: Array) -> bool:
    return geometry.eps >= lattice.WHOLE_EPS or not Survey(geometry, h).share_below(lattice.range_at(geometry.eps))


def _quadratic(name: str, geometry: Geometry, dtype: str, tally: Tally) -> Kernel:
    if name == "triton" and dtype == "float32":
        return StreamedKernel(geometry, dtype, fused_gpu.TritonReducer, tally)
    if name != "cached":
        return StreamedKernel(geometry, dtype, NativeReducer if name == "native" else TileReducer, tally)
    if cached.fits(geometry, dtype):
        return cached.CachedKernel(geometry, dtype, tally)
    if not cached.fits(geometry, "float32"):
        raise InputError(f"the cached kernel would take over {cached.MEMORY_BUDGET >> 20} MB here; use kernel auto")
    return StreamedKernel(geometry, dtype, fastest_reducer(geometry), tally)
