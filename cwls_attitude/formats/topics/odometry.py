"""The body's pose in east, north, up about a datum, as nav_msgs/Odometry has it."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.earth import ecef_from_geodetic, enu_from_ecef_at, turned_covariance
from cwls_attitude.gnss.position import Position

ODOMETRY_TYPE = "nav_msgs/msg/Odometry"

_UNKNOWN_M2_S2 = 1e6 * np.eye(3)  # The message cannot mark a velocity as absent.


class LocalPose(Protocol):
    """A pose in its own east, north, up, as `compass.pose.BodyPose` is."""

    @property
    def position(self) -> Position:
        """That of the body's origin."""

    @property
    def attitude(self) -> Attitude | None:
        """The body's, if it is known."""

    @property
    def rate(self) -> tuple[Floats, Floats]:
        """The angular velocity in the body frame, and its covariance."""

    @property
    def enu_from_ecef(self) -> Floats:
        """The rotation into that frame."""


class MapPose(NamedTuple):
    """A pose in a datum's frame, and the twist in the body's. The covariances are (6, 6)."""

    place_m: Floats
    attitude: Attitude
    pose_covariance: Floats
    velocity_body_m_s: Floats
    rate_body_rad_s: Floats
    twist_covariance: Floats


class Datum:
    """The plane that touches the ellipsoid below a point, with the point as its origin."""

    def __init__(self, latitude_deg: float, longitude_deg: float, height_m: float) -> None:
        angles_rad = math.radians(latitude_deg), math.radians(longitude_deg)
        self._origin_ecef_m = ecef_from_geodetic(*angles_rad, height_m)
        self._map_from_ecef = enu_from_ecef_at(*angles_rad)
        self._text = f"[{latitude_deg:.9f}, {longitude_deg:.9f}, {height_m:.4f}]"

    def __str__(self) -> str:
        return self._text

    def map_pose(self, local: LocalPose) -> MapPose:
        """Convert a pose from its own east, north, up, which turns by 0.009 degrees a kilometre."""
        position, attitude, rate = local.position, local.attitude, local.rate
        assert attitude, "odometry has one"
        turn, enu_from_body = self._map_from_ecef.dot(local.enu_from_ecef.T), attitude.enu_from_body
        in_map = Attitude(turn.dot(enu_from_body), attitude.covariance_enu_rad2)
        pose, twist = np.zeros((2, 6, 6))
        pose[:3, :3] = turn.dot(position.covariance_m2).dot(turn.T)
        pose[3:, 3:] = attitude.roll_pitch_yaw_covariance_rad2  # So small a turn leaves it.
        velocity_m_s, twist[:3, :3], twist[3:, 3:] = np.zeros(3), _UNKNOWN_M2_S2, rate[1]
        if position.velocity_m_s is not None and position.velocity_covariance_m2_s2 is not None:
            enu_m2_s2 = turned_covariance(position.velocity_m_s, attitude.covariance_enu_rad2)
            enu_m2_s2 += position.velocity_covariance_m2_s2
            velocity_m_s = position.velocity_m_s.dot(enu_from_body)
            twist[:3, :3] = enu_from_body.T.dot(enu_m2_s2).dot(enu_from_body)
        place_m = self._map_from_ecef.dot(position.ecef_m - self._origin_ecef_m)
        return MapPose(place_m, in_map, pose, velocity_m_s, rate[0], twist)
