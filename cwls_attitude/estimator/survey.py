"""Measuring a baseline whose configured length is in doubt."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.model import Model, Rig
from cwls_attitude.estimator.noise import SIGMAS_M, Belief
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.solver.arrays import dots, quadratic
from cwls_attitude.solver.effort import Effort
from cwls_attitude.solver.sphere import free_minima

_WORK_LIMIT = 60_000
_MAX_CANDIDATES = 200
_STEP_M = 0.004
_PEAK_M = 0.025
_LUCK = 0.1  # The prior weight of phases that fit no baseline at all.
_MEMORY_SAMPLES = 20.0


@dataclass(frozen=True, eq=False)
class FreeBaseline:
    """An epoch's candidates (n, 3) for a baseline of any length, likeliest first.

    `probability` sums to less than one; the rest is the chance that none of them is right.
    """

    points_m: Floats
    probability: Floats
    covariance_m2: Floats

    @property
    def best_m(self) -> Floats:
        """The likeliest candidate."""
        return np.asarray(self.points_m[0])

    @property
    def sure(self) -> bool:
        """Whether this epoch alone settles the baseline."""
        return bool(self.probability[0] > 0.999)


def _tolerance_m(length_m: float) -> float:
    return min(max(length_m, 0.5), 2.0)


def free_baseline(
    rows: SingleDifferences, rig: Rig, noise: Belief, code_sigma_m: float
) -> FreeBaseline | None:
    """Search one baseline's rows with its length left open. Return None if they cannot tell."""
    freedom = rows.double_count - 3
    if freedom < 1:
        return None
    sigma_m = min(noise.quantile_m(0.9), 0.004)
    rig = dataclasses.replace(rig, line_bias_m=None)
    problem = Model.of(rows, rig, sigma_m, code_sigma_m).problem
    effort = Effort(_WORK_LIMIT, margin=12.0)
    found = free_minima(problem, effort, _tolerance_m(float(problem.lengths_m[0])))
    if not len(found.cost) or not effort.complete:
        return None
    code_cost = problem.prior_cost(found.points_m)
    phase_cost = problem.cost(found.points_m, found.integers) - code_cost
    # Each candidate's likelihood over that of random phases, for each sigma.
    volume = np.linalg.det(problem.covariance_m2) / np.linalg.det(problem.prior_covariance_m2)
    common = math.log(volume) - np.linalg.slogdet(2 * np.pi * problem.phase.covariance)[1]
    ratio = SIGMAS_M / sigma_m
    log_odds = (common - code_cost[:, None] - phase_cost[:, None] / ratio**2) / 2
    log_odds += np.log(noise.sigmas + 1e-3) - freedom * np.log(ratio)
    top = max(float(log_odds.max()), 0.0)
    odds = np.exp(log_odds - top)
    masses = odds.sum(axis=1)
    order = (-masses).argsort()[:_MAX_CANDIDATES]
    probability = masses[order] / (masses.sum() + _LUCK * math.exp(-top))
    scale = (odds.sum(axis=0) + 1e-300) @ ratio**2 / (masses.sum() + 1e-300)
    return FreeBaseline(found.points_m[order], probability, problem.covariance_m2 * min(scale, 100))


class LengthSurvey:
    """The likelihood of each length, summed over epochs. Only the true length keeps coming up."""

    def __init__(self, configured_m: float) -> None:
        reach_m = _tolerance_m(configured_m)
        self._lengths_m = np.arange(
            max(configured_m - reach_m, 0.0), configured_m + reach_m, _STEP_M
        )
        self._history = np.zeros(len(self._lengths_m))

    def add(self, free: FreeBaseline, weight: float) -> tuple[float, float] | None:
        """Take in an epoch as `weight` of a new sample. Return length and sigma once they are sure."""
        square_m2 = dots(free.points_m, free.points_m) + 1e-12
        variance_m2 = quadratic(free.points_m, free.covariance_m2) / square_m2 + _STEP_M**2 / 4
        apart_m = self._lengths_m[:, None] - np.sqrt(square_m2)
        density = np.exp(-0.5 * apart_m**2 / variance_m2) @ (
            free.probability / np.sqrt(2 * np.pi * variance_m2)
        )
        rest = max(1 - free.probability.sum(), 1e-9) / (len(self._lengths_m) * _STEP_M)
        now = np.log(density + rest)
        total = self._history + now
        self._history = self._history * (1 - weight / _MEMORY_SAMPLES) + weight * now

        posterior = np.exp(total - total.max())
        near = np.abs(self._lengths_m - self._lengths_m[posterior.argmax()]) <= _PEAK_M
        if posterior[near].sum() < 0.995 * posterior.sum():
            return None
        lengths_m, posterior = self._lengths_m[near], posterior[near] / posterior[near].sum()
        mean_m = float(posterior @ lengths_m)
        return mean_m, max(math.sqrt(posterior @ (lengths_m - mean_m) ** 2), 0.001)
