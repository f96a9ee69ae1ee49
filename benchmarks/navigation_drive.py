"""A simulated drive as a robot's sensors would publish it, for `navigation_stack`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from cwls_attitude.formats.positions.fix import Quality, ReceiverFix
from cwls_attitude.formats.positions.message import make_fix
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.earth import geodetic_from_ecef
from cwls_attitude.sim import Faults, Imu, Outage, Pose, Scenario, Simulator
from cwls_attitude.sim.motion import Platform, rotation_from_rpy

RIG_M = {"rear": [-1.2, 0.5, 0.8], "front": [-0.2, 0.5, 0.8]}  # A lever arm of 1.3 m.
COLD_S, PARKED_S, DURATION_S = 3.0, 10.0, 55.0  # The front antenna is missing while it is cold.
OUTAGE_S = (35.0, 45.0)  # Of all GNSS, in the runs that have an IMU.
TOPICS = {
    "gnss/rear/observations": messages.OBSERVATIONS,
    "gnss/front/observations": messages.OBSERVATIONS,
    "gnss/rear/fix": "sensor_msgs/msg/NavSatFix",
    "imu/data": messages.IMU,
    "odometry/wheel": "nav_msgs/msg/Odometry",
}

_GNSS_HZ, _WHEEL_HZ, _IMU_HZ = 5, 20, 50
_FIRST_YAW_RAD = math.radians(140)  # Far from the filter's first guess of 0.
_FIX_SIGMA_M = 0.01  # What the exact fixes claim, as RTK would.
_WHEEL_SIGMAS = (0.02, 0.02, 0.02)  # Of the speeds forward and left, and of the yaw rate.
_WHEEL_SCALE = 1.02  # Worn tyres, and a track width that is a little off.


class Reading(NamedTuple):
    """A message without its stamp, and when it was measured."""

    elapsed_s: float
    topic: str
    message: Any


def speeds(elapsed_s: float) -> tuple[float, float]:
    """Return the speed (up to 2 m/s) and the yaw rate (up to 17 deg/s, to either side)."""
    moving_s = max(elapsed_s - PARKED_S, 0.0)
    ramp = math.sin(math.pi / 2 * min(moving_s / 4, 1.0)) ** 2
    return ramp * (1.5 + 0.5 * math.sin(0.3 * moving_s)), ramp * 0.3 * math.sin(0.4 * moving_s)


def _rates(elapsed_s: float, state: Any) -> list[float]:
    speed_m_s, rate_rad_s = speeds(elapsed_s)
    return [speed_m_s * math.cos(state[2]), speed_m_s * math.sin(state[2]), rate_rad_s]


# East, north and yaw at a time. The IMU's samples take second differences, hence the tolerances.
truth = solve_ivp(
    _rates,
    (-1.0, DURATION_S + 1.0),
    [0.0, 0.0, _FIRST_YAW_RAD],
    dense_output=True,
    max_step=0.05,
    rtol=1e-12,
    atol=1e-12,
).sol


def simulator(has_imu: bool, seed: int) -> Simulator:
    """Return the receivers on the drive."""

    def motion(elapsed_s: float) -> Pose:
        east_m, north_m, yaw_rad = truth(elapsed_s)
        return Pose(rotation_from_rpy(0.0, 0.0, yaw_rad), (east_m, north_m, 0.0))

    outages = (Outage(0.0, COLD_S, 1), *([Outage(*OUTAGE_S)] if has_imu else []))
    scenario = Scenario(
        duration_s=DURATION_S,
        rate_hz=_GNSS_HZ,
        systems="GEC",
        motion=motion,
        faults=Faults(outages=outages),
        seed=seed,
    )
    return Simulator(list(RIG_M.values()), scenario)


def gnss_readings(make: Any, receivers: Simulator) -> Iterator[Reading]:
    """Yield the observations, and the first antenna's exact position."""
    platform = Platform(receivers.site_ecef_m, receivers.scenario.motion)
    for epoch in receivers.epochs():
        elapsed_s = epoch.time - receivers.scenario.start
        for name, seen in zip(RIG_M, epoch.observations, strict=True):
            if seen is not None:
                made = messages.make_observations(make, messages.make_header(make, 0, name), seen)
                yield Reading(elapsed_s, f"gnss/{name}/observations", made)
        if epoch.observations[0] is not None:
            antenna_ecef_m, _ = platform.antenna(receivers.positions_body_m[0], elapsed_s)
            *angles_rad, height_m = geodetic_from_ecef(antenna_ecef_m)
            place = *map(math.degrees, angles_rad), height_m
            fix = ReceiverFix(Quality.GROUND_BASED, *place, (_FIX_SIGMA_M,) * 3)
            made = make_fix(make, messages.make_header(make, 0, "rear"), fix)
            yield Reading(elapsed_s, "gnss/rear/fix", made)


def imu_readings(make: Any, receivers: Simulator) -> Iterator[Reading]:
    """Yield the samples of a consumer IMU."""
    start_ns = receivers.scenario.start.to_unix_ns()
    for sample in receivers.imu_samples(Imu(rate_hz=_IMU_HZ)):
        made = messages.make_raw_imu(make, messages.make_header(make, 0, "imu"), sample)
        yield Reading((sample.time_ns - start_ns) / 1e9, "imu/data", made)


def wheel_readings(make: Any, seed: int) -> Iterator[Reading]:
    """Yield wheel odometry with noise while it moves, and an error of scale."""
    random = np.random.default_rng(seed)
    for elapsed_s in np.arange(0.0, DURATION_S, 1 / _WHEEL_HZ).tolist():
        measured = _WHEEL_SCALE * np.array(speeds(elapsed_s))
        measured += random.normal(0.0, _WHEEL_SIGMAS[::2]) * (elapsed_s > PARKED_S)
        made = make(TOPICS["odometry/wheel"], child_frame_id="base_link")
        made.header.frame_id = "odom"
        made.twist.twist.linear.x, made.twist.twist.angular.z = measured.tolist()
        made.twist.covariance[[0, 7, 35]] = np.square(_WHEEL_SIGMAS)
        yield Reading(elapsed_s, "odometry/wheel", made)
