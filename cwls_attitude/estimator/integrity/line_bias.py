"""Checks the configured line biases of a common clock. A wrong one would pass for tilt."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.ambiguities.candidates import SEARCH_BLURS_M
from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.likelihood.priors import Flat
from cwls_attitude.estimator.settings import Settings

_MISMATCH_M, _MISMATCH_SIGMAS = 0.01, 4.0  # Less tilts a baseline by no more than noise does.
_BIASES_M = np.arange(-0.35, 0.35, 0.01)  # Two bands tell biases apart over about this range.


def bias_mismatch(posterior: Posterior, settings: Settings) -> str:
    """Fit each baseline with clock terms, which should be zero. Name the biases that are off."""
    wrong = []
    starts_m = posterior.fit.points_m.reshape(-1, 1, 3)
    for phases, start_m in zip(posterior.phases.baselines(own_clocks=True), starts_m, strict=True):
        fit = phases.mixture.fit(Flat(), start_m, (0.05, *SEARCH_BLURS_M)).select(0)
        geometry, span_m = phases.geometry, phases.errors.span_m
        clocks_m = geometry.clocks @ fit.clocks_m
        weight = fit.sound / (fit.scale * phases.errors.variance_m2) + 1e-9
        share = weight / weight.sum()
        agreement = np.cos(math.tau * (clocks_m - _BIASES_M[:, None]) / span_m) @ share
        rough_m = _BIASES_M[(agreement - 0.1 * np.abs(_BIASES_M)).argmax()]  # Of equals, the least.
        clocks_m -= span_m * np.rint((clocks_m - rough_m) / span_m)
        error_m, lever = share @ clocks_m, share @ geometry.design
        sigma_m = np.sqrt(1 / weight.sum() + lever @ fit.covariance_m2 @ lever)
        if abs(error_m) > max(_MISMATCH_M, _MISMATCH_SIGMAS * sigma_m):
            name = settings.antennas[geometry.rows.antennas[0]].name
            wrong.append(f"the line bias of {name} is measured {error_m:+.3f} m off")
    remedy = "correct line_bias_m, or let `cwls-attitude calibrate` measure it"
    return f"{'; '.join(wrong)}: {remedy}" if wrong else ""
