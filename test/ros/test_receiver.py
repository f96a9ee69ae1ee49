"""The receiver node on a pseudo-terminal and a loopback socket, with a re-encoded real pair."""

import select
import socket

import numpy as np
import pytest
from support import rtcm, sbf, ubx
from support.receivers import Terminal

from cwls_attitude.formats.topics import messages

NMEA = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n"


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(45)
        yield server


def url(server):
    return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def start_receiver(bench, name, device, *antennas, more=()):
    topics = ",".join(f"gnss/{antenna}/observations" for antenna in antennas)
    given = [f"device:={device}", f"topics:=[{topics}]", *more]
    ros = ["--ros-args", "-r", f"__ns:={bench.namespace}", "-r", f"__node:={name}"]
    return bench.run("receiver_node", *ros, *(word for each in given for word in ("-p", each)))


def until_connections(bench, name, count):
    def is_open():
        return [r for r in bench.reports("receiver", name) if r[2]["connections"] == str(count)]

    bench.until(is_open)


def start_node(bench, mosaic):
    settings = bench.settings(rear=[0, 0, 0], front=[mosaic.pair.length_m, 0, 0])
    bench.start_node(settings)
    return settings


def until_node_listens(bench):
    for name in ("antenna rear", "antenna front", "ephemerides"):
        bench.until(lambda n=name: [r for r in bench.reports(n) if r[2]["publishers"] != "0"])


def test_dual_antenna_sbf_over_tcp_with_a_cut_and_a_dead_line(bench, mosaic, solve, server):
    epochs = list(zip(*mosaic.streams, strict=True))
    blocks = [sbf.meas_epoch_block(message) for message in sbf.meas_epoch_messages(epochs)]
    orbits = sbf.encode([], mosaic.ephemerides)
    settings = start_node(bench, mosaic)
    receiver = start_receiver(bench, "both", url(server), "rear", "front", more=["timeout_s:=2"])
    until_node_listens(bench)
    dead = [server.accept()[0]]  # These say nothing, and stay open.
    while select.select([server], [], [], 0)[0]:
        dead.append(server.accept()[0])
    line = server.accept()[0]
    for each in dead:
        each.close()
    with line:
        line.sendall(NMEA + blocks[0][50:] + orbits + b"".join(blocks[:6]) + blocks[6][:99])
    with server.accept()[0] as line:
        line.sendall(NMEA.join(blocks[6:]))
        found = bench.quaternions(len(epochs))
    (bench.folder / "log").write_bytes(orbits + b"".join(blocks))
    np.testing.assert_allclose(found, solve(bench.folder / "log", "--config", settings), atol=2e-4)
    assert receiver.ctrl_c() == 0 and "Traceback" not in receiver.output


def test_ubx_on_a_serial_port_dates_rtcm_over_tcp(bench, mosaic, server):
    pytest.importorskip("serial")
    pytest.importorskip("pyrtcm")
    a, b = mosaic.streams
    port = Terminal(bench.folder / "gnss0")
    bench.listen(messages.OBSERVATIONS, "gnss/rear/observations")
    start_node(bench, mosaic)
    receiver = start_receiver(bench, "rear", port.device, "rear", more=["timeout_s:=600"])
    start_receiver(bench, "front", url(server), "front", more=["timeout_s:=600"])
    assert bench.until_report("No such file", "receiver", "rear")[0] == 2

    port.plug()
    until_connections(bench, "rear", 1)
    port.write(NMEA + ubx.encode([], mosaic.ephemerides))
    bench.until_held(len(mosaic.ephemerides))
    port.pull()
    port.plug()
    until_connections(bench, "rear", 2)
    until_node_listens(bench)
    with server.accept()[0] as line:
        line.sendall(rtcm.encode(b))
        port.write(NMEA.join(ubx.rawx_frames(a)))
        bench.quaternions(len(a))
    bench.until(lambda: len(bench.heard["observations"]) == len(a))
    east_m, north_m, _ = mosaic.pair.baseline_enu_m
    for solution in bench.heard["solution"]:
        assert solution.yaw_rad == pytest.approx(np.arctan2(north_m, east_m), abs=0.02)
    published = messages.read_observations(bench.heard["observations"][-1])
    np.testing.assert_allclose(published.pseudorange_m, ubx.as_tracked(a[-1]).pseudorange_m)
    bench.until(lambda: bench.reports("receiver", "rear")[-1][2]["protocol"] == "UBX")
    assert receiver.ctrl_c() == 0 and "Traceback" not in receiver.output
    port.pull()


def test_one_port_serves_commands_corrections_and_the_position(bench):
    pytest.importorskip("serial")
    from std_msgs.msg import UInt8MultiArray
    from support.factory import sky
    from support.factory.bench import Cable, in_real_time
    from support.factory.ublox import F9P

    mock = F9P("USB", refuses=rb"\x21\x30\xc8")
    cable = Cable(mock, bench.folder / "gnss0")
    bench.listen("sensor_msgs/msg/NavSatFix", "gnss/rear/fix")
    publisher = bench.node.create_publisher(UInt8MultiArray, "rtcm", 10)
    more = ["configure:=true", "corrections_topic:=rtcm", "fix_topic:=gnss/rear/fix"]
    corrections = UInt8MultiArray(data=rtcm.frame(bytes(range(200))))
    with in_real_time([cable]):
        receiver = start_receiver(bench, "rear", cable.device, "rear", more=more)
        bench.until_report("refused CFG-VALSET for 5 Hz", "receiver", "rear")
        fix = bench.until(lambda: [m for m in bench.heard["fix"] if m.status.status >= 0])[0]
        bench.until(lambda: publisher.publish(corrections) or corrections.data in mock.received)
        bench.until(lambda: "gnss0: sent CFG-VALSET for RXM-RAWX on USB" in receiver.output)
        assert receiver.ctrl_c() == 0 and "Traceback" not in receiver.output
    assert (fix.latitude, fix.longitude, fix.altitude) == (sky.LATITUDE_DEG, sky.LONGITUDE_DEG, 50)
    assert (fix.status.status, fix.header.frame_id) == (fix.status.STATUS_FIX, "gnss")
    assert fix.position_covariance_type == fix.COVARIANCE_TYPE_APPROXIMATED
    np.testing.assert_allclose(fix.position_covariance, np.diag([2, 2, 9]).ravel())


def test_invalid_settings_stop_the_start(bench):
    receiver = start_receiver(bench, "rear", "ttyACM0", "rear")
    assert receiver.wait() == 2 and "device: expected a serial port's full path" in receiver.output
