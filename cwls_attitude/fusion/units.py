"""Tells a gyro in degrees a second from one in radians, by what else shows the platform's turn."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.fusion.correction import Observation
from cwls_attitude.fusion.history import History
from cwls_attitude.fusion.measurements import apart_rad
from cwls_attitude.fusion.rotations import shortest_turn_rad

_MAX_BIAS_RAD_S = math.radians(15.0)  # Five sigmas of a consumer gyro's.
_FACTOR = 8.0  # Midway between 1 and 57.
_MAX_INTERVAL_S = 2.5  # Of fixes between which the platform's turn is still known.
_SMOOTHING_S = 0.2


def is_in_degrees(
    history: History, time_s: float, now: Observation, before: Observation | None
) -> bool:
    """Compare the gyro with a fix at `time_s` on its clock, and with the fix before or Doppler."""
    assert now.fix is not None
    if before and before.fix and 0 < now.time_s - before.time_s < _MAX_INTERVAL_S:
        interval_s = now.time_s - before.time_s
        antennas_rad_s = np.linalg.norm(apart_rad(before.fix.enu_from_body, now.fix)) / interval_s
    elif len(now.velocities) > 1:
        (one, other), interval_s = now.velocities[:2], _SMOOTHING_S
        length_m = np.linalg.norm(other.position_body_m - one.position_body_m)
        antennas_rad_s = np.linalg.norm(other.enu_m_s - one.enu_m_s) / length_m
    else:
        return False
    rate_rad_s = history.mean(time_s - interval_s, time_s)[:3]
    if (line := now.fix.line_enu) is not None:
        line_body = line.dot(now.fix.enu_from_body)
        rate_rad_s = rate_rad_s - line_body * line_body.dot(rate_rad_s)
    gyro_rad_s = np.linalg.norm(rate_rad_s)
    if gyro_rad_s < max(_FACTOR * antennas_rad_s, _MAX_BIAS_RAD_S):
        return False
    # A badly mounted gyro shows a turn about the antennas' line as one across it. So does gravity.
    ends_s = time_s - interval_s, time_s
    forces_m_s2 = (history.mean(end_s - _SMOOTHING_S, end_s)[4:7] for end_s in ends_s)
    return bool(gyro_rad_s * interval_s > _FACTOR * np.linalg.norm(shortest_turn_rad(*forces_m_s2)))
