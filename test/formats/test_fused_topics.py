"""What the output topics carry for IMU samples, in the message types of rosbags."""

from dataclasses import replace

import numpy as np
import pytest

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.result_topics import FUSED, TF, ResultTopics
from cwls_attitude.fusion.fused import Fused, FusedStatus, Inertial
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.node_settings import NodeSettings

typesys = pytest.importorskip("rosbags.typesys")

LEVEL = Attitude(np.eye(3), np.diag([1e-4, 2e-4, 3e-4]))
INERTIAL = Inertial(np.array([1.0, 2, 3]), 4 * np.eye(3), np.array([5.0, 6, 7]), 8 * np.eye(3))


def make(type_name, **fields):
    return typesys.get_typestore(typesys.Stores.ROS2_HUMBLE).types[type_name](**fields)


def topics_for(**settings):
    config = Config.for_settings(Settings.for_baseline(1))
    return ResultTopics(make, replace(config, node=NodeSettings(**settings)))


def test_the_fused_message_has_every_part_and_an_epoch_s_is_no_sample():
    assert FUSED not in topics_for().types
    topics = topics_for(imu_topic="imu", frame_id="hull")
    assert topics.topics_of_fused(with_topic=True, with_tf=True) == [FUSED]
    coasting = Fused(5, FusedStatus.COASTING, "", LEVEL, INERTIAL)
    message = topics.message(FUSED, coasting, 5)
    time_ns, rate, force = messages.read_imu(message)
    assert (time_ns, message.header.frame_id, *rate, *force) == (5, "hull", 1, 2, 3, 5, 6, 7)
    assert message.orientation_covariance[8] == pytest.approx(3e-4)
    assert message.angular_velocity_covariance[8] == 4
    assert message.linear_acceleration_covariance[8] == 8
    with pytest.raises(InputError, match="angular_velocity is marked as absent"):
        messages.read_imu(messages.make_imu(make, message.header, LEVEL))


def test_tf_needs_a_fix_the_setting_and_the_gate_s_leave():
    topics = topics_for(publish_tf=True, tf_child_frame_id="rig")
    fix = Solution(GpsTime(2300, 0.0), Status.FIXED, attitude=LEVEL)
    assert TF in topics.topics_of(fix, with_tf=True)
    assert TF not in topics.topics_of(fix, with_tf=False) + topics_for().topics_of(fix, True)
    assert topics.topics_of(Solution(fix.time, Status.AMBIGUOUS), True) == ["~/solution"]
    [found] = topics.message(TF, fix, 5).transforms
    assert (messages.stamp_ns_of(found), found.child_frame_id) == (5, "rig")


@pytest.mark.parametrize("rate_rad_s", [(0.1, 0.0, -0.2), (0.0, 0.0, 0.0)])
def test_real_data_are_read_although_their_covariances_are_minus_one(rate_rad_s):
    sample = ImuSample(5, np.array(rate_rad_s), np.array([0.0, 0.1, 9.8]))
    assert messages.require_rates(sample, -1.0, -1.0) is sample
