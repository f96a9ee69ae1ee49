"""Our own serialized NavSatFix and Odometry, as rosbags reads them, and a driver's fix."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.placed import SITE, ecef_m

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.formats.positions.message import NAV_SAT_FIX, read_fix
from cwls_attitude.formats.topics.odometry import ODOMETRY_TYPE, MapPose
from cwls_attitude.formats.topics.pose_wire import pack_fix, pack_odometry
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.position import Position, PositionSource

typesys = pytest.importorskip("rosbags.typesys")
read = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE).deserialize_cdr
FRAMES = st.text("aü", max_size=9)


@given(FRAMES)
def test_a_fix_whatever_the_frames_length(frame_id):
    position = Position(ecef_m(SITE), 1 + np.eye(3), PositionSource.SINGLE_POINT)
    found, none = (read(pack_fix(7, frame_id, each), NAV_SAT_FIX) for each in (position, None))
    assert (found.header.stamp.nanosec, found.header.frame_id) == (7, frame_id)
    assert (found.latitude, found.longitude, found.altitude) == pytest.approx(SITE)
    assert (found.status.status, found.status.service, found.position_covariance_type) == (0, 1, 1)
    assert found.position_covariance.tolist() == [2, 1, 0, 1, 2, 0, 0, 0, 2]
    assert (none.status.status, none.position_covariance_type) == (-1, 0)
    assert math.isnan(none.latitude)


@given(FRAMES, FRAMES)
def test_odometry_stays_definite_when_a_filter_flattens_it(parent, child):
    attitude, wide = Attitude(np.diag([-1.0, -1, 1]), np.eye(3)), 9 + np.eye(6)
    pose = MapPose([1, 2, 3], attitude, wide, [4, 5, 6], [7, 8, 9], 2 * wide)
    found = read(pack_odometry(7, parent, child, pose), ODOMETRY_TYPE)
    assert (found.header.frame_id, found.child_frame_id) == (parent, child)
    place, twist = found.pose.pose, found.twist.twist
    assert (place.position.y, abs(place.orientation.z), twist.linear.z, twist.angular.x) == (
        2,
        1,
        6,
        7,
    )
    for flat, scale in (found.pose.covariance, 1), (found.twist.covariance, 2):
        covariance = flat.reshape(6, 6) / scale
        assert covariance[0].tolist() == [10, 9, 0, 0, 0, 9]
        covariance[2:5, 2:5] = 1e-6 * np.eye(3)
        assert np.linalg.eigvalsh(covariance).min() > 0


def driver(status=2, variance_m2=1e-4, known=2, latitude=22.3, altitude=50.0):
    place = {"latitude": latitude, "longitude": 114.2, "altitude": altitude}
    covariance = {"position_covariance": [variance_m2] * 9, "position_covariance_type": known}
    return SimpleNamespace(status=SimpleNamespace(status=status), **place, **covariance)


@pytest.mark.parametrize(
    ("fields", "source", "sigma_m"),
    [
        ({}, "rtk", 0.01),
        ({"variance_m2": 0.04}, "differential", 0.2),
        ({"known": 0}, "differential", 0.7),
        ({"variance_m2": -1.0, "status": 0}, "receiver", 3.0),
        ({"variance_m2": math.nan, "status": 1}, "sbas", 1.0),
    ],
)
def test_a_drivers_fix_is_never_taken_for_better_than_it_says(fields, source, sigma_m):
    position = read_fix(driver(**fields)).position()
    assert position.source.value == source
    assert position.covariance_m2[0, 0] == pytest.approx(sigma_m**2)


def test_a_drivers_fix_that_is_none():
    for fields in {"status": -2}, {"altitude": math.nan}, {"variance_m2": 1e13}:
        assert read_fix(driver(**fields)).position() is None
    with pytest.raises(InputError, match="latitude nan and longitude"):
        read_fix(driver(latitude=math.nan))
