"""The risk in using GLONASS before its bias between channels is known.

That bias moves a fit much as another attitude would, so the other biases have to be searched too.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from cwls_attitude.estimator.ambiguities.candidates import SEARCH_BLURS_M, maxima
from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.ambiguities.search import search
from cwls_attitude.estimator.measurements.displacement import SAME_CANDIDATE_M

# Makes differ by up to about 3 cm for each channel. Half a step is 9 mm on the outer channels.
_BIASES_M = np.setdiff1d(np.arange(-12, 13), [0]) * 0.003
_STARTS = 24  # With the right bias, the truth is among the likeliest crossings.


class MakeCheck:
    """Gives the probability that the receivers are of two makes, and another attitude is right."""

    def __init__(self) -> None:
        self._doubt, self._weight = 1.0, 1.0

    def doubt(
        self, posterior: Posterior, weight: float, is_new: bool, sure: float, work_limit: int
    ) -> float:
        """Take in an epoch, `weight` of a sample after the last. A result stands for one sample.

        It clears no later leader that `is_new`.
        """
        self._weight += weight
        if is_new and self._doubt < 1 - sure:
            self._weight = 1.0
        if posterior.probability < sure:
            return 0.0
        if self._weight >= 1:
            log_rivals = [_log_rivals(posterior, each, work_limit) for each in _BIASES_M.tolist()]
            log_mean = np.logaddexp.reduce(log_rivals) - math.log(len(log_rivals))
            self._doubt, self._weight = float(expit(log_mean - posterior.log_evidence)), 0.0
        return self._doubt


def _log_rivals(posterior: Posterior, bias_m: float, work_limit: int) -> float:
    """Return the evidence for all other attitudes, if each channel adds this to the one before."""
    phases, shape, rows = posterior.phases, posterior.shape, posterior.phases.geometry.rows
    phases = replace(phases, cycles=phases.cycles - bias_m * rows.channel / rows.wavelength_m)
    starts_m = np.concatenate([posterior.fit.points_m[None], search(phases, shape, work_limit)])
    fits = maxima(phases, shape, starts_m[:_STARTS], SEARCH_BLURS_M)
    apart_m = phases.geometry.separation_m(fits.points_m, posterior.fit.points_m[None])[:, 0]
    return float(np.logaddexp.reduce(fits.log_evidence[apart_m >= SAME_CANDIDATE_M]))
