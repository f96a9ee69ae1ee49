"""Each reason for having no fused attitude, in words, and for how long it keeps the IMU out."""

from __future__ import annotations

import math
from typing import NamedTuple

from cwls_attitude.fusion.fused import FusedStatus

_PASSING_S = 2.0  # A fault that comes and goes, such as clipping, is then shown without a break.
LASTING_S = 30.0  # A wrong setting may only show again in the next bend.
_REPEAT_FACTOR, _MAX_REPEATS = 4.0, 3  # So the longest probation is half an hour.
_MEMORY_S = 120.0  # A fault that comes later than this after a probation is a new one.


class Fault(NamedTuple):
    """A status, its cause and remedy, and how long the IMU must then agree with GNSS."""

    status: FusedStatus
    reason: str
    probation_s: float = 0.0


NO_FIX = Fault(FusedStatus.NO_FIX, "GNSS has not given a heading yet: see the epochs' status")
STUCK = Fault(
    FusedStatus.IMU_SILENT, "the IMU is as good as silent: its samples lack numbers or new stamps"
)
TOO_STEEP = Fault(FusedStatus.NO_FIX, "the antennas' line is too steep to give a heading")


def coasted_too_long(limit_deg: float) -> Fault:
    """The heading's sigma has passed the limit."""
    return Fault(
        FusedStatus.COASTING_LIMIT,
        f"without fixes, the heading's sigma has passed max_coasting_sigma_deg, {limit_deg:g}°: "
        "the next fix starts it again",
    )


def silent(gap_s: float) -> Fault:
    """No usable sample has come for this long, which is endless if there never was one."""
    span = "so far" if math.isinf(gap_s) else f"for {abs(gap_s):.1f} s"
    reason = f"the IMU has been silent {span}: check it, its topic and its stamps"
    return Fault(FusedStatus.IMU_SILENT, reason)


def interrupted(gap_s: float) -> Fault:
    """The samples have come back after a gap, which is negative if their stamps went back."""
    cause = f"was silent for {gap_s:.1f} s" if gap_s > 0 else f"went back by {-gap_s:.1f} s"
    return Fault(FusedStatus.IMU_SILENT, f"the IMU {cause}: the next fix starts it again")


def off_the_clock(ahead_s: float) -> Fault:
    """The samples' stamps are this far ahead of the epochs'."""
    way = "ahead of" if ahead_s > 0 else "behind"
    return Fault(
        FusedStatus.IMU_CLOCK,
        f"the IMU's stamps are {abs(ahead_s):.1f} s {way} the epochs: stamp both by one clock",
    )


def frozen() -> Fault:
    """The gyro repeats itself."""
    reason = "the gyro is frozen, and repeats the same values: restart the IMU or its driver"
    return Fault(FusedStatus.IMU_FROZEN, reason, _PASSING_S)


def saturated(axis: str, rate_rad_s: float) -> Fault:
    """An axis of the gyro stays at its largest value."""
    reason = f"the gyro's {axis} axis is saturated at {math.degrees(rate_rad_s):.0f}°/s"
    return Fault(FusedStatus.IMU_SATURATED, f"{reason}: set a wider range", _PASSING_S)


def in_degrees() -> Fault:
    """The gyro's values are many times too large."""
    reason = "the gyro shows far more than the antennas turn, as if in degrees: give it in rad/s"
    return Fault(FusedStatus.IMU_UNITS, reason, LASTING_S)


def force_is_not_gravity(force_m_s2: float) -> Fault:
    """The accelerometer is absent, in other units, or has gravity taken out."""
    reason = f"the acceleration is {force_m_s2:.1f} on average: give it in m/s², with gravity in it"
    return Fault(FusedStatus.IMU_UNITS, reason, _PASSING_S)


def badly_mounted(sign: str) -> Fault:
    """The IMU's axes are not where the settings put them, as this sign shows."""
    remedy = (
        "check imu_rpy_deg, which calibrate can measure; also the antennas' order, and that the "
        "IMU is fixed to the rig and stamped within 0.2 s"
    )
    return Fault(FusedStatus.IMU_MOUNTING, f"{sign}: {remedy}", LASTING_S)


def wrong_hold(apart_rad: float) -> Fault:
    """A fix is this far from where the gyro has carried the earlier ones."""
    return Fault(
        FusedStatus.WRONG_HOLD,
        f"a fix is {math.degrees(apart_rad):.1f}° from the attitude held, so either was wrong: "
        "if this comes back, check imu_rpy_deg and the antennas' positions",
        _PASSING_S,
    )


class Probation:
    """Keeps the last fault in force for a while. One that keeps coming back stays for longer."""

    def __init__(self) -> None:
        self._fault: Fault | None = None
        self._until_s, self._count = -math.inf, 0

    def fault_at(self, time_s: float) -> Fault | None:
        """Return the fault that is in force."""
        return self._fault if time_s < self._until_s else None

    def recent(self, status: FusedStatus, time_s: float) -> int:
        """Return how many faults of this kind have lately followed each other."""
        is_same = self._fault is not None and self._fault.status is status
        return self._count if is_same and time_s < self._until_s + _MEMORY_S else 0

    def begin(self, fault: Fault, time_s: float) -> None:
        """Put a fault in force. A lasting one keeps its name, as others follow from it."""
        current = self.fault_at(time_s)
        if current and current.probation_s >= LASTING_S:
            fault = fault if fault == in_degrees() else current
        else:
            self._count = self.recent(fault.status, time_s) + 1
        repeats = min(self._count - 1, _MAX_REPEATS) * (fault.probation_s >= LASTING_S)
        self._fault, self._until_s = fault, time_s + fault.probation_s * _REPEAT_FACTOR**repeats
