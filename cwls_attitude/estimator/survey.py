"""Measuring a baseline's length, trusting neither the configured one nor the learned noise."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.model import Model, Rig
from cwls_attitude.estimator.noise import SIGMAS_M, cautious_sigmas
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.solver.arrays import dots, quadratic
from cwls_attitude.solver.effort import Effort
from cwls_attitude.solver.sphere import free_minima

MISMATCH_M = 0.03  # A length this far off is wrong.

_WORK_LIMIT = 60_000
_MAX_LOG_ODDS = 20.0  # However long a length was measured, the data can overturn it.
_BLIND_M = 0.15  # A free baseline with this sigma has an axis that the phases do not see.
_MAX_CANDIDATES = 100
_STEP_M = 0.005
_PEAK_M = 0.025
_LUCK = 0.03  # The chance that an epoch's phases fit no baseline at all.
_WRONG_CHANCE = 0.1  # That the configured length is wrong, before any data.
_MEMORY_SAMPLES = 20.0


@dataclass(frozen=True, eq=False)
class FreeBaseline:
    """An epoch's likeliest candidates (n, 3) for a baseline of any length, in falling order.

    `odds` (n, K) is each one's likelihood for each of `SIGMAS_M`, `rest` (K,) that of all others
    and of bad luck, both with a Gaussian prior on the baseline. `sure` tells whether this epoch
    alone settles the baseline.
    """

    points_m: Floats
    odds: Floats
    rest: Floats
    covariance_m2: Floats
    sure: bool


class LengthSurvey:
    """The likelihood of each length and noise, over epochs. Only the true length keeps coming up.

    `doubt` is the probability that the configured length is wrong. `measured` is the length and its
    sigma in metres once they are sure, else None.
    """

    def __init__(self, configured_m: float, start_sigma_m: float) -> None:
        self.doubt = _WRONG_CHANCE
        self.measured: tuple[float, float] | None = None
        self._sigmas = cautious_sigmas(start_sigma_m)
        self._sigma_m = 1.5 * start_sigma_m
        self._reach_m = min(max(configured_m, 0.5), 2.0)
        shortest_m = max(configured_m - self._reach_m, 0.0)
        self._lengths_m = np.arange(shortest_m, configured_m + self._reach_m, _STEP_M)
        self._right = np.abs(self._lengths_m - configured_m) <= MISMATCH_M
        chance = np.where(
            self._right, (1 - _WRONG_CHANCE) / self._right.sum(), _WRONG_CHANCE / len(self._right)
        )
        self._log_prior = np.log(np.outer(chance, self._sigmas))
        self._history = np.zeros_like(self._log_prior)
        relative = np.maximum(self._lengths_m, _PEAK_M) / configured_m
        bell = np.exp(-0.5 * np.minimum(relative, 4.0) ** 2)
        self._length_density = math.sqrt(2 / math.pi) * relative**2 * bell / configured_m

    def add(
        self, rows: SingleDifferences, rig: Rig, code_sigma_m: float, weight: float
    ) -> FreeBaseline | None:
        """Take in an epoch's rows as `weight` of a new sample. Return its candidates, if any."""
        free = self._search(rows, dataclasses.replace(rig, line_bias_m=None), code_sigma_m)
        if free is None:
            return None
        square_m2 = dots(free.points_m, free.points_m) + 1e-12
        variance_m2 = quadratic(free.points_m, free.covariance_m2) / square_m2 + _STEP_M**2 / 4
        apart_m = self._lengths_m[:, None] - np.sqrt(square_m2)
        bells = np.exp(np.maximum(-0.5 * apart_m**2 / variance_m2, -200.0)) / np.sqrt(
            2 * np.pi * variance_m2
        )
        now = np.log(bells @ free.odds / self._length_density[:, None] + free.rest)
        self._conclude(self._log_prior + self._history + now)
        self._history = self._history * (1 - weight / _MEMORY_SAMPLES) + weight * now
        self._history = np.maximum(self._history - self._history.max(), -_MAX_LOG_ODDS)
        return free

    def _search(
        self, rows: SingleDifferences, rig: Rig, code_sigma_m: float
    ) -> FreeBaseline | None:
        freedom = rows.double_count - 3
        if freedom < 1:
            return None
        model = Model.of(rows, rig, self._sigma_m, code_sigma_m)
        problem = model.problem
        from_phases = problem.information - problem.prior_information
        if np.linalg.eigvalsh(from_phases)[0] < _BLIND_M**-2:
            return None
        effort = Effort(_WORK_LIMIT, margin=12.0)
        found = free_minima(problem, effort, self._reach_m)
        if not len(found.cost) or not effort.complete:
            self._sigma_m = min(1.3 * self._sigma_m, 0.006) if effort.complete else self._sigma_m
            return None
        code_cost = problem.prior_cost(found.points_m)
        volume = np.linalg.det(problem.covariance_m2) / np.linalg.det(problem.prior_covariance_m2)
        common = math.log(volume) + 2 * model.log_peak
        ratio = SIGMAS_M / self._sigma_m
        log_odds = np.outer(code_cost - found.cost, 0.5 / ratio**2) - freedom * np.log(ratio)
        log_odds += (common - code_cost[:, None]) / 2
        top = max(float(log_odds.max()), 0.0)
        odds, luck = np.exp(log_odds - top), _LUCK * math.exp(-min(top, 30.0))
        masses = odds @ self._sigmas
        order = (-masses).argsort()
        kept, others = order[:_MAX_CANDIDATES], order[_MAX_CANDIDATES:]
        by_sigma = odds.sum(axis=0) * self._sigmas + 1e-300
        return FreeBaseline(
            found.points_m[kept],
            odds[kept],
            odds[others].sum(axis=0) + luck,
            problem.covariance_m2 * (by_sigma @ ratio**2 / by_sigma.sum()),
            bool(masses.max() > 0.999 * (masses.sum() + luck)),
        )

    def _conclude(self, log_posterior: Floats) -> None:
        joint = np.exp(log_posterior - log_posterior.max())
        posterior = joint.sum(axis=1) / joint.sum()
        self.doubt = float(posterior[~self._right].sum())
        near = np.abs(self._lengths_m - self._lengths_m[posterior.argmax()]) <= _PEAK_M
        self.measured = None
        if posterior[near].sum() >= 0.998:
            lengths_m, posterior = self._lengths_m[near], posterior[near] / posterior[near].sum()
            mean_m = float(posterior @ lengths_m)
            self.measured = mean_m, max(math.sqrt(posterior @ (lengths_m - mean_m) ** 2), 0.002)
