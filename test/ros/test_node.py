"""The node as a process, fed with simulated receivers over DDS."""

import gzip
import io
import itertools
import math
import os
import re
import socket
import time
import tty
from pathlib import Path

import numpy as np
import pytest
from transforms3d.quaternions import quat2mat

from cwls_attitude.cli.main import main
from cwls_attitude.formats.drivers import ADAPTERS
from cwls_attitude.formats.inputs import read_ephemerides
from cwls_attitude.formats.rinex import write_ephemerides
from cwls_attitude.formats.topics import messages
from cwls_attitude.settings.config import load_config
from cwls_attitude.sim import MOTIONS, Scenario, Simulator

pytest.importorskip("rclpy", reason="no ROS 2 here; tools/test provides one")

import std_msgs.msg
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import ReliabilityPolicy
from std_msgs.msg import String

from cwls_attitude.ros.interfaces import best_effort, latched, make, message_class
from cwls_attitude.ros.node import AttitudeNode
from cwls_attitude.ros.player import standalone_node

TRIANGLE = {"rear": [0, 0, 0], "front": [0.9, 0.1, 0.05], "left": [0.3, 0.6, -0.1]}
EXAMPLE = Path(__file__).parents[2] / "config" / "two_antennas.yaml"
Observations = message_class(messages.OBSERVATIONS)


class Receivers:
    """Best-effort publishers, as a driver has. An epoch's stamp is 1000 s plus its index."""

    def __init__(self, bench, settings, orbits=True):
        self.bench = bench
        config = load_config(settings)
        scenario = Scenario(duration_s=120, rate_hz=10, motion=MOTIONS["turning"])
        simulator = Simulator(config.estimator.positions_body_m, scenario)
        self.epochs = enumerate(simulator.epochs())
        self.truths = {}
        create = bench.node.create_publisher
        self.publishers = [create(Observations, i.topic, best_effort(100)) for i in config.inputs]
        self.orbits = create(message_class(messages.EPHEMERIS), "gnss/ephemeris", latched())
        for ephemeris in simulator.ephemerides if orbits else ():
            self.orbits.publish(messages.make_ephemeris(make, header(0), ephemeris))

    def send_until(self, condition, alter=lambda antenna, message: message):
        def step():
            index, epoch = next(self.epochs)
            self.truths[1000 + index] = epoch.enu_from_body
            for antenna, seen in enumerate(epoch.observations):
                message = messages.make_observations(make, header(1000 + index), seen)
                if message := alter(antenna, message):
                    self.publishers[antenna].publish(message)
            end_s = time.monotonic() + 0.05
            while time.monotonic() < end_s:
                self.bench.executor.spin_once(timeout_sec=0.01)
            return condition()

        return self.bench.until(step)

    def send_until_report(self, text, subject="attitude", **options):
        self.bench.heard["diagnostics"].clear()
        found = self.send_until(
            lambda: [r for r in self.bench.reports(subject) if text in r[1]], **options
        )
        return found[-1]


def header(seconds):
    return messages.make_header(make, seconds * 10**9)


def angle_deg(q, truth):
    trace = np.trace(quat2mat([q.w, q.x, q.y, q.z]).T @ truth)
    return math.degrees(math.acos(min(1.0, (trace - 1) / 2)))


def test_late_start_silent_antenna_and_malformed_messages(bench):
    settings = bench.settings("frame_id: hull\nsilence_s: 0.5", **TRIANGLE)
    receivers = Receivers(bench, settings)  # The ephemerides are out before the node starts.
    node = bench.start_node(settings)
    receivers.send_until(lambda: len(bench.heard["imu"]) >= 5)
    for imu in bench.heard["imu"]:
        assert imu.header.frame_id == "hull"
        assert angle_deg(imu.orientation, receivers.truths[imu.header.stamp.sec]) < 1

    def without_rear(antenna, message):
        return message if antenna else None

    assert receivers.send_until_report("fixed: rear is silent", alter=without_rear)[0] == 1
    receivers.send_until(lambda: list(bench.heard["solution"][-1].antennas) == [1, 2], without_rear)
    assert bench.reports("antenna rear")[-1][0] == 2

    rear = receivers.publishers[0]
    rear.publish(Observations(gps_week=2300, gps_tow_s=1.0))
    rear.publish(Observations(gps_week=2300, gps_tow_s=math.nan))
    rear.publish(Observations(gps_week=2300, gps_tow_s=1.0, system=[71, 71], prn=[1]))
    bad_orbit = message_class(messages.EPHEMERIS)(system=71, toe_gps_week=1, toc_gps_week=1)
    receivers.orbits.publish(bad_orbit)
    values = receivers.send_until_report("prn has 1 entries, but system has 2", "antenna rear")[2]
    assert values["malformed"] == "3"
    receivers.send_until(lambda: bench.reports()[-1][:2] == (0, "fixed"))
    assert "G00 is impossible" in bench.reports("ephemerides")[-1][2]["last_malformed"]
    assert list(bench.heard["solution"][-1].antennas) == [0, 1, 2]
    assert node.ctrl_c() == 0 and "Traceback" not in node.output


def test_causes_of_no_fix_are_named_while_simulated_time_stands_still(bench):
    settings = bench.settings("silence_s: 0.5")
    wrong = bench.node.create_publisher(String, "gnss/wrong", 1)
    remap = "gnss/ephemeris:=gnss/wrong"
    given = ["use_sim_time:=true", f"nmea_output:={bench.folder}/absent"]
    given += [f"settings_file:={EXAMPLE}", "simulated_inputs:=true"]  # As in the demo.
    node = bench.start_node(settings, "-r", remap, *(w for each in given for w in ("-p", each)))
    assert "tilt_sigma_deg" not in bench.until_report(f"nmea_output {bench.folder}/absent: ")[1]
    assert "rig, in metres" in node.output and "EXAMPLE" not in node.output
    level, text, _ = bench.until_report("wrong cannot be read: it has the type std_msgs/msg/Str")
    assert level == 2 and "front is silent: nobody publishes" in text
    bench.node.destroy_publisher(wrong)

    def on_another_time_scale(antenna, message):
        message.gps_tow_s += 18.05 * antenna
        return message

    receivers = Receivers(bench, settings, orbits=False)
    receivers.send_until_report("no_ephemeris: no ephemeris: publish them on")
    text = receivers.send_until_report("never pair", alter=on_another_time_scale)[1]
    assert abs(float(re.search(r"(\S+) s from", text)[1])) == pytest.approx(18.05, abs=0.2)
    assert bench.heard["solution"] and not bench.heard["imu"] and not bench.heard["orientation"]


def test_parameters(bench):
    extra = f"qos_overrides.{bench.namespace}/gnss/rear/observations.subscription"
    settings = bench.settings(extra + ": {reliability: reliable}\nelevation_mask_deg: 10")
    bench.start_node(settings, "-p", "frame_id:=mast")
    [info] = bench.until(
        lambda: bench.node.get_subscriptions_info_by_topic("gnss/rear/observations")
    )
    assert info.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    bench.until(bench.reports)

    names = ["elevation_mask_deg", "rear.position"]
    mask, position = bench.call(DescribeParameters, "describe_parameters", names=names).descriptors
    assert (mask.floating_point_range[0].to_value, mask.read_only) == (89, False)
    assert position.read_only and "phase centre" in position.description

    def change(name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return bench.call(SetParameters, "set_parameters", parameters=parameters).results[0]

    assert "systems: expected" in change("systems", "GX").reason
    assert "0 to 89" in change("elevation_mask_deg", 95).reason
    assert not change("rear.position", [0.0, 1.0, 0.0]).successful
    assert change("systems", "e").successful and change("elevation_mask_deg", 12).successful

    publishing = ["--publish", "--duration=20", "--speed=40", "--namespace", bench.namespace]
    assert main(["simulate", "--config", str(settings), *publishing]) == 0
    bench.until(lambda: len(bench.heard["solution"]) == 20)
    last = bench.heard["solution"][-1]
    assert last.status == "fixed" and set(last.ambiguities.system) == {ord("E")}
    assert last.header.frame_id == "mast"


def test_nav_file_is_read_again_and_the_stamp_is_gnss_time(bench):
    ephemerides = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=120)).ephemerides
    nav_file = bench.folder / "orbits.rnx"
    write_ephemerides(nav_file, ephemerides[:2])
    settings = bench.settings("stamp: gnss\nnav_file: orbits.rnx")
    bench.start_node(settings)
    receivers = Receivers(bench, settings, orbits=False)
    receivers.send_until(lambda: bench.heard["solution"])
    assert bench.heard["solution"][0].status == "no_ephemeris"

    write_ephemerides(nav_file, ephemerides)
    imu = receivers.send_until(lambda: bench.heard["imu"])[0]
    start_utc_s = 1_736_942_400 - 18  # 2025-01-15 12:00 on the GPS scale.
    assert 0 <= imu.header.stamp.sec - start_utc_s < 120

    nav_file.write_text("<html>404</html>")
    assert receivers.send_until_report("is a web page")[1].startswith("fixed: nav_file: ")


def test_cache_lets_a_restarted_node_fix_at_once(bench):
    cache = bench.folder / "cache.rnx"
    cache.write_bytes(bytes(500))  # As a power cut may leave it.
    settings = bench.settings("ephemeris_cache: cache.rnx")
    receivers = Receivers(bench, settings)
    node = bench.start_node(settings)
    receivers.send_until(lambda: bench.heard["imu"])
    assert node.ctrl_c() == 0 and "it will be written anew" in node.output
    assert len(list(read_ephemerides(cache))) > 30

    bench.node.destroy_publisher(receivers.orbits)
    bench.spin(0.3)
    bench.heard["solution"].clear()
    bench.start_node(settings)
    assert receivers.send_until(lambda: bench.heard["solution"])[0].status in ("fixed", "unpaired")
    assert receivers.send_until_report("fixed")[0] == 0
    assert "no_ephemeris" not in {solution.status for solution in bench.heard["solution"]}


def test_stamps_lie_at_the_first_byte_although_the_first_port_is_slow(bench, data):
    """Two real logs at their own rate. The first port takes 0.4 s for each epoch."""
    pytest.importorskip("serial")
    reader = pytest.importorskip("pyubx2").UBXReader

    def epochs_of(name):
        log = io.BytesIO(gzip.decompress((data / "cheap/roof-ubx" / name).read_bytes()))
        frames = (raw for raw, _ in reader(log, parsing=False) if raw[:4] == b"\xb5b\x02\x15")
        first = itertools.islice(frames, 20)
        return {round(np.frombuffer(raw, "<f8", 1, 6)[0]): raw for raw in first}

    slow, fast = epochs_of("a.ubx.gz"), epochs_of("b.ubx.gz")
    ports = {name: os.openpty() for name in ("rear", "front")}
    bench.start_node(bench.settings())
    for name, (_, port) in ports.items():
        tty.setraw(port)
        given = [f"device:={os.ttyname(port)}", f"topics:=[gnss/{name}/observations]"]
        ros = ["--ros-args", "-r", f"__ns:={bench.namespace}", "-r", f"__node:={name}"]
        bench.run("receiver_node", *ros, "-p", given[0], "-p", given[1], "-p", "timeout_s:=600")
    for name in ports:
        bench.until(
            lambda n=name: [r for r in bench.reports("receiver", n) if r[2]["connections"] != "0"]
        )
        bench.until(
            lambda n=name: [r for r in bench.reports(f"antenna {n}") if r[2]["publishers"] != "0"]
        )

    start_s, first_bytes_s = time.time(), {}
    for index, tow_s in enumerate(sorted(slow.keys() & fast.keys())[:7]):
        for part, piece in enumerate(np.array_split(np.frombuffer(slow[tow_s], np.uint8), 11)):
            time.sleep(max(start_s + index + 0.04 * part - time.time(), 0))
            first_bytes_s.setdefault(tow_s, start_s + index)
            os.write(ports["rear"][0], piece.tobytes())
            os.write(ports["front"][0], b"" if part else fast[tow_s])
    bench.until(lambda: [s for s in bench.heard["solution"] if round(s.gps_tow_s) == tow_s])
    stamps_s = {round(s.gps_tow_s): messages.stamp_ns_of(s) / 1e9 for s in bench.heard["solution"]}
    errors_s = [stamps_s[each] - first_bytes_s[each] for each in list(first_bytes_s)[5:]]
    print("errors of the stamps, in seconds:", errors_s)
    assert errors_s == pytest.approx([0, 0], abs=0.03)
    assert bench.until_report("rear: epochs lag", "antenna rear")[0] == 1
    for end in itertools.chain(*ports.values()):
        os.close(end)


def test_late_stamps_a_lost_frame_nmea_and_the_notes_on_the_rig(bench):
    pynmea2 = pytest.importorskip("pynmea2")
    simulator = Simulator([[0, 0, 0], [1, 0, 0.05]], Scenario(duration_s=8))
    write_ephemerides(bench.folder / "nav.rnx", simulator.ephemerides)
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(45)
        extra = f"nav_file: nav.rnx\nnmea_output: udp://127.0.0.1:{listener.getsockname()[1]}"
        settings = bench.settings(extra, rear=[0, 0, 0], front=[1, 0, 0.05])
        node = bench.start_node(settings, "-p", f"settings_file:={EXAMPLE}")
        create = bench.node.create_publisher
        antennas = [create(Observations, i.topic, 100) for i in load_config(settings).inputs]
        bench.until(lambda: bench.reports() and all(p.get_subscription_count() for p in antennas))
        bench.until(lambda: bench.node.count_publishers("cwls_attitude/solution"))

        for index, epoch in enumerate(simulator.epochs()):
            for antenna, delay_ms in enumerate((400, 150 * (index == 3))):
                stamp = messages.make_header(make, (1000 + index) * 10**9 + delay_ms * 10**6)
                seen = epoch.observations[antenna]
                if (index, antenna) != (5, 1):
                    antennas[antenna].publish(messages.make_observations(make, stamp, seen))
            bench.until(lambda k=index: k == 5 or len(bench.heard["solution"]) > k)
        solutions = bench.heard["solution"]
        assert [s.status for s in solutions[4:]] == ["fixed", "unpaired", "fixed", "fixed"]
        stamps_s = [messages.stamp_ns_of(s) / 1e9 for s in solutions]
        assert stamps_s == pytest.approx(range(1000, 1008), abs=0.001)

        while not (found := re.search(r"\$..HDT,\d.*", listener.recv(999).decode())):
            pass
    yaw_rad = next(s.yaw_rad for s in solutions if s.status == "fixed")
    heading_deg = float(pynmea2.parse(found[0], check=True).heading)
    assert heading_deg == pytest.approx((90 - math.degrees(yaw_rad)) % 360, abs=0.3)

    assert "set tilt_sigma_deg" in bench.until_report("rear: epochs lag 0.40 s")[1]
    tilt = Parameter("tilt_sigma_deg", value=5.0).to_parameter_msg()
    assert bench.call(SetParameters, "set_parameters", parameters=[tilt]).results[0].successful
    bench.until(lambda: "tilt_sigma_deg" not in str(bench.reports()[-1]))
    start = node.output[: node.output.index("set tilt_sigma_deg")]
    assert f"settings: {EXAMPLE}" in start and "front at [1, 0, 0.05], 1.001 m from rear" in start
    assert "EXAMPLE'S RIG" in start


def test_transform(bench):
    pytest.importorskip("tf2_msgs", reason="tf2_msgs is not installed; there is no wheel of it")
    bench.listen("tf2_msgs/msg/TFMessage", "/tf")
    settings = bench.settings("publish_tf: true\ntf_child_frame_id: rig", **TRIANGLE)
    bench.start_node(settings)
    receivers = Receivers(bench, settings)
    [found] = receivers.send_until(lambda: bench.heard["tf"])[0].transforms
    assert (found.header.frame_id, found.child_frame_id) == ("enu", "rig")
    assert angle_deg(found.transform.rotation, receivers.truths[found.header.stamp.sec]) < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("min_probabilty:=0.9", "min_probabilty: unknown setting; did you mean min_probability?"),
        ("front.position:=[0,0,0]", "front.position: 0.000 m from rear.position"),
        ("nav_file:=none.rnx", "nav_file: none.rnx"),
        ("qos_overrides./diagnostics.publisher.reliability:=often", "qos_overrides: "),
    ],
)
def test_invalid_settings_stop_the_start(bench, arguments, message):
    node = bench.start_node(bench.settings(), "-p", arguments)
    assert node.wait() == 2
    assert message in node.output and "Traceback" not in node.output


def test_a_missing_package_and_unexpected_fields_are_named(bench, monkeypatch, capfd):
    """Standard types stand in for a driver's, so that this runs where no driver is installed."""
    for name in ("Byte", "String"):
        monkeypatch.setitem(ADAPTERS, f"std_msgs/msg/{name}", "ublox:KumarRawx")
    parameters = load_config(bench.settings()).to_parameters()
    overrides = [Parameter(key, value=value) for key, value in parameters.items()]
    with standalone_node("driver", bench.namespace) as driver:
        driver.create_publisher(std_msgs.msg.Byte, "gnss/rear/observations", 1)
        front = driver.create_publisher(String, "gnss/front/observations", 1)
        monkeypatch.delattr(std_msgs.msg, "Byte")
        node = AttitudeNode(
            context=bench.node.context, namespace=bench.namespace, parameter_overrides=overrides
        )
        bench.executor.add_node(node)
        driver_timer = bench.node.create_timer(0.1, lambda: front.publish(String()))
        bench.until_report("Byte needs the ROS package std_msgs", "antenna rear")
        values = bench.until_report("unexpected fields", "antenna front")[2]
        assert values["type"] == "std_msgs/msg/String"
        assert not node.get_subscriptions_info_by_topic("gnss/rear/observations")
        driver_timer.cancel()
    node.destroy_node()
    assert "Byte needs the ROS package std_msgs" in capfd.readouterr().err
