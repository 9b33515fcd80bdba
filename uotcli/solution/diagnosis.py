"""What to tell the user about an outcome that is not what they were after."""

from uotcli.solution.outcome import Outcome

LITTLE_MASS = 0.01  # of the lighter side
ROUGH_RESIDUAL = 0.5

ADVICE = {
    "max_iter": "raise max_iter or eps, or continue with init",
    "max_time": "raise max_time or eps, or continue with init",
    "precision_limit": "the arithmetic cannot certify it; raise tol or eps, remove far outliers, or use float64",
    "diverged": "the iterates left the range of floating point; take smaller steps or solver anag",
}


def diagnose(outcome: Outcome) -> tuple[str, ...]:
    problem, certificate, found = outcome.plan.problem, outcome.certificate, []
    if outcome.status in ADVICE:
        reached = f"residual {certificate.residual:.2g} ± {certificate.error:.1g}" if certificate else "no residual"
        subject = f"{outcome.failed_part} did not converge" if outcome.failed_part else f"not converged ({reached})"
        found.append(f"{subject} at tolerance {outcome.tol:g}: {ADVICE[outcome.status]}")
    if certificate is None or not outcome.succeeded:
        return tuple(found)
    if certificate.residual > max(ROUGH_RESIDUAL, outcome.tol):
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
