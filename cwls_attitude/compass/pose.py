"""The body's pose: an antenna's position and velocity, with the lever arm taken out."""

from __future__ import annotations

from typing import NamedTuple

from cwls_attitude.compass.lever_arm import (
    ACCELERATION_M_S2,
    EYE,
    UNKNOWN_RATE,
    Rate,
    arm_of,
    covariance_now,
    origin_velocity,
)
from cwls_attitude.estimator.attitude import Attitude, Velocity
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.earth import enu_from_ecef_at, geodetic_from_ecef
from cwls_attitude.gnss.position import Position, Sky

MAX_CARRY_S = 1.5  # Bridges fixes at 1 Hz that come late, and no missing one.

# One sigma. The mean of two velocities is then off by JERK t^2 / 12 for the time t between them.
_JERK_M_S3 = 1.0


class Moment(NamedTuple):
    """An epoch, as a pose needs it. `instant_ns` is on the clock of the IMU's samples.

    `sky` was seen from `seen_from_body_m`, and the receiver's fixes are of `antenna_body_m`.
    """

    utc_ns: int
    instant_ns: int
    attitude: Attitude | None
    rate: Rate | None
    velocity: Velocity | None
    sky: Sky | None
    seen_from_body_m: Floats
    antenna_body_m: Floats


class BodyPose(NamedTuple):
    """The body's origin at an instant. `moment` is the epoch that it stems from."""

    utc_ns: int
    position: Position
    attitude: Attitude | None
    rate: Rate
    enu_from_ecef: Floats
    moment: Moment


def pose_at(moment: Moment, antenna: Position, place_body_m: Floats) -> BodyPose:
    """Return an epoch's pose, given where a point of the body was at that instant."""
    attitude, rate = moment.attitude, moment.rate or UNKNOWN_RATE
    enu_from_ecef = enu_from_ecef_at(*geodetic_from_ecef(antenna.ecef_m)[:2])
    arm_m, arm_m2 = arm_of(place_body_m, attitude)
    motion = origin_velocity(moment.velocity, attitude, rate) if moment.velocity else (None, None)
    position = antenna._replace(
        ecef_m=antenna.ecef_m - arm_m.dot(enu_from_ecef),
        covariance_m2=antenna.covariance_m2 + arm_m2,
        velocity_m_s=motion[0],
        velocity_covariance_m2_s2=motion[1],
    )
    return BodyPose(moment.utc_ns, position, attitude, rate, enu_from_ecef, moment)


def antenna_carried(antenna: Position, before: Moment, now: Moment) -> Position | None:
    """Move the first antenna on to the next epoch by its own mean velocity, if it may be."""
    step_s = (now.utc_ns - before.utc_ns) / 1e9
    carried_s, first, last = antenna.carried_s + step_s, before.velocity, now.velocity
    if not (first and last and now.sky and step_s > 0 and carried_s <= MAX_CARRY_S):
        return None
    if any((each.position_body_m != now.antenna_body_m).any() for each in (first, last)):
        return None
    way_m = (first.enu_m_s + last.enu_m_s) * (step_s / 2)
    mean_m2_s2 = (covariance_now(first) + covariance_now(last)) / 2
    mean_m2_s2 += (_JERK_M_S3 * step_s**2 / 12) ** 2 * EYE
    growth_s2 = carried_s**2 - antenna.carried_s**2  # Successive velocities err alike.
    return antenna._replace(
        ecef_m=antenna.ecef_m + way_m.dot(now.sky.enu_from_ecef),
        covariance_m2=antenna.covariance_m2 + growth_s2 * mean_m2_s2,
        carried_s=carried_s,
    )


def pose_carried(pose: BodyPose, fused: Fused) -> BodyPose | None:
    """Move an epoch's pose on to a sample by its velocity, if it may be."""
    position, ahead_ns = pose.position, fused.time_ns - pose.moment.instant_ns
    velocity_m_s, velocity_m2_s2 = position.velocity_m_s, position.velocity_covariance_m2_s2
    ahead_s = ahead_ns / 1e9
    carried_s = position.carried_s + abs(ahead_s)
    if velocity_m_s is None or velocity_m2_s2 is None or carried_s > MAX_CARRY_S:
        return None
    if not (pose.attitude and fused.attitude and fused.inertial):
        return None
    change_m2_s2 = (ACCELERATION_M_S2 * ahead_s) ** 2 * EYE
    position = Position(
        position.ecef_m + velocity_m_s.dot(pose.enu_from_ecef) * ahead_s,
        position.covariance_m2 + (velocity_m2_s2 + change_m2_s2 / 4) * ahead_s**2,
        position.source,
        position.is_approximate,
        velocity_m_s,
        velocity_m2_s2 + change_m2_s2,
        carried_s,
    )
    rate = Rate(fused.inertial.rate_rad_s, fused.inertial.rate_covariance)
    utc_ns = pose.utc_ns + ahead_ns
    return BodyPose(utc_ns, position, fused.attitude, rate, pose.enu_from_ecef, pose.moment)
