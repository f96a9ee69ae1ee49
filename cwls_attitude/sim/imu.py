"""A gyro and an accelerometer on a moving rig.

The Earth is flat and at rest here. Its rotation, 0.004 °/s, is far below a consumer gyro's bias.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.priors import GRAVITY_M_S2
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim.motion import Trajectory, rotation_from_rpy
from cwls_attitude.sim.scenario import check_limits, instants_within

_GRAVITY_ENU_M_S2 = np.array([0.0, 0.0, -GRAVITY_M_S2])
_BLOCK = 500  # Samples that are computed at once.
_ERROR_LIMITS = {
    "gyro_bias_sigma_deg_s": (0.0, 100.0),
    "gyro_scale_sigma": (0.0, 0.5),
    "gyro_noise_deg_sqrt_s": (0.0, 10.0),
    "gyro_drift_deg_s_sqrt_s": (0.0, 10.0),
    "accelerometer_bias_sigma_m_s2": (0.0, 10.0),
    "accelerometer_scale_sigma": (0.0, 0.5),
    "accelerometer_noise_m_s_sqrt_s": (0.0, 10.0),
    "misalignment_sigma_deg": (0.0, 10.0),
}


@dataclass(frozen=True)
class Imu:
    """A consumer IMU and its place on the rig. An invalid value raises InputError.

    `rpy_deg` is its frame in the body frame, as `imu_rpy_deg` is in the settings. Its stamps are
    `clock_offset_s` later than the truth. Biases, scale errors and the tilt of each axis towards
    the others are drawn once a run with the sigmas given. Noise is white, and is given as the
    random walk of its integral. The gyro's bias also walks, and its readings clip at its range.
    The last two are as `imu_gyro_scale` and `imu_accel_scale`: its readings are divided by them.
    """

    rate_hz: float = 100.0
    rpy_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    position_body_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    clock_offset_s: float = 0.0
    gyro_bias_sigma_deg_s: float = 2.0
    gyro_scale_sigma: float = 0.01
    gyro_noise_deg_sqrt_s: float = 0.01
    gyro_drift_deg_s_sqrt_s: float = 0.001
    gyro_range_deg_s: float = 500.0
    accelerometer_bias_sigma_m_s2: float = 0.1
    accelerometer_scale_sigma: float = 0.01
    accelerometer_noise_m_s_sqrt_s: float = 0.003
    misalignment_sigma_deg: float = 0.2
    gyro_scale: tuple[float, float, float] = (1.0, 1.0, 1.0)
    accel_scale: tuple[float, float, float] = (1.0, 1.0, 1.0)

    def __post_init__(self) -> None:
        for name in ("rpy_deg", "position_body_m", "gyro_scale", "accel_scale"):
            if np.shape(given := getattr(self, name)) != (3,):
                raise InputError(f"{name}: expected three numbers, got {given!r}")
        check_limits(self, rate_hz=(1, 2e3), rpy_deg=(-360, 360), position_body_m=(-1e3, 1e3))
        check_limits(self, clock_offset_s=(-1e5, 1e5), gyro_range_deg_s=(0, math.inf))
        check_limits(self, **_ERROR_LIMITS)
        FusionSettings(imu_gyro_scale=self.gyro_scale, imu_accel_scale=self.accel_scale)  # Checks.

    @classmethod
    def of(cls, settings: FusionSettings) -> Imu:
        """Return a consumer IMU with the mounting and the units that settings describe."""
        gyro, force = settings.imu_gyro_scale, settings.imu_accel_scale
        return cls(rpy_deg=settings.imu_rpy_deg, gyro_scale=gyro, accel_scale=force)

    def true_ns(self, sample: ImuSample) -> int:
        """Return when one of its samples was taken: the stamp less the clock's offset."""
        return sample.time_ns - round(self.clock_offset_s * 1e9)

    def ideal(self) -> Imu:
        """Return an IMU of the same rate, place and clock that measures without error."""
        zeros: dict[str, Any] = dict.fromkeys(_ERROR_LIMITS, 0.0)
        return replace(self, gyro_range_deg_s=math.inf, **zeros)


CONSUMER_IMU = Imu()


def imu_samples(
    motion: Trajectory, start: GpsTime, duration_s: float, imu: Imu = CONSUMER_IMU, seed: int = 0
) -> Iterator[ImuSample]:
    """Yield the samples whose middle is at or after `start` and before the end.

    Each is the mean over its own span. The same arguments always give the same samples.
    """
    errors = _Errors(imu, np.random.default_rng([seed, 2]))
    count = instants_within(duration_s, imu.rate_hz)
    for first in range(0, count, _BLOCK):
        indices = range(first, min(first + _BLOCK, count))
        rates_rad_s, forces_m_s2 = errors.added_to(*_true_readings(motion, imu, indices))
        rates_rad_s, forces_m_s2 = rates_rad_s / imu.gyro_scale, forces_m_s2 / imu.accel_scale
        stamps = (start + (index / imu.rate_hz + imu.clock_offset_s) for index in indices)
        yield from map(ImuSample, map(GpsTime.to_unix_ns, stamps), rates_rad_s, forces_m_s2)


def _true_readings(motion: Trajectory, imu: Imu, indices: range) -> tuple[Floats, Floats]:
    """Return the rates and specific forces (N, 3) in the IMU's frame, from the poses between."""
    from scipy.spatial.transform import Rotation  # Slow to import, and `solve` never needs it.

    edges = range(indices.start - 1, indices.stop + 2)
    poses = [motion((edge - 0.5) / imu.rate_hz) for edge in edges]
    enu_from_body = np.array([pose.enu_from_body for pose in poses])
    way_m = np.array([pose.position_enu_m for pose in poses]) + enu_from_body @ imu.position_body_m
    at_edges_m_s2 = np.diff(way_m, 2, axis=0) * imu.rate_hz**2
    force_enu_m_s2 = (at_edges_m_s2[:-1] + at_edges_m_s2[1:]) / 2 - _GRAVITY_ENU_M_S2

    body_from_imu = rotation_from_rpy(*np.radians(imu.rpy_deg))
    enu_from_imu = Rotation.from_matrix(enu_from_body[1:-1] @ body_from_imu)
    turns_rad = (enu_from_imu[:-1].inv() * enu_from_imu[1:]).as_rotvec()
    at_middles = enu_from_imu[:-1] * Rotation.from_rotvec(turns_rad / 2)
    return turns_rad * imu.rate_hz, at_middles.apply(force_enu_m_s2, inverse=True)


class _Errors:
    """One unit's errors, from the moment it is switched on."""

    def __init__(self, imu: Imu, random: np.random.Generator) -> None:
        self._imu, self._random = imu, random
        self._gyro_gain = self._gain(imu.gyro_scale_sigma)
        self._accelerometer_gain = self._gain(imu.accelerometer_scale_sigma)
        self._gyro_bias_deg_s = random.normal(0, imu.gyro_bias_sigma_deg_s, 3)
        self._accelerometer_bias_m_s2 = random.normal(0, imu.accelerometer_bias_sigma_m_s2, 3)

    def added_to(self, rates_rad_s: Floats, forces_m_s2: Floats) -> tuple[Floats, Floats]:
        """Return what the unit reads for its next samples (N, 3)."""
        imu, root_hz = self._imu, math.sqrt(self._imu.rate_hz)
        draws = self._random.normal(size=(len(rates_rad_s), 3, 3))
        walk, gyro, accelerometer = draws.swapaxes(0, 1)
        walked_deg_s = np.cumsum(walk, axis=0) * imu.gyro_drift_deg_s_sqrt_s / root_hz
        bias_deg_s = self._gyro_bias_deg_s + walked_deg_s
        self._gyro_bias_deg_s = bias_deg_s[-1]
        error_rad_s = np.radians(bias_deg_s + gyro * imu.gyro_noise_deg_sqrt_s * root_hz)
        range_rad_s = math.radians(imu.gyro_range_deg_s)
        noise_m_s2 = accelerometer * imu.accelerometer_noise_m_s_sqrt_s * root_hz
        return (
            np.clip(rates_rad_s @ self._gyro_gain + error_rad_s, -range_rad_s, range_rad_s),
            forces_m_s2 @ self._accelerometer_gain + self._accelerometer_bias_m_s2 + noise_m_s2,
        )

    def _gain(self, scale_sigma: float) -> Floats:
        sigmas = np.full((3, 3), math.radians(self._imu.misalignment_sigma_deg))
        np.fill_diagonal(sigmas, scale_sigma)
        return np.eye(3) + self._random.normal(0, sigmas)
