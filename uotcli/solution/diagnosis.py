"""What to tell the user about a result that is not what they were after."""

from uotcli.options import SUCCESSES
from uotcli.problem.certificate import Certificate
from uotcli.problem.problem import Problem

LITTLE_MASS = 0.01  # of the lighter side
ROUGH_RESIDUAL = 0.5

ADVICE = {
    "max_iter": "raise max_iter or eps, or continue with init",
    "max_time": "raise max_time or eps, or continue with init",
    "precision_limit": "the arithmetic cannot certify it; raise tol or eps, remove far outliers, or use float64",
    "diverged": "the iterates left the range of floating point; take smaller steps or solver anag",
}


def diagnose(
    problem: Problem, status: str, certificate: Certificate | None, tol: float, failed_part: str | None
) -> tuple[str, ...]:
    found = []
    if status in ADVICE:
        reached = f"residual {certificate.residual:.2g} ± {certificate.error:.1g}" if certificate else "no residual"
        subject = f"{failed_part} did not converge" if failed_part else f"not converged ({reached})"
        found.append(f"{subject} at tolerance {tol:g}: {ADVICE[status]}")
    if certificate is None or status not in SUCCESSES:
        return tuple(found)
    if certificate.residual > max(ROUGH_RESIDUAL, tol):
        found.append(
            f"pasgd ended far from the optimum (residual {certificate.residual:.2g}): take more or smaller steps"
        )
    elif certificate.mass < LITTLE_MASS * (available := min(problem.source.mass, problem.target.mass)):
        rho = min(problem.source_penalty.rho, problem.target_penalty.rho)
        found.append(
            f"next to no mass moves ({certificate.mass:.2g} of {available:.3g}): rho is {rho:.3g} but the mean cost is "
            f"{problem.mean_cost:.3g}; try rho {max(problem.mean_cost, 10 * problem.eps, 10 * rho):.3g}"
        )
    return tuple(found)
