"""What to tell the user about a result that is not what they were after."""

from typing import Any, NamedTuple

from uotcli.options import CLOUD_EPS_FRACTION, SUCCESSES, Options
from uotcli.problem.certificate import Certificate
from uotcli.problem.problem import Problem

LITTLE_MASS = 0.01  # of the lighter side
ROUGH_RESIDUAL = 0.5  # beyond it, a finished pasgd gets a warning
FAR_APART = 10  # the ratio of two totals that growth hardly explains
WIDEST_BLUR = 0.1  # of the median cost; the default is 0.01 of the mean

ADVICE = {
    "max_iter": "raise max_iter or eps, or continue with init",
    "max_time": "raise max_time or eps, or continue with init",
    "precision_limit": "the arithmetic cannot certify it; raise tol or eps, remove far outliers, or use float64",
    "diverged": "the iterates left the range of floating point; take smaller steps or solver anag, or if negative "
    "costs create that much mass, raise rho or eps",
}


class Outcome(NamedTuple):
    """How one of a job's solves has ended."""

    name: str
    status: str
    iterations: int
    seconds: float
    certificate: Certificate | None

    def summary(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("name", "status", "iterations", "seconds")}
        return figures | {"residual": self.certificate.residual if self.certificate else None}


def input_warnings(problem: Problem, options: Options) -> list[str]:
    uneven = [] if problem.source_penalty.sets_mass else uneven_totals(problem.source.mass, problem.target.mass)
    return uneven + _heavy_tails(problem, options)


def uneven_totals(source: float, target: float) -> list[str]:
    if max(source, target) < FAR_APART * min(source, target):
        return []
    return [
        f"the weights total {source:.3g} in the source but {target:.3g} in the target, so most mass is created or "
        "destroyed whatever it costs; if only their proportions matter, use --normalize (normalize=True)"
    ]


def _heavy_tails(problem: Problem, options: Options) -> list[str]:
    """A warning where the default ε, which follows the mean cost, would blur the bulk of the points into one."""
    typical = 0.0 if options.eps else problem.cost.typical(problem.source, problem.target)
    if not 0 < typical * WIDEST_BLUR < problem.eps:
        return []
    rhos = options.side("source")[1], options.side("target")[1]
    has_default_rho = None in rhos and not problem.source_penalty.sets_mass
    return [
        f"far outliers or heavy tails make the default eps ({problem.eps:.3g}) large beside the typical cost "
        f"({typical:.3g}), which blurs the plan and shrinks the map; try eps {CLOUD_EPS_FRACTION * typical:.2g}"
        + f" and rho {typical:.2g}"
        * has_default_rho
    ]


def diagnose(
    problem: Problem, status: str, certificate: Certificate | None, tol: float, failed_part: Outcome | None
) -> tuple[str, ...]:
    found = []
    if status in ADVICE:
        short = failed_part.certificate if failed_part else certificate
        reached = f"residual {short.residual:.2g} ± {short.error:.1g}" if short else "no residual"
        subject = f"{failed_part.name} did not converge ({reached})" if failed_part else f"not converged ({reached})"
        found.append(f"{subject} at tolerance {tol:g}: {ADVICE[status]}")
    if certificate is None or status not in SUCCESSES or problem.source_penalty.sets_mass:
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
