"""Why no mounting fits an IMU, by the checks that watch it while it runs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from transforms3d.euler import mat2euler

from cwls_attitude.calibration.drive.stretches import Readings
from cwls_attitude.calibration.drive.track import DriveTrack
from cwls_attitude.estimator.attitude import Attitude, Velocity
from cwls_attitude.fusion import faults
from cwls_attitude.fusion.fused import FusedStatus
from cwls_attitude.fusion.health.glitches import MAX_GAP_S
from cwls_attitude.fusion.health.health import ImuMonitor
from cwls_attitude.fusion.history import History
from cwls_attitude.fusion.observation import Observation
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Floats

_MAX_S = 300.0  # What does not show in so long a drive will not show later.
_UNHELPFUL = FusedStatus.IMU_DISAGREES, FusedStatus.IMU_MOUNTING  # The mounting was only a guess.


def diagnosis(
    track: DriveTrack, readings: Readings, body_from_imu: Floats, settings: FusionSettings
) -> str:
    """Return the cause and the remedy of a fault, given about the mounting; empty if none shows."""
    roll, pitch, yaw = map(math.degrees, mat2euler(body_from_imu))
    health = ImuMonitor(replace(settings, imu_rpy_deg=(roll, pitch, yaw)))
    health.alarm(faults.DISAGREES)
    history: History | None = None
    count = 0  # Of the fixes seen.
    for time_s, values in zip(*readings, strict=True):
        row = np.insert(values.reshape(2, 3) @ body_from_imu.T, 3, 1.0, axis=1).ravel()
        interval_s = time_s - history.end_s if history else math.inf
        if history and interval_s <= MAX_GAP_S:
            history.add(time_s, row)
            health.take(values.tolist(), interval_s)
        else:
            history = History(time_s, row)
        while count < len(track.times_s) and track.times_s[count] <= min(time_s, _MAX_S):
            health.see(_observation(track, count))
            count += 1
        health.catch_up(history)
    return health.fault.reason if health.fault and health.fault.status not in _UNHELPFUL else ""


def _observation(track: DriveTrack, index: int) -> Observation:
    attitude, line = track.enu_from_body[index], track.line_body
    fix = Attitude(
        attitude, track.covariances_rad2[index], None if line is None else attitude @ line
    )
    velocity = Velocity(
        track.velocities_enu_m_s[index],
        np.diag(track.variances_m2_s2[index]),
        track.places_body_m[index],
        track.ages_s[index],
    )
    return Observation(track.times_s[index], fix, (velocity,))
