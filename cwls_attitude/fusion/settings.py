"""The gyro filter's settings. Their defaults are defined here and nowhere else."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from transforms3d.euler import euler2mat

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.parameters import check_parameters, parameter

MAX_HEADING_SIGMA_DEG = 15.0  # Past this the errors are no longer small angles.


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
        "The gyro's angle random walk, vibration included. The default suits consumer IMUs.",
        (0.0001, 1.0),
    )
    gyro_drift_deg_s_sqrt_s: float = parameter(
        0.002, "The random walk of the gyro's bias, in the same sense.", (0.0002, 0.1)
    )

    def __post_init__(self) -> None:
        check_parameters(self)

    @property
    def body_from_imu(self) -> Floats:
        """The rotation (3, 3) that `imu_rpy_deg` describes."""
        return np.asarray(euler2mat(*np.radians(self.imu_rpy_deg), "sxyz"))
