"""Our own reading and writing of a serialized sensor_msgs/Imu, against rclpy's."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.imu_wire import pack_imu, unpack_imu
from cwls_attitude.fusion.fused import Inertial

pytest.importorskip("rclpy", reason="no ROS 2 here; tools/test provides one")

from rclpy.serialization import deserialize_message, serialize_message

from cwls_attitude.ros.interfaces import make


@pytest.mark.parametrize("frame_id", [*("f" * count for count in range(9)), "rümpf"])
def test_both_ways_agree_with_rclpy_whatever_the_frame_s_length(frame_id):
    rng, stamp_ns = np.random.default_rng(0), 1_700_000_000_123_456_789
    attitude = Attitude(Rotation.from_rotvec([0.1, 0.2, 2]).as_matrix(), np.diag([1.0, 2, 3]))
    inertial = Inertial(*(rng.normal(size=shape).T for shape in (3, (3, 3), 3, (3, 3))))
    header = messages.make_header(make, stamp_ns, frame_id)
    message = messages.make_imu(make, header, attitude, inertial)
    packed = pack_imu(stamp_ns, frame_id, attitude, inertial)
    assert deserialize_message(packed, type(message)) == message

    data = serialize_message(message)
    time_ns, rate_rad_s, force_m_s2 = unpack_imu(data)
    assert (time_ns, *rate_rad_s) == (stamp_ns, *inertial.rate_rad_s)
    assert (force_m_s2 == inertial.force_m_s2).all()
    assert unpack_imu(data[:-1]) is unpack_imu(data[:9]) is unpack_imu(b"\0\0" + data[2:]) is None
