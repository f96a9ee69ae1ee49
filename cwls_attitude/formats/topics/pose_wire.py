"""sensor_msgs/NavSatFix and nav_msgs/Odometry as they are on the wire, in the CDR of `imu_wire`.

A message object would cost more than the pose in it.
"""

from __future__ import annotations

import math
import struct

import numpy as np

from cwls_attitude.formats.positions.fix import Quality
from cwls_attitude.formats.positions.message import SERVICE_GPS, CovarianceType
from cwls_attitude.formats.topics.imu_wire import aligned, pack_header, pack_numbers
from cwls_attitude.formats.topics.odometry import MapPose
from cwls_attitude.gnss.position import Position, PositionSource

_QUALITIES = {
    PositionSource.SINGLE_POINT: Quality.FIX,
    PositionSource.RECEIVER: Quality.FIX,
    PositionSource.SBAS: Quality.SBAS,
    PositionSource.DIFFERENTIAL: Quality.GROUND_BASED,
    PositionSource.RTK: Quality.GROUND_BASED,
}
# robot_localization's two_d_mode sets the variances of z, roll and pitch to nearly 0, but keeps
# their covariances with x, y and yaw, and then diverges. So those are left out.
_IS_LEVEL = np.array([True, True, False, False, False, True])
_KEPT = np.equal.outer(_IS_LEVEL, _IS_LEVEL).astype(float)
_NO_PLACE = pack_numbers([math.nan] * 3, [0.0] * 9) + bytes([CovarianceType.UNKNOWN])


def pack_fix(stamp_ns: int, frame_id: str, position: Position | None) -> bytes:
    """Return a NavSatFix. Without a position it says that there is no fix."""
    quality = _QUALITIES[position.source] if position else Quality.NO_FIX
    head = aligned(pack_header(stamp_ns, frame_id) + struct.pack("b", quality), 2)
    head = aligned(head + struct.pack("<H", SERVICE_GPS), 8)
    if position is None:
        return head + _NO_PLACE
    known = CovarianceType.APPROXIMATED if position.is_approximate else CovarianceType.KNOWN
    covariance_m2 = position.covariance_m2 * _KEPT[:3, :3]
    return head + pack_numbers(position.geodetic, covariance_m2) + bytes([known])


def pack_odometry(stamp_ns: int, frame_id: str, child_frame_id: str, pose: MapPose) -> bytes:
    """Return an Odometry."""
    child = child_frame_id.encode() + b"\0"
    head = aligned(pack_header(stamp_ns, frame_id), 4) + struct.pack("<I", len(child)) + child
    return aligned(head, 8) + pack_numbers(
        *(pose.place_m, pose.attitude.quaternion_xyzw, pose.pose_covariance * _KEPT),
        *(pose.velocity_body_m_s, pose.rate_body_rad_s, pose.twist_covariance * _KEPT),
    )
