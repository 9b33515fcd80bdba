"""What a solve leaves behind, in the solver's own terms."""

from dataclasses import dataclass

from torch import Tensor

from uotcli.certificate import Certificate, Iterate
from uotcli.coupling import Coupling
from uotcli.options import Options


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Without a finished pass there is no iterate and no certificate, and `f` is an estimate."""

    coupling: Coupling
    f: Tensor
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
