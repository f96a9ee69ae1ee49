"""The node takes its rig from /tf_static, and reads no topic that has two sources."""

from pathlib import Path

import numpy as np
import pytest
from support.transforms import ROBOT, TF, TYPED, copy_with_transforms, tf_message

from cwls_attitude.cli.main import main

FRAMED = """\
/**:
  ros__parameters:
    antennas: [rear, front]
    rear.frame: rear_link
    front.frame: front_link
"""
EPOCHS = 8


@pytest.fixture
def recording(bench, capsys):
    """A bag of the robot, and the typed settings that it was made with."""
    settings, bag = bench.settings(**TYPED), bench.folder / "plain"
    words = f"simulate --duration {EPOCHS} --rate 1 --motion turning --storage sqlite3"
    assert main([*words.split(), "--config", str(settings), "-o", str(bag)]) == 0
    capsys.readouterr()
    return bag, settings


@pytest.fixture
def framed(bench):
    pytest.importorskip("tf2_msgs", reason="tf2_msgs is not installed; there is no wheel of it")
    (bench.folder / "framed.yaml").write_text(FRAMED)
    return bench.folder / "framed.yaml"


def own_tf(bench):
    """Tests may share a DDS domain, so a /tf_static with a fault must be their own."""
    return "-r", f"/tf_static:={bench.namespace}/tf_static"


def play(bench, bag, settings):
    options = "--config", settings, "--speed", 10, "--namespace", bench.namespace
    return bench.run("cwls-attitude", "play", bag, *options)


def latch(bench, joints, topic="tf_static"):
    from cwls_attitude.ros.interfaces import make, message_class
    from cwls_attitude.ros.rig_watch import STATIC_QOS

    publisher = bench.node.create_publisher(message_class(TF), topic, STATIC_QOS)
    publisher.publish(tf_message(make, joints))


def test_tf2_s_static_publishers_give_the_typed_rig_s_attitude(bench, framed, recording, solve):
    from ament_index_python.packages import get_packages_with_prefixes

    prefix = get_packages_with_prefixes().get("tf2_ros")
    if not prefix:
        pytest.skip("tf2_ros is not installed; there is no wheel of it")
    node = bench.start_node(framed, *own_tf(bench))
    bench.until_report("waiting for the rig: rear.frame: /tf_static has no frame rear_link")
    for parent, child, offset_m, rpy_deg in ROBOT[:5]:
        numbers = zip(["x", "y", "z", "roll", "pitch", "yaw"], [*offset_m, *np.radians(rpy_deg)])  # noqa: B905
        words = [word for name, value in numbers for word in (f"--{name}", value)]
        program = Path(prefix, "lib", "tf2_ros", "static_transform_publisher")
        frames = "--frame-id", parent, "--child-frame-id", child
        bench.start(program, *words, *frames, "--ros-args", *own_tf(bench))
    bench.until_report("rear is silent")
    assert "rear at [-0.5, 0.1, 0.8]; front at [0.5, 0.1, 0.8]" in node.output
    play(bench, *recording)
    expected = solve(recording[0], "--config", recording[1])
    assert np.array(bench.quaternions(EPOCHS)) == pytest.approx(np.array(expected), abs=1e-6)


def test_a_loop_is_named_and_the_wait_ends_on_ctrl_c(bench, framed):
    latch(bench, [*ROBOT, ("bar", "mast", (0, 0, 0), (0, 0, 0))])
    node = bench.start_node(framed, *own_tf(bench))
    assert bench.until_report("a loop, bar -> mast -> bar")[2]["status"] == "no_rig"
    assert node.ctrl_c() == 0 and "Traceback" not in node.output


def test_after_a_change_no_attitude_goes_out(bench, framed, recording):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    latch(bench, ROBOT)
    node = bench.start_node(framed, *own_tf(bench))
    bench.until_report("rear is silent")
    mask = [Parameter("elevation_mask_deg", value=12.0).to_parameter_msg()]
    assert bench.call(SetParameters, "set_parameters", parameters=mask).results[0].successful
    play(bench, *recording).wait()
    assert {m.status for m in bench.until(lambda: bench.heard["solution"][EPOCHS - 1 :])} == {
        "fixed"
    }
    latch(bench, [("base_footprint", "mast", (-0.3, 0.1, 0.9), (0, 0, 95))])
    assert bench.until_report("rear.frame: the transform to rear_link has changed")[0] == 2
    play(bench, *recording).wait()
    bench.until(lambda: bench.reports("antenna rear")[-1][2]["epochs"] == str(2 * EPOCHS))
    assert len(bench.heard["solution"]) == EPOCHS
    assert "start the node again" in node.output


def test_play_brings_the_bag_s_transforms(bench, framed, recording, solve):
    bag = copy_with_transforms(recording[0], bench.folder / "bag", [ROBOT[:3], ROBOT[3:]])
    bench.start_node(framed)
    play(bench, bag, framed)
    expected = solve(recording[0], "--config", recording[1])
    assert np.array(bench.quaternions(EPOCHS)) == pytest.approx(np.array(expected), abs=1e-6)


def test_two_sources_on_one_topic_are_named_and_not_mixed(bench, recording):
    from cwls_attitude.formats.topics.messages import OBSERVATIONS
    from cwls_attitude.ros.interfaces import message_class

    rival = bench.node.create_publisher(message_class(OBSERVATIONS), "gnss/rear/observations", 1)
    node = bench.start_node(recording[1])
    bench.until(lambda: bench.reports("antenna rear"))
    play(bench, *recording).wait()
    bench.until(lambda: bench.reports("antenna front")[-1][2]["epochs"] == str(EPOCHS))
    assert f"sources, {bench.namespace}/bench and {bench.namespace}/cwls_player" in node.output
    assert bench.reports("antenna rear")[-1][2]["epochs"] == "0" and not bench.heard["imu"]
    bench.node.destroy_publisher(rival)
    bench.until_report("rear is silent: nobody publishes")


def test_a_replay_is_heard_reliably_unless_it_was_recorded_as_best_effort(bench):
    from cwls_attitude.formats.topics.messages import OBSERVATIONS
    from cwls_attitude.ros.interfaces import best_effort, message_class

    def reliabilities(name):
        topic = f"{bench.namespace}/gnss/{name}/observations"
        found = bench.node.get_subscriptions_info_by_topic(topic)
        return [each.qos_profile.reliability.name for each in found]

    bench.node.create_publisher(
        message_class(OBSERVATIONS), "gnss/rear/observations", best_effort(1)
    )
    bench.start_node(bench.settings(), "-p", "replayed_inputs:=true")
    bench.until(lambda: reliabilities("rear") == ["BEST_EFFORT"] and reliabilities("front"))
    assert reliabilities("front") == ["RELIABLE"]


def test_the_demo_takes_its_rig_from_tf_too(bench, framed):
    options = "--duration", 4, "--speed", 4, "--namespace", bench.namespace, "--start-node"
    latch(bench, ROBOT, "/tf_static")
    demo = bench.run("demo_node", "--config", framed, *options)
    assert demo.wait() == 0 and "agrees with the truth" in demo.output
