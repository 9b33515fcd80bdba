"""Labels carried from one cloud to another whose points have shifted, and whose labels have other proportions."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from uotcli.backend.arrays import squared_norms
from uotcli.backend.devices import CPU
from uotcli.clouds.labels import Labels
from uotcli.clouds.solve import solve_clouds
from uotcli.options import CloudOptions
from uotcli.problem.measure import Measure
from uotcli.solution.result import SIDES, Result
from uotcli.solvers.job import Job

# As shares of the mean cost within a label. A larger ε averages over more neighbours and blurs small labels; a larger
# ρ on the labelled side undoes more of a batch effect and resists a true change; on the other, it reaches further.
EPS, LABELLED_RHO, OTHER_RHO = 0.05, 0.3, 1.0
TOL = 1e-3  # a finer one changes no label that is not a toss-up
UNREACHED = 0.01  # of a point's weight: with less mass than this it gets no label
TRIAL_POINTS, TRIAL_ROUNDS, TRIAL_RHO = 2000, 6, 0.1  # for the proportions: more is slower; a smaller ρ settles sooner
FAKED_CHANGE = 0.4  # the log of the change in a label's share that a batch effect alone can feign
CLEARLY_CHEAPER = 0.7  # a shift of the whole cloud is believed if it brings the objective down to this share
SHAPE_DIMENSIONS, SHAPE_ODDS = 64, 4.0  # beyond those a covariance is noise; the most log odds that a shape can add


class Prediction(NamedTuple):
    """For each of the caller's rows."""

    predicted: np.ndarray  # empty where nothing reaches
    confidence: np.ndarray  # NaN there


class Trial(NamedTuple):
    objective: float
    shares: np.ndarray  # of each label, in the other cloud
    shift: np.ndarray


def predict_labels(main: Result, side: str, texts: np.ndarray, job: Job) -> Prediction:
    """From the `texts` of the "source" or the "target", of which some may be empty, to the solve's other side."""
    other = SIDES[side == "source"]
    known, unknown = (getattr(main.problem, name).to(CPU) for name in (side, other))
    offset = _centre(main, other) - _centre(main, side)
    texts = getattr(main.inputs, side).select(texts)
    known, labels = known[texts != ""], Labels.of(texts[texts != ""])
    carrier = Carrier(known, labels, unknown, _options(main, side, known, labels), job)
    votes = carrier.votes(offset)
    reached = votes.sum(1) > UNREACHED * unknown.probabilities
    chances = _with_shapes(unknown[reached], votes[reached]) if reached.any() else votes[reached]
    rows = getattr(main.inputs, other)
    places = rows.select(np.arange(len(rows)))[reached]
    predicted, confidence = np.full(len(rows), "", np.array(labels.names).dtype), np.full(len(rows), np.nan)
    predicted[places], confidence[places] = np.array(labels.names)[chances.argmax(1)], chances.max(1)
    return Prediction(predicted, confidence)


@dataclass(frozen=True)
class Carrier:
    known: Measure
    labels: Labels
    unknown: Measure
    options: CloudOptions
    job: Job

    def votes(self, offset: np.ndarray) -> np.ndarray:
        """The mass that each unknown point gets from each label, once the labels have its cloud's proportions."""
        still, moved = self._trial(None), self._trial(offset)
        trial = moved if moved.objective < CLEARLY_CHEAPER * still.objective else still
        changes = np.log(trial.shares / np.bincount(self.labels.codes, self.known.probabilities))
        changes *= (1 - (FAKED_CHANGE / changes) ** 2).clip(0)
        weights = self.known.probabilities * np.exp(changes)[self.labels.codes]
        x, y, job = self.known.points + trial.shift, self.unknown, self.job.part("the transport of the labels")
        result = solve_clouds(x, y.points, weights / weights.sum(), y.probabilities, self.options, job)
        return self.labels.carried(lambda members: CPU.put(result.apply(members, "target")))

    def _trial(self, offset: np.ndarray | None) -> Trial:
        """On samples, each label is given the mass that it sent in the round before. An offset is refined likewise."""
        codes, y = self.labels.codes, self.unknown.thinned(TRIAL_POINTS)[0]
        shares = np.bincount(codes, self.known.probabilities)
        # The root gives rare labels more than their share of the sample, and every label has a point in it.
        even = Measure(self.known.points, self.known.weights / np.sqrt(shares)[codes])
        rows = np.union1d(even.thinned(TRIAL_POINTS)[1], np.unique(codes, return_index=True)[1])
        x, codes, within = self.known.points[rows], codes[rows], self.known.weights[rows]
        within = within / np.bincount(codes, within)[codes]
        rho = (self.options.rho_source or math.inf) * TRIAL_RHO / LABELLED_RHO
        options, result = replace(self.options, rho_source=rho, tol=1e-2), None
        shift = np.zeros(x.shape[1]) if offset is None else offset
        for _ in range(TRIAL_ROUNDS):
            job = Job(self.job.callback)
            result = solve_clouds(x + shift, y.points, within * shares[codes], y.probabilities, options, job, result)
            sent, received = (CPU.put(result.masses(side)) for side in SIDES)
            if not 0 < sent.sum() < math.inf:
                return Trial(math.inf, shares, shift)
            shares = (np.bincount(codes, sent) / sent.sum()).clip(1e-6)
            shares /= shares.sum()
            shift = shift if offset is None else received @ y.points / received.sum() - sent @ x / sent.sum()
        assert result is not None and result.objective is not None
        return Trial(result.objective, shares, shift)


def _centre(result: Result, side: str) -> np.ndarray:
    """Of the mass that moves, which leaves out far outliers."""
    masses = CPU.put(result.masses(side)).clip(1e-300)
    return masses / masses.sum() @ CPU.put(getattr(result.problem, side).points)


def _options(main: Result, side: str, known: Measure, labels: Labels) -> CloudOptions:
    """The solve's ε and ρ where the user gave them."""
    given, cost, shares = main.options, main.problem.cost, known.probabilities
    means = labels.totals(known.points * shares[:, None]) / np.bincount(labels.codes, shares)[:, None]
    within = (2 * shares @ squared_norms(known.points - means[labels.codes])) ** (cost.power / 2)
    scale = within if within > 1e-9 * main.problem.mean_cost else main.problem.mean_cost or 1.0
    own, other = (given.side(name)[1] for name in (side, SIDES[side == "source"]))
    return CloudOptions(
        eps=given.eps or EPS * scale,
        rho_source=own or LABELLED_RHO * scale,
        rho_target=other or OTHER_RHO * scale,
        target_penalty="kl",
        cost="sqeuclidean" if cost.is_squared else cost.name,  # directions have been taken already
        tol=TOL,
        **{name: getattr(given, name) for name in ("backend", "device", "dtype", "threads", "max_time")},
    )


def _with_shapes(cloud: Measure, votes: np.ndarray) -> np.ndarray:
    """Each label's chance, after a second opinion from Gaussians fitted to the labels as they have been given.

    The plan draws a border where the masses balance, and these move it to where the cloud's own density dips.
    """
    logs, winners, dim = np.log(votes / votes.sum(1)[:, None]), votes.argmax(1), cloud.dim
    if dim > SHAPE_DIMENSIONS:
        return np.exp(logs)
    groups = {label: cloud[winners == label] for label in np.unique(winners)}
    spreads = {label: np.cov(group.points.T, aweights=group.weights, ddof=0) for label, group in groups.items()}
    pooled = sum(groups[label].mass / cloud.mass * np.diag(np.atleast_2d(each)) for label, each in spreads.items())
    prior, fits = np.diag(pooled + (1e-9 * np.max(pooled) or 1)), np.full(votes.shape, -np.inf)
    for label, group in groups.items():
        root = np.linalg.cholesky((len(group) * spreads[label] + 2 * dim * prior) / (len(group) + 2 * dim))
        whitened = (cloud.points - group.mean) @ np.linalg.inv(root).T
        fits[:, label] = math.log(group.mass) - np.log(root.diagonal()).sum() - squared_norms(whitened) / 2
    chances = np.exp((logs + (fits - fits.max(1)[:, None]).clip(-SHAPE_ODDS)) / 2)
    return chances / chances.sum(1)[:, None]
