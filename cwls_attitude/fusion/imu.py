"""An IMU's sample."""

from __future__ import annotations

from typing import NamedTuple

from cwls_attitude.gnss.arrays import Floats


class ImuSample(NamedTuple):
    """Angular rate (3,) and specific force (3,) in the IMU's own frame, with their biases left in.

    At rest the force is 9.8 m/s² upward (REP 145). `time_ns` is the middle of the sample, on the
    clock of the epochs' instants: a ROS stamp, or `GpsTime.to_unix_ns` where there are no stamps.
    """

    time_ns: int
    rate_rad_s: Floats
    force_m_s2: Floats
