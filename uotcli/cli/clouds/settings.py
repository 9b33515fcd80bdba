"""The settings of the commands on clouds, checked before any array library is imported."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import click

from uotcli.cli.settings import ReportSettings, ResumeSettings
from uotcli.clouds.track.options import TrackOptions
from uotcli.errors import InputError
from uotcli.files.atomic import check_writable
from uotcli.files.pipes import PIPE
from uotcli.files.selection import Reading, Side
from uotcli.options import BarycenterOptions, CloudOptions, DistanceOptions


@dataclass(frozen=True)
class CloudSettings:
    """What every command on clouds has."""

    output: Path | None
    config: Path | None
    report: ReportSettings
    reading: Reading
    options: CloudOptions


@dataclass(frozen=True)
class SolveSettings(CloudSettings):
    source: Path | None
    target: Path | None
    cost_matrix: Path | None
    source_where: tuple[str, ...]
    target_where: tuple[str, ...]
    source_weights: Path | None
    target_weights: Path | None
    map: bool
    plan: bool
    plan_entries: int
    resume: ResumeSettings

    def __post_init__(self) -> None:
        if not self.cost_matrix and not self.target:
            raise click.UsageError(f"Missing argument '{'B' if self.source else 'A'}'.")
        need_points = {
            "A and B": self.source,
            "--cost": self.options.cost != "sqeuclidean",
            "--arcsinh": self.reading.arcsinh,
            "--columns": self.reading.columns,
            "--source-where": self.source_where,
            "--target-where": self.target_where,
            "--labels": self.reading.labels,
            "--map": self.map,
            "--divergence": self.options.divergence,
            "--compensate": self.reading.compensate,
            "--standardize": self.reading.standardize,
        }
        if self.cost_matrix and (clash := next((name for name, given in need_points.items() if given), None)):
            raise InputError(f"--cost-matrix takes the place of the points, so it cannot go with {clash}")

    @property
    def files(self) -> list[Path]:
        """The cost matrix, or else the two clouds."""
        return [path for path in (self.cost_matrix, self.source, self.target) if path]

    @property
    def folder(self) -> Path:
        return self.output or Path(f"{'_to_'.join(map(_stem, self.files))}.uot")


@dataclass(frozen=True)
class TrackSettings(CloudSettings):
    options: TrackOptions
    source: Path
    time: str | None
    growth: str | None
    where: tuple[str, ...]
    weights: Path | None
    at: tuple[str, ...]
    hold_out: bool

    def __post_init__(self) -> None:
        if self.time is None:  # a config file may give it, so the flag cannot be a required one
            raise click.UsageError("Missing option '--time'.")

    @property
    def folder(self) -> Path:
        return self.output or Path(f"{_stem(self.source)}_track.uot")


@dataclass(frozen=True)
class SeveralSettings(CloudSettings):
    files: tuple[Path, ...]
    by: str | None
    where: tuple[str, ...]
    weights: Path | None
    source_where: tuple[str, ...]
    target_where: tuple[str, ...]
    source_weights: Path | None
    target_weights: Path | None

    @property
    def sides(self) -> list[Side]:
        own = (self.source_where, self.source_weights), (self.target_where, self.target_weights)
        if len(self.files) == 2:
            return [
                Side(path, self.where + where, weights or self.weights)
                for path, (where, weights) in zip(self.files, own, strict=True)
            ]
        if any(map(any, own)):
            raise InputError("the --source and --target flags are for two files; use --where and --weights")
        return [Side(path, self.where, self.weights) for path in self.files]

    def check_output(self, output: Path, suffixes: Sequence[str]) -> None:
        if output != PIPE and output.suffix.lower() not in suffixes:
            raise InputError(f"{output}: the output must be a {' or '.join(suffixes)} file")
        if output == PIPE and self.report.json:
            raise InputError("--json and -o - cannot both have stdout")
        check_writable(output)
        inputs = *self.files, self.weights, self.source_weights, self.target_weights
        if output.exists() and any(path and os.path.exists(path) and output.samefile(path) for path in inputs):
            raise InputError(f"{output}: is one of the inputs, and would be overwritten; name another output with -o")


@dataclass(frozen=True)
class DistanceSettings(SeveralSettings):
    options: DistanceOptions

    def __post_init__(self) -> None:
        if len(self.files) == 1 and not self.by:
            raise InputError(f"{self.files[0]}: a distance needs a second file, or --by COLUMN to split this one")


@dataclass(frozen=True)
class BarycenterSettings(SeveralSettings):
    options: BarycenterOptions
    shares: list[float] | None

    def __post_init__(self) -> None:
        if len(self.files) == 1 and not (self.by or self.options.points):  # with --points, one cloud is resampled
            raise InputError(f"{self.files[0]}: a barycentre needs a second file, or --by COLUMN to split this one")


def _stem(path: Path) -> str:
    return "stdin" if path == PIPE else path.stem
