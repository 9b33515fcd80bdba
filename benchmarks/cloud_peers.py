"""uot against POT, KeOps and GeomLoss, each at the cheapest setting that reaches the same accuracy."""

import argparse
import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import judge
import numpy as np
import torch
from clouds import cells, gaussian, mean_cost, uniform
from harness import SAMPLES, load_photo, print_table, timed, warn_of_pinned_blas

import uotcli
from uotcli.kernels.choose import KernelChoice
from uotcli.problem.measure import Measure
from uotcli.problem.penalties import KL
from uotcli.problem.problem import Geometry

EPS, RHO, LARGE = 0.01, 10.0, 20_000
TOLERANCES = [10 ** (-step / 4) for step in range(4, 28)]
SCALINGS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
POT_MOST_ITERATIONS = 8192
BACKENDS = {
    "NumPy float64": np.asarray,
    "NumPy float32": partial(np.asarray, dtype=np.float32),
    "torch float32": partial(torch.tensor, dtype=torch.float32),
}
PATIENCE = 60  # times our time: a peer that is still inaccurate by then is not given longer


@dataclass
class Contest:
    x: np.ndarray
    y: np.ndarray
    rho: float
    accuracy: float

    def __post_init__(self) -> None:
        """The optimum is bracketed: the judge values a plan from above, and the dual bounds it from below."""
        best = self.uot(self.accuracy / 10)
        self.optimum = judge.objective(self.x, self.y, EPS, self.rho, judge.of_potentials(best.f, best.g, EPS))
        assert abs(self.optimum / best.objective - 1) < self.accuracy / 1000

    def uot(self, tol: float) -> uotcli.Solution:
        return uotcli.solve(self.x, self.y, eps=EPS, rho=self.rho, target_penalty="kl", tol=tol)

    def error(self, rows: judge.PlanRows) -> float:
        return abs(judge.objective(self.x, self.y, EPS, self.rho, rows) / self.optimum - 1)

    def first_accurate(
        self, settings: Iterable[float], run: Callable[[float], Any], error: Callable[[Any], float], patience: float
    ) -> tuple[float, float, float]:
        """Seconds, setting and error of the first setting that is accurate enough or takes longer than `patience`."""
        for setting in settings:
            seconds, result = timed(partial(run, setting))
            if (missed := error(result)) <= self.accuracy or seconds > patience:
                break
        return timed(partial(run, setting), 7)[0] if seconds < 2 else seconds, setting, missed

    def ours(self) -> tuple[float, float, float]:
        found = self.first_accurate(TOLERANCES, self.uot, lambda s: self.error(judge.of_potentials(s.f, s.g, EPS)), 60)
        assert found[2] <= self.accuracy
        return found

    def pot(self, method: str, backend: Callable[[np.ndarray], Any], iterations: int) -> np.ndarray:
        import ot

        x, y, a, b = map(backend, (self.x, self.y, ot.unif(len(self.x)), ot.unif(len(self.y))))
        with warnings.catch_warnings(action="ignore"):
            options = {"method": method, "numItermax": iterations, "stopThr": 0}
            return np.asarray(ot.unbalanced.sinkhorn_unbalanced(a, b, ot.dist(x, y), EPS, self.rho, **options))

    def pot_iterations(self, method: str) -> int:
        """The fewest that are accurate enough, to within 3%."""

        def enough(iterations: int) -> bool:
            return self.error(judge.of_plan(self.pot(method, BACKENDS["NumPy float32"], iterations))) <= self.accuracy

        low, high = 0, 256
        while not enough(high):
            assert high < POT_MOST_ITERATIONS
            low, high = high, 2 * high
        while high - low > 0.03 * high:
            middle = (low + high) // 2
            low, high = (low, middle) if enough(middle) else (middle, high)
        return high

    def geomloss(self, backend: str, patience: float) -> tuple[float, float, float]:
        """Its potentials are judged like ours, but where its own value is nearer the optimum, that counts instead."""
        from geomloss import SamplesLoss

        x, y = torch.tensor(self.x, dtype=torch.float32), torch.tensor(self.y, dtype=torch.float32)
        fixed = {"blur": math.sqrt(EPS / 2), "reach": math.sqrt(self.rho / 2), "debias": False, "backend": backend}

        def run(scaling: float, size: int = LARGE) -> tuple[np.ndarray, np.ndarray]:
            f, g = SamplesLoss(scaling=scaling, potentials=True, **fixed)(x[:size], y[:size])
            return 2 * f.numpy().ravel().astype(float), 2 * g.numpy().ravel().astype(float)

        def error(potentials: tuple[np.ndarray, np.ndarray]) -> float:
            own = (self.rho + EPS / 2) * sum(-np.expm1(-p / self.rho).mean() for p in potentials)
            return min(abs(own / self.optimum - 1), self.error(judge.of_potentials(*potentials, EPS)))

        run(0.5, 3000)  # compiles its formulas
        return self.first_accurate(SCALINGS, run, error, patience)


def colors(count: int) -> list[np.ndarray]:
    draw = np.random.default_rng(0)
    return [
        draw.choice(load_photo(SAMPLES / name).reshape(-1, 3), count) / 255 for name in ("coffee.png", "astronaut.png")
    ]


def against_pot() -> None:
    for name, (x, y) in {"4,096 colours": colors(4096), "3,000 points in [0,1]¹⁰": uniform(3000, 10)}.items():
        contest, rows, best = Contest(x, y, RHO, 1e-6), [], math.inf
        for method in ("sinkhorn", "sinkhorn_translation_invariant"):
            iterations = contest.pot_iterations(method)
            for label, backend in BACKENDS.items():
                run = partial(contest.pot, method, backend)
                seconds, _, missed = contest.first_accurate(
                    [iterations], run, lambda plan, c=contest: c.error(judge.of_plan(plan)), 0
                )
                best = min(best, seconds)
                rows.append((f"POT `{method}`, {label}", seconds, f"{iterations} iterations", missed))
        seconds, tol, missed = contest.ours()
        rows.append(("uot", seconds, f"tol {tol:.2g}", missed))
        print_table(f"{name}, to 1e-6", ["solver", "seconds", "setting", "error"], rows)
        print(f"\nuot is {best / seconds:.1f}× faster than POT's best")


def against_emd() -> None:
    """Minibatches as in flow matching. Both times include the costs."""
    import ot

    pixels, rows, weights = colors(256), [], np.full(256, 1 / 256)
    cases = {f"noise to clusters, {dim}-D": (gaussian(256, dim)[0], cells(256, dim)[0]) for dim in (2, 8, 64, 512)}
    for name, (x, y) in (cases | {"colours of two photos": pixels}).items():
        solve = partial(uotcli.solve, x, y, eps=1e-3 * mean_cost(x, y), rho=math.inf)
        (ours, solution), peer = (
            timed(solve, 21),
            timed(lambda x=x, y=y: ot.emd(weights, weights, ot.dist(x, y)), 21)[0],
        )
        assert solution.converged
        rows.append((name, 1000 * ours, 1000 * peer, ours / peer))
    print_table("256 points at 1e-3 of the mean cost", ["clouds", "uot ms", "`ot.emd` ms", "uot ÷ `ot.emd`"], rows)


def against_keops() -> None:
    from pykeops.torch import LazyTensor

    rows = []
    for dim in (3, 10, 50):
        x, y = map(torch.tensor, uniform(LARGE, dim))
        eps = dim / 6  # the mean cost: so wide a kernel that no block is skipped
        kernel = KernelChoice(1e-4, "native", "float32").build(
            Geometry(Measure.uniform(x.numpy()), Measure.uniform(y.numpy()), eps)
        )
        ours = timed(partial(kernel.sweep, np.zeros(LARGE), KL(RHO)), 7)[0]
        costs = LazyTensor(x.float()[:, None] / eps**0.5).sqdist(LazyTensor(y.float()[None] / eps**0.5))
        reduce = partial((LazyTensor(torch.zeros(1, LARGE, 1)) - costs).logsumexp, 1)
        reduce()  # compiles
        peer = timed(reduce, 3)[0]
        rows.append((dim, LARGE**2 / ours / 1e9, LARGE**2 / peer / 1e9, peer / ours))
    header = ["d", "uot, both reductions", "KeOps, one", "ratio"]
    print_table("10⁹ pairs a second, n = 20,000, float32", header, rows)


def against_geomloss() -> None:
    rows = []
    for dim, backends in ((3, ("online", "multiscale")), (10, ("online",))):
        contest = Contest(*uniform(LARGE, dim), rho=1.0, accuracy=1e-3)
        ours, tol, missed = contest.ours()
        rows.append((dim, "uot", ours, f"tol {tol:.2g}", missed, ""))
        for backend in backends:
            seconds, scaling, missed = contest.geomloss(backend, PATIENCE * ours)
            rows.append((dim, f"GeomLoss {backend}", seconds, f"scaling {scaling}", missed, f"{seconds / ours:.0f}"))
    print_table("n = 20,000, to 1e-3", ["d", "solver", "seconds", "setting", "error", "÷ uot"], rows)


def main() -> None:
    contests = {"pot": against_pot, "emd": against_emd, "keops": against_keops, "geomloss": against_geomloss}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=contests)
    only = parser.parse_args().only
    warn_of_pinned_blas()
    for name in [only] if only else contests:
        contests[name]()


if __name__ == "__main__":
    main()
