"""The settings of the commands on clouds."""

from dataclasses import dataclass
from pathlib import Path

from uotcli.cli.settings import ReportSettings, ResumeSettings
from uotcli.files.clouds import Reading
from uotcli.options import CloudOptions


@dataclass(frozen=True)
class CloudSettings:
    """What every command on clouds has."""

    output: Path | None
    config: Path | None
    report: ReportSettings
    resume: ResumeSettings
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

    @property
    def files(self) -> list[Path]:
        """The cost matrix, or else the two clouds."""
        return [path for path in (self.cost_matrix, self.source, self.target) if path]
