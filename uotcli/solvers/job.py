"""What the solves behind one answer share: who is told of them, their notes, and how each has ended."""

from dataclasses import dataclass, field, replace
from typing import Any

from uotcli.backend.devices import CPU, Device
from uotcli.backend.processes import ProcessGroup
from uotcli.errors import Notes
from uotcli.options import SUCCESSES
from uotcli.solution.diagnosis import Outcome
from uotcli.solution.result import Result
from uotcli.solvers.progress import Callback


@dataclass(frozen=True)
class Job:
    callback: Callback | None = None
    processes: ProcessGroup = field(default_factory=ProcessGroup)
    output_device: Device = CPU  # for a job whose solves are not between the caller's own arrays
    notes: Notes = field(default_factory=Notes)
    _within: "tuple[Job, str] | None" = None
    _solves: list[Outcome] = field(default_factory=list)

    def part(self, name: str) -> "Job":
        """A job whose solves count towards this one too, under that name."""
        return replace(self, _within=(self, name), _solves=[])

    def record(self, outcome: Outcome) -> None:
        self._solves.append(outcome)
        if self._within:
            whole, name = self._within
            whole.record(outcome._replace(name=name))

    def report(self, main: Result, **details: Any) -> Result:
        """`main`, made to answer for every solve so far: it has their time and notes, and fails if one has."""
        failed = next((solve for solve in self._solves if solve.status not in SUCCESSES), None)
        if failed and main.status in SUCCESSES:
            main = replace(main, status=failed.status, failed_part=failed)
        seconds, solves = sum(solve.seconds for solve in self._solves), tuple(self._solves)
        return replace(main, seconds=seconds, solves=solves, notes=tuple(self.notes), details=main.details | details)
