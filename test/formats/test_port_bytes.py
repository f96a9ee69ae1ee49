"""A port's bytes on a bag's topics give what the same bytes give as a file."""

import contextlib
import gzip
import random
import sqlite3
from pathlib import Path

import pytest
from support import ports, rtcm, sbf, ubx

from cwls_attitude.cli.main import main
from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.bags.topics import Content, choose_topics
from cwls_attitude.formats.inputs import read_records
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.sim import Scenario, Simulator

pytest.importorskip("rosbags")

SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=4))
REAR, FRONT = zip(*(epoch.observations for epoch in SIMULATOR.epochs()), strict=True)
ORBITS = list({each.satellite_id: each for each in SIMULATOR.ephemerides}.values())
NMEA = b"$GPGGA,120000.00,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*67\r\n"


@pytest.fixture
def bag(tmp_path):
    def write(storage="mcap", **logs):
        topics = {f"/{name}/raw_data_stream": log for name, log in logs.items()}
        return ports.write_bag(tmp_path / "bag", topics, random.Random(7), storage)

    return write


def solve(capsys, *words, status=0):
    assert main(["solve", *map(str, words)]) == status
    return capsys.readouterr()


def test_fault_d7_a_real_pair_gives_what_solve_gives(data, bag, capsys):
    a, b = (data / "cheap/roof-ubx" / f"{name}.ubx.gz" for name in "ab")
    wanted = solve(capsys, a, b, "--baseline", 1.661).out
    path = bag(rear=gzip.decompress(a.read_bytes()), front=gzip.decompress(b.read_bytes()))
    assert solve(capsys, path, "--baseline", 1.661).out == wanted
    assert wanted.count(",fixed,") == 89


def summary(records):
    epochs, orbits = [], set()
    for each in records:
        if isinstance(each, Ephemeris):
            orbits.add(each)
        else:
            seen = each.observations
            epochs.append((each.antenna, seen.time, seen.phase_cycles.tobytes(), seen.labels))
    return epochs, orbits


@pytest.mark.parametrize(
    "name",
    [
        "logs/ubx/20230919-114418.ubx",
        "logs/sbf/log_0000.sbf",
        "logs/rtcm3/20221213-010900.rtcm",
        "vendors/unicore/um982_both.dat",
        "vendors/novatel/oem7_rangecmp_eph.nov",
    ],
)
def test_every_protocol_gives_its_epochs_and_orbits(data, bag, saved, name):
    log = (data / name).read_bytes()[:120_000]
    file, topic = saved(log), BagReading(bag(rear=log))
    wanted = summary(read_records(file))
    assert summary(read_records(topic)) == wanted and len(wanted[0]) > 5
    assert topic.antenna_count == file.antenna_count
    assert topic.skipped.keys() == file.skipped.keys()


def test_one_protocols_orbits_date_the_epochs_of_another(bag):
    log = rtcm.encode(REAR[:1]) + sbf.encode([], ORBITS) + rtcm.encode(REAR[1:])
    epochs, _ = summary(read_records(bag(rear=log)))
    assert [time for _, time, _, _ in epochs] == [each.time for each in REAR]


def test_a_drivers_messages_come_before_its_bytes():
    types = {f"/{name}/rxmraw": "ublox_msgs/msg/RxmRAWX" for name in "ab"}
    types |= dict.fromkeys(["/a/raw_data_stream", "/b/raw_data_stream"], ports.PORT_BYTES)
    reading = BagReading(Path("bag"), antennas_wanted=2)
    assert choose_topics(types, reading, lambda _: Content())[0] == ["/a/rxmraw", "/b/rxmraw"]


def test_an_epoch_has_the_arrival_of_its_first_byte(bag):
    log = b"".join(ubx.rawx_frames(REAR))
    pieces = ports.timed_pieces({"": log}, random.Random(7))
    arrivals_ns = [time_ns for time_ns, _, piece in pieces for _ in piece]
    reading = BagReading(bag(rear=log))
    stamps_ns = [reading.stamps_ns[each.observations] for each in read_records(reading)]
    assert stamps_ns == [arrivals_ns[log.index(each)] for each in ubx.rawx_frames(REAR)]


def test_corrections_and_other_bytes_are_no_antennas_and_humble_needs_no_definition(bag, capsys):
    logs = {"rear": ubx.encode(REAR), "front": ubx.encode(FRONT), "sonar": NMEA * 9}
    path = bag("sqlite3", **logs, base=rtcm.encode(REAR, ORBITS))
    with contextlib.closing(sqlite3.connect(path / "bag.db3")) as database:
        database.executescript("DROP TABLE message_definitions")
    out, err = solve(capsys, path, "--baseline", 1)
    assert "(front) is /front/raw_data_stream" in err and "definition" not in err
    assert out.count(",fixed,") == len(REAR)


def test_a_port_without_raw_output_is_told_what_to_switch_on(bag, tmp_path, capsys):
    path = bag(rear=ubx.encode(REAR, ORBITS), front=ubx.frame(b"\x01\x07", bytes(92)) * 3)
    (tmp_path / "rig.yaml").write_text(
        "/**:\n  ros__parameters:\n    antennas: [a, b]\n"
        "    a: {position: [0, 0, 0], topic: /rear/raw_data_stream}\n"
        "    b: {position: [1, 0, 0], topic: /front/raw_data_stream}\n"
    )
    for rig in ("--baseline", 1), ("--config", tmp_path / "rig.yaml"):
        said = solve(capsys, path, *rig, status=1).err
        assert "on /front/raw_data_stream, UBX comes, but no observations: switch on" in said
    assert len(list(read_records(Reading(path)))) > len(REAR)
