"""Each reason for having no fused attitude, in words. `health.explanations` has more of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from cwls_attitude.fusion.fused import FusedStatus
from cwls_attitude.fusion.priors import GRAVITY_M_S2

_LEAST_IN_G = 0.7  # The least that an accelerometer in g reads on average.


class Fault(NamedTuple):
    """A status, and its cause and remedy."""

    status: FusedStatus
    reason: str


TWO_HOLDS = Fault(
    FusedStatus.WRONG_HOLD,
    "the gyro leads to one attitude from earlier fixes and to another from later ones: check the "
    "antennas' positions, and that the IMU is fastened",
)
NO_FIX = Fault(FusedStatus.NO_FIX, "GNSS has not given a heading yet: see the epochs' status")
NO_TILT = Fault(FusedStatus.NO_FIX, "the acceleration hides gravity: the next fix will show it")
TOO_STEEP = Fault(FusedStatus.NO_FIX, "the antennas' line is too steep to give a heading")
STUCK = Fault(
    FusedStatus.IMU_SILENT, "the IMU is as good as silent: its samples lack numbers or new stamps"
)
WENT_BACK = Fault(FusedStatus.IMU_CLOCK, "the IMU's stamps go back: check what stamps them")
_UNTIL_A_TURN = "it is used again once it has followed a turn"
DISAGREES = Fault(
    FusedStatus.IMU_DISAGREES,
    f"the IMU does not move as the antennas do: check that it is fastened; {_UNTIL_A_TURN}",
)
GRAVITY_ELSEWHERE = Fault(
    FusedStatus.IMU_DISAGREES,
    "gravity is not where the antennas have it: turn and accelerate, which will show the cause",
)
DEAD = Fault(
    FusedStatus.IMU_FROZEN,
    f"the gyro is dead, and shows none of the antennas' turns: restart the IMU; {_UNTIL_A_TURN}",
)
NO_GRAVITY = Fault(
    FusedStatus.IMU_UNITS,
    "the acceleration has gravity removed: give the driver's raw values, which have it",
)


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


def frozen(axes: Sequence[str]) -> Fault:
    """These axes of the gyro repeat themselves."""
    part = {1: "the gyro's {} axis is", 2: "the gyro's {} axes are", 3: "the gyro is"}[len(axes)]
    cause = f"{part.format(' and '.join(axes))} dead or frozen at one value"
    return Fault(FusedStatus.IMU_FROZEN, f"{cause}: restart the IMU or its driver; {_UNTIL_A_TURN}")


def saturated(axis: str, rate_rad_s: float) -> Fault:
    """An axis of the gyro stays at its largest value."""
    reason = f"the gyro's {axis} axis is saturated at {math.degrees(rate_rad_s):.0f}°/s"
    return Fault(FusedStatus.IMU_SATURATED, f"{reason}: set a wider range")


def force_is_not_gravity(force_m_s2: float) -> Fault:
    """The accelerometer reads this on average, which no platform makes it do."""
    if force_m_s2 < _LEAST_IN_G:
        return NO_GRAVITY
    if force_m_s2 < GRAVITY_M_S2:
        remedy = f"if it is in g, multiply imu_accel_scale by {GRAVITY_M_S2}; else leave gravity in"
    else:
        remedy = f"multiply imu_accel_scale by about {GRAVITY_M_S2 / force_m_s2:.2g}"
    reason = f"the acceleration is far from 9.8 m/s² on average: {remedy}"
    return Fault(FusedStatus.IMU_UNITS, reason)


def wrong_hold(apart_rad: float) -> Fault:
    """A fix is this far from where the gyro has carried the earlier ones."""
    return Fault(
        FusedStatus.WRONG_HOLD,
        f"a fix is {math.degrees(apart_rad):.1f}° from the attitude held, so either was wrong: "
        "if this comes back, check the antennas' positions",
    )
