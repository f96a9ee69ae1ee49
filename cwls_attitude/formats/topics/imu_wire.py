"""sensor_msgs/Imu as it is on the wire, since a message object costs more than its filtering.

That is little-endian CDR: four bytes that name the encoding, the stamp, the frame's name, and from
the next multiple of eight on, 37 numbers.
"""

from __future__ import annotations

import struct

import numpy as np
from numpy.typing import ArrayLike

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.formats.topics.messages import require_rates, ros_time
from cwls_attitude.fusion.fused import Inertial
from cwls_attitude.fusion.imu import ImuSample

_ENCODING = b"\0\1"
_HEAD = struct.Struct("<2s2xiII")  # Ends with the length of the name, and of the zero after it.
_NUMBERS = 37  # Orientation, angular velocity and acceleration, each with a covariance.
_RATE, _FORCE = 13, 25


def unpack_imu(data: bytes) -> ImuSample | None:
    """Do as `messages.read_imu`. None: the bytes are in another encoding, or too few."""
    if len(data) < _HEAD.size:
        return None
    encoding, seconds, nanoseconds, name_bytes = _HEAD.unpack_from(data)
    start = _numbers_at(name_bytes)
    if encoding != _ENCODING or len(data) < start + 8 * _NUMBERS:
        return None
    numbers = struct.unpack_from("<16d", data, start + 8 * _RATE)
    rate, force = numbers[:4], numbers[_FORCE - _RATE :]
    sample = ImuSample(seconds * 10**9 + nanoseconds, np.array(rate[:3]), np.array(force[:3]))
    return require_rates(sample, rate[3], force[3])


def pack_imu(stamp_ns: int, frame_id: str, attitude: Attitude, inertial: Inertial) -> bytes:
    """Return what `messages.make_imu` makes, serialized."""
    return aligned(pack_header(stamp_ns, frame_id), 8) + pack_numbers(
        *(attitude.quaternion_xyzw, attitude.roll_pitch_yaw_covariance_rad2),
        *(inertial.rate_rad_s, inertial.rate_covariance),
        *(inertial.force_m_s2, inertial.force_covariance),
    )


def pack_header(stamp_ns: int, frame_id: str) -> bytes:
    """Return the start of a message that begins with a header."""
    name = frame_id.encode() + b"\0"
    return _HEAD.pack(_ENCODING, *ros_time(stamp_ns), len(name)) + name


def pack_numbers(*parts: ArrayLike) -> bytes:
    """Return float64 fields and arrays of fixed length."""
    return b"".join([np.asarray(part, "<f8").tobytes() for part in parts])


def aligned(start: bytes, size: int) -> bytes:
    """Pad the start of a message for a field of this size."""
    return start + bytes((4 - len(start)) % size)


def _numbers_at(name_bytes: int) -> int:
    """Alignment counts from the end of the encoding's four bytes."""
    return 4 + (_HEAD.size - 4 + name_bytes + 7) // 8 * 8
