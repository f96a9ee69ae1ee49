"""How the antennas and the IMU sit on a vehicle: each found from a drive, or refused on its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from transforms3d.euler import euler2mat

from cwls_attitude.calibration.drive.imu_mounting import ImuMounting, fit_imu
from cwls_attitude.calibration.drive.track import DriveLog
from cwls_attitude.calibration.drive.yaw import Yaw, fit_yaw
from cwls_attitude.calibration.errors import CalibrationError
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError

__all__ = [
    "DriveLog",
    "ImuMounting",
    "Mounting",
    "Yaw",
    "find_mounting",
    "turned_imu",
    "turned_positions_m",
]

_DRIVE_M = 20.0  # A rig that ends up no further away was only turned or shifted.


@dataclass(frozen=True, eq=False)
class Mounting:
    """Each part is a result, or the reason for its refusal. `imu` is None if there was none.

    Both are in the body frame of the settings that were given. `is_drive` is whether the rig left
    its place.
    """

    yaw: Yaw | str
    imu: ImuMounting | str | None
    is_drive: bool = False


def find_mounting(
    log: DriveLog,
    settings: Settings,
    samples: Iterable[ImuSample] | None = None,
    progress: Callable[[float], None] = lambda share: None,
    fusion: FusionSettings | None = None,
) -> Mounting:
    """Return what the drive shows of a rig whose shape the settings have right."""
    try:
        track = log.track(settings, lambda share: progress(share / 2))
    except CalibrationError as error:
        return Mounting(str(error), None if samples is None else str(error))
    yaw: Yaw | str
    imu: ImuMounting | str | None = None
    try:
        yaw = fit_yaw(track)
    except CalibrationError as error:
        yaw = str(error)
    if samples is not None:
        try:
            imu = fit_imu(track, samples, lambda share: progress((1 + share) / 2), fusion)
        except InputError as error:  # The samples' reader may refuse as well.
            imu = str(error)
    return Mounting(yaw, imu, track.reach_m > _DRIVE_M)


def turned_positions_m(positions_body_m: Floats, yaw: Yaw, pivot_body_m: Floats) -> Floats:
    """Return the antennas' positions in the vehicle's frame, which shares the point `pivot`."""
    return np.asarray((positions_body_m - pivot_body_m) @ _vehicle_from_body(yaw).T + pivot_body_m)


def turned_imu(imu: ImuMounting, yaw: Yaw) -> ImuMounting:
    """Return the IMU's mounting in the vehicle's frame. The yaw's sigma adds to its own."""
    turn = _vehicle_from_body(yaw)
    added_rad2 = np.diag([0.0, 0.0, math.radians(yaw.sigma_deg) ** 2])
    covariance_rad2 = turn @ imu.covariance_rad2 @ turn.T + added_rad2
    return imu._replace(body_from_imu=turn @ imu.body_from_imu, covariance_rad2=covariance_rad2)


def _vehicle_from_body(yaw: Yaw) -> Floats:
    return np.asarray(euler2mat(0.0, 0.0, math.radians(yaw.angle_deg), "sxyz"))
