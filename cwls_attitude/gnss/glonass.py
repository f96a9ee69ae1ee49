"""GLONASS orbits: a broadcast state, integrated as in the GLONASS ICD 5.1, section A.3.1.2."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cwls_attitude.gnss import earth
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.ephemeris import GlonassEphemeris
from cwls_attitude.gnss.kepler import ELEMENT_COUNT, SatelliteStates
from cwls_attitude.gnss.signals import GLONASS
from cwls_attitude.gnss.time import DAY_S, WEEK_S, GpsTime

CHANNELS = range(-7, 14)  # Satellites have kept to -7 to 6 since 2005.
MOSCOW_AHEAD_S = 3 * 3600  # GLONASS time is UTC plus this.
MARK = -1.0  # In a packed row's second place, where a Keplerian one has no negative number.

# PZ-90 (table 3.2). The frame is within centimetres of the other systems'.
_GRAVITY_M3_S2, _RADIUS_M, _J2, _ROTATION_RAD_S = (
    3.9860044e14,
    6_378_136.0,
    1.0826257e-3,
    7.292115e-5,
)
_STEP_S = 90.0  # The ICD's Runge-Kutta steps then err by 2 mm in half an hour.
_CENTRIFUGAL = np.array([[1.0], [1.0], [0.0]]) * _ROTATION_RAD_S**2
_CORIOLIS = np.array([[0.0, 2, 0], [-2, 0, 0], [0, 0, 0]]) * _ROTATION_RAD_S
_OBLATENESS = np.array([[1.0], [1.0], [3.0]])


def ephemeris(
    prn: int,
    channel: int,
    health: int,
    toe: GpsTime,
    clock_bias_s: float,
    clock_drift_s_s: float,
    state: Sequence[float],
) -> GlonassEphemeris:
    """Return an ephemeris. `state` is position, velocity and acceleration, in metres and seconds.

    `prn` is the slot, `toe` is tb on the GPS scale, and the clock's bias is -TauN. Impossible
    values raise nothing; `Orbits.add` refuses them.
    """
    x, y, z, vx, vy, vz, ax, ay, az = map(float, state)
    toe_moscow_s = (toe.tow_s - toe.leap_seconds + MOSCOW_AHEAD_S) % DAY_S
    root, eccentricity, anomaly, perigee, inclination, node = _ellipse((x, y, z), (vx, vy, vz))
    return GlonassEphemeris(
        *(GLONASS, prn, round(toe_moscow_s / 900) % 96, health, toe, toe),
        *(clock_bias_s, clock_drift_s_s, 0.0, 0.0),
        *(root, eccentricity, anomaly, 0.0, perigee, inclination, 0.0),
        math.remainder(node + earth.ROTATION_RAD_S * toe.tow_s, math.tau),
        *(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        *(channel, (x, y, z), (vx, vy, vz), (ax, ay, az)),
    )


def time_near(near: GpsTime, moscow_time_of_day_s: float) -> GpsTime:
    """Return the instant closest to `near` at which GLONASS clocks show this time of day."""
    tow_s = moscow_time_of_day_s - MOSCOW_AHEAD_S + near.leap_seconds
    return GpsTime(near.week, tow_s + DAY_S * round((near.tow_s - tow_s) / DAY_S))


def pack(e: GlonassEphemeris) -> Floats:
    """Return the row that `propagate` needs, as long as a Keplerian one."""
    row = np.zeros(ELEMENT_COUNT)
    row[:5] = e.toe.week * WEEK_S + e.toe.tow_s, MARK, e.channel, e.clock_bias_s, e.clock_drift_s_s
    row[5:14] = *e.position_ecef_m, *e.velocity_ecef_m_s, *e.acceleration_ecef_m_s2
    return row


def channels_of(rows: Floats) -> Floats:
    """Return each packed row's channel; 0 for other systems."""
    return np.where(rows[:, 1] == MARK, rows[:, 2], 0.0)


def propagate(rows: Floats, time: GpsTime, offset_s: Floats | float = 0.0) -> SatelliteStates:
    """Evaluate rows made by `pack` at `time + offset_s`; the offset may differ from row to row."""
    columns = np.ascontiguousarray(rows.T)
    age_s = (time.week * WEEK_S - columns[0]) + time.tow_s + offset_s
    state, pull = columns[5:11], columns[11:14]
    count = math.ceil(np.abs(age_s).max(initial=1.0) / _STEP_S)
    step_s = age_s / count
    for _ in range(count):
        first = _rates(state, pull)
        second = _rates(state + first * (step_s / 2), pull)
        third = _rates(state + second * (step_s / 2), pull)
        fourth = _rates(state + third * step_s, pull)
        state = state + (first + 2 * (second + third) + fourth) * (step_s / 6)
    bias_s, drift = columns[3:5]
    return SatelliteStates(state[:3].T, state[3:].T, bias_s + drift * age_s, drift, 0 * drift)


def _rates(state: Floats, pull_m_s2: Floats) -> Floats:
    position, velocity = state[:3], state[3:]
    square = np.einsum("in,in->n", position, position)
    oblate = 1.5 * _J2 * _RADIUS_M**2 / square * (_OBLATENESS - 5 * position[2] ** 2 / square)
    factor = _CENTRIFUGAL - _GRAVITY_M3_S2 / (square * np.sqrt(square)) * (1 + oblate)
    return np.concatenate([velocity, factor * position + _CORIOLIS.dot(velocity) + pull_m_s2])


def _ellipse(position_m: Sequence[float], velocity_m_s: Sequence[float]) -> tuple[float, ...]:
    """Return √a, e, M, ω, i and the node's longitude of the osculating ellipse; zeros if none."""
    x, y, z = position_m
    radius_m = math.hypot(x, y, z)
    vx, vy = velocity_m_s[0] - _ROTATION_RAD_S * y, velocity_m_s[1] + _ROTATION_RAD_S * x
    vz, speed_m_s = velocity_m_s[2], math.hypot(vx, vy, velocity_m_s[2])
    if not (_RADIUS_M < radius_m < 1e9 and speed_m_s < math.sqrt(1.5 * _GRAVITY_M3_S2 / radius_m)):
        return (0.0,) * 6
    axis_m = 1 / (2 / radius_m - speed_m_s**2 / _GRAVITY_M3_S2)
    e_cos = 1 - radius_m / axis_m
    e_sin = (x * vx + y * vy + z * vz) / math.sqrt(_GRAVITY_M3_S2 * axis_m)
    eccentricity, anomaly = math.hypot(e_cos, e_sin), math.atan2(e_sin, e_cos)
    squash = math.sqrt(max(1 - eccentricity**2, 0.0))
    true_anomaly = math.atan2(squash * math.sin(anomaly), math.cos(anomaly) - eccentricity)
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    node, inclination = math.atan2(hx, -hy), math.atan2(math.hypot(hx, hy), hz)
    latitude = math.atan2(z, (x * math.cos(node) + y * math.sin(node)) * math.sin(inclination))
    perigee = math.remainder(latitude - true_anomaly, math.tau)
    return math.sqrt(axis_m), eccentricity, anomaly - e_sin, perigee, inclination, node
