"""What u-blox's raw messages mean, in logs and as the drivers publish them."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from support import ubx
from support.decoding import decode_stream
from support.ubx import measurement, rawx

from cwls_attitude.formats.drivers import adapter_for
from cwls_attitude.formats.inputs import read_observations, read_records
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.ubx.reader import UbxDecoder
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import HALF_CYCLE, LOCK_LOST
from cwls_attitude.gnss.signals import satellite_name, signal_name
from cwls_attitude.gnss.time import GpsTime

STATUS = ubx.frame(b"\x01\x07", bytes(92))
NMEA = b"$GNTXT,01,01,02,ANTSTATUS=OK*25\r\n"


def from_log(log, reading, size=1 << 20):
    pieces = (log[start : start + size] for start in range(0, len(log), size))
    return list(decode_stream(UbxDecoder(reading), pieces))


@pytest.fixture(params=["log", *ubx.DRIVERS])
def decode(request):
    """Turn frames into epochs, directly or by way of a driver's messages."""

    def epochs_of(*frames, reading=None):
        log, reading = b"".join(frames), reading or Reading(Path("log"))
        if request.param == "log":
            return [record.observations for record in from_log(log, reading)]
        messages = ubx.driver_messages(log, request.param)
        return [record.observations for record in ubx.convert(messages, reading)]

    return epochs_of


def test_epochs_without_a_time_are_skipped_and_tags_are_not_rounded(decode):
    reading, times = Reading(Path("log")), [(0, 18.0), (2300, np.nan), (2300, 1e30), (2300, 99.996)]
    (epoch,) = decode(*(rawx(*time, [measurement()]) for time in times), reading=reading)
    assert epoch.time == reading.near == GpsTime(2300, 99.996)
    assert sorted(reading.skipped.values()) == [1, 2]


@pytest.mark.parametrize(
    ("given", "phase", "flags"),
    [
        ({"tracking": 0b0111}, 1e8, 0),
        ({"tracking": 0b1111}, 1e8, 0),  # The half cycle is already subtracted.
        ({"tracking": 0b0011}, 1e8, HALF_CYCLE),
        ({"tracking": 0b0101}, np.nan, 0),
        ({"sigma": 0xF2}, 1e8, 0),
        ({"sigma": 0x1F}, np.nan, 0),
        ({"phase": -0.5}, np.nan, 0),
        ({"phase": np.inf}, np.nan, 0),
        ({"lock_ms": 0}, 1e8, LOCK_LOST),
        ({"gnss": 3, "sv": 5, "signal": 1}, 1e8 + 0.5, 0),
        ({"gnss": 3, "sv": 59, "signal": 10}, 1e8 + 0.5, 0),
        ({"gnss": 3, "sv": 6}, 1e8, 0),
    ],
)
def test_phase(decode, given, phase, flags):
    (epoch,) = decode(rawx(2300, 0, [measurement(**given)]))
    np.testing.assert_equal((epoch.phase_cycles, epoch.flags), ([phase], [flags]))


def test_only_valid_pseudoranges_count(decode):
    (epoch,) = decode(rawx(2300, 0, [measurement(sv=1, tracking=6), measurement(sv=2, tracking=0)]))
    np.testing.assert_equal((epoch.prn, epoch.pseudorange_m), ([1], [np.nan]))


@pytest.mark.parametrize(
    ("history", "is_lost"),
    [
        ([(0, 5000, 7), (1, 6000, 7)], False),
        ([(0, 64_500, 7), (300, 64_500, 7)], False),
        ([(0, 5000, 7), (1, 900, 7)], True),
        ([(0, 5000, 7), (1, 6000, 15)], True),
        ([(0, 2000, 7), (30, 9000, 7)], True),  # It grew, but started anew in between.
        ([(0, 500, 7), (1, 0, 1), (2, 1000, 7)], True),  # The slip came with no phase to flag.
    ],
)
def test_loss_of_lock(decode, history, is_lost):
    frames = [rawx(2300, t, [measurement(lock_ms=ms, tracking=bits)]) for t, ms, bits in history]
    assert decode(*frames)[-1].flags.tolist() == [LOCK_LOST * is_lost]


def test_signals_get_rinex_names_and_unknown_ones_are_counted(decode):
    ids = [(1, 123, 0), (5, 2, 5), (2, 36, 4), (3, 30, 7), (6, 255, 0), (0, 1, 15), (4, 1, 0)]
    ids.append((0, 99, 0))
    reading, rows = Reading(Path("log")), [measurement(*each) for each in ids]
    (epoch,) = decode(rawx(2300, 0, rows), reading=reading)
    assert list(map(satellite_name, epoch.system, epoch.prn)) == ["S23", "J02", "E36", "C30"]
    assert list(map(signal_name, epoch.band, epoch.attribute)) == ["1C", "2L", "5Q", "5P"]
    names = "slot", "sigId 15 of G", "gnssId 4", "svId 99 of G"
    assert all(name in cause for name, cause in zip(names, reading.skipped, strict=True))
    assert decode(rawx(2300, 0, [measurement(signal=3)], version=0))[0].band.tolist() == [1]


def test_an_epoch_may_be_empty_or_full(decode):
    epochs = decode(rawx(2300, 0, []), rawx(2300, 1, 255 * [measurement()]))
    assert list(map(len, epochs)) == [0, 255]


def test_frames_too_short_for_their_content_are_counted():
    whole = rawx(2300, 0, [measurement()]), ubx.sfrbx(0, 1, 0, 10 * [0])
    cut = [ubx.frame(each[2:4], each[6:end]) for each in whole for end in (9, -3)]
    reading = Reading(Path("log"))
    assert from_log(b"".join(cut), reading) == []
    assert list(reading.skipped.values()) == [2, 2]


def test_a_log_is_known_by_its_content(tmp_path):
    epoch, rtcm = rawx(2300, 0, [measurement()]), b"\xd3\x00\x80" + bytes(range(125, 256))
    (tmp_path / "a.txt").write_bytes(epoch[9:] + 100 * NMEA + rtcm + epoch + epoch[:20])
    assert len(list(read_observations(tmp_path / "a.txt"))) == 1


def test_a_log_without_raw_data_says_what_to_switch_on(tmp_path):
    (tmp_path / "a.ubx").write_bytes(20 * (STATUS + NMEA))
    with pytest.raises(InputError, match=r"a\.ubx: .* switch on .*RXM-RAWX"):
        list(read_records(tmp_path / "a.ubx"))


def assert_same_records(found, expected):
    def orbits(records):
        return {each for each in records if isinstance(each, Ephemeris)}

    def epochs(records):
        each = [record.observations for record in records if not isinstance(record, Ephemeris)]
        return [[getattr(one, field.name) for field in fields(one)] for one in each]

    assert orbits(found) == orbits(expected) != set()
    np.testing.assert_equal(epochs(found), epochs(expected))


@pytest.fixture(scope="module", params=["real", "encoded"])
def log(request, data, pairs):
    if request.param == "real":
        return (data / "logs/ubx/20230919-114418.ubx").read_bytes()
    epochs = list(read_observations(pairs["mosaic"].a))[:10]
    return ubx.encode(epochs, read_records(pairs["mosaic"].nav))


def test_a_live_stream_gives_what_the_file_gives(log):
    assert_same_records(from_log(log, Reading(Path()), 61), from_log(log, Reading(Path())))


@pytest.mark.parametrize("driver", ubx.DRIVERS)
def test_a_drivers_serialised_messages_give_what_the_log_gives(log, driver):
    typesys = pytest.importorskip("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    for name, text in ubx.DEFINITIONS.items():
        store.register(typesys.get_types_from_msg(text, name))
    made = ubx.driver_messages(log, driver, lambda name, **values: store.types[name](**values))
    messages = ((n, store.deserialize_cdr(store.serialize_cdr(m, n), n)) for n, m in made)
    assert_same_records(ubx.convert(messages, Reading(Path())), from_log(log, Reading(Path())))


def test_other_types_have_no_adapter():
    assert adapter_for("sensor_msgs/msg/NavSatFix", Reading(Path())) is None
