"""What is believed of the distance between two antennas: a probability for each length."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.integrity.survey import STEP_M
from cwls_attitude.gnss.arrays import Floats

_REACH_M = 2.0  # The largest error that can be measured.
_TAIL_FREEDOM = (
    2.0  # Of Student's t: one taped distance in 70 is off by 6 cm, by a slip of the pen.
)
_MAX_HISTORY = 12.0  # However long a length was measured, an epoch's data can overturn it.
_WRONG_M, _WRONG_SIGMAS = 0.03, 4.0  # A distance that is off by more than both is wrong.
_GROSS = 2.0  # Off by so many times that, it leads to other integers.
_PEAK_M = 0.025  # Lengths this close to the likeliest are one measurement of it.
_LASTING_M = 0.002  # The error of a measured distance that no time averages out.


class Distance:
    """The posterior of one distance, from the configured value and the epochs' surveys.

    `doubt` is the probability of an error that leads to other integers. `length_m` and `sigma_m`
    are the best estimate short of that. `measured_m` is what the data alone say, if they are sure.
    """

    def __init__(self, configured_m: float, sigma_m: float) -> None:
        self.configured_m, self._prior_sigma_m = configured_m, sigma_m
        self.tolerance_m = max(_WRONG_M, _WRONG_SIGMAS * sigma_m)
        shorter = int(min(configured_m - STEP_M, _REACH_M) / STEP_M)
        errors_m = np.arange(-shorter, _REACH_M / STEP_M) * STEP_M
        self.lengths_m = configured_m + errors_m
        self._right = np.abs(errors_m) <= self.tolerance_m
        self._gross = np.abs(errors_m) > _GROSS * self.tolerance_m
        spread = np.log1p((errors_m / sigma_m) ** 2 / _TAIL_FREEDOM)
        self._log_prior = -(_TAIL_FREEDOM + 1) / 2 * spread
        self._history, self._latest = np.zeros((2, len(errors_m)))
        self.length_m, self.sigma_m = configured_m, sigma_m
        self.measured_m: float | None = None
        self.measured_sigma_m = math.inf
        self.doubt = self.lasting_doubt = self._doubt(self._log_prior)

    def add(self, log_likelihood: Floats, log_tolerant: Floats, weight: float) -> None:
        """Take in an epoch's evidence for `lengths_m`, `weight` of a sample after the last."""
        history = self._history + weight * self._latest
        self._history = np.maximum(history - history.max(), -_MAX_HISTORY)
        self._latest = log_likelihood
        log_data = self._history + self._latest
        log_posterior = self._log_prior + log_data
        self.doubt = self._doubt(log_posterior)
        self.lasting_doubt = self._doubt(self._log_prior + self._history)
        self.length_m, sigma_m = self._moments(log_posterior, self._right)
        self.sigma_m = max(sigma_m, min(_LASTING_M, self._prior_sigma_m))

        peak = np.abs(self.lengths_m - self.lengths_m[log_posterior.argmax()]) <= _PEAK_M
        sure = _share(log_posterior, ~peak) < 1e-3 and _share(log_data, ~peak) < 0.1
        is_new = (
            self.measured_m is None or not peak[self.lengths_m.searchsorted(self.measured_m) - 1]
        )
        if sure and is_new and not self._right[log_posterior.argmax()]:
            # One satellite's lasting fault lets another length fit, but then no better without it.
            sure = log_tolerant[peak].max() - log_tolerant[self._right].max() > math.log(30)
        self.measured_m = None
        if sure:
            self.measured_m, sigma_m = self._moments(log_data, peak)
            self.measured_sigma_m = math.hypot(sigma_m, _LASTING_M)

    def _doubt(self, log_posterior: Floats) -> float:
        return _share(log_posterior, self._gross)

    def _moments(self, log_density: Floats, among: Floats) -> tuple[float, float]:
        lengths_m, density = (
            self.lengths_m[among],
            np.exp(log_density[among] - log_density[among].max()),
        )
        density /= density.sum()
        mean_m = float(density @ lengths_m)
        return mean_m, math.sqrt(density @ (lengths_m - mean_m) ** 2)


def _share(log_density: Floats, among: Floats) -> float:
    density = np.exp(log_density - log_density.max())
    return float(density @ among / density.sum())
