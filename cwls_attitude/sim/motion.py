"""How a rig moves, and where that puts its antennas on the Earth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.earth import ecef_from_geodetic, enu_from_ecef_at, geodetic_from_ecef
from cwls_attitude.gnss.errors import InputError

_Triple = tuple[float, float, float]
_HALF_STEP_S = 1e-4  # Of the central difference that gives an antenna's velocity.


class Pose(NamedTuple):
    """The attitude in the local frame of the moment, and the body origin's way from the site."""

    enu_from_body: Floats
    position_enu_m: Floats | _Triple = (0.0, 0.0, 0.0)


Trajectory = Callable[[float], Pose]  # From seconds since the start; smooth, and defined before 0.


@dataclass(frozen=True)
class Motion:
    """A trajectory with steady rates of roll, pitch and yaw (REP 103) and a steady velocity."""

    roll_pitch_yaw_deg: _Triple = (0.0, 0.0, 0.0)
    roll_pitch_yaw_rate_deg_s: _Triple = (0.0, 0.0, 0.0)
    velocity_enu_m_s: _Triple = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            if len(given) != 3 or not all(map(math.isfinite, given)):
                raise InputError(f"{name}: expected three finite numbers, got {given!r}")

    def __call__(self, elapsed_s: float) -> Pose:
        angles = zip(self.roll_pitch_yaw_deg, self.roll_pitch_yaw_rate_deg_s, strict=True)
        roll, pitch, yaw = [math.radians(start + rate * elapsed_s) for start, rate in angles]
        east, north, up = self.velocity_enu_m_s
        way_m = east * elapsed_s, north * elapsed_s, up * elapsed_s
        return Pose(rotation_from_rpy(roll, pitch, yaw), way_m)


def _driving(elapsed_s: float) -> Pose:
    """A vehicle that moves along its x axis round a hilly figure of eight, 300 m by 150 m.

    A lap takes two minutes, at 4 to 14 m/s. The periods of the lap, the changes of speed and the
    roll have no common factor, so the laps differ.
    """
    turn_rad = math.tau * elapsed_s
    lap_rad = turn_rad / 120 + 0.05 * math.sin(turn_rad / 23)
    way_m = 150 * math.sin(lap_rad), 75 * math.sin(2 * lap_rad), 2 * math.sin(3 * lap_rad)
    east, north = 150 * math.cos(lap_rad), 150 * math.cos(2 * lap_rad)  # The way's derivatives.
    up = 6 * math.cos(3 * lap_rad)
    roll = math.radians(3) * math.sin(turn_rad / 17)
    pitch = -math.atan2(up, math.hypot(east, north))
    return Pose(rotation_from_rpy(roll, pitch, math.atan2(north, east)), way_m)


MOTIONS: dict[str, Trajectory] = {
    "rest": Motion((0.0, 0.0, 30.0)),
    "turning": Motion((0.0, 0.0, 30.0), (0.0, 0.0, 10.0)),
    "tumbling": Motion((0.0, 0.0, 30.0), (13.0, 7.0, 19.0)),
    "driving": _driving,
}


class Platform:
    """A trajectory laid on the Earth. The way follows the ellipsoid, so a level run stays level."""

    def __init__(self, site_ecef_m: Floats, trajectory: Trajectory) -> None:
        latitude, longitude, self._height_m = geodetic_from_ecef(site_ecef_m)
        self._site_ecef_m = site_ecef_m
        self._east_north = enu_from_ecef_at(latitude, longitude)[:2]
        self._trajectory = trajectory
        self._last: tuple[tuple[float, ...], tuple[Floats, Floats]] | None = None

    def at(self, elapsed_s: float) -> tuple[Floats, Floats, Floats]:
        """Return the body origin in ECEF, `enu_from_ecef` there, and `enu_from_body`."""
        enu_from_body, position_enu_m = self._trajectory(elapsed_s)
        way_m = tuple(position_enu_m)
        if self._last is None or way_m != self._last[0]:
            on_plane_m = self._site_ecef_m + np.dot(way_m[:2], self._east_north)
            latitude, longitude, _ = geodetic_from_ecef(on_plane_m)
            origin_m = ecef_from_geodetic(latitude, longitude, self._height_m + way_m[2])
            self._last = way_m, (origin_m, enu_from_ecef_at(latitude, longitude))
        return *self._last[1], enu_from_body

    def antenna(self, position_body_m: Floats, elapsed_s: float) -> tuple[Floats, Floats]:
        """Return the position and velocity in ECEF of a point of the body."""
        before_m = self._point(position_body_m, elapsed_s - _HALF_STEP_S)
        step_m = self._point(position_body_m, elapsed_s + _HALF_STEP_S) - before_m
        return before_m + step_m / 2, step_m / (2 * _HALF_STEP_S)

    def _point(self, position_body_m: Floats, elapsed_s: float) -> Floats:
        origin_m, enu_from_ecef, enu_from_body = self.at(elapsed_s)
        point_m: Floats = origin_m + np.dot(enu_from_body, position_body_m).dot(enu_from_ecef)
        return point_m


def checked_rig(positions_body_m: object) -> Floats:
    """Return antenna positions as an array (A, 3), or raise InputError."""
    try:
        rig = np.array(positions_body_m, dtype=float)
    except (TypeError, ValueError):
        rig = np.empty(0)
    if rig.ndim != 2 or rig.shape[1] != 3 or not len(rig) or not np.isfinite(rig).all():
        raise InputError(f"expected [x, y, z] in metres for each antenna, got {positions_body_m!r}")
    return rig


def rotation_from_rpy(roll: float, pitch: float, yaw: float) -> Floats:
    """Return the rotation (3, 3) of these angles in radians, about the fixed axes x, y and z."""
    sr, sp, sy = math.sin(roll), math.sin(pitch), math.sin(yaw)
    cr, cp, cy = math.cos(roll), math.cos(pitch), math.cos(yaw)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )
