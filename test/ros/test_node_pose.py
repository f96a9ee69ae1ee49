"""~/fix and ~/odometry over DDS. The node runs in this process."""

import contextlib
import math

import numpy as np
import pytest
from support.nmea import UdpListener, parse
from support.placed import SITE, antenna_geodetic, enu_m

from cwls_attitude.formats.positions.fix import Quality, ReceiverFix
from cwls_attitude.formats.positions.message import NAV_SAT_FIX, make_fix
from cwls_attitude.formats.rinex import write_ephemerides
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.odometry import ODOMETRY_TYPE
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import load_config
from cwls_attitude.sim import MOTIONS, Imu, Scenario, SimulatedEpoch, Simulator

pytest.importorskip("rclpy", reason="no ROS 2 here; tools/test provides one")

from rclpy.parameter import Parameter

from cwls_attitude.ros.interfaces import make, message_class
from cwls_attitude.ros.node import AttitudeNode

RIG = {"rear": [3.0, 0.0, 0.0], "front": [4.0, 0.0, 0.0]}
EXACT_M = (0.01, 0.01, 0.01)


@contextlib.contextmanager
def started(bench, extra):
    values = load_config(bench.settings(extra, **RIG)).chosen_parameters()
    overrides = [Parameter(key, value=value) for key, value in values.items()]
    context = bench.node.context
    node = AttitudeNode(context=context, namespace=bench.namespace, parameter_overrides=overrides)
    bench.executor.add_node(node)
    try:
        yield node
    finally:
        node.destroy_node()


def simulated(bench, motion, duration_s):
    scenario = Scenario(duration_s=duration_s, rate_hz=5, motion=MOTIONS[motion], systems="GE")
    simulator = Simulator(list(RIG.values()), scenario)
    write_ephemerides(bench.folder / "nav.rnx", simulator.ephemerides)
    return simulator


def play(bench, simulator, fix_topic, imu=None):
    """Send each epoch after its exact fix, and wait for its ~/fix. Return the seconds' origin."""
    topics = {f"gnss/{name}/observations": messages.OBSERVATIONS for name in RIG}
    topics |= {fix_topic: NAV_SAT_FIX} | ({"imu": messages.IMU} if imu else {})
    out = {t: bench.node.create_publisher(message_class(k), t, 5000) for t, k in topics.items()}
    bench.until(lambda: all(each.get_subscription_count() for each in out.values()))
    scenario = simulator.scenario
    for item in simulator.measurements(imu):
        if not isinstance(item, SimulatedEpoch):
            header = messages.make_header(make, item.time_ns)
            out["imu"].publish(messages.make_raw_imu(make, header, item))
            continue
        header = messages.make_header(make, item.time.to_unix_ns())
        place = antenna_geodetic(scenario.motion, item.time - scenario.start, RIG["rear"])
        out[fix_topic].publish(
            make_fix(make, header, ReceiverFix(Quality.GROUND_BASED, *place, EXACT_M))
        )
        count = len(bench.heard["fix"])
        for name, seen in zip(RIG, item.observations, strict=True):
            out[f"gnss/{name}/observations"].publish(messages.make_observations(make, header, seen))
        bench.until(lambda count=count: len(bench.heard["fix"]) > count)
    return scenario.start.to_unix_ns()


def listen(bench, node, type_name, topic):
    bench.listen(type_name, f"cwls_attitude/{topic}")
    [publisher] = [each for each in node.publishers if each.topic_name.endswith(f"/{topic}")]
    bench.until(publisher.get_subscription_count)


def test_a_body_that_turns_on_the_spot_stays_where_it_is(bench):
    simulator = simulated(bench, "turning", 2)
    with started(bench, "nav_file: nav.rnx\nfix_topic: gps/fix") as node:
        listen(bench, node, NAV_SAT_FIX, "fix")
        play(bench, simulator, "gps/fix")
        values = bench.until(lambda: [r for r in bench.reports() if "datum" in r[2]])[-1][2]
    fixes = bench.heard["fix"]
    off_m = [enu_m((m.latitude, m.longitude, m.altitude)) for m in fixes]
    assert len(fixes) == 10 and np.abs(off_m).max() < 0.03
    assert {(m.header.frame_id, m.status.status, m.position_covariance_type) for m in fixes} == {
        ("base_link", 2, 3)
    }
    assert values["position_source"] == "rtk" and values["datum"].startswith("[22.")


def test_odometry_follows_a_drive_at_the_imus_rate(bench):
    pytest.importorskip("nav_msgs")
    simulator = simulated(bench, "driving", 4)
    extra = f"nav_file: nav.rnx\nimu_topic: imu\ndatum: {list(SITE)}\nuse_sim_time: true"
    with started(bench, extra) as node:
        listen(bench, node, NAV_SAT_FIX, "fix")
        listen(bench, node, ODOMETRY_TYPE, "odometry")
        start_ns = play(bench, simulator, "gnss/rear/fix", Imu(rate_hz=25))
        bench.until(lambda: len(bench.heard["odometry"]) > 50)
    for message in bench.heard["odometry"][10:]:
        elapsed_s = (messages.stamp_ns_of(message) - start_ns) / 1e9
        enu_from_body, way_m = MOTIONS["driving"](elapsed_s)
        speed_m_s = math.dist(way_m, MOTIONS["driving"](elapsed_s + 1e-3)[1]) / 1e-3
        place, turn = message.pose.pose.position, message.pose.pose.orientation
        assert (message.header.frame_id, message.child_frame_id) == ("map", "base_link")
        assert math.dist((place.x, place.y, place.z), way_m) < 0.15
        assert 1 - 2 * (turn.y**2 + turn.z**2) == pytest.approx(enu_from_body[0, 0], abs=0.01)
        linear = message.twist.twist.linear
        assert math.dist((linear.x, linear.y, linear.z), (speed_m_s, 0, 0)) < 0.5


def test_with_an_imu_each_set_of_sentences_has_the_position_of_its_own_time(bench):
    simulator = simulated(bench, "driving", 3)
    with UdpListener() as plotter:
        extra = "nav_file: nav.rnx\nimu_topic: imu\nuse_sim_time: true\nfix_topic: gps/fix\n"
        extra += f"nmea_output: {plotter.target}\nnmea_sentences: [RMC, HDT]"
        with started(bench, extra) as node:
            listen(bench, node, NAV_SAT_FIX, "fix")
            start_ns = play(bench, simulator, "gps/fix", Imu(rate_hz=20))
        found = parse(plotter.read())
    assert [each.sentence_type for each in found] == ["HDT", "RMC"] * (len(found) // 2)
    timed = {m.datetime.timestamp() - start_ns / 1e9: m for m in found[1::2] if m.status == "A"}
    assert any(round(elapsed_s * 100) % 20 for elapsed_s in timed)  # Between the epochs too.
    for elapsed_s, rmc in timed.items():
        off_m = enu_m((rmc.latitude, rmc.longitude, SITE[2])) - MOTIONS["driving"](elapsed_s)[1]
        assert math.hypot(*off_m[:2]) < 0.15


def test_the_receivers_fixes_are_taken_only_while_a_pose_is_wanted(bench):
    publisher = bench.node.create_publisher(message_class(NAV_SAT_FIX), "gnss/rear/fix", 10)
    with started(bench, f"datum: {list(SITE)}") as node:
        bench.until(lambda: publisher.topic_name not in [s.topic_name for s in node.subscriptions])
        listen(bench, node, NAV_SAT_FIX, "fix")
        bench.until(lambda: publisher.topic_name in [s.topic_name for s in node.subscriptions])
        bench.until(publisher.get_subscription_count)
        publisher.publish(
            make_fix(make, messages.make_header(make, 1), ReceiverFix(Quality.FIX, 91.0, 0.0))
        )
        assert bench.until_report("latitude 91.0 and longitude 0.0 are no place")[0] > 0


def test_the_node_does_not_feed_on_its_own_position(bench):
    with pytest.raises(InputError, match="fix_topic: cwls_attitude/fix has another use"):
        started(bench, "fix_topic: cwls_attitude/fix").__enter__()
