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
_GROSS_M = 0.06  # A length this far off leads to other integers.
# The doubt of such an error at which a length is confirmed, and at which it no longer is. With one
# spare satellite, wrong integers fit nearly any length, on all its bands alike.
_CONFIRMING_DOUBT, _CONFIRMING_DOUBT_OF_FEW, _UNCONFIRMING_DOUBT = 0.02, 0.0003, 0.1
_WRONG_CHANCE, _WRONG_SCALE_M = 0.3, 0.12  # That the configured length is wrong, and by how much.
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

    `doubt` is the probability that the configured length is wrong; `confirmed` tells that a gross
    error is ruled out. `measured` is the length and its sigma in metres once sure, else None.
    """

    def __init__(self, configured_m: float, start_sigma_m: float) -> None:
        self.doubt, self.confirmed = _WRONG_CHANCE, False
        self.measured: tuple[float, float] | None = None
        self._sigmas = cautious_sigmas(start_sigma_m)
        self._sigma_m = 1.5 * start_sigma_m
        self._reach_m = min(max(configured_m, 0.5), 2.0)
        shortest_m = max(configured_m - self._reach_m, 0.0)
        self._lengths_m = np.arange(shortest_m, configured_m + self._reach_m, _STEP_M)
        error_m = np.abs(self._lengths_m - configured_m)
        self._right, self._gross = error_m <= MISMATCH_M, error_m > _GROSS_M
        wrong = ~self._right / (1 + (error_m / _WRONG_SCALE_M) ** 2)
        chance = (1 - _WRONG_CHANCE) * self._right / self._right.sum()
        chance += _WRONG_CHANCE * wrong / wrong.sum()
        self._log_prior = np.log(np.outer(chance, self._sigmas))
        self._history = self._latest = np.zeros_like(self._log_prior)
        relative = np.maximum(self._lengths_m, _PEAK_M) / configured_m
        bell = np.exp(-0.5 * np.minimum(relative, 4.0) ** 2)
        self._length_density = math.sqrt(2 / math.pi) * relative**2 * bell / configured_m

    def add(
        self, rows: SingleDifferences, rig: Rig, code_sigma_m: float, weight: float
    ) -> FreeBaseline | None:
        """Take in an epoch's rows, `weight` of a sample after the last. Return its candidates."""
        free = self._search(rows, dataclasses.replace(rig, line_bias_m=None), code_sigma_m)
        if free is None:
            return None
        square_m2 = dots(free.points_m, free.points_m) + 1e-12
        variance_m2 = quadratic(free.points_m, free.covariance_m2) / square_m2 + _STEP_M**2 / 4
        apart_m = self._lengths_m[:, None] - np.sqrt(square_m2)
        bells = np.exp(np.maximum(-0.5 * apart_m**2 / variance_m2, -200.0)) / np.sqrt(
            2 * np.pi * variance_m2
        )
        history = self._history * (1 - weight / _MEMORY_SAMPLES) + weight * self._latest
        self._history = np.maximum(history - history.max(), -_MAX_LOG_ODDS)
        self._latest = np.log(bells @ free.odds / self._length_density[:, None] + free.rest)
        self._conclude(self._log_prior + self._history + self._latest, rows.spare_satellites)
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

    def _conclude(self, log_posterior: Floats, spare_satellites: int) -> None:
        joint = np.exp(log_posterior - log_posterior.max())
        posterior = joint.sum(axis=1) / joint.sum()
        self.doubt = float(posterior[~self._right].sum())
        limit = _CONFIRMING_DOUBT if spare_satellites > 1 else _CONFIRMING_DOUBT_OF_FEW
        limit = _UNCONFIRMING_DOUBT if self.confirmed else limit
        self.confirmed = bool(posterior[self._gross].sum() <= limit)
        near = np.abs(self._lengths_m - self._lengths_m[posterior.argmax()]) <= _PEAK_M
        self.measured = None
        if posterior[near].sum() >= 0.998:
            lengths_m, posterior = self._lengths_m[near], posterior[near] / posterior[near].sum()
            mean_m = float(posterior @ lengths_m)
            self.measured = mean_m, max(math.sqrt(posterior @ (lengths_m - mean_m) ** 2), 0.002)
