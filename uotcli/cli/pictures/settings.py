"""The settings of the commands on pictures."""

from dataclasses import dataclass
from pathlib import Path

from uotcli.cli.settings import ReportSettings, ResumeSettings
from uotcli.options import ColorOptions, GradeOptions, check_range


@dataclass(frozen=True)
class BatchSettings:
    sources: tuple[Path, ...]
    output: str | None  # as typed, since a final slash makes it a folder
    quality: int | None
    format: str | None
    skip_existing: bool
    report: ReportSettings


@dataclass(frozen=True)
class ApplySettings(BatchSettings):
    lut: Path
    strength: float
    linear_lut: bool

    def __post_init__(self) -> None:
        check_range("strength", self.strength, 0, 1)


@dataclass(frozen=True)
class GradeSettings(BatchSettings):
    """Of `uot match`. Only one of the two commands has flags for the fields with defaults."""

    command: str
    target: Path
    joint: bool
    pair: bool
    source_mask: Path | None
    target_mask: Path | None
    lut: Path | None
    lut_size: int | None
    preview: Path | None
    run_dir: Path | None
    no_run_dir: bool
    config: Path | None
    resume: ResumeSettings
    options: GradeOptions
    per_frame: bool = False
    smooth: float | None = None
    source_regions: Path | None = None
    target_regions: Path | None = None


@dataclass(frozen=True)
class TransferSettings(GradeSettings):
    options: ColorOptions
