"""The rule that picks a kernel and a precision. docs/benchmarks.md has the measured crossovers."""

from dataclasses import dataclass, field, replace

from uotcli.backend.arrays import dtype_name
from uotcli.backend.processes import ProcessGroup
from uotcli.errors import InputError, Notes
from uotcli.kernels import timings
from uotcli.kernels.base import Kernel
from uotcli.kernels.grid import sketch as grid_sketch
from uotcli.kernels.grid.kernel import GridKernel
from uotcli.kernels.grid.layout import GridLayout, cheapest_layout
from uotcli.kernels.lattice import kernel as lattice
from uotcli.kernels.lattice.log_domain import LogLatticeKernel
from uotcli.kernels.pairs import cached, fused_gpu
from uotcli.kernels.pairs.native import NativeReducer
from uotcli.kernels.pairs.sketch import sketch_draws
from uotcli.kernels.pairs.streamed import StreamedKernel, Tally, fastest_reducer
from uotcli.kernels.pairs.tiles import TileReducer
from uotcli.kernels.sharded import ShardedKernel
from uotcli.problem.problem import Geometry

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

    def build(self, geometry: Geometry, *, once: bool = False) -> Kernel:
        """With `once`, the kernel will be applied only a few times and must be accurate from the start."""
        if self.processes.world_size > 1 and len(geometry.source) >= self.processes.world_size:
            return ShardedKernel(geometry, self.processes, lambda shard: self.unsharded().build(shard, once=once))
        name = self.cheapest(geometry, once) if self.kernel == "auto" else self.kernel
        if not geometry.cost.power and name not in ("cached", "tiles"):
            raise InputError(f"the {name} kernel needs points; for a cost matrix use kernel auto, cached or tiles")
        wide = dtype_name(geometry.target.points)
        if name == "lattice":
            return self._lattice(geometry)
        if name == "grid":
            return self._grid(geometry)
        if name == "triton" and not self._trusts_triton(geometry):
            name = "tiles"
        if self.dtype != "auto":
            return _quadratic(name, geometry, self.dtype, self.tally)
        if geometry.pairs > SMALL_PAIRS or name == "triton":
            kernel = _quadratic(name, geometry, "float32", self.tally)
            if kernel.error < (self.tol / 2 if once else ROUGHEST_FLOAT32):
                return kernel
        return _quadratic(name, geometry, wide, self.tally)

    def unsharded(self) -> "KernelChoice":
        """The same, without the other processes."""
        return replace(self, processes=ProcessGroup())

    def refined(self) -> "KernelChoice":
        return replace(self, dtype="float64")

    def can_refine(self, kernel: Kernel) -> bool:
        return self.dtype == "auto" and kernel.dtype != dtype_name(kernel.geometry.target.points)

    def auxiliary(self) -> "KernelChoice":
        """For other points than the problem's own, which a kernel named by the user may not suit."""
        return replace(self, kernel="auto")

    @property
    def _accuracy(self) -> float:
        return min(max(self.tol / 20, 1e-13), 1e-5)

    @property
    def _grid_accuracy(self) -> float:
        """Its windows grow with the cube of the digits, so it takes a larger share of the tolerance."""
        return 2 * self._accuracy

    def cheapest(self, geometry: Geometry, once: bool = False) -> str:
        can_cache = not once and cached.fits(geometry, "float64" if self.dtype == "float64" else "float32")
        if not geometry.cost.power:
            return "cached" if can_cache else "tiles"
        native = geometry.has_native_code
        engine = "native" if native else "tiles" if geometry.device.is_cpu else "gpu"
        seconds = geometry.pairs * timings.PAIR[engine]
        if geometry.is_on_lattice:
            if _has_fast_lattice(geometry) or seconds > timings.LOG_LATTICE_PASS:
                return "lattice"
        elif geometry.pairs > SMALL_PAIRS:
            layout = self._layout(geometry)
            if layout and 2 * layout.seconds * timings.GRID_SLOWDOWN[engine] < seconds:
                return "grid"
        if native or can_cache:
            return "native" if native else "cached"
        fills_gpu = geometry.device.kind == "cuda" and len(geometry.source) >= TRITON_ROWS
        return "triton" if fills_gpu and fused_gpu.can_run_on(geometry.device) else "tiles"

    def _trusts_triton(self, geometry: Geometry) -> bool:
        """Its programs are float32, and are tried before their first use on a device."""
        if self.dtype == "float64" or not fused_gpu.can_run_on(geometry.device):
            return False
        if fault := fused_gpu.fault_on(geometry.device, geometry.cost):
            self.notes.add(f"the triton kernel failed its check on {geometry.device.name}, so tiles was used: {fault}")
        return not fault

    def sketches(self, geometry: Geometry) -> bool:
        name = self.cheapest(geometry) if self.kernel == "auto" else self.kernel
        return name not in ("lattice", "grid", "cached") and sketch_draws(geometry) > 0

    def grid_sketches(self, geometry: Geometry) -> bool:
        layout = self._layout(geometry) if self.cheapest(geometry) == "grid" else None
        return layout is not None and grid_sketch.pays(geometry, layout)

    def _lattice(self, geometry: Geometry) -> Kernel:
        if not geometry.is_on_lattice:
            raise InputError("the lattice kernel is for the colours of images; for clouds use kernel grid or auto")
        if _has_fast_lattice(geometry):
            return lattice.LatticeKernel(geometry, self._accuracy)
        return LogLatticeKernel(geometry)

    def _layout(self, geometry: Geometry) -> GridLayout | None:
        return (
            cheapest_layout(geometry, self._grid_accuracy) if dtype_name(geometry.target.points) == "float64" else None
        )

    def _grid(self, geometry: Geometry) -> Kernel:
        layout = self._layout(geometry)
        if layout is None:
            raise InputError(
                "the grid kernel needs float64, a squared cost in 1 to 3 dimensions and an eps that is not tiny "
                "beside the clouds' extent; use kernel auto"
            )
        return GridKernel(geometry, layout, self._grid_accuracy)


def _has_fast_lattice(geometry: Geometry) -> bool:
    return geometry.eps >= lattice.SMALLEST_EPS and dtype_name(geometry.target.points) == "float64"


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
