"""What is expected of the attitude besides this pass's epochs: a tilt, a prediction, testimony."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.attitude import UNKNOWN_ANGLE_VARIANCE_RAD2, Attitude
from cwls_attitude.estimator.hindsight import Testimony
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import IDENTITY, inverse, quadratic, skew
from cwls_attitude.solver.geometry import Geometry
from cwls_attitude.solver.priors import Shape

# The chances that an expectation does not hold at all, so that clear data overrule it. That of a
# prediction is high, as a badly mounted IMU shows only after some fixes.
_TILT_FAILURE, _PREDICTION_FAILURE = 0.002, 0.1
_OWN_ERROR_M = 0.02  # Of a candidate's baselines, which adds to that of a prediction.


def tilt_sigma_rad(sigma_deg: float) -> float:
    """Return the sigma of the prior on tilt. It is never below the error of a measured tilt."""
    return math.radians(max(sigma_deg, 0.5))


@dataclass(frozen=True, eq=False)
class Expectation:
    """`tilt_sigma_deg` is that of the settings. `attitude` is a caller's prediction."""

    tilt_sigma_deg: float = 0.0
    attitude: Attitude | None = None
    testimony: Testimony | None = None

    def starts_m(self, shape: Shape) -> Floats:
        """Return the predicted point (1, D), or none."""
        rotations = [] if self.attitude is None else [self.attitude.enu_from_body]
        return shape.placed(np.reshape(rotations, (-1, 3, 3)))

    def log_odds(self, shape: Shape, geometry: Geometry, points_m: Floats) -> Floats:
        """Return how much likelier each point is than with every attitude equally likely."""
        log_odds = np.zeros(len(points_m))
        if self.testimony:
            log_odds += self.testimony.log_odds(geometry, points_m)
        if self.tilt_sigma_deg:
            log_odds += _fallible(_log_level(shape, points_m, self.tilt_sigma_deg), _TILT_FAILURE)
        if self.attitude is not None:
            log_odds += _fallible(
                _log_predicted(shape, points_m, self.attitude), _PREDICTION_FAILURE
            )
        return log_odds


def _fallible(log_odds: Floats, chance: float) -> Floats:
    return np.logaddexp(log_odds + math.log(1 - chance), math.log(chance))


def _log_level(shape: Shape, points_m: Floats, sigma_deg: float) -> Floats:
    sigma_rad = tilt_sigma_rad(sigma_deg)
    tilt_rad = np.arccos(shape.rotations(points_m)[:, 2, 2].clip(-1.0, 1.0))
    peak = 2 / sigma_rad**2 if shape.angles == 3 else math.sqrt(2 / math.pi) / sigma_rad
    return np.asarray(math.log(peak) - 0.5 * (tilt_rad / sigma_rad) ** 2)


def _log_predicted(shape: Shape, points_m: Floats, attitude: Attitude) -> Floats:
    """Compare tilt and heading apart, so that one may be known and the other not at all."""
    from scipy.special import i0e  # Slow to import, and needed only with an IMU.

    rotation = attitude.enu_from_body
    levers_m = skew(shape.body_m.dot(rotation.T)).reshape(-1, 3)
    normal_m2 = levers_m.T.dot(levers_m)  # Singular about a line, which is not compared.
    own_rad2 = _OWN_ERROR_M**2 * inverse(normal_m2 + 1e-6 * normal_m2.trace() * IDENTITY)
    covariance_rad2 = attitude.covariance_enu_rad2 + own_rad2
    turns = shape.rotations(points_m) @ rotation.T
    if shape.line is None:
        apart_rad, design, volume = _apart(turns), np.eye(3), 4 * math.pi
    else:
        apart_rad, design, volume = _apart_in_line(turns, rotation.dot(shape.line))
    covariance_rad2 = design.dot(covariance_rad2).dot(design.T)
    tilt_rad, tilt_rad2 = apart_rad[:, :-1], covariance_rad2[:-1, :-1]
    log_peak = math.log(volume) - math.log(np.linalg.det(math.tau * tilt_rad2)) / 2
    log_tilt = max(log_peak, 0.0) - quadratic(tilt_rad, inverse(tilt_rad2)) / 2
    # The heading's density is von Mises's, and flat at the variance of an unknown angle.
    concentration = max(1 / covariance_rad2[-1, -1] - 1 / UNKNOWN_ANGLE_VARIANCE_RAD2, 0.0)
    log_heading = concentration * (np.cos(apart_rad[:, -1]) - 1) - math.log(i0e(concentration))
    return np.asarray(log_tilt + log_heading)


def _apart(turns: Floats) -> Floats:
    """Return rotations (n, 3, 3) as a tilt about east and north, and a turn about the vertical."""
    x, y, z = turns[:, 2].T
    sine = np.hypot(x, y) + 1e-12
    heading_rad = np.arctan2(turns[:, 1, 0] - turns[:, 0, 1], turns[:, 0, 0] + turns[:, 1, 1])
    return np.column_stack([*(np.array([y, -x]) * np.arctan2(sine, z) / sine), heading_rad])


def _apart_in_line(turns: Floats, line_enu: Floats) -> tuple[Floats, Floats, float]:
    """Return what rotations add to a line's elevation and azimuth, and its derivative (2, 3).

    Last comes the inverse of the elevation's density if all directions are equally likely.
    """
    x, y, z = np.vstack([line_enu, turns.dot(line_enu)]).T
    flat = np.maximum(np.hypot(x, y), 1e-3)
    angles_rad = np.column_stack([np.arctan2(z, flat), np.arctan2(y, x)])
    cos, sin, slope = math.cos(angles_rad[0, 1]), math.sin(angles_rad[0, 1]), z[0] / flat[0]
    design = np.array([[sin, -cos, 0.0], [-slope * cos, -slope * sin, 1.0]])
    return angles_rad[1:] - angles_rad[0], design, 2 / max(flat[0], 0.5)
