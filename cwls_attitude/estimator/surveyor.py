"""Surveys of an unknown baseline, with the estimator's weights. `calibrate` makes them."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.evidence import normalised
from cwls_attitude.estimator.measurements.phases import CarrierPhases, Weighting
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.solver.circles import WorkLimit, free_crossings, likeliest
from cwls_attitude.solver.phases import CodeFit
from cwls_attitude.solver.search import start_count
from cwls_attitude.solver.survey import UNLISTED, Survey

__all__ = ["BaselineSurvey", "CarrierPhases", "Surveyor"]

_ANY_LENGTH_M = 1000.0  # Wide enough for the code to show that two antennas are not of one rig.
_OVERLAP_M = 0.1  # A crossing may lie this far from the maximum that it leads to.
_WORK_LIMIT = 1_000_000  # Crossings in one epoch: all within 5 m, in some hundred megabytes.

BaselineSurvey = Survey[CarrierPhases]


class Surveyor:
    """Takes epochs of one baseline, each so many `samples` after the last; learns their noise."""

    def __init__(self, settings: Settings) -> None:
        self._weighting = Weighting(settings)

    def keys_used(self, measured: Measurements) -> Ints:
        """Return those of the rows that count. GLONASS serves only where nothing else does."""
        return self._weighting.channels.corrected(measured.singles)[0].key

    def code(self, measured: Measurements, samples: float) -> CodeFit:
        """Return what the code says of the baseline."""
        return self._weighting.weigh(measured, _ANY_LENGTH_M, samples).code

    def survey(
        self, measured: Measurements, lengths_m: Floats, samples: float = 0.0
    ) -> BaselineSurvey | None:
        """Search among these lengths. Return None if that is too much work, or finds nothing."""
        self._weighting.forget_outliers()  # Those found at one length would count against others.
        phases = self._weighting.weigh(measured, lengths_m[-1], samples)
        ends_m = max(lengths_m[0] - _OVERLAP_M, 0.0), lengths_m[-1] + _OVERLAP_M
        try:
            crossings_m = free_crossings(phases, ends_m, _WORK_LIMIT)
        except WorkLimit:
            return None
        starts_m = likeliest(phases, crossings_m, start_count(phases))
        return Survey.of(phases, starts_m) if len(starts_m) else None

    def learn(self, survey: BaselineSurvey, length_m: float, samples: float) -> None:
        """Learn from the last survey's fits of this length, as far as they are more than chance."""
        log_odds = survey.log_odds_at(length_m)
        samples *= 1 - normalised(np.append(log_odds, math.log(UNLISTED)))[-1]
        self._weighting.learn(survey.phases, survey.candidates.fits, normalised(log_odds), samples)
