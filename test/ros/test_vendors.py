"""Real Unicore and NovAtel logs through the node: from serial ports, and from the driver."""

import time

import numpy as np
import pytest
from ros.test_receiver import start_receiver, until_connections, until_node_listens
from support import oem
from support.receivers import Terminal

from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.formats.novatel import reader as novatel
from cwls_attitude.formats.streams.framing import frames_in

EPOCHS = 10
UM982, NAV = "vendors/unicore/um982_both.dat", "vendors/unicore/fitted_20230417.nav"
UM982_RIG = {"rear": [0, 0, 0], "front": [0.941, 0, 0]}
UM982_HEADING_DEG = 321.27  # The mean of the receiver's own.
NOVATEL_PAIR_YAW_RAD = np.arctan2(-0.0519, 1.7008)  # RTKLIB's static solution.


def open_port(bench, name, *antennas):
    pytest.importorskip("serial")
    port = Terminal(bench.folder / name)
    port.plug()
    start_receiver(bench, name, port.device, *antennas, more=["timeout_s:=600"])
    return port


def yaws_rad(bench):
    bench.until(lambda: sum(np.isfinite(m.yaw_rad) for m in bench.heard["solution"]) >= EPOCHS)
    bench.quaternions(EPOCHS)
    return [m.yaw_rad for m in bench.heard["solution"] if np.isfinite(m.yaw_rad)]


def assert_heading_of_um982(bench):
    headings_deg = (90 - np.degrees(yaws_rad(bench))) % 360
    np.testing.assert_allclose(headings_deg, UM982_HEADING_DEG, atol=0.5)


def test_one_port_of_a_um982_serves_both_antennas(bench, data):
    bench.start_node(bench.settings(f"nav_file: {data / NAV}", **UM982_RIG))
    port = open_port(bench, "both", "rear", "front")
    until_connections(bench, "both", 1)
    until_node_listens(bench)
    port.write((data / UM982).read_bytes()[: 7300 * 2 * EPOCHS])  # The first may be lost.
    assert_heading_of_um982(bench)
    bench.until(lambda: bench.reports("receiver", "both")[-1][2]["protocol"] == "Unicore")
    port.pull()


def test_two_novatel_ports_bring_their_own_orbits(bench, data):
    paths = [data / f"vendors/novatel/gav1_rcvr{number}.dat" for number in (1, 2)]
    logs = [list(frames_in(novatel.FRAMING, path.read_bytes())) for path in paths]
    ranges = [{frame[14:20]: frame for frame in log if frame[4] == 43} for log in logs]  # By time.
    bench.start_node(bench.settings(rear=[0, 0, 0], front=[1.7017, 0, 0]))
    ports = [open_port(bench, name, name) for name in ("rear", "front")]
    for name in ("rear", "front"):
        until_connections(bench, name, 1)
    until_node_listens(bench)
    ports[0].write(b"".join(frame for frame in logs[0] if frame[4] == 7))
    bench.until_held(len({each.prn for each in read_ephemerides(paths[0])}))
    for tag in [tag for tag in ranges[0] if tag in ranges[1]][:EPOCHS]:
        for port, frames in zip(ports, ranges, strict=True):
            port.write(frames[tag])
    np.testing.assert_allclose(yaws_rad(bench), NOVATEL_PAIR_YAW_RAD, atol=0.01)
    for port in ports:
        port.pull()


def test_novatels_driver_feeds_two_antennas_from_one_topic(bench, data):
    reason = "the driver's package novatel_oem7_msgs is not installed"
    kind = pytest.importorskip("novatel_oem7_msgs.msg", reason=reason).Oem7RawMsg
    log, nav = data / UM982, data / NAV
    topics = "rear.topic: oem7raw\nfront.topic: oem7raw"
    bench.start_node(bench.settings(topics, **UM982_RIG))
    publisher = bench.node.create_publisher(kind, "oem7raw", 2000)
    bench.until(publisher.get_subscription_count)
    bench.until(bench.reports)
    bench.spin(0.3)
    epochs = list(zip(read_observations(log), read_observations(log, 1), strict=False))[:EPOCHS]
    for frame in oem.Form("NovAtel").frames(epochs, read_ephemerides(nav)):
        publisher.publish(kind(message_data=list(frame)))
        time.sleep(0.002)
    assert_heading_of_um982(bench)
