"""Finds time tags that were rounded while their measurements were left alone.

Receivers such as u-blox's sample within half a millisecond of the second, and tag that instant
whole milliseconds off it. After rounding they seem to sample so far apart, and no attitude fits.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from cwls_attitude.estimator.ambiguities.candidates import SEARCH_BLURS_M, maxima
from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.ambiguities.search import search
from cwls_attitude.estimator.ambiguities.work import Work
from cwls_attitude.estimator.likelihood.priors import Shape
from cwls_attitude.estimator.measurements.frontend import Measurements
from cwls_attitude.estimator.measurements.phases import Phases
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import NoFix

_STEP_S = 0.001
_LOG_MARGIN = 10.0  # Chance gives so much more log evidence once in 20,000 epochs.
_LENGTH_SIGMA_M = 0.01


class TagCheck:
    """`mismatch` names the antennas whose phases fit only with other tags, or is empty."""

    def __init__(self, settings: Settings) -> None:
        self.mismatch = ""
        self._names = [antenna.name for antenna in settings.antennas]
        self._weight = 1.0

    def observe(
        self, measured: Measurements, posterior: Posterior, weight: float, work: Work
    ) -> None:
        """Take in an epoch, `weight` of a sample after the last. Once a sample, try other tags."""
        self._weight += weight
        if posterior.probability > 0.99 and not posterior.is_surprising:
            self.mismatch = ""
            return
        lags_s = {a: lag for a, lag in measured.untagged_lags_s.items() if abs(lag) > _STEP_S / 2}
        if self._weight < 1 or not lags_s or not work.spend(is_urgent=True):
            return
        self._weight, self.mismatch = 0.0, ""
        log_least = max(posterior.log_evidence, 0.0) + _LOG_MARGIN
        for phases, body_m in zip(
            posterior.phases.baselines(), posterior.shape.body_m, strict=True
        ):
            (antenna,) = phases.geometry.rows.antennas
            steps = lags_s.get(antenna, 0.0) / _STEP_S
            for count in {math.floor(steps), math.ceil(steps)} - {0}:
                shape = Shape(body_m[None], _LENGTH_SIGMA_M)
                if _log_evidence(measured, phases, shape, count * _STEP_S, work) > log_least:
                    self.mismatch = (
                        f"the time tags of {self._names[measured.reference]} and "
                        f"{self._names[antenna]} are {abs(count)} ms off against their "
                        "measurements, as if they had been rounded: use the raw logs, or convert "
                        "them with the tags left as they are"
                    )


def _log_evidence(
    measured: Measurements, phases: Phases, shape: Shape, error_s: float, work: Work
) -> float:
    """Return that of one baseline's best fit, if its lag was taken so much too long."""
    sky, rows = measured.sky, phases.geometry.rows
    rate_m_s = sky.range_rate_m_s[sky.satellite_id.searchsorted(rows.satellite_id)]
    phases = replace(phases, cycles=phases.cycles + rate_m_s * error_s / rows.wavelength_m)
    with contextlib.suppress(NoFix):
        if len(starts_m := search(phases, shape, work.limit)):
            return float(np.max(maxima(phases, shape, starts_m, SEARCH_BLURS_M).log_evidence))
    return -math.inf
