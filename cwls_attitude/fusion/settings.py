"""The gyro filter's settings. Their defaults are defined here and nowhere else."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from transforms3d.euler import euler2mat

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.parameters import check_parameters, parameter

MAX_HEADING_SIGMA_DEG = 15.0  # Past this the errors are no longer small angles.
_RADIAN_TOLERANCE = 0.005  # Of a quarter turn: 1.57, 3.14 and 4.71 are within it, 1.6 is not.


@dataclass(frozen=True)
class FusionSettings:
    """All that the filter is told. An invalid value raises InputError, naming its key."""

    imu_rpy_deg: tuple[float, float, float] = parameter(
        (0.0, 0.0, 0.0),
        "The IMU's frame in the body frame: roll, pitch and yaw about fixed axes, as in URDF.",
        (-360.0, 360.0),
    )
    max_coasting_sigma_deg: float = parameter(
        10.0,
        "Without fixes, the fused attitude stops when the heading's sigma passes this.",
        (0.1, MAX_HEADING_SIGMA_DEG),
        live=True,
    )
    gyro_noise_deg_sqrt_s: float = parameter(
        0.03,
        "The gyro's angle random walk, unless its samples show more. It suits consumer IMUs.",
        (0.0001, 1.0),
    )
    gyro_drift_deg_s_sqrt_s: float = parameter(
        0.002, "The random walk of the gyro's bias, in the same sense.", (0.0002, 0.1)
    )
    imu_gyro_scale: tuple[float, float, float] = parameter(
        (1.0, 1.0, 1.0),
        "Factors on the gyro's own x, y and z: 0.0174533 for degrees, negative to reverse an axis.",
        (-1e4, 1e4),
    )
    imu_accel_scale: tuple[float, float, float] = parameter(
        (1.0, 1.0, 1.0), "The same for the accelerometer: 9.80665 for g.", (-1e4, 1e4)
    )

    def __post_init__(self) -> None:
        check_parameters(self)
        for key in ("imu_gyro_scale", "imu_accel_scale"):
            if not all(factors := getattr(self, key)):
                raise InputError(f"{key}: expected three factors other than 0, got {list(factors)}")

    @property
    def doubt(self) -> str:
        """What may be a slip in these settings, with its remedy; empty if nothing is."""
        quarters = np.array(self.imu_rpy_deg) / (math.pi / 2)
        is_quarter = (np.abs(quarters - np.rint(quarters)) < _RADIAN_TOLERANCE) & (quarters != 0)
        if np.abs(quarters).max() > 4.01 or not np.rint(quarters[is_quarter]).any():
            return ""
        degrees = ", ".join(f"{math.degrees(each):.0f}" for each in self.imu_rpy_deg)
        return f"imu_rpy_deg is in degrees, but looks like radians: did you mean [{degrees}]?"

    @property
    def body_from_imu(self) -> Floats:
        """The rotation (3, 3) that `imu_rpy_deg` describes."""
        return np.asarray(euler2mat(*np.radians(self.imu_rpy_deg), "sxyz"))
