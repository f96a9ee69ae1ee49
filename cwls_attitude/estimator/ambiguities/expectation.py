"""What is expected of the attitude besides GNSS: that it is about level, or near a prediction."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.likelihood.priors import Shape
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import dots, skew

_FAILURE_CHANCE = 0.002  # That an expectation does not hold at all, so clear data overrule it.
_OWN_ERROR_M = 0.02  # Of a candidate's baselines, which adds to that of a prediction.


def tilt_sigma_rad(sigma_deg: float) -> float:
    """Return the sigma of the prior on tilt. It is never below the error of a measured tilt."""
    return math.radians(max(sigma_deg, 0.5))


@dataclass(frozen=True, eq=False)
class Expectation:
    """`tilt_sigma_deg` is that of the settings. `attitude` is a caller's prediction."""

    tilt_sigma_deg: float = 0.0
    attitude: Attitude | None = None

    def starts_m(self, shape: Shape) -> Floats:
        """Return the predicted point (1, D), or none."""
        rotations = [] if self.attitude is None else [self.attitude.enu_from_body]
        return shape.placed(np.reshape(rotations, (-1, 3, 3)))

    def log_odds(self, shape: Shape, points_m: Floats) -> Floats:
        """Return how much likelier each point is than with every attitude equally likely."""
        log_odds = np.zeros(len(points_m))
        if self.tilt_sigma_deg:
            log_odds += _fallible(_log_level(shape, points_m, self.tilt_sigma_deg))
        if self.attitude is not None:
            log_odds += _fallible(_log_predicted(shape, points_m, self.attitude))
        return log_odds


def _fallible(log_odds: Floats) -> Floats:
    return np.logaddexp(log_odds, math.log(_FAILURE_CHANCE))


def _log_level(shape: Shape, points_m: Floats, sigma_deg: float) -> Floats:
    sigma_rad = tilt_sigma_rad(sigma_deg)
    tilt_rad = np.arccos(shape.rotations(points_m)[:, 2, 2].clip(-1.0, 1.0))
    peak = 2 / sigma_rad**2 if shape.angles == 3 else math.sqrt(2 / math.pi) / sigma_rad
    return np.asarray(math.log(peak) - 0.5 * (tilt_rad / sigma_rad) ** 2)


def _log_predicted(shape: Shape, points_m: Floats, attitude: Attitude) -> Floats:
    """Compare baselines, not rotations, so that a turn which they cannot show does not count."""
    predicted_m = shape.placed(attitude.enu_from_body[None])[0]
    levers_m = skew(predicted_m.reshape(-1, 3)).reshape(-1, 3)
    spread_m2 = levers_m @ attitude.covariance_enu_rad2 @ levers_m.T
    variances_m2, axes = np.linalg.eigh(spread_m2 + _OWN_ERROR_M**2 * np.eye(len(levers_m)))
    # A wide arc curves away from its tangent by about its variance over its radius.
    variances_m2 += variances_m2[-1] ** 2 / (predicted_m @ predicted_m)
    apart = (points_m - predicted_m) @ axes / np.sqrt(variances_m2)
    width = np.log(math.tau * variances_m2[-shape.angles :]).sum() / 2
    return np.asarray(max(math.log(shape.volume) - width, 0.0) - dots(apart, apart) / 2)
