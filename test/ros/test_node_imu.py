"""The node with an IMU, over DDS. It runs in this process, so a test decides when it reads."""

import contextlib
import csv
import itertools
import math
import time

import numpy as np
import pytest
from support.nmea import UdpListener, parse

from cwls_attitude.cli.main import main
from cwls_attitude.compass.compass import Compass
from cwls_attitude.formats.rinex import write_ephemerides
from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import load_config
from cwls_attitude.sim import MOTIONS, Scenario, Simulator

pytest.importorskip("rclpy", reason="no ROS 2 here; tools/test provides one")

from rclpy.parameter import Parameter
from std_msgs.msg import String

from cwls_attitude.ros import node_log
from cwls_attitude.ros.interfaces import PLAYER, best_effort, make, message_class
from cwls_attitude.ros.node import AttitudeNode
from cwls_attitude.ros.player import standalone_node

Imu = message_class(messages.IMU)
AT_REST = ImuSample(0, np.zeros(3), np.array([0.0, 0.0, 9.8]))


@pytest.fixture
def start(bench):
    with contextlib.ExitStack() as stack:

        def start(settings, *arguments):
            values = load_config(settings).chosen_parameters()
            node = AttitudeNode(
                context=bench.node.context,
                namespace=bench.namespace,
                parameter_overrides=[Parameter(key, value=v) for key, v in values.items()],
                cli_args=["--ros-args", *arguments],
            )
            stack.callback(node.destroy_node)
            bench.executor.add_node(node)
            return node

        yield start


def raw(sample):
    return messages.make_raw_imu(make, messages.make_header(make, sample.time_ns), sample)


def matched(bench, type_name, topic, qos=5000):
    publisher = bench.node.create_publisher(message_class(type_name), topic, qos)
    bench.until(publisher.get_subscription_count)
    return publisher


def test_a_bag_that_has_queued_whole_gives_what_solve_gives(bench, start):
    """Ten samples an epoch are waiting, of which the executor alone would take one."""
    highlevel = pytest.importorskip("rosbags.highlevel")
    extra = "imu_topic: imu\nimu_rpy_deg: [0, 0, 90]\nsystems: GE\nbands: [L1]"
    settings, bag, table = bench.settings(extra), bench.folder / "a.mcap", bench.folder / "f.csv"
    drive = ["--motion=driving", "--duration=8", "--rate=5", "--imu-rate=50", "--outage", "4", "6"]
    assert main(["simulate", "--config", str(settings), *drive, "-o", str(bag)]) == 0
    outputs = ["--fused", str(table), "-o", str(bench.folder / "epochs.csv")]
    assert main(["solve", str(bag), "--config", str(settings), *outputs]) == 0
    rows = [row for row in csv.DictReader(table.read_text().splitlines()) if row["qw"]]
    assert {row["status"] for row in rows} == {"fused", "coasting"}

    bench.listen(messages.IMU, "cwls_attitude/fused")
    with UdpListener() as plotter, highlevel.AnyReader([bag]) as reader:
        start(bench.settings(f"{extra}\nnmea_output: {plotter.target}"))
        inputs = [each for each in reader.connections if "truth" not in each.topic]
        publishers = {each.topic: matched(bench, each.msgtype, each.topic[1:]) for each in inputs}
        orbits = [each for each in inputs if each.msgtype in messages.ORBIT_TYPES]
        for connection, _, data in reader.messages(orbits):
            publishers[connection.topic].publish(bytes(data))
        bench.until_held(20)
        for connection, _, data in reader.messages([c for c in inputs if c not in orbits]):
            publishers[connection.topic].publish(bytes(data))
        bench.until(lambda: plotter.read() and bench.reports("imu")[-1][2]["messages"] == "400")
        bench.until(lambda: len(bench.heard["fused"]) >= len(rows))
        modes = [each.mode for each in parse(plotter.read()) if each.sentence_type == "THS"]

    fused = bench.heard["fused"]
    found = [[getattr(each.orientation, axis) for axis in "xyzw"] for each in fused]
    np.testing.assert_allclose(
        found, [[float(r[f"q{a}"]) for a in "xyzw"] for r in rows], atol=1e-6
    )
    assert set(np.diff([messages.stamp_ns_of(each) for each in fused]).round(-3)) == {20_000_000}
    assert fused[-1].header.frame_id == "base_link" and fused[-1].linear_acceleration.z > 9
    assert [mode for mode, _ in itertools.groupby(modes) if mode != "V"] == ["A", "E", "A"]
    level, _, values = bench.until_report("fused", "imu")
    assert level == 0 and float(values["heading_sigma_deg"]) < 1
    assert {"gyro_bias_deg_s", "clock_offset_s", "since_fix_s", "rate_hz"} <= set(values)


def test_a_silent_imu_is_named_once_and_gnss_carries_on(bench, start, capfd, monkeypatch):
    monkeypatch.setattr(node_log, "_LOG_GAP_S", 0.0)
    scenario = Scenario(duration_s=100, rate_hz=5, motion=MOTIONS["turning"], satellites=14)
    simulator = Simulator([[0, 0, 0], [1, 0, 0]], scenario)
    write_ephemerides(bench.folder / "nav.rnx", simulator.ephemerides)
    start(bench.settings("imu_topic: imu\nnav_file: nav.rnx"))
    topics = [f"gnss/{name}/observations" for name in ("rear", "front")]
    antennas = [matched(bench, messages.OBSERVATIONS, topic) for topic in topics]
    epochs = simulator.epochs()

    def send():
        for publisher, seen in zip(antennas, next(epochs).observations, strict=True):
            publisher.publish(messages.make_observations(make, messages.make_header(make, 0), seen))

    bench.node.create_timer(0.2, send)
    level, text, values = bench.until_report("fixed: imu_silent: nobody publishes")
    assert level == 1 and values["fused_status"] == "imu_silent" and text.count("silent") == 1
    fixes = len(bench.heard["orientation"])
    with standalone_node("driver", bench.namespace) as driver:
        driver.create_publisher(String, "imu", 1)
        bench.until_report("has the type std_msgs/msg/String; expected sensor_msgs/msg/Imu", "imu")
    assert len(bench.heard["orientation"]) > fixes
    assert capfd.readouterr().err.count("fixed: imu_silent") == 1


def test_bad_samples_are_counted_and_a_zero_stamp_is_the_arrival(bench, start, monkeypatch, capfd):
    seen, add = [], Compass.add

    def failing_once(compass, sample):
        seen.append(sample)
        return 1 / 0 if len(seen) == 1 else add(compass, sample)

    monkeypatch.setattr(Compass, "add", failing_once)
    node = start(bench.settings("imu_topic: imu"))
    publisher = matched(bench, messages.IMU, "imu", best_effort(10))
    absent, not_finite = raw(AT_REST), raw(AT_REST._replace(rate_rad_s=np.full(3, math.nan)))
    absent.linear_acceleration_covariance[0], absent.linear_acceleration.z = -1, 0.0
    before_ns = time.time_ns()
    for message in (raw(AT_REST), not_finite, absent, raw(AT_REST)):
        publisher.publish(message)
    level, text, values = bench.until_report("linear_acceleration is marked as absent", "imu")
    assert level == 1 and "internal error: ZeroDivisionError" in text
    assert (values["messages"], values["malformed"], values["samples_no_fix"]) == ("4", "2", "1")
    assert before_ns < seen[0].time_ns < seen[1].time_ns < time.time_ns()
    assert capfd.readouterr().err.count("Traceback") == 1

    for limit, is_valid in ((2, True), (90.0, False)):
        (result,) = node.set_parameters([Parameter("max_coasting_sigma_deg", value=limit)])
        assert result.successful is is_valid


def test_a_publisher_that_fails_is_named_and_stops_no_other_output(bench, start, monkeypatch):
    simulator = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=3, satellites=14))
    write_ephemerides(bench.folder / "nav.rnx", simulator.ephemerides)
    node = start(bench.settings("nav_file: nav.rnx"))
    [failing] = [each for each in node.publishers if each.topic_name.endswith("/orientation")]
    monkeypatch.setattr(failing, "publish", lambda _: 1 / 0)
    topics = [f"gnss/{name}/observations" for name in ("rear", "front")]
    antennas = [matched(bench, messages.OBSERVATIONS, topic) for topic in topics]
    for epoch in simulator.epochs():
        for publisher, seen in zip(antennas, epoch.observations, strict=True):
            publisher.publish(messages.make_observations(make, messages.make_header(make, 1), seen))
    assert bench.until_report("~/orientation fails: ZeroDivisionError")[0] == 1
    bench.until(lambda: len(bench.heard["imu"]) == len(bench.heard["solution"]) == 3)
    assert not bench.heard["orientation"]


def test_an_imu_topic_that_is_remapped_to_an_output_is_refused(bench, start):
    with pytest.raises(InputError, match="imu_topic: gyro is an output of this node"):
        start(bench.settings("imu_topic: gyro"), "-r", "gyro:=cwls_attitude/fused")


def test_a_player_is_known_by_its_name_before_it_sends(bench, start):
    start(bench.settings())
    assert bench.until(bench.reports)[0][2]["source"] == "unknown"
    with standalone_node(PLAYER, bench.namespace) as player:
        player.create_publisher(message_class(messages.OBSERVATIONS), "gnss/rear/observations", 1)
        bench.until(lambda: bench.reports()[-1][2]["source"] == "replay")
