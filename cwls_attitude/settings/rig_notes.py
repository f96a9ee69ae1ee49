"""A rig in words, and what `tilt_sigma_deg` would do for it."""

from __future__ import annotations

import math

import numpy as np
from transforms3d.euler import euler2mat

from cwls_attitude.estimator.attitude import UNKNOWN_ANGLE_VARIANCE_RAD2, Attitude
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.priors import Shape

_LARGE_SIGMA_DEG = 1.0  # Several times what noise gives on a baseline of a metre.
_SLOPE_DEG = 5.0  # A ramp, or the camber of a track.
_STEEP_SINE = math.sqrt(0.5)  # Beyond 45 degrees, a tilt moves the yaw by more than itself.
_REMEDY = "on a vehicle or boat, set tilt_sigma_deg to the usual size of pitch and roll, such as 5"


def rig_in_words(settings: Settings) -> str:
    """Return each antenna's position, and its distance from the first."""
    first, texts = settings.antennas[0], []
    for each in settings.antennas:
        texts.append(f"{each.name} at [{', '.join(f'{metres:g}' for metres in each.position_m)}]")
        if each is not first:
            texts[-1] += f", {math.dist(each.position_m, first.position_m):.3f} m from {first.name}"
    return "; ".join(texts)


def tilt_advice(settings: Settings) -> str:
    """Say if the unseen turn about a line of antennas spoils the yaw, level or on a side slope."""
    slopes = (_yaw_warning_at(settings, roll_deg) for roll_deg in (0.0, _SLOPE_DEG, -_SLOPE_DEG))
    return next(filter(None, slopes), "")


def tilt_warning(settings: Settings, attitude: Attitude | None, has_imu: bool = False) -> str:
    """Say if it does so on level ground, or else in the attitude that was just published.

    An IMU sees that turn while it works, so with one only the published attitude counts.
    """
    level = "" if has_imu else _yaw_warning_at(settings, 0.0)
    if level or attitude is None or settings.tilt_sigma_deg:
        return level
    variances_rad2, axes_enu = np.linalg.eigh(attitude.covariance_enu_rad2)
    if variances_rad2[-1] < UNKNOWN_ANGLE_VARIANCE_RAD2 / 2:
        return ""
    return _yaw_warning(attitude.enu_from_body, axes_enu[:, -1], "at the present tilt")


def _yaw_warning_at(settings: Settings, roll_deg: float) -> str:
    if settings.tilt_sigma_deg:
        return ""
    positions_m = settings.positions_body_m
    line_body = Shape(positions_m[1:] - positions_m[0], settings.position_sigma_m).line
    if line_body is None:
        return ""
    enu_from_body = euler2mat(math.radians(roll_deg), 0.0, 0.0)
    level = "as their heights differ" if line_body[2] else "as it runs diagonally"
    where = f"on a side slope of {abs(roll_deg):g} deg" if roll_deg else level
    return _yaw_warning(enu_from_body, enu_from_body @ line_body, where)


def _yaw_warning(enu_from_body: Floats, line_enu: Floats, where: str) -> str:
    unseen_rad2 = UNKNOWN_ANGLE_VARIANCE_RAD2 * np.outer(line_enu, line_enu)
    unseen = Attitude(enu_from_body, unseen_rad2, line_enu)
    sigma_deg = math.degrees(unseen.roll_pitch_yaw_sigma_rad[2])
    if sigma_deg < _LARGE_SIGMA_DEG:
        return ""
    first = "mount them apart horizontally; " if abs(line_enu[2]) > _STEEP_SINE else ""
    return (
        f"the antennas lie in a line and cannot see the turn about it, so {where} the yaw's sigma "
        f"is {sigma_deg:.1f} deg: {first}{_REMEDY}"
    )
