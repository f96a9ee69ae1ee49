"""What is believed of the distance between two antennas: a probability for each length."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import softmax

from cwls_attitude.estimator.integrity.survey import STEP_M
from cwls_attitude.estimator.likelihood.history import lasting_gains
from cwls_attitude.gnss.arrays import Bools, Floats

_REACH_M = 2.0  # The largest error that can be measured.
_TAIL_FREEDOM = 2.0  # Of Student's t: one taped distance in 70 is off by 6 cm, by a slip.
_MAX_HISTORY = 12.0  # However long a length was measured, an epoch's data can overturn it.
_WRONG_M, _WRONG_SIGMAS = 0.03, 4.0  # A distance that is off by more than both is wrong.
_GROSS = 2.0  # Off by so many times that, it leads to other integers.
_PEAK_M = 0.025  # Lengths this close to the likeliest are one measurement of it.
_LASTING_M = 0.002  # The error of a measured distance that no time averages out.
# A length is called measured if others have less than this probability, with the prior and without.
_OTHER_LENGTHS = 1e-3, 0.1
_TOLERANT_LOG_ODDS = math.log(30.0)  # Its lead over the configured one, each less one satellite.


class Distance:
    """The posterior of one distance, from the configured value and the epochs' surveys.

    `doubt` is the probability of an error that leads to other integers, and `lasting_doubt` that
    without the last epoch. `length_m` and `sigma_m` are the best estimate short of such an error.
    `measured_m` is what the data alone say, if they are sure that it is not the configured value.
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
        self._log_prior -= np.logaddexp.reduce(self._log_prior)
        # Log likelihoods: of this distance alone, and with the support of the rest of the rig.
        self._history, self._gains = np.zeros((2, 2, len(errors_m)))
        self.length_m, self.sigma_m = configured_m, sigma_m
        self.measured_m: float | None = None
        self.measured_sigma_m = math.inf
        self.doubt = self.lasting_doubt = _share(self._log_prior, self._gross)

    def log_evidence(self, log_likelihood: Floats) -> float:
        """Return an epoch's evidence for the configured length, given that for `lengths_m`."""
        return float(np.logaddexp.reduce((self._log_prior + log_likelihood)[self._right]))

    def add(
        self, log_likelihood: Floats, log_tolerant: Floats, weight: float, log_support: float = 0.0
    ) -> None:
        """Take in an epoch's evidence for `lengths_m`, `weight` of a sample after the last.

        `log_tolerant` is the same if one satellite is faulty all along, and only that adds up over
        time. `log_support` is what the angles to other baselines add for the configured length.
        """
        history = self._history + weight * self._gains
        # A length that was measured against the prior keeps its full lead over the configured one.
        handicap = (
            self._log_prior[(history + self._log_prior).argmax(axis=1), None] - self._log_prior
        )
        floor = np.minimum(handicap, 0.0) - _MAX_HISTORY
        self._history = np.maximum(history - history.max(axis=1, keepdims=True), floor)
        support = np.array([[0.0], [log_support]]) * self._right
        # Small leads do not move the length, but they do count against a gross error.
        small = lasting_gains(log_tolerant, log_tolerant.max())
        self._gains = np.array([small, np.minimum(log_tolerant, log_likelihood)]) + support
        log_data, log_supported = self._history + log_likelihood + support
        self.doubt = _share(self._log_prior + log_supported, self._gross)
        self.lasting_doubt = _share(self._log_prior + self._history[1], self._gross)
        log_lasting = self._log_prior + self._history[0] + self._gains[0]
        self.length_m, sigma_m = self._moments(log_lasting, self._right)
        self.sigma_m = min(max(sigma_m, _LASTING_M), self._prior_sigma_m)
        self._measure(log_data, log_tolerant, int((self._log_prior + log_supported).argmax()))

    def _measure(self, log_data: Floats, log_tolerant: Floats, likeliest: int) -> None:
        peak = np.abs(self.lengths_m - self.lengths_m[likeliest]) <= _PEAK_M
        others = _share(self._log_prior + log_data, ~peak), _share(log_data, ~peak)
        sure = all(share < limit for share, limit in zip(others, _OTHER_LENGTHS, strict=True))
        if sure and abs((self.measured_m or -1.0) - self.lengths_m[likeliest]) > _PEAK_M:
            # One satellite's lasting fault lets another length fit, but then no better without it.
            errors_m = np.abs(self.lengths_m - self.configured_m)
            configured = self._right & (errors_m <= errors_m[likeliest] / 2)
            sure = log_tolerant[peak].max() - log_tolerant[configured].max() > _TOLERANT_LOG_ODDS
        self.measured_m = None
        if sure:
            self.measured_m, sigma_m = self._moments(log_data, peak)
            self.measured_sigma_m = math.hypot(sigma_m, _LASTING_M)

    def _moments(self, log_density: Floats, among: Bools) -> tuple[float, float]:
        lengths_m, density = self.lengths_m[among], softmax(log_density[among])
        mean_m = float(density @ lengths_m)
        return mean_m, math.sqrt(density @ (lengths_m - mean_m) ** 2)


def _share(log_density: Floats, among: Bools) -> float:
    return float(softmax(log_density) @ among)
