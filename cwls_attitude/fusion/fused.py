"""What the filter says about one IMU sample, and about the IMU."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.gnss.arrays import Floats

if TYPE_CHECKING:
    from cwls_attitude.fusion.state import State


class FusedStatus(str, enum.Enum):
    """`fused`, `coasting`, or one word for why there is no attitude. Releases may add words."""

    FUSED = "fused"
    COASTING = "coasting"  # The gyro alone has carried the heading since the last fix.
    NO_FIX = "no_fix"  # GNSS has not given a heading yet.
    COASTING_LIMIT = "coasting_limit"
    WRONG_HOLD = "wrong_hold"  # A fix contradicts the attitude that earlier ones led to.
    IMU_SILENT = "imu_silent"
    IMU_CLOCK = "imu_clock"  # Its stamps are far from those of the epochs.
    IMU_FROZEN = "imu_frozen"
    IMU_SATURATED = "imu_saturated"
    IMU_UNITS = "imu_units"
    IMU_MOUNTING = "imu_mounting"
    IMU_AXES = "imu_axes"  # One of its sensors has an axis reversed, or two swapped.
    IMU_DISAGREES = "imu_disagrees"  # It does not move as the antennas do, for no known cause.

    def __str__(self) -> str:
        return self.value

    @property
    def is_fault(self) -> bool:
        """Whether something is wrong, as against GNSS being absent."""
        return self is FusedStatus.WRONG_HOLD or self.value.startswith("imu_")


@dataclass(frozen=True, eq=False)
class Inertial:
    """A sample in the body frame, less the biases and scale errors found, with covariances."""

    rate_rad_s: Floats
    rate_covariance: Floats
    force_m_s2: Floats
    force_covariance: Floats


class Lineage(NamedTuple):
    """For the smoother: the state behind an attitude, and the `effect` of its `TURNING` errors."""

    state: State
    effect: Floats


@dataclass(frozen=True, eq=False)
class Fused:
    """One sample's result, at its own `time_ns`.

    `attitude` and `inertial` are None unless the status is `fused` or `coasting`; `reason` then
    gives the cause and the remedy. `probability` and `satellites` are those of the last fix.
    """

    time_ns: int
    status: FusedStatus
    reason: str = ""
    attitude: Attitude | None = None
    inertial: Inertial | None = None
    probability: float = 0.0
    satellites: int = 0
    lineage: Lineage | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class ImuReport:
    """The filter's state, for people. The figures are None until it has a heading.

    `gyro_bias_rad_s` is in the body frame. `clock_offset_s` is by how much the IMU's stamps are
    later than the epochs' for one instant. `passed_over` counts the samples that were not used.
    """

    status: FusedStatus
    reason: str = ""
    gyro_bias_rad_s: Floats | None = None
    clock_offset_s: float | None = None
    clock_offset_sigma_s: float | None = None
    heading_sigma_rad: float | None = None
    since_fix_s: float | None = None
    passed_over: int = 0
