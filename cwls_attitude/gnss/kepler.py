"""Satellite position, velocity and clock from broadcast elements, for many satellites at once.

The algorithm is that of IS-GPS-200, table 20-IV, which Galileo, QZSS and BeiDou share apart from
their constants and BeiDou's geostationary satellites.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.earth import GRAVITY_M3_S2, ROTATION_RAD_S, SPIN_RAD_S
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GPS, QZSS, SPEED_OF_LIGHT_M_S
from cwls_attitude.gnss.time import BEIDOU_LAG_S, WEEK_S, GpsTime

ELEMENT_COUNT = 23

# Each system's gravitational constant and Earth rotation rate (Galileo OS SIS ICD, section 5.1.1;
# BDS-SIS-ICD-B1I 3.0, section 3.2).
CONSTANTS = {
    GPS: (GRAVITY_M3_S2, ROTATION_RAD_S),
    QZSS: (GRAVITY_M3_S2, ROTATION_RAD_S),
    GALILEO: (3.986004418e14, ROTATION_RAD_S),
    BEIDOU: (3.986004418e14, 7.292115e-5),
}
_GEO_TILT_RAD = math.radians(5.0)  # BDS-SIS-ICD-B1I 3.0, section 5.2.4.12.
GEO_UNTILT = np.array(
    [
        [1.0, 0.0, 0.0],
        [0.0, math.cos(_GEO_TILT_RAD), math.sin(_GEO_TILT_RAD)],
        [0.0, -math.sin(_GEO_TILT_RAD), math.cos(_GEO_TILT_RAD)],
    ]
)
_NEWTON_STEPS = 4  # Enough for 1e-15 rad up to an eccentricity of 0.3.


@dataclass(frozen=True, eq=False)
class SatelliteStates:
    """One row a satellite, in the Earth-fixed frame of its own instant; NaN without an orbit.

    The clock is the satellite's time minus system time, with the relativistic term. A user of L1
    alone subtracts `group_delay_s` from it.
    """

    position_ecef_m: Floats
    velocity_ecef_m_s: Floats
    clock_bias_s: Floats
    clock_drift_s_s: Floats
    group_delay_s: Floats


def is_beidou_geostationary(system: int, prn: int) -> bool:
    """Tell whether a satellite's elements refer to BeiDou's tilted frame."""
    return system == BEIDOU and (prn <= 5 or prn >= 59)


def pack(ephemeris: Ephemeris) -> Floats:
    """Return the `ELEMENT_COUNT` numbers that `propagate` needs of an ephemeris."""
    e = ephemeris
    gravity, rotation = CONSTANTS[e.system]
    root = e.sqrt_semi_major_axis_sqrt_m
    own_toe_s = (e.toe + (-BEIDOU_LAG_S if e.system == BEIDOU else 0)).tow_s
    frame_rate = rotation if is_beidou_geostationary(e.system, e.prn) else 0.0
    return np.array([
        e.toe.week * WEEK_S + e.toe.tow_s, frame_rate,
        e.eccentricity, e.mean_anomaly_rad,
        math.sqrt(gravity) / root**3 + e.mean_motion_difference_rad_s,
        root**2, e.perigee_argument_rad, e.inclination_rad, e.inclination_rate_rad_s,
        e.cuc_rad, e.cus_rad, e.crc_m, e.crs_m, e.cic_rad, e.cis_rad,
        e.node_longitude_rad - rotation * own_toe_s, e.node_rate_rad_s - rotation + frame_rate,
        e.toe - e.toc, e.clock_bias_s, e.clock_drift_s_s, e.clock_drift_rate_s_s2,
        -2 * math.sqrt(gravity) * root * e.eccentricity / SPEED_OF_LIGHT_M_S**2,
        e.group_delay_s,
    ])  # fmt: skip


def propagate(elements: Floats, time: GpsTime, offset_s: Floats | float = 0.0) -> SatelliteStates:
    """Evaluate rows made by `pack` at `time + offset_s`; the offset may differ from row to row."""
    columns = np.ascontiguousarray(elements.T)
    age_s = (time.week * WEEK_S - columns[0]) + time.tow_s + offset_s
    anomaly, anomaly_rate = _eccentric_anomaly(columns[2:5], age_s)
    in_plane = _in_plane(columns[2], columns[5:15], age_s, anomaly, anomaly_rate)
    position, velocity = _out_of_plane(in_plane, columns[15] + columns[16] * age_s, columns[16])
    geo = np.flatnonzero(columns[1] > 0)
    if len(geo):
        turn_rad = columns[1, geo] * age_s[geo]
        position[geo] = _from_tilted_frame(position[geo], turn_rad)
        velocity[geo] = _from_tilted_frame(velocity[geo], turn_rad) - position[geo] @ SPIN_RAD_S
    toe_after_toc_s, bias, drift, drift_rate, relativity_s, group_delay_s = columns[17:23]
    clock_age_s = age_s + toe_after_toc_s
    return SatelliteStates(
        position,
        velocity,
        bias + (drift + drift_rate * clock_age_s) * clock_age_s + relativity_s * np.sin(anomaly),
        drift + 2 * drift_rate * clock_age_s + relativity_s * np.cos(anomaly) * anomaly_rate,
        group_delay_s,
    )


def _eccentric_anomaly(columns: Floats, age_s: Floats) -> tuple[Floats, Floats]:
    eccentricity, mean_at_toe, mean_motion = columns
    anomaly = mean = mean_at_toe + mean_motion * age_s
    for _ in range(_NEWTON_STEPS):
        excess = anomaly - eccentricity * np.sin(anomaly) - mean
        anomaly = anomaly - excess / (1 - eccentricity * np.cos(anomaly))
    return anomaly, mean_motion / (1 - eccentricity * np.cos(anomaly))


def _in_plane(
    eccentricity: Floats, columns: Floats, age_s: Floats, anomaly: Floats, anomaly_rate: Floats
) -> tuple[Floats, ...]:
    """Return x, y and the plane's inclination, then the rates of those three."""
    axis_m, perigee, inclination, inclination_rate, cuc, cus, crc, crs, cic, cis = columns
    sin, cos = np.sin(anomaly), np.cos(anomaly)
    squash, nearness = np.sqrt(1 - eccentricity**2), 1 - eccentricity * cos
    angle = np.arctan2(squash * sin, cos - eccentricity) + perigee
    angle_rate = anomaly_rate * squash / nearness
    sin2, cos2, rate2 = np.sin(2 * angle), np.cos(2 * angle), 2 * angle_rate
    radius = axis_m * nearness + crs * sin2 + crc * cos2
    radius_rate = axis_m * eccentricity * sin * anomaly_rate + rate2 * (crs * cos2 - crc * sin2)
    angle = angle + cus * sin2 + cuc * cos2
    angle_rate = angle_rate + rate2 * (cus * cos2 - cuc * sin2)
    along_x, along_y = np.cos(angle), np.sin(angle)
    x, y = radius * along_x, radius * along_y
    return (
        x,
        y,
        inclination + inclination_rate * age_s + cis * sin2 + cic * cos2,
        radius_rate * along_x - y * angle_rate,
        radius_rate * along_y + x * angle_rate,
        inclination_rate + rate2 * (cis * cos2 - cic * sin2),
    )


def _out_of_plane(
    in_plane: tuple[Floats, ...], node: Floats, node_rate: Floats
) -> tuple[Floats, Floats]:
    x, y, inclination, x_rate, y_rate, inclination_rate = in_plane
    sin_i, cos_i, sin, cos = np.sin(inclination), np.cos(inclination), np.sin(node), np.cos(node)
    flat, z = y * cos_i, y * sin_i
    ahead_rate = x_rate - flat * node_rate
    flat_rate = y_rate * cos_i - z * inclination_rate + x * node_rate
    z_rate = y_rate * sin_i + flat * inclination_rate
    position = [x * cos - flat * sin, x * sin + flat * cos, z]
    velocity = [ahead_rate * cos - flat_rate * sin, ahead_rate * sin + flat_rate * cos, z_rate]
    return np.array(position).T, np.array(velocity).T


def _from_tilted_frame(vectors: Floats, turn_rad: Floats) -> Floats:
    x, y, z = (vectors @ GEO_UNTILT).T
    sin, cos = np.sin(turn_rad), np.cos(turn_rad)
    return np.array([x * cos + y * sin, y * cos - x * sin, z]).T
