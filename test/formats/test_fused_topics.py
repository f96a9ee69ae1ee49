"""What the output topics carry for IMU samples, in the message types of rosbags."""

from dataclasses import replace

import numpy as np
import pytest

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.formats.config import Config
from cwls_attitude.formats.settings.node_settings import NodeSettings
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.result_topics import FUSED, TF, ResultTopics
from cwls_attitude.fusion.fused import Fused, FusedStatus, Inertial
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime

typesys = pytest.importorskip("rosbags.typesys")

LEVEL = Attitude(np.eye(3), np.diag([1e-4, 2e-4, 3e-4]))
INERTIAL = Inertial(np.array([1.0, 2, 3]), 4 * np.eye(3), np.array([5.0, 6, 7]), 8 * np.eye(3))
MS = 1_000_000


def make(type_name, **fields):
    return typesys.get_typestore(typesys.Stores.ROS2_HUMBLE).types[type_name](**fields)


def topics_for(**settings):
    config = Config.for_settings(Settings.for_baseline(1))
    return ResultTopics(make, replace(config, node=NodeSettings(**settings)))


def test_the_fused_message_has_every_part_and_an_epoch_s_is_no_sample():
    assert FUSED not in topics_for().types
    topics = topics_for(imu_topic="imu", frame_id="hull")
    assert not list(topics.messages_of_fused(Fused(5, FusedStatus.NO_FIX)))
    coasting = Fused(5, FusedStatus.COASTING, "", LEVEL, INERTIAL)
    message = dict(topics.messages_of_fused(coasting))[FUSED]
    time_ns, rate, force = messages.read_imu(message)
    assert (time_ns, message.header.frame_id, *rate, *force) == (5, "hull", 1, 2, 3, 5, 6, 7)
    assert message.orientation_covariance[8] == pytest.approx(3e-4)
    assert message.angular_velocity_covariance[8] == 4
    assert message.linear_acceleration_covariance[8] == 8
    with pytest.raises(InputError, match="angular_velocity is marked as absent"):
        messages.read_imu(messages.make_imu(make, message.header, LEVEL))


def test_tf_follows_the_samples_while_they_last_and_never_goes_back():
    topics, sent = topics_for(imu_topic="imu", publish_tf=True), []
    fix = Solution(GpsTime(2300, 0.0), Status.FIXED, attitude=LEVEL)
    for now_ms in range(1000, 4000, 5):
        if 2000 <= now_ms < 3000:
            sent += topics.messages_of_fused(
                Fused(now_ms * MS, FusedStatus.FUSED, "", LEVEL, INERTIAL)
            )
        if now_ms % 500 == 100:  # Epochs come 100 ms late.
            sent += topics.messages_of(fix, (now_ms - 100) * MS, with_solution=False)
    stamps_ms = [messages.stamp_ns_of(m.transforms[0]) // MS for topic, m in sent if topic == TF]
    assert stamps_ms == [1000, 1500, *range(2000, 3000, 20), 3500]
