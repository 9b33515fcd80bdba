"""The problem from its definition, in dense float64 NumPy. It shares no code with the package."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import kl_div, logsumexp, wrightomega


@dataclass
class Dense:
    x: np.ndarray
    y: np.ndarray
    eps: float
    rho_source: float
    rho_target: float
    a: np.ndarray = None
    b: np.ndarray = None
    source_penalty: str = "kl"
    target_penalty: str = "chi2"
    cost: str = "sqeuclidean"
    C: np.ndarray = None

    def __post_init__(self):
        self.x, self.y = (np.asarray(p, float).reshape(len(p), -1) for p in (self.x, self.y))
        self.a = np.full(len(self.x), 1 / len(self.x)) if self.a is None else np.asarray(self.a, float)
        self.b = np.full(len(self.y), 1 / len(self.y)) if self.b is None else np.asarray(self.b, float)
        self.C = cdist(self.x, self.y, self.cost) if self.C is None else self.C

    @classmethod
    def of(cls, solution, x, y, a=None, b=None):
        """The problem that a solution says it solved."""
        summary = solution.summary()
        names = ("eps", "rho_source", "rho_target", "source_penalty", "target_penalty", "cost")
        return cls(x, y, a=a, b=b, **{name: summary[name] for name in names})

    def plan(self, f, g):
        with np.errstate(divide="ignore"):
            return np.exp(np.log(self.a)[:, None] + np.log(self.b) + (f[:, None] + g - self.C) / self.eps)

    def primal(self, plan):
        value = plan[plan > 0] @ self.C[plan > 0] + self.eps * kl_div(plan, np.outer(self.a, self.b)).sum()
        value += _penalty(self.source_penalty, self.rho_source, plan.sum(1), self.a)
        return value + _penalty(self.target_penalty, self.rho_target, plan.sum(0), self.b)

    def dual(self, f, g):
        value = self.a @ _gain(self.source_penalty, self.rho_source, f)
        value += self.b @ _gain(self.target_penalty, self.rho_target, g)
        return value - self.eps * (self.plan(f, g).sum() - self.a.sum() * self.b.sum())

    def residual(self, f, g):
        plan = self.plan(f, g)
        missed = _missed(self.target_penalty, self.rho_target, self.eps, g, plan.sum(0), self.b)
        missed += _missed(self.source_penalty, self.rho_source, self.eps, f, plan.sum(1), self.a)
        return missed / plan.sum()

    def best_f(self, g):
        return _respond(self.source_penalty, self.rho_source, self.eps, logsumexp((g - self.C) / self.eps, 1, self.b))

    def bracket(self, g):
        """Weak duality around the optimum, from any g. Hard marginals are met by scaling, and then by a product."""
        f = self.best_f(g)
        plan = self.plan(f, g)
        if self.target_penalty == "balanced":
            scales = np.divide(self.b, plan.sum(0), out=np.zeros(len(g)), where=self.b > 0)
            plan *= np.minimum(scales, 1) if self.source_penalty == "balanced" else scales
            rows, columns = (self.a - plan.sum(1)).clip(0), (self.b - plan.sum(0)).clip(0)
            if self.source_penalty == "balanced" and columns.any():
                plan += np.outer(rows, columns / columns.sum())
        return self.dual(f, g), self.primal(plan)

    def solve(self, tol=1e-9):
        """Sinkhorn's iteration. The matrix is not stabilised, so cost/ε must stay below 700."""
        kernel, g = np.exp(-self.C / self.eps), np.zeros(len(self.y))

        def log_sums(matrix, weights, potential):
            return (
                np.log(matrix @ (weights * np.exp((potential - potential.max()) / self.eps)))
                + potential.max() / self.eps
            )

        for iteration in range(200_000):
            f = _respond(self.source_penalty, self.rho_source, self.eps, log_sums(kernel, self.b, g))
            if iteration % 200 == 0 and self.residual(f, g) < tol:
                return f, g
            g = _respond(self.target_penalty, self.rho_target, self.eps, log_sums(kernel.T, self.a, f))
        raise AssertionError("the dense solve did not converge")

    def map(self, g):
        logits = (g - self.C) / self.eps
        weights = self.b * np.exp(logits - logsumexp(logits, 1, self.b, keepdims=True))
        return weights @ self.y


def _penalty(name, rho, marginal, weights):
    if name == "balanced":
        return 0.0
    if name == "tv":
        return rho * np.abs(marginal - weights).sum()
    marginal, weights = marginal[weights > 0], weights[weights > 0]
    return rho * (kl_div(marginal, weights) if name == "kl" else (marginal - weights) ** 2 / (2 * weights)).sum()


def _gain(name, rho, p):
    if name == "balanced":
        return p
    if name == "tv":
        return np.where(p < -rho, -np.inf, np.minimum(p, rho))
    return -rho * np.expm1(-p / rho) if name == "kl" else np.where(p < rho, p - p * p / (2 * rho), rho / 2)


def _missed(name, rho, eps, p, marginal, weights):
    if name != "tv":
        return np.abs(marginal - weights * _asked(name, rho, p)).sum()
    with np.errstate(all="ignore"):  # the marginals that the potential's two bounds would give
        least, most = (np.exp(np.log(marginal) + (bound - p) / eps) for bound in (-rho, rho))
    return np.abs(marginal - np.clip(weights, least, most)).sum()


def _asked(name, rho, p):
    return 1.0 if name == "balanced" else np.exp(-p / rho) if name == "kl" else np.maximum(1 - p / rho, 0)


def _respond(name, rho, eps, log_sum):
    if name == "tv":
        return np.clip(-eps * log_sum, -rho, rho)
    if name == "chi2":
        return rho - eps * wrightomega(np.log(rho / eps) + rho / eps + log_sum)
    return -eps * log_sum * (1 if name == "balanced" else rho / (rho + eps))
