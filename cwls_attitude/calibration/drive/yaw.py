"""The antennas' yaw on a wheeled vehicle, from the heading and the direction of travel.

The middle of the axle that is not steered moves along the vehicle, forward or back. In that frame,
an antenna's speed to the left is

    left = -yaw * forward + rate * (lever + lag * forward + slip * forward * |forward|) + bias

`rate` is that of the turn, `lever` the way from the axle forward to the antenna, `lag` a delay of
the velocity, `slip` the tyres' slip angle for each m/s² of the turn, and `bias` an error of the
velocity that keeps its direction under the sky. All are fitted together.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.calibration.drive import robust
from cwls_attitude.calibration.drive.track import MAX_GAP_S, DriveTrack
from cwls_attitude.calibration.errors import CalibrationError
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.solver.arrays import inverse

MAX_SIGMA_DEG = 0.5  # What a tape measure achieves on a rig of 1 m.
LEAN_SIGMA_RAD = math.radians(1.5)  # A vehicle's mean lean: roads fall by 2.5 % to their side.
# Prior sigmas of yaw (rad), lever (m), lag (s), slip (rad s²/m) and bias east, north (m/s).
_PRIOR_SIGMAS = np.array([1.0, 5.0, 0.05, 0.005, 0.01, 0.01])
_CRAB_RAD = math.radians(0.1)  # A vehicle runs askew by its axles' alignment, the camber and wind.
_SWAY_M_S = 0.01  # Of a roof on its springs, at the least.
_MIN_SPEED_M_S = 0.2
_MIN_FIXES = 15
_STRETCH_S = 15.0  # Longer than a bend.
_MAX_SCATTER_RAD, _MAX_SCATTER_SIGMAS = math.radians(3.0), 3.0
_NO_AXIS_DEG = 3.0  # With a larger sigma, the way that the vehicle went means nothing.
_MOSTLY = 0.75  # Of the distance.
_ROUNDS = 8
_DRIVE = "drive forward for a few minutes under open sky, with long straights in several directions"


class Yaw(NamedTuple):
    """How far the antennas are turned to the left on the vehicle, beyond their positions."""

    angle_deg: float
    sigma_deg: float


class _Travel(NamedTuple):
    """For some of a track's fixes: the velocity as forward + i left, and the yaw with its rate."""

    fixes: Ints
    velocities_m_s: Floats
    yaws_rad: Floats
    rates_rad_s: Floats


def fit_yaw(track: DriveTrack) -> Yaw:
    """Return the yaw, or raise CalibrationError."""
    travel = _travel(track)
    if len(travel.fixes) < _MIN_FIXES:
        raise CalibrationError(f"only {len(travel.fixes)} fixes in a row show travel", _DRIVE)
    heading_sigmas_rad = np.sqrt(track.covariances_rad2[travel.fixes, 2, 2])
    noise_m_s = np.sqrt(
        track.variances_m2_s2[travel.fixes, :2].mean(axis=1)
        + (np.abs(travel.velocities_m_s) * heading_sigmas_rad) ** 2
        + _SWAY_M_S**2
    )
    yaw_rad, design, misfit_m_s, weights = _fit(travel, noise_m_s)
    forward_m_s = -design[:, 0]
    _check_wheeled(misfit_m_s, noise_m_s, np.abs(travel.velocities_m_s))

    covariance = _covariance(design, weights)
    stretches = np.unique(track.times_s[travel.fixes] // _STRETCH_S, return_inverse=True)[1]
    gradients = np.zeros((stretches.max() + 1, design.shape[1]))
    np.add.at(gradients, stretches, design * (weights * misfit_m_s)[:, None])
    shifts_rad = design @ covariance[0] * weights * forward_m_s * heading_sigmas_rad
    lasting_rad2 = (
        shifts_rad @ track.correlations()[np.ix_(travel.fixes, travel.fixes)] @ shifts_rad
    )
    rise = 0.0 if track.line_body is None else track.line_body[2]
    leaning_rad2 = (LEAN_SIGMA_RAD * rise) ** 2 / (1 - rise**2)
    own_rad2 = robust.widened(covariance, gradients)[0, 0]
    sigma_deg = math.degrees(math.sqrt(own_rad2 + lasting_rad2 + leaning_rad2 + _CRAB_RAD**2))
    if sigma_deg > _NO_AXIS_DEG:
        raise _uncertain(sigma_deg)
    angle_deg = _forward_deg(math.degrees(yaw_rad), forward_m_s)
    if sigma_deg > MAX_SIGMA_DEG:
        raise _uncertain(sigma_deg, is_leaning=leaning_rad2 > own_rad2 + lasting_rad2)
    return Yaw(angle_deg, sigma_deg)


def _travel(track: DriveTrack) -> _Travel:
    """Keep the fixes in motion that have a neighbour on each side."""
    times_s, yaws_rad = track.times_s, track.yaws_rad
    is_near = np.diff(times_s) <= MAX_GAP_S
    is_moving = np.linalg.norm(track.velocities_enu_m_s[1:-1, :2], axis=1) > _MIN_SPEED_M_S
    index = 1 + np.flatnonzero(is_near[:-1] & is_near[1:] & is_moving)
    if not len(index):
        return _Travel(index, *np.zeros((3, 0)))
    then_s = (times_s - track.ages_s)[index]
    yaws_then_rad = np.interp(then_s, times_s, yaws_rad)
    middles_s = (times_s[1:] + times_s[:-1]) / 2
    rates_rad_s = np.interp(then_s, middles_s, np.diff(yaws_rad) / np.diff(times_s))
    body_m_s = np.einsum("ni,nij->nj", track.velocities_enu_m_s, track.enu_from_body)[index]
    turned_since = np.exp(1j * (yaws_rad[index] - yaws_then_rad))
    return _Travel(index, body_m_s[:, :2] @ [1, 1j] * turned_since, yaws_then_rad, rates_rad_s)


def _fit(travel: _Travel, noise_m_s: Floats) -> tuple[float, Floats, Floats, Floats]:
    """Return the yaw up to half a turn, and each fix's row of the design, misfit and weight."""
    # Squaring makes forward and reverse alike.
    yaw_rad = -float(np.angle(np.sum(travel.velocities_m_s**2))) / 2
    weights, rate = 1 / noise_m_s**2, travel.rates_rad_s
    for _ in range(_ROUNDS):
        turned_m_s = travel.velocities_m_s * np.exp(1j * yaw_rad)
        forward, course_rad = turned_m_s.real, travel.yaws_rad - yaw_rad
        in_turns = rate, rate * forward, rate * forward * np.abs(forward)
        design = np.column_stack([-forward, *in_turns, -np.sin(course_rad), np.cos(course_rad)])
        found = _covariance(design, weights) @ ((weights * turned_m_s.imag) @ design)
        misfit_m_s = turned_m_s.imag - design @ found
        weights = robust.weights(misfit_m_s / noise_m_s) / noise_m_s**2
        yaw_rad += math.atan(found[0])
    return yaw_rad, design, misfit_m_s, weights


def _covariance(design: Floats, weights: Floats) -> Floats:
    return inverse((design.T * weights) @ design + np.diag(_PRIOR_SIGMAS**-2))


def _check_wheeled(misfit_m_s: Floats, noise_m_s: Floats, speeds_m_s: Floats) -> None:
    scatter_rad = robust.spread(misfit_m_s / speeds_m_s)
    is_noise = robust.spread(misfit_m_s / noise_m_s) < _MAX_SCATTER_SIGMAS
    if scatter_rad > _MAX_SCATTER_RAD and not is_noise:
        raise CalibrationError(
            f"the direction of travel strays from the heading by {math.degrees(scatter_rad):.0f} "
            "deg, which wheels do not allow",
            "drive on firm ground, with one axle not steered; boats and drones cannot show the yaw",
        )


def _forward_deg(yaw_deg: float, forward_m_s: Floats) -> float:
    """Choose between a yaw and its opposite. Most of the travel is taken to be forward."""
    share = np.maximum(forward_m_s, 0.0).sum() / np.abs(forward_m_s).sum()
    is_small = abs(yaw_deg) < 45
    if share >= _MOSTLY or (is_small and share > 1 - _MOSTLY):
        return yaw_deg
    if is_small:
        raise CalibrationError(
            "the heading was about 180 deg from the direction of travel, so the antennas may be "
            "swapped",
            "check the order of the inputs, or drive forward",
        )
    if share <= 1 - _MOSTLY:
        return math.remainder(yaw_deg + 180, 360)
    raise CalibrationError(
        "the antennas lie across the vehicle, and it went both ways, so its front is unknown",
        "drive mostly forward",
    )


def _uncertain(sigma_deg: float, is_leaning: bool = False) -> CalibrationError:
    return CalibrationError(
        f"the yaw is uncertain by {sigma_deg:.2f} deg, and {MAX_SIGMA_DEG} deg is the most that "
        "will do",
        "mount the antennas at one height, or add a third" if is_leaning else _DRIVE,
    )
