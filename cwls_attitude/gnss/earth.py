"""The WGS 84 Earth: its rotation, its ellipsoid and the local east, north, up frame."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import skew

# IS-GPS-200, table 20-IV, and NGA.STND.0036, table 3.1.
ROTATION_RAD_S = 7.2921151467e-5
GRAVITY_M3_S2 = 3.986005e14
EQUATOR_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_POLE_RADIUS_M = EQUATOR_RADIUS_M * (1 - _FLATTENING)
_ECCENTRICITY2 = _FLATTENING * (2 - _FLATTENING)

# `position_ecef_m @ SPIN_RAD_S` is the velocity that the Earth's rotation gives that point.
SPIN_RAD_S = np.array([[0.0, ROTATION_RAD_S, 0.0], [-ROTATION_RAD_S, 0.0, 0.0], [0.0, 0.0, 0.0]])


def ecef_from_geodetic(latitude_rad: float, longitude_rad: float, height_m: float) -> Floats:
    """Return the Earth-fixed position, in metres, of a point at a height above the ellipsoid."""
    sin = math.sin(latitude_rad)
    normal_m = EQUATOR_RADIUS_M / math.sqrt(1 - _ECCENTRICITY2 * sin**2)
    off_axis_m = (normal_m + height_m) * math.cos(latitude_rad)
    z_m = (normal_m * (1 - _ECCENTRICITY2) + height_m) * sin
    return np.array(
        [off_axis_m * math.cos(longitude_rad), off_axis_m * math.sin(longitude_rad), z_m]
    )


def geodetic_from_ecef(position_ecef_m: Floats) -> tuple[float, float, float]:
    """Return latitude and longitude in radians and height in metres, by Bowring's formula."""
    x, y, z = position_ecef_m.tolist()
    off_axis_m = math.hypot(x, y)
    reduced = math.atan2(z * EQUATOR_RADIUS_M, off_axis_m * _POLE_RADIUS_M)
    latitude = math.atan2(
        z + _ECCENTRICITY2 / (1 - _ECCENTRICITY2) * _POLE_RADIUS_M * math.sin(reduced) ** 3,
        off_axis_m - _ECCENTRICITY2 * EQUATOR_RADIUS_M * math.cos(reduced) ** 3,
    )
    sin, cos = math.sin(latitude), math.cos(latitude)
    surface_m = EQUATOR_RADIUS_M * math.sqrt(1 - _ECCENTRICITY2 * sin**2)
    return latitude, math.atan2(y, x), off_axis_m * cos + z * sin - surface_m


def turned_covariance(vector: Floats, turn_rad2: Floats) -> Floats:
    """Return the covariance that a small random turn of its frame gives a vector."""
    across = skew(vector)
    return np.asarray(across.dot(turn_rad2).dot(across.T))


def enu_from_ecef_at(latitude_rad: float, longitude_rad: float) -> Floats:
    """Return the rotation whose rows are east, north and up at a place."""
    sin_lat, cos_lat = math.sin(latitude_rad), math.cos(latitude_rad)
    sin_lon, cos_lon = math.sin(longitude_rad), math.cos(longitude_rad)
    east = -sin_lon, cos_lon, 0.0
    north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    up = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
    return np.array(east + north + up).reshape(3, 3)
