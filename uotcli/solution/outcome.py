"""What a solve leaves behind, in the solver's own terms."""

from dataclasses import dataclass, replace

from uotcli.backend.arrays import Array
from uotcli.options import SUCCESSES, Options
from uotcli.problem.certificate import Certificate, Iterate
from uotcli.solution.plan import Plan


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Without a finished pass there is no iterate and no certificate, and `f` is an estimate."""

    plan: Plan
    f: Array
    iterate: Iterate | None
    certificate: Certificate | None
    status: str
    options: Options
    tol: float
    iterations: int
    start_iterations: int
    seconds: float
    history: list[dict[str, float]]
    kernel: str | None
    dtype: str | None
    threads: int
    divergence: float | None = None
    failed_part: str | None = None  # the further solve whose status this outcome has taken

    @property
    def succeeded(self) -> bool:
        return self.status in SUCCESSES

    def including(self, part: "Outcome", name: str) -> "Outcome":
        """This outcome, made to answer also for a further solve that its result rests on."""
        whole = replace(self, seconds=self.seconds + part.seconds)
        return replace(whole, status=part.status, failed_part=name) if self.succeeded and not part.succeeded else whole
