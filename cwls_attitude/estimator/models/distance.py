"""What is believed of the distance between two antennas: a probability for each length."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.evidence import Evidence, lasting_ratios, normalised
from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.solver.survey import STEP_M

_REACH_M = 2.0  # The largest error that can be measured.
_TAIL_FREEDOM = 2.0  # Of Student's t: one taped distance in 70 is off by 6 cm, by a slip.
_MAX_LEAD = 12.0  # However long a length was measured, an epoch's data can overturn it.
_WRONG_M, _WRONG_SIGMAS = 0.03, 4.0  # A distance that is off by more than both is wrong.
_WRONG_SHARE = 0.4  # So is one that is off by this share of itself, however roughly it is known.
_GROSS = 2.0  # Off by so many times that, it leads to other integers.
_PEAK_M = 0.025  # Lengths this close to the likeliest are one measurement of it.
_LASTING_M = 0.002  # The error of a measured distance that no time averages out.
# A length is called measured if others have less than this probability, with the prior and without.
_OTHER_LENGTHS = 1e-3, 0.1
_TOLERANT_LOG_ODDS = math.log(30.0)  # Its lead over the configured one, each less one satellite.


class Distance:
    """The posterior of one distance, from the configured value and the epochs' surveys.

    `gross_chance` is that of an error that leads to other integers, and `past_gross_chance` that
    without the last epoch. `length_m` and `sigma_m` are the best estimate short of such an error,
    and `likeliest_m` is that of all. `measured_m` is what the data alone say, if they are sure that
    it is not the configured value.
    """

    def __init__(self, configured_m: float, sigma_m: float) -> None:
        self.configured_m, self._prior_sigma_m = configured_m, sigma_m
        self.tolerance_m = min(max(_WRONG_M, _WRONG_SIGMAS * sigma_m), _WRONG_SHARE * configured_m)
        shorter = int(min(configured_m - STEP_M, _REACH_M) / STEP_M)
        errors_m = np.arange(-shorter, _REACH_M / STEP_M) * STEP_M
        self.lengths_m = configured_m + errors_m
        self._right = np.abs(errors_m) <= self.tolerance_m
        self._gross = np.abs(errors_m) > _GROSS * self.tolerance_m
        spread = np.log1p((errors_m / sigma_m) ** 2 / _TAIL_FREEDOM)
        self._log_prior = -(_TAIL_FREEDOM + 1) / 2 * spread
        self._log_prior -= np.logaddexp.reduce(self._log_prior)
        # Of this distance alone, and with the support of the rest of the rig.
        self._alone, self._supported = (Evidence(self._log_prior, _MAX_LEAD) for _ in range(2))
        self.length_m, self.sigma_m = configured_m, sigma_m
        self.likeliest_m = configured_m
        self.measured_m: float | None = None
        self.measured_sigma_m = math.inf
        self.gross_chance = self.past_gross_chance = _share(self._log_prior, self._gross)

    def log_evidence(self, log_likelihood: Floats) -> float:
        """Return an epoch's evidence for the configured length, given that for `lengths_m`."""
        return float(np.logaddexp.reduce((self._log_prior + log_likelihood)[self._right]))

    def add(
        self, log_likelihood: Floats, log_tolerant: Floats, samples: float, log_support: float = 0.0
    ) -> None:
        """Take in an epoch's evidence for `lengths_m`, so many `samples` after the last.

        `log_tolerant` is the same if one satellite is faulty all along, and only that adds up over
        time. `log_support` is what the angles to other baselines add for the configured length.
        """
        alone, supported, support = self._alone, self._supported, log_support * self._right
        alone.advance(samples)
        supported.advance(samples)
        # Small leads do not move the length, but they do count against a gross error.
        alone.observe(log_likelihood, lasting_ratios(log_tolerant))
        log_lasting = np.minimum(log_tolerant, log_likelihood)
        supported.observe(log_likelihood + support, log_lasting + support)
        self.gross_chance = _share(supported.log_posterior, self._gross)
        self.past_gross_chance = _share(self._log_prior + supported.log_past, self._gross)
        log_lasting = self._log_prior + alone.log_past + alone.log_ratios
        self.length_m, sigma_m = self._moments(log_lasting, self._right)
        self.sigma_m = min(max(sigma_m, _LASTING_M), self._prior_sigma_m)
        self.likeliest_m = float(self.lengths_m[log_lasting.argmax()])
        log_data = alone.log_past + log_likelihood
        self._measure(log_data, log_tolerant, int(supported.log_posterior.argmax()))

    def _measure(self, log_data: Floats, log_tolerant: Floats, likeliest: int) -> None:
        peak = np.abs(self.lengths_m - self.lengths_m[likeliest]) <= _PEAK_M
        others = _share(self._log_prior + log_data, ~peak), _share(log_data, ~peak)
        is_measured = all(
            share < limit for share, limit in zip(others, _OTHER_LENGTHS, strict=True)
        )
        if is_measured and abs((self.measured_m or -1.0) - self.lengths_m[likeliest]) > _PEAK_M:
            # One satellite's lasting fault lets another length fit, but then no better without it.
            errors_m = np.abs(self.lengths_m - self.configured_m)
            configured = self._right & (errors_m <= errors_m[likeliest] / 2)
            is_measured = (
                log_tolerant[peak].max() - log_tolerant[configured].max() > _TOLERANT_LOG_ODDS
            )
        self.measured_m = None
        if is_measured:
            self.measured_m, sigma_m = self._moments(log_data, peak)
            self.measured_sigma_m = math.hypot(sigma_m, _LASTING_M)

    def _moments(self, log_density: Floats, among: Bools) -> tuple[float, float]:
        lengths_m, density = self.lengths_m[among], normalised(log_density[among])
        mean_m = float(density @ lengths_m)
        return mean_m, math.sqrt(density @ (lengths_m - mean_m) ** 2)


def _share(log_density: Floats, among: Bools) -> float:
    return float(normalised(log_density) @ among)
