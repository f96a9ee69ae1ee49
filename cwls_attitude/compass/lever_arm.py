"""From an antenna's position and velocity to those of the body's origin."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import Attitude, Velocity
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.earth import turned_covariance

EYE = np.eye(3)
ACCELERATION_M_S2 = 1.5  # One sigma of what is not measured: a car's, in town.

_HIDDEN = 1.5  # Among reflections, a velocity's error is so many times what its residuals show.
_UNSEEN_RAD2 = 1.0  # An unknown turn moves a point by about its distance from the axis, no more.
_UNSEEN_RAD2_S2 = 0.2**2  # Of the rate about a line of antennas: a small boat's rolling.
_ANGULAR_ACCELERATION_RAD_S2 = 0.1  # One sigma, of a car that steers into a bend.


class Rate(NamedTuple):
    """The body's angular velocity about its own axes, and its covariance."""

    body_rad_s: Floats
    covariance_rad2_s2: Floats


UNKNOWN_RATE = Rate(np.zeros(3), 0.5**2 * EYE)  # A brisk turn on the spot is one sigma.


def arm_of(place_body_m: Floats, attitude: Attitude | None) -> tuple[Floats, Floats]:
    """Return the way from the origin to a point, in east, north, up, and its covariance.

    Without an attitude the way is zero, and its whole length is the sigma of each axis.
    """
    if attitude is None:
        return np.zeros(3), place_body_m.dot(place_body_m) * EYE
    arm_m, line = attitude.enu_from_body.dot(place_body_m), attitude.line_enu
    turn_rad2 = _bounded(attitude.covariance_enu_rad2, line, _UNSEEN_RAD2)
    covariance_m2 = turned_covariance(arm_m, turn_rad2)
    if line is not None:  # A turn t also pulls it in by r t^2 / 2, and E[t^4] is 3 sigma^4.
        radius_m = arm_m - line.dot(arm_m) * line
        covariance_m2 += 0.75 * line.dot(turn_rad2).dot(line) ** 2 * radius_m[:, None] * radius_m
    return arm_m, covariance_m2


def origin_velocity(
    velocity: Velocity, attitude: Attitude | None, rate: Rate
) -> tuple[Floats, Floats]:
    """Return v - rate x arm, in east, north, up, and its covariance."""
    place_m, covariance = velocity.position_body_m, covariance_now(velocity)
    if attitude is None:
        return velocity.enu_m_s, covariance + place_m.dot(place_m) * UNKNOWN_RATE.covariance_rad2_s2
    (arm_m, arm_m2), turn = arm_of(place_m, attitude), attitude.enu_from_body
    rate_rad_s = turn.dot(rate.body_rad_s)
    covariance += turned_covariance(arm_m, turn.dot(rate.covariance_rad2_s2).dot(turn.T))
    covariance += turned_covariance(rate_rad_s, arm_m2)
    (p, q, r), (x, y, z) = rate_rad_s.tolist(), arm_m.tolist()
    return velocity.enu_m_s - (q * z - r * y, r * x - p * z, p * y - q * x), covariance


def covariance_now(velocity: Velocity) -> Floats:
    """Return the covariance of an antenna's velocity, taken for that of the epoch's instant."""
    return _HIDDEN**2 * velocity.covariance_m2_s2 + (ACCELERATION_M_S2 * velocity.age_s) ** 2 * EYE


def rate_between(before: Attitude, now: Attitude, interval_s: float) -> Rate:
    """Return the mean rate between two independent attitudes, taken for the present one."""
    first, last = (
        _bounded(each.covariance_enu_rad2 / interval_s**2, each.line_enu, _UNSEEN_RAD2_S2 / 2)
        for each in (before, now)
    )
    covariance = now.enu_from_body.T.dot(first + last).dot(now.enu_from_body)
    return mean_rate(before, now, interval_s, covariance)


def mean_rate(before: Attitude, now: Attitude, interval_s: float, noise_rad2_s2: Floats) -> Rate:
    """Return the same, given the covariance of the mean."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = (
        before.enu_from_body.T.dot(now.enu_from_body).ravel().tolist()
    )
    axis = zy - yz, xz - zx, yx - xy  # Twice the sine long. A quaternion would take far longer.
    size = math.hypot(*axis)
    angle_rad = math.atan2(size, xx + yy + zz - 1)
    lag_rad2_s2 = (_ANGULAR_ACCELERATION_RAD_S2 * interval_s / 2) ** 2 * EYE
    return Rate(
        np.array(axis) * (size and angle_rad / size / interval_s), noise_rad2_s2 + lag_rad2_s2
    )


def _bounded(covariance: Floats, axis: Floats | None, most: float) -> Floats:
    """Return a covariance whose variance along a unit axis is at most `most`."""
    if axis is None or (variance := axis.dot(covariance).dot(axis)) <= most:
        return covariance
    shrink = EYE - (1 - (most / variance) ** 0.5) * axis[:, None] * axis
    return np.asarray(shrink.dot(covariance).dot(shrink))
