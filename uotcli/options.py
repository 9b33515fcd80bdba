"""The settings that every solve shares, checked without importing an array library."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self, TypedDict

from uotcli.errors import InputError, UnknownKeyword

PENALTIES = ("kl", "chi2", "tv", "balanced")
COSTS = ("sqeuclidean", "euclidean", "cosine")
SOLVERS = ("auto", "anag", "anag-paper", "pasgd")
KERNELS = ("auto", "lattice", "grid", "relay", "native", "cached", "tiles", "triton")
BACKENDS = ("auto", "numpy", "torch")
DTYPES = ("auto", "float32", "float64")
SCHEDULES = ("appendix", "theory", "color")
AVERAGINGS = ("weighted", "suffix", "uniform", "none")
VARIANTS = ("anag", "adaptive-gd", "fixed-gd", "fixed-nag")

SUCCESSES = ("converged", "completed")  # the statuses of a solve that did what was asked

COLOR_EPS, COLOR_RHO, COLOR_TOL = 0.005, 1.0, 1e-3
SWATCH_RHO, REGION_RHO = 0.3, 10.0
CLOUD_EPS_FRACTION, CLOUD_TOL = 0.01, 1e-4
DISTANCE_TOL = 0.01
MAX_ITER = {"anag": 10_000, "anag-paper": 100_000, "pasgd": 5_000}
PLAN_ENTRIES = 20_000_000
STREAMED_FROM = {"pasgd": 4_000_000, "auto": 250_000_000}  # numbers in a mapped source
MAX_SMOOTH = 20
LUT_SIZE, MAX_LUT_SIZE = 33, 256


class MachineKeywords(TypedDict, total=False):
    """The further keywords of a job that chooses its solves' settings itself."""

    backend: str
    device: str
    dtype: str
    threads: int | str


class Keywords(MachineKeywords, total=False):
    """`Options` as keyword arguments, for type checkers. The three that callers spell out are left out."""

    rho_source: float | None
    rho_target: float | None
    source_penalty: str
    target_penalty: str
    solver: str
    kernel: str
    max_iter: int | None
    max_time: float | None
    batch_size: int
    seed: int
    schedule: str
    step_scale: float
    step_power: float
    averaging: str
    variant: str


@dataclass(frozen=True, kw_only=True)
class Options:
    """None stands for a default that depends on the data or the solver."""

    eps: float | None = None
    rho: float | None = None
    tol: float | None = None
    rho_source: float | None = None
    rho_target: float | None = None
    source_penalty: str = "kl"
    target_penalty: str = "chi2"
    solver: str = "auto"
    kernel: str = "auto"
    max_iter: int | None = None
    max_time: float | None = None
    batch_size: int = 32
    seed: int = 0
    schedule: str = "appendix"
    step_scale: float = 1.0
    step_power: float = 2 / 3
    averaging: str = "weighted"
    variant: str = "anag"
    backend: str = "auto"
    device: str = "auto"
    dtype: str = "auto"
    threads: int | str = "auto"

    def __post_init__(self) -> None:
        for name in ("eps", "tol", "step_scale", "rho", "rho_source", "rho_target", "max_time"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name), infinite=name.startswith(("rho", "max")))
        check_range("step_power", self.step_power, 0, 1)
        check_whole("batch_size", self.batch_size, 1, 10**7)
        check_whole("seed", self.seed, 0, 2**63 - 1)
        if self.max_iter is not None:
            check_whole("max_iter", self.max_iter, 1, 2**63 - 1)
        if self.threads != "auto":
            check_whole("threads", self.threads, 1, 1024)
        for name, choices in {
            "source_penalty": PENALTIES,
            "target_penalty": PENALTIES,
            "solver": SOLVERS,
            "kernel": KERNELS,
            "backend": BACKENDS,
            "dtype": DTYPES,
            "schedule": SCHEDULES,
            "averaging": AVERAGINGS,
            "variant": VARIANTS,
        }.items():
            check_choice(name, getattr(self, name), choices)
        if not re.fullmatch(r"auto|cpu|mps(:0)?|cuda(:(0|[1-9][0-9]?))?", str(self.device)):
            raise InputError(f"device must be auto, cpu, cuda, cuda:N or mps, not {self.device!r}")
        if self.backend == "numpy" and str(self.device) not in ("auto", "cpu"):
            raise InputError(f"backend numpy runs only on the cpu; device {self.device} needs backend torch or auto")
        if self.backend == "numpy" and self.kernel == "triton":
            raise InputError("the triton kernel needs backend torch or auto")
        self._check_solver()

    @classmethod
    def of(cls, function: Callable[..., object], keywords: Mapping[str, Any], **named: Any) -> Self:
        """From the arguments of a public function: those that it names, and any further `keywords`."""
        known = cls._keywords()
        for name in sorted(keywords.keys() - known):
            from difflib import get_close_matches
            from inspect import signature

            nearest = get_close_matches(name, sorted({*known, *signature(function).parameters} - {"options"}), 1, 0)
            raise UnknownKeyword(f"{function.__name__}() has no keyword {name!r}; the nearest is {nearest[0]!r}")
        return cls(**named, **keywords)

    @classmethod
    def _keywords(cls) -> set[str]:
        return {field.name for field in fields(cls)}

    def side(self, name: str) -> tuple[str, float | None]:
        """The penalty and ρ of the "source" or the "target". Balanced and infinite ρ imply each other."""
        penalty, own = getattr(self, f"{name}_penalty"), getattr(self, f"rho_{name}")
        rho = self.rho if own is None else own
        return ("balanced", math.inf) if penalty == "balanced" or rho == math.inf else (penalty, rho)

    @property
    def needs_torch(self) -> bool:
        return self.backend == "torch" or self.kernel == "triton"

    @property
    def algorithm(self) -> str:
        return "anag" if self.solver == "auto" else self.solver

    @property
    def budget(self) -> int:
        return int(self.max_iter or MAX_ITER[self.algorithm])

    def _check_solver(self) -> None:
        target, _ = self.side("target")
        if self.solver == "anag-paper" and target != "chi2":
            raise InputError(f"anag-paper needs a chi2 target with a finite rho, not a {target} one; use solver anag")
        if self.solver == "pasgd" and target == "balanced":
            raise InputError(
                "pasgd needs a chi2, kl or tv target with a finite rho, not a balanced one; use solver anag"
            )
        if self.variant != "anag" and self.solver != "anag-paper":
            raise InputError(f"variant {self.variant} belongs to solver anag-paper")


@dataclass(frozen=True, kw_only=True)
class CloudOptions(Options):
    cost: str = "sqeuclidean"
    divergence: bool = False
    normalize: bool = False
    mass: float | None = None

    def __post_init__(self) -> None:
        if self.mass is not None:
            self._check_mass(self.mass)
        super().__post_init__()
        if not isinstance(self.cost, str):
            raise InputError(
                f"cost takes a name ({', '.join(COSTS)}); pass your own n×m costs as cost_matrix=, without x and y"
            )
        check_choice("cost", self.cost, COSTS)
        if self.divergence and self.side("source") != self.side("target"):
            raise InputError(
                "the divergence is defined only with the same penalty and rho on both sides; "
                f"here the source is {self.side('source')[0]} and the target {self.side('target')[0]} "
                "(try target penalty kl and a single rho)"
            )
        if self.divergence and self.solver == "pasgd":
            raise InputError("the divergence is a small difference of values, which pasgd's noise would swamp")

    def side(self, name: str) -> tuple[str, float | None]:
        return super().side(name) if self.mass is None else ("at most", None)

    def _check_mass(self, mass: float) -> None:
        check_positive("mass", mass)
        for name in ("rho", "rho_source", "rho_target", "source_penalty", "target_penalty", "divergence"):
            if getattr(self, name) != getattr(CloudOptions, name):
                raise InputError(f"mass takes the place of rho and the penalties, so it cannot go with {name}")
        if self.algorithm != "anag":
            raise InputError(f"mass needs solver anag, not {self.solver}")

    def streams(self, values: int) -> bool:
        """Whether a mapped source of this many numbers is drawn from in place instead of being loaded."""
        return not (self.divergence or self.mass) and values > STREAMED_FROM.get(self.solver, math.inf)


@dataclass(frozen=True, kw_only=True)
class JobOptions(CloudOptions):
    """Those of a job that chooses its solves' settings itself."""

    rho: float = math.inf
    target_penalty: str = "kl"

    @classmethod
    def _keywords(cls) -> set[str]:
        return set(MachineKeywords.__annotations__)


@dataclass(frozen=True, kw_only=True)
class DistanceOptions(JobOptions):
    tol: float = DISTANCE_TOL  # by which the upper bound may exceed the lower
    p: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("p", self.p, 1, 2)
        check_positive("tol", self.tol)
        check_positive("rho", self.rho, infinite=True)


@dataclass(frozen=True, kw_only=True)
class BarycenterOptions(JobOptions):
    points: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.points is not None:
            check_whole("points", self.points, 1, 10**8)


@dataclass(frozen=True, kw_only=True)
class GradeOptions(Options):
    """What a transfer and a match share."""

    strength: float = 1.0
    keep_luminance: bool = False
    everywhere: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("strength", self.strength, 0, 1)

    @property
    def smoothing(self) -> float:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class ColorOptions(GradeOptions):
    raw: bool = False
    smooth: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("smooth", self.smoothing, 0, MAX_SMOOTH)

    @property
    def smoothing(self) -> float:
        return float(not self.raw) if self.smooth is None else self.smooth


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_positive(name: str, value: float, *, infinite: bool = False) -> None:
    if not (_is_number(value) and value > 0 and (infinite or math.isfinite(value))):
        raise InputError(f"{name} must be a positive{'' if infinite else ', finite'} number, not {value!r}")


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not (_is_number(value) and low <= value <= high):
        raise InputError(f"{name} must be a number from {low} to {high}, not {value!r}")


def check_whole(name: str, value: object, low: int, high: int) -> None:
    if not (_is_number(value) and isinstance(value, numbers.Integral) and low <= int(value) <= high):
        span = f"of at least {low}" if high > 2**62 else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
