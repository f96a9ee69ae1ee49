"""GLONASS orbits in messages and bags."""

import dataclasses
import math

import numpy as np
import pytest
from support import rtcm
from support.glonass_orbits import made_up, msm4_frame, msm4_phase_cycles

from cwls_attitude.cli.main import main
from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.inputs import read_ephemerides, read_records
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.ephemeris import GlonassEphemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.sim import Scenario, Simulator

rosbag2 = pytest.importorskip("rosbags.rosbag2")
stores = pytest.importorskip("cwls_attitude.formats.bags.stores")

SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=1, systems="G"))
NOW, GPS = SIMULATOR.scenario.start, SIMULATOR.ephemerides[0]
OURS, THEIRS = made_up(NOW, 3), made_up(NOW, 4)


def make(type_name, **fields):
    return stores.known_store(type_name.partition("/")[0]).types[type_name](**fields)


HEADER = messages.make_header(make, 7)


def message_of(ephemeris):
    return messages.make_ephemeris(make, HEADER, ephemeris)


def write(path, items):
    with rosbag2.Writer(path, version=9) as writer:
        connections = {}
        for time_ns, (topic, message) in enumerate(items, 1):
            kind = message.__msgtype__
            store = stores.known_store(kind.partition("/")[0])
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time_ns, store.serialize_cdr(message, kind))
    return path


def rig(namespace, glonass):
    yield f"{namespace}/orbits", message_of(GPS)
    yield f"{namespace}/orbits_glonass", message_of(glonass)
    for name, seen in zip("ab", next(SIMULATOR.epochs()).observations, strict=True):
        yield f"{namespace}/{name}", messages.make_observations(make, HEADER, seen)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"toe_gps_week": 0}, "toe_gps_week"),
        ({"clock_bias_s": math.inf}, "clock_bias_s"),
        ({"velocity_ecef_m_s": np.array([0, math.nan, 0])}, "velocity_ecef_m_s"),
    ],
)
def test_a_malformed_message_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        messages.read_ephemeris(dataclasses.replace(message_of(OURS), **change))


def test_an_absurd_health_is_stored_as_a_bad_one(tmp_path):
    sick = [dataclasses.replace(each, health=10**30) for each in (GPS, OURS)]
    path = write(tmp_path / "bag", [(f"/prn{each.prn}", message_of(each)) for each in sick])
    assert [each.health for each in read_ephemerides(path)] == [2**31 - 1] * 2


def test_one_novatel_topic_may_serve_both_antennas_and_gives_the_orbits(tmp_path, data):
    log = data / "vendors" / "novatel" / "oem7_rangecmp_eph.nov"
    content = np.frombuffer(log.read_bytes()[:100_000], np.uint8)
    raw = make("novatel_oem7_msgs/msg/Oem7RawMsg", header=HEADER, message_data=content)
    path = write(tmp_path / "bag", [("/raw", raw)])
    (tmp_path / "log").write_bytes(content.tobytes())
    reading = BagReading(path, topics=("raw", "raw"))
    assert list(read_ephemerides(reading)) == list(read_ephemerides(tmp_path / "log"))
    assert reading.antenna_count == 2


def test_glonass_in_the_keplerian_message_is_counted(tmp_path):
    wrong = dataclasses.replace(message_of(GPS), system=ord("R"))
    reading = BagReading(write(tmp_path / "bag", [*rig("", OURS), ("/orbits", wrong)]))
    assert list(read_ephemerides(reading)) == [GPS, OURS]
    assert "needs the type cwls_attitude/msg/GlonassEphemeris" in reading.warnings()[0]


@pytest.mark.parametrize(
    ("hints", "expected"),
    [
        ({"topics": ("a", "b"), "ephemeris_topic": "orbits", "namespace": "x"}, {OURS}),
        ({"topics": ("/x/a", "/x/b"), "ephemeris_topic": "absent, /y/orbits"}, {THEIRS}),
        ({"ephemeris_topic": "orbits, orbits_glonass", "namespace": "y"}, {THEIRS}),
        ({"ephemeris_topic": "absent", "namespace": "x", "antennas_wanted": 2}, {OURS, THEIRS}),
        ({}, {OURS, THEIRS}),
    ],
)
def test_the_glonass_topic_goes_with_its_ephemeris_topic(tmp_path, hints, expected):
    reading = BagReading(write(tmp_path / "bag", [*rig("/x", OURS), *rig("/y", THEIRS)]), **hints)
    found = [each for each in read_records(reading) if isinstance(each, GlonassEphemeris)]
    assert set(found) == expected and len(found) == len(expected)
    assert reading.glonass_channels == {each.prn: each.channel for each in expected}
    assert not reading.skipped and not any("orbits" in topic for topic in reading.topics)


def test_msm4_takes_its_channel_from_another_topic(tmp_path):
    frames = [np.frombuffer(msm4_frame(NOW + second, OURS.prn), np.uint8) for second in range(3)]
    items = [("/rtcm", make(rtcm.MESSAGE, header=HEADER, message=frame)) for frame in frames]
    path = write(tmp_path / "bag", [("/orbits_glonass", message_of(OURS)), *items])
    epochs = [r.observations for r in read_records(path) if isinstance(r, AntennaObservations)]
    phases = [epoch.phase_cycles[0] for epoch in epochs]
    assert phases == pytest.approx(3 * [msm4_phase_cycles(OURS.channel)], abs=1e-3)


@pytest.mark.parametrize("name", ["bag.mcap", "bag.db3"])
def test_a_converted_recording_has_the_orbits_of_its_rinex(pairs, tmp_path, name):
    pair, paths = pairs["mosaic"], [tmp_path / "a.obs", tmp_path / "b.obs"]
    for whole, path in zip((pair.a, pair.b), paths, strict=True):
        path.write_bytes(b"\n>".join(whole.read_bytes().split(b"\n>")[:3]) + b"\n")
    words = ["convert", *paths, "--nav", pair.nav, "--baseline", 1, "-o", tmp_path / name]
    assert main([*map(str, words), "--namespace", "boat"]) == 0
    expected = {each for each in read_ephemerides(pair.nav) if isinstance(each, GlonassEphemeris)}
    found = {each for each in read_ephemerides(tmp_path / name) if each.system == ord("R")}
    assert found == expected and len(found) == 19

    with rosbag2.Reader(tmp_path / name) as reader:
        topics = {each.topic: each for each in reader.connections}
        old, new = topics["/boat/gnss/ephemeris"], topics["/boat/gnss/ephemeris_glonass"]
        assert new.ext.offered_qos_profiles == old.ext.offered_qos_profiles
        first = stores.known_store().deserialize_cdr(next(reader.messages([new]))[2], new.msgtype)
    # The file's first record, R01 at 08:15:00 UTC on a Monday.
    assert (first.slot, first.channel, first.health) == (1, 1, 0)
    assert (first.toe_gps_week, first.toe_gps_tow_s) == (2320, 86_400 + 8.25 * 3600 + 18)
    assert (first.clock_bias_s, first.clock_drift_s_s) == (8.934084326029e-05, 9.094947017729e-13)
    y = [first.position_ecef_m[1], first.velocity_ecef_m_s[1], first.acceleration_ecef_m_s2[1]]
    assert y == pytest.approx([-3309238.28125, -2458.472251892, 1.862645149231e-06], rel=1e-12)
