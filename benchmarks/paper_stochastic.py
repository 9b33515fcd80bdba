"""The paper's experiments on PASGD, between mixtures of four Gaussians in ten dimensions."""

import itertools
from typing import Any

import numpy as np
from harness import print_table
from paper_setup import Setup, value_at

import uotcli

RHO, SPREAD = 1.0, 0.1  # the paper states neither
FITTED_POINTS = 4  # the last ones: steps T/8 to T


class Experiment:
    def __init__(self, setup: Setup, eps: float) -> None:
        draw = np.random.default_rng(0)
        self.x, self.y = (
            draw.choice(draw.random((4, 10)), count) + SPREAD * draw.normal(size=(count, 10))
            for count in setup.pick((10_000, 2000), (200, 50))
        )
        self.repeats, self.problem = setup.repeats, {"eps": eps, "rho": RHO}
        self.steps = 2 ** np.arange(4, setup.pick(16, 8))
        self.best = uotcli.solve(self.x, self.y, tol=1e-10, **self.problem)

    def errors(self, **settings: Any) -> tuple[np.ndarray, np.ndarray]:
        """J − J* and |g − g*|² at each of `steps`, as means over the seeds."""
        runs = [self._potentials(seed, **settings) for seed in range(self.repeats)]
        gaps = [[self.best.objective - value_at(g, self.x, self.y, **self.problem) for g in run] for run in runs]
        return np.mean(gaps, axis=0), np.square(np.array(runs) - self.best.g).sum(2).mean(0)

    def slope(self, errors: np.ndarray) -> float:
        return float(np.polyfit(np.log(self.steps[-FITTED_POINTS:]), np.log(errors[-FITTED_POINTS:]), 1)[0])

    def _potentials(self, seed: int, batch_size: int = 32, **settings: Any) -> list[np.ndarray]:
        draw, found, wanted = np.random.default_rng(seed), [], set(self.steps.tolist())

        def keep(progress: uotcli.Progress) -> None:
            if progress.iteration in wanted:
                found.append(progress.solution().g)

        batches = (self.x[draw.integers(len(self.x), size=batch_size)] for _ in itertools.count())
        uotcli.solve(batches, self.y, max_iter=max(wanted), callback=keep, **self.problem, **settings)
        return found


def averaging(setup: Setup) -> None:
    experiment, rows = Experiment(setup, 0.01), []
    steps = experiment.steps
    with setup.figure("averaging", 1, "step") as (axes,):
        for place, scale in enumerate((0.05, 1, 10)):
            row: list[object] = [str(scale)]
            for name, kind, line in (("PASGD", "uniform", "-"), ("SGD", "none", "--")):
                gaps, _ = experiment.errors(schedule="theory", step_scale=scale, averaging=kind)
                axes.loglog(steps, gaps, line, color=f"C{place}", label=f"{name}, C = {scale}")
                row += [gaps[-1], experiment.slope(gaps)]
            rows.append(row)
        gaps, _ = experiment.errors()
        rows.append(["uot's defaults", gaps[-1], experiment.slope(gaps), "", ""])
        axes.loglog(steps, gaps, color="C3", label="uot's defaults")
        axes.loglog(steps, 1 / steps, ":", color="black", label="1/T")
        axes.set_ylabel("J − J*")
    print_table(f"PASGD and SGD after {steps[-1]:,} steps", ["C", "PASGD J − J*", "slope", "SGD J − J*", "slope"], rows)


def effect_of_eps(setup: Setup) -> None:
    rows = []
    with setup.figure("eps", 2, "step") as panels:
        for eps in (0.1, 0.01, 0.001):
            experiment = Experiment(setup, eps)
            errors = experiment.errors(schedule="theory", averaging="uniform")
            for axes, curve, name in zip(panels, errors, ("J − J*", "|g − g*|²"), strict=True):
                axes.loglog(experiment.steps, curve, label=f"ε = {eps}")
                axes.set_ylabel(name)
            rows.append((eps, errors[0][-1], errors[1][-1]))
    print_table("The effect of ε", ["ε", "J − J*", "‖g − g*‖²"], rows)


def suffix_schedules(setup: Setup) -> None:
    experiment, rows = Experiment(setup, 0.01), []
    with setup.figure("suffix", 1, "step") as (axes,):
        for place, batch in enumerate((1, 12, 24)):
            row: list[object] = [batch]
            for power, line in ((1.0, "-"), (0.95, "--")):
                gaps, _ = experiment.errors(batch_size=batch, step_power=power, averaging="suffix")
                axes.loglog(experiment.steps, gaps, line, color=f"C{place}", label=f"batch {batch}, power {power}")
                row += [gaps[-1], experiment.slope(gaps)]
            rows.append(row)
        axes.set_ylabel("J − J*")
    print_table("Suffix averaging", ["batch", "power 1: J − J*", "slope", "power 0.95: J − J*", "slope"], rows)
