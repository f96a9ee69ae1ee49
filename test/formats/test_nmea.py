"""NMEA output, as pynmea2 and pynmeagps read it, at listeners on loopback and pseudo-terminals."""

import math
import os
import select
import socket
import termios
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader
from scipy.spatial.transform import Rotation
from support.nmea import UdpListener, parse, until

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.formats.nmea import channels, output
from cwls_attitude.formats.nmea.encoders import Encoder, FusedEncoder
from cwls_attitude.formats.nmea.output import NmeaOutput
from cwls_attitude.formats.nmea.sentences import DEFAULT_SET
from cwls_attitude.fusion.fused import Fused, FusedStatus, Inertial
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.settings.destination import Destination, parse_destination

START = GpsTime(2300, 604_799.0)
VALID_S = 60.0


def fix(heading_deg, elapsed_s=0.0):
    matrix = Rotation.from_euler("z", 90 - heading_deg, degrees=True).as_matrix()
    return Solution(START + elapsed_s, Status.FIXED, attitude=Attitude(matrix, np.eye(3) * 1e-6))


def fused(time_s, enu_from_body, rate_rad_s=(0, 0, 0), status=FusedStatus.FUSED):
    inertial = Inertial(np.array(rate_rad_s), np.eye(3), np.zeros(3), np.eye(3))
    return Fused(round(time_s * 1e9), status, "", Attitude(enu_from_body, np.eye(3)), inertial)


def headings(data):
    return [each.heading for each in parse(data) if each.sentence_type == "THS"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def read_to_the_end(connection):
    connection.settimeout(10)
    with connection, connection.makefile("rb") as file:
        return file.read()


@pytest.fixture
def opened(monkeypatch):
    monkeypatch.setattr(output, "_RETRY_S", 0.01)
    monkeypatch.setattr(output, "_CLOSE_S", 10.0)
    monkeypatch.setattr(output, "SILENCE_S", 60.0)
    made = []
    yield lambda target: made.append(NmeaOutput(target)) or made[-1]
    for each in made:
        each.close()


@given(st.floats(0, 360), st.floats(-170, 170), st.sampled_from([0.05, 0.2, 1.0]))
def test_two_parsers_read_heading_and_rate(heading_deg, turn_deg, step_s):
    encoder = Encoder()
    encoder.encode(fix(heading_deg - turn_deg))
    data = encoder.encode(fix(heading_deg, step_s))
    ths, hdt, rot = parse(data)
    assert 0 <= hdt.heading < 360 and ths.heading == float(hdt.heading)
    assert abs(math.remainder(ths.heading - heading_deg, 360)) < 0.00051
    assert float(rot.rate_of_turn) == pytest.approx(60 * turn_deg / step_s, abs=0.051)
    assert (ths.mode, hdt.hdg_true, rot.status) == ("A", "T", "A")
    other = NMEAReader.parse(data.splitlines(keepends=True)[0])
    assert (other.msgID, other.headt, other.mi) == ("THS", ths.heading, "A")


def test_north_is_zero_and_a_turn_to_port_across_it_is_negative():
    encoder = Encoder()
    encoder.encode(fix(0.5))
    ths, hdt, rot = parse(encoder.encode(fix(359.9999, 1.0)))
    assert (ths.data[0], hdt.data[0], rot.data[0]) == ("0.000", "0.000", "-30.0")


def test_no_fix_has_empty_fields_and_the_invalid_mode():
    found = parse(Encoder().encode(Solution(START, Status.AMBIGUOUS)))
    assert [each.data for each in found] == [["", "V"], ["", "T"], ["", "V"]]


def test_the_rate_is_invalid_at_first_after_a_gap_and_when_time_goes_back():
    encoder = Encoder()
    times_s = [0, 0.2, 0.6, 9, 10, 10, 3, 4]
    rates = [parse(encoder.encode(fix(2 * time_s, time_s)))[2].data for time_s in times_s]
    good, bad = ["120.0", "A"], ["", "V"]
    assert rates == [bad, good, good, bad, good, bad, bad, good]


def test_destinations():
    assert parse_destination("UDP://[::1]:10110/") == Destination("udp", "::1", 10110)
    by_path = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0"
    assert parse_destination(by_path) == Destination("serial", path=by_path, baud_rate=4800)
    assert parse_destination("/dev/ttyS0@38400").baud_rate == 38400


@pytest.mark.parametrize(
    "text",
    [
        *("udp://localhost", "udp://:1", "tcp://localhost:0", "tcp://localhost:65536"),
        *("udp://a..b:1", "localhost:10110", "http://localhost:1", "ttyS0", "/a\0b"),
        *("/absent@", "/absent@fast", "/absent@48", "/absent:4800", "/absent, 4800"),
    ],
)
def test_a_bad_destination_is_named(text):
    with pytest.raises(InputError, match="nmea_output: expected udp://HOST:PORT"):
        NmeaOutput(text)


def test_nothing_is_opened_without_the_setting(opened, monkeypatch):
    calls = []
    monkeypatch.setattr(output, "open_channel", lambda *given: calls.append(given))
    silent = opened("")
    silent.send(fix(1), VALID_S)
    silent.close()
    assert not calls and not silent.problem


@pytest.mark.parametrize("host", ["127.0.0.1", "127.255.255.255"])
def test_udp_gets_every_epoch_and_an_invalid_one_at_the_end(opened, host):
    with UdpListener(host) as listener:
        nmea = opened(listener.target)
        for step in range(5):
            nmea.send(fix(10 + step, step), VALID_S)
        nmea.close()
        assert headings(listener.read()) == [10, 11, 12, 13, 14, None]


@pytest.mark.parametrize(
    ("status", "mode"), [(FusedStatus.FUSED, "A"), (FusedStatus.COASTING, "E")]
)
def test_fused_samples_are_thinned_and_give_the_heading_s_own_rate(status, mode):
    def pose(time_s):  # A boat that rolls with its bow up, and turns to port at 120 deg a minute.
        return Rotation.from_euler("xyz", [20 * math.sin(time_s), -10, 2 * time_s], degrees=True)

    encoder, data = FusedEncoder(0.1), b""
    for index in range(201):
        time_s, shake = 1 + index / 100, 0.1 * (-1) ** index * bool(index)
        rate_rad_s = (pose(time_s - 1e-4).inv() * pose(time_s + 1e-4)).as_rotvec() / 2e-4 + shake
        data += encoder.encode(fused(time_s, pose(time_s).as_matrix(), rate_rad_s, status))
    found = parse(data)
    expected_deg = pytest.approx([88 - 0.2 * step for step in range(21)])
    assert headings(data) == expected_deg == [float(hdt.heading) for hdt in found[1::3]]
    assert {ths.mode for ths in found[::3]} == {mode}
    assert [float(rot.rate_of_turn) for rot in found[2::3]] == pytest.approx([-120] * 21, abs=1)


def test_silence_and_late_epochs_are_sent_as_invalid(opened, monkeypatch):
    monkeypatch.setattr(output, "SILENCE_S", 0.02)
    with UdpListener() as listener:
        nmea = opened(listener.target)
        nmea.send(fix(10), VALID_S)
        until(lambda: listener.read().partition(b"THS,10.")[2].count(b"THS,,V") >= 2)
        nmea.send(fix(20, 1), -0.1)
        nmea.close()
        found = headings(listener.read())
    assert set(found) == {10, None}


def test_a_heading_that_expires_between_two_sentences_is_sent_no_further(monkeypatch):
    readings_s = iter([0.9, 1.3, 1.3])
    monkeypatch.setattr(channels, "time", SimpleNamespace(monotonic=lambda: next(readings_s)))
    with UdpListener() as listener:
        udp = channels.open_channel(parse_destination(listener.target))
        udp.write([channels.Heading(Encoder().encode(fix(10)), DEFAULT_SET.encode(), 1.0)])
        udp.close()
        until(lambda: listener.read().count(b"$") == 3)
        assert [each.data[0] for each in parse(listener.read())] == ["10.000", "", ""]


def test_a_lookup_that_hangs_delays_nothing_and_nothing_old_follows_it(opened, monkeypatch):
    answered, lookup = threading.Event(), socket.getaddrinfo
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda *a, **k: answered.wait(20) and lookup(*a, **k)
    )
    with UdpListener() as listener:
        nmea = opened(listener.target)
        nmea.send(fix(10), 0.01)  # It returns, or the lookup would never be answered.
        time.sleep(0.02)
        nmea.send(fix(20, 1), VALID_S)
        assert not listener.read()
        answered.set()
        nmea.close()
        assert headings(listener.read()) == [20, None]


def test_tcp_serves_clients_only_what_follows_their_arrival(opened, monkeypatch):
    monkeypatch.setattr(output, "SILENCE_S", 0.02)
    port, written = free_port(), []
    write = channels._TcpServer.write
    monkeypatch.setattr(channels._TcpServer, "write", lambda *a: (write(*a), written.extend(a[1])))
    nmea = opened(f"tcp://127.0.0.1:{port}")
    nmea.send(fix(10), VALID_S)
    until(lambda: 10 in headings(b"".join(each.data for each in written)))
    socket.create_connection(("127.0.0.1", port)).close()
    clients = [socket.create_connection(("127.0.0.1", port)) for _ in range(2)]
    nmea.send(fix(20, 1), VALID_S)
    nmea.close()
    assert [set(headings(read_to_the_end(each))) for each in clients] == [{20, None}] * 2
    assert not nmea.problem


def test_a_client_that_never_reads_is_dropped_and_delays_no_other():
    port, data = free_port(), Encoder().encode(fix(10)) * 8
    server = channels.open_channel(Destination("tcp", "127.0.0.1", port))
    with socket.socket() as stuck, socket.create_connection(("127.0.0.1", port), 10) as good:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        stuck.connect(("127.0.0.1", port))
        with good.makefile("rb") as file:
            for _ in range(3000):
                server.write([channels.Heading(data, b"")])
                assert file.read(len(data)) == data
        with pytest.raises(ConnectionResetError):
            read_to_the_end(stuck)
    server.close()


def test_tcp_connects_to_a_server_and_leaves_it_its_port_when_it_restarts(opened, monkeypatch):
    monkeypatch.setattr(output, "SILENCE_S", 0.02)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = server.getsockname()
        nmea = opened(f"tcp://127.0.0.1:{address[1]}")
        server.settimeout(10)
        connection = server.accept()[0]
    connection.close()
    until(lambda: "refused" in nmea.problem)
    with socket.create_server(address) as server:
        until(lambda: not nmea.problem)
        nmea.send(fix(20), VALID_S)
        nmea.close()
        assert set(headings(read_to_the_end(server.accept()[0]))) == {20, None}


def test_a_serial_port_may_come_late_and_then_gets_the_newest_heading(opened, tmp_path):
    ours, port = os.openpty()
    nmea = opened(f"{tmp_path}/port@38400")
    for step in range(100):
        nmea.send(fix(step, step), VALID_S)
    until(lambda: "No such file" in nmea.problem)
    (tmp_path / "port").symlink_to(os.ttyname(port))
    until(lambda: not nmea.problem)
    assert termios.tcgetattr(port)[5] == termios.B38400
    nmea.close()
    data = b""
    while select.select([ours], [], [], 0.1)[0]:
        data += os.read(ours, 4096)
    assert headings(data) == [99, None]
    os.close(ours)
    os.close(port)


def test_a_serial_port_that_takes_nothing_is_a_problem_and_no_delay(opened):
    ours, port = os.openpty()
    termios.tcflow(port, termios.TCOOFF)
    nmea = opened(f"{os.ttyname(port)}@4000000")
    solution = fix(10)
    until(
        lambda: (
            [nmea.send(solution, VALID_S) for _ in range(50)] and "does not take" in nmea.problem
        )
    )
    nmea.close()
    os.close(ours)
    os.close(port)
