"""The parts of the nodes that need no ROS: streams, dates, orbit files and device settings."""

import dataclasses

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rtcm, sbf, ubx

from cwls_attitude.formats.files.orbit_files import EphemerisCache, NavigationFile
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.rinex import write_ephemerides
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.streams.receiver_stream import ReceiverStream
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import WEEK_S
from cwls_attitude.settings.config import Config, load_config
from cwls_attitude.sim import Scenario, Simulator

SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=4, satellites=6))
EPOCHS = [epoch.observations for epoch in SIMULATOR.epochs()]
REAR = [epoch[0] for epoch in EPOCHS]
TIMES = [each.time for each in REAR]
ORBITS = list({each.satellite_id: each for each in SIMULATOR.ephemerides}.values())[:5]
LOGS = {
    "UBX": ubx.encode(REAR, ORBITS),
    "SBF": sbf.encode([epoch[:1] for epoch in EPOCHS], ORBITS),
    "RTCM 3": rtcm.encode(REAR, ORBITS),
}
RIG = {"antennas": ["a", "b"], "a.position": [0, 0, 0], "b.position": [1, 0, 0]}


def epochs_of(stream, pieces):
    found = [each for piece in pieces for each in stream.feed(piece, 100 * 10**9)]
    return [(r.observations.time, ns) for r, ns in found if isinstance(r, AntennaObservations)]


@given(st.sampled_from(list(LOGS)), st.integers(20, 3000), st.text("$GPA,.*0123456789\r\n"))
def test_protocol_is_recognised_however_the_stream_is_cut(protocol, size, nmea):
    pytest.importorskip("pyrtcm")
    stream, log = ReceiverStream("port", SharedDate()), nmea.encode() + LOGS[protocol]
    found = epochs_of(stream, [log[at : at + size] for at in range(0, len(log), size)])
    assert [time for time, _ in found] == TIMES and stream.protocol == protocol


def test_rtcm_beside_ubx_is_ignored():
    pytest.importorskip("pyrtcm")
    date = SharedDate()
    date.suggest(TIMES[0])
    stream = ReceiverStream("port", date)
    pieces = [encode([each]) for each in REAR for encode in (rtcm.encode, ubx.encode)]
    assert [time for time, _ in epochs_of(stream, pieces)] == TIMES and stream.protocol == "UBX"


def test_epochs_that_waited_for_their_week_are_dated_back():
    pytest.importorskip("pyrtcm")
    stream = ReceiverStream("port", SharedDate())
    assert not epochs_of(stream, [rtcm.encode(REAR[:3])])
    assert "tell the week" in stream.why_no_observations()
    found = epochs_of(stream, [rtcm.encode([], ORBITS), rtcm.encode(REAR[3:])])
    assert [stamp_ns / 1e9 for _, stamp_ns in found] == [97, 98, 99, 100]


def test_what_comes_instead_of_observations_is_named():
    stream = ReceiverStream("port", SharedDate())
    stream.feed(bytes(range(256)) * 9, 0)
    assert "check baud_rate" in stream.why_no_observations()
    stream.feed(bytes(1100) + ubx.frame(b"\x01\x07", bytes(92)) + rtcm.encode(REAR), 0)
    assert "RXM-RAWX" in stream.why_no_observations()
    assert "MSM 4 to 7" in stream.why_no_observations()


def test_a_stale_date_yields_to_an_ephemeris_but_a_confirmed_one_does_not():
    date, now = SharedDate(), TIMES[0]
    for toe in (now + -WEEK_S, now, now + 7200):
        date.suggest(toe)
    assert date.near == now
    date.is_confirmed = True
    date.suggest(now + WEEK_S)
    assert date.near == now


def test_cache_keeps_the_nearest_and_outlives_damage(tmp_path):
    path = tmp_path / "new" / "cache.rnx"
    cache = EphemerisCache(str(path))
    assert cache.load() == [] and not cache.problem
    for each in ORBITS:
        cache.add(each)
        cache.add(dataclasses.replace(each, toe=each.toe + 36000, toc=each.toc + 36000))
    cache.save(TIMES[0])
    assert [e.toe for e in EphemerisCache(str(path)).load()] == [e.toe for e in ORBITS]

    path.write_bytes(path.read_bytes()[:-300])
    cut = EphemerisCache(str(path))
    assert len(cut.load()) == len(ORBITS) - 1 and "skipped" in cut.problem
    cut.save(None)
    assert not cut.problem and [each.name for each in path.parent.iterdir()] == ["cache.rnx"]


def test_cache_loses_no_foreign_file_and_names_a_failure_to_write(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for name, problem in (("notes/cache", "ephemeris_cache: "), ("notes", "")):
        cache = EphemerisCache(str(tmp_path / name))
        cache.load()
        cache.add(ORBITS[0])
        cache.save(None)
        assert cache.problem[:17] == problem
    assert (tmp_path / "notes.old").read_text() == "mine"


def test_nav_file_counts_as_changed_once_it_is_at_rest(tmp_path):
    write_ephemerides(tmp_path / "nav", ORBITS[:1])
    file = NavigationFile(str(tmp_path / "nav"))
    assert len(list(file.read())) == 1 and not file.has_changed()
    write_ephemerides(tmp_path / "nav", ORBITS)
    assert [file.has_changed(), file.has_changed()] == [False, True]
    assert len(list(file.read())) == len(ORBITS) and not file.has_changed()


def test_antennas_that_share_a_device_share_a_receiver():
    devices = {"a.device": "/dev/gnss", "b.device": "/dev/gnss", "b.baud_rate": 921_600}
    config = Config.from_parameters(RIG | devices | {"ephemeris_topic": ["~/own", "other"]})
    [receiver] = config.receivers()
    assert receiver.topics == ("gnss/a/observations", "gnss/b/observations")
    assert (receiver.baud_rate, receiver.ephemeris_topic) == (921_600, "cwls_attitude/own")
    assert Config.from_parameters(config.to_parameters()) == config


def test_a_relative_cache_lies_beside_the_settings(tmp_path):
    (tmp_path / "rig.yaml").write_text(
        str({"/**": {"ros__parameters": RIG | {"ephemeris_cache": "c"}}})
    )
    assert load_config(tmp_path / "rig.yaml").node.ephemeris_cache == str(tmp_path / "c")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"a.device": "tcp://127.0.0.1"}, "a.device: expected"),
        ({"a.device": "tcp://127.0.0.1:70000"}, "a.device: expected"),
        ({"a.device": "/dev/gnss", "a.topic": "t", "b.topic": "t"}, "a.topic: with a device"),
        ({"ephemeris_topic": []}, "ephemeris_topic: expected a ROS topic"),
        ({"nav_file": "x", "ephemeris_cache": "./x"}, "would overwrite nav_file"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(InputError, match=message):
        Config.from_parameters(RIG | given)
