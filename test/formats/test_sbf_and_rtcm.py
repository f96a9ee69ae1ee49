"""SBF and RTCM 3 at their edges: damage, missing values, lock times and weeks."""

import dataclasses
import gzip
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rtcm, sbf
from support.decoding import decode_stream

from cwls_attitude.cli.main import main
from cwls_attitude.cli.sources import open_recording
from cwls_attitude.formats.drivers import adapter_for
from cwls_attitude.formats.inputs import read_observations
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rtcm.reader import MAX_WAITING_LIVE, RtcmDecoder
from cwls_attitude.formats.sbf.reader import SbfDecoder
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import HALF_CYCLE, LOCK_LOST, Observations
from cwls_attitude.gnss.time import WEEK_S, GpsTime
from cwls_attitude.settings.config import load_config
from cwls_attitude.sim import Scenario, Simulator

START = GpsTime(2300, 216_000.0)
NMEA = b"$GPGGA,120000.00,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*67\r\n"
ORBIT = Simulator(np.array([[0.0, 0, 0], [1, 0, 0]]), Scenario(duration_s=1)).ephemerides[0]
FORMATS = {
    "sbf": (lambda epochs: [sbf.encode(zip(epochs))], SbfDecoder),
    "msm4": (lambda epochs: rtcm.frames(epochs, level=4), RtcmDecoder),
    "msm7": (rtcm.frames, RtcmDecoder),
}


def epoch(time, flags=(0, 0, 0), **columns):
    """G05 on two bands, and C45."""
    values = {
        "pseudorange_m": [21e6, 21e6 - 70, 23e6],
        "phase_cycles": [110_355_800.25, 85_991_200.5, 119_767_000.75],
        "doppler_hz": [1000.0, 779.0, -500.0],
        "cn0_dbhz": [45.0, 30.0, 41.0],
    }
    labels = list(b"GGC"), [5, 5, 45], [1, 2, 2], list(b"CWI")
    return Observations(time, *labels, flags=flags, **values | columns)


def epochs_from(start, count=3):
    return [epoch(start + index) for index in range(count)]


def orbit(letter, prn, toe):
    return dataclasses.replace(ORBIT, system=ord(letter), prn=prn, toe=toe, toc=toe, issue=1)


def decoded(decoder, chunks, near=START, **options):
    """Return the observations, the ephemerides and the counts of what was skipped."""
    reading = Reading(Path("log"), near)
    records = list(decode_stream(decoder(reading, **options), chunks))
    observations = [each.observations for each in records if not isinstance(each, Ephemeris)]
    return observations, [each for each in records if isinstance(each, Ephemeris)], reading.skipped


def times(observations):
    return [each.time for each in observations]


@pytest.mark.parametrize("name", FORMATS)
@given(size=st.integers(1, 200), junk=st.binary(max_size=60))
def test_whole_frames_survive_junk_and_any_cut(name, size, junk):
    encode, decoder = FORMATS[name]
    parts = [b"".join(encode([each])) for each in epochs_from(START, 5)]
    corrupt = bytes(byte ^ (at % 20 == 19) for at, byte in enumerate(parts[2]))
    stream = parts[0][-9:] + parts[1] + NMEA + corrupt + junk + parts[3] + parts[4][:20]
    chunks = [stream[at : at + size] for at in range(0, len(stream), size)]
    observations, _, skipped = decoded(decoder, chunks)
    assert times(observations) == [START + 1, START + 3]
    assert [len(each) for each in observations] == [3, 3]
    assert any("damaged" in cause for cause in skipped)
    assert any("NMEA" in cause for cause in skipped)


@pytest.mark.parametrize("name", FORMATS)
def test_flags_and_missing_values(name):
    encode, decoder = FORMATS[name]
    gaps = {"phase_cycles": [np.nan, 85_991_200.5, np.nan], "cn0_dbhz": [45, np.nan, np.nan]}
    sent = [
        epoch(START),
        epoch(START + 1, (LOCK_LOST, HALF_CYCLE, 0)),
        epoch(START + 2, doppler_hz=[1000, np.nan, np.nan], **gaps),
        epoch(START + 3),
    ]
    observations, _, skipped = decoded(decoder, encode(sent))
    assert not skipped
    for found, wanted in zip(observations, sent, strict=True):
        assert found.flags.tolist() == wanted.flags.tolist()
        assert found.prn.tolist() == [5, 5, 45]
        np.testing.assert_allclose(found.phase_cycles, wanted.phase_cycles, 0, 0.002)
        np.testing.assert_array_equal(found.cn0_dbhz, wanted.cn0_dbhz)
        doppler_hz = wanted.doppler_hz * (np.nan if name == "msm4" else 1)
        np.testing.assert_allclose(found.doppler_hz, doppler_hz, 0, 0.001)


@pytest.mark.parametrize("name", ["sbf", "msm7"])
def test_a_slip_within_a_gap_shows_although_the_lock_time_has_grown(name):
    sent = [epoch(START), epoch(START + 20, (1, 1, 0)), epoch(START + 150), epoch(START + 9000)]
    if name == "sbf":
        parts = list(map(sbf.meas_epoch_block, sbf.meas_epoch_messages(zip(sent))))
    else:
        parts = [b"".join(frames) for frames in rtcm.msm_frames(sent)]
    observations, _, _ = decoded(FORMATS[name][1], [parts[0], *parts[2:]])
    assert [each.flags.tolist() for each in observations] == [[0, 0, 0], [1, 1, 0], [0, 0, 0]]


def meas_epoch(**changes):
    message = next(sbf.meas_epoch_messages([(epoch(START), epoch(START))]))
    vars(message).update(changes)
    return message


def test_longer_sub_blocks_and_extended_signal_numbers():
    labels = list(b"JJCC"), [3, 3, 63, 63], [1, 1, 7, 2], list(b"CZDI")
    sent = Observations(START, *labels, [38e6] * 4, *[[np.nan] * 4] * 3, [0] * 4)
    message = next(sbf.meas_epoch_messages([(sent,)]))
    message.sb1_length, message.sb2_length = 24, 16
    (found,), _, _ = decoded(SbfDecoder, [sbf.meas_epoch_block(message)])
    assert [each.tolist() for each in (found.system, found.prn, found.band, found.attribute)] == [
        *labels
    ]


def test_a_range_that_is_not_to_be_used_takes_its_offsets_along():
    message = meas_epoch()
    message.type1[0].misc = message.type1[0].code_lsb = 0
    message.type1[1].type2[0].offsets_msb = 4
    (found,), _, _ = decoded(SbfDecoder, [sbf.meas_epoch_block(message)])
    assert found.prn.tolist() == [45]


def test_unusable_sbf_epochs_are_counted():
    undated = meas_epoch()
    undated.block_header.wnc = 65535
    for message, cause in [
        (undated, "knew the time"),
        (meas_epoch(common_flags=128), "scrambled"),
        (meas_epoch(n=200), "damaged"),
        (meas_epoch(sb1_length=0), "damaged"),
        (meas_epoch(n=0), "without signals"),
    ]:
        observations, _, skipped = decoded(SbfDecoder, [sbf.meas_epoch_block(message)])
        assert not observations
        assert [cause in text for text in skipped] == [True]


@pytest.mark.parametrize("ephemerides", [[], [orbit("G", 5, START)]])
def test_meas3_alone_says_what_to_switch_on(tmp_path, capsys, ephemerides):
    meas3 = sbf.block(4109, bytes(40))
    (tmp_path / "log").write_bytes(sbf.encode([], ephemerides) + meas3)
    assert main(["solve", str(tmp_path / "log"), "--baseline", "1"]) == 1
    assert "switch on the SBF block MeasEpoch" in capsys.readouterr().err
    assert not decoded(SbfDecoder, [meas3, sbf.meas_epoch_block(meas_epoch()), meas3])[2]


@pytest.mark.parametrize("late_s", [3, 600])
def test_an_auxiliary_antenna_may_start_late(tmp_path, late_s):
    sent = [(e, e if e.time - START >= late_s else None) for e in epochs_from(START, late_s + 2)]
    (tmp_path / "log").write_bytes(gzip.compress(sbf.encode(sent)))
    epochs = list(open_recording([tmp_path / "log"], antenna_count=2, topics=["a", "a"]))
    assert [aux is not None for _, aux in epochs] == [False] * late_s + [True] * 2


def test_the_septentrio_adapter_reads_a_serialised_message():
    typesys = pytest.importorskip("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    for name, text in sbf.DEFINITIONS.items():
        store.register(typesys.get_types_from_msg(text, name))
    stamp = store.types["builtin_interfaces/msg/Time"](0, 0)
    typed = sbf.typed(store, meas_epoch(), store.types["std_msgs/msg/Header"](stamp, ""))
    message = store.deserialize_cdr(store.serialize_cdr(typed, sbf.MEAS_EPOCH), sbf.MEAS_EPOCH)
    records = adapter_for(sbf.MEAS_EPOCH, Reading(Path())).convert(message)
    assert [each.antenna for each in records] == [0, 1]
    for _, found in records:
        np.testing.assert_allclose(found.phase_cycles, epoch(START).phase_cycles, 0, 0.001)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("letter", "GECJ")
@given(week=st.integers(2048, 3071), tow_s=st.sampled_from([7200, 302_400, WEEK_S - 3600]))
def test_any_systems_ephemeris_dates_the_epochs_before_it(letter, live, week, tow_s):
    start = GpsTime(week, tow_s)
    sent = orbit(letter, 3, start + (14 if letter == "C" else 0))
    stream = [*rtcm.frames(epochs_from(start, 2)), rtcm.ephemeris_frame(sent)]
    observations, ephemerides, skipped = decoded(RtcmDecoder, stream, None, live=live)
    assert times(observations) == [start, start + 1]
    assert [(each.toe, each.toc) for each in ephemerides] == [(sent.toe, sent.toc)]
    assert not skipped


def test_ten_bit_weeks_take_their_era_from_a_date_or_another_system():
    start = GpsTime(1800, 7200)
    stream = rtcm.frames(epochs_from(start), [orbit("G", 5, start)])
    galileo = rtcm.ephemeris_frame(orbit("E", 5, start))
    for frames, near, week in [
        (stream, None, 2824),
        (stream, start + 40_000, 1800),
        ([*stream, galileo], None, 1800),
    ]:
        observations, ephemerides, _ = decoded(RtcmDecoder, frames, near, live=False)
        assert {each.time.week for each in observations} == {week}
        assert {each.toe.week for each in ephemerides} == {week}


def test_the_end_of_a_week():
    sent = epochs_from(GpsTime(2047, WEEK_S - 2), 18)  # BeiDou's week ends 14 s later.
    sent_last_week = rtcm.ephemeris_frame(orbit("G", 5, GpsTime(2047, 0)))
    stream = [*rtcm.frames(sent[:1]), sent_last_week, *rtcm.frames(sent[1:])]
    observations, ephemerides, _ = decoded(RtcmDecoder, stream, sent[0].time + -40_000)
    assert times(observations) == times(sent)
    assert {len(each) for each in observations} == {3}
    assert ephemerides[0].toe == GpsTime(2048, 0)


def test_a_stale_ephemeris_does_not_date_a_stream():
    stale, current = orbit("E", 1, START + -5 * 86_400), orbit("E", 2, START)
    stream = [*rtcm.frames(epochs_from(START), [stale]), rtcm.ephemeris_frame(current)]
    observations, ephemerides, _ = decoded(RtcmDecoder, stream, None)
    assert observations[0].time == START
    assert [each.toe for each in ephemerides] == [stale.toe, current.toe]


@pytest.mark.parametrize(("satellites", "is_corrected"), [(2, False), (3, True)])
def test_three_satellites_overrule_a_wrong_week(satellites, is_corrected):
    orbits = [orbit("G", prn + 1, START) for prn in range(satellites)]
    stream = [*rtcm.frames([epoch(START)]), *rtcm.frames([epoch(START + 1)], orbits)]
    observations, _, skipped = decoded(RtcmDecoder, stream, START + -3 * WEEK_S)
    assert (observations[-1].time == START + 1) == bool(skipped) == is_corrected


def test_observations_with_no_week_ask_for_one(tmp_path):
    (tmp_path / "log").write_bytes(rtcm.encode(epochs_from(START)))
    with pytest.raises(InputError, match="an ephemeris, a navigation file or --date"):
        list(read_observations(tmp_path / "log"))
    dated = read_observations(Reading(tmp_path / "log", START + 43_200))
    assert times(dated) == times(epochs_from(START))


def test_few_messages_wait_for_a_week_from_another_topic():
    reading, sent = Reading(Path()), epochs_from(START, MAX_WAITING_LIVE // 2 + 5)
    adapter = adapter_for(rtcm.MESSAGE, reading)
    *early, last = rtcm.messages(sent)
    assert not any(adapter.convert(message) for message in early)
    reading.near = START
    assert [each.observations.time for each in adapter.convert(last)][-250:] == times(sent)[-250:]
    assert reading.skipped.total() == len(early) - MAX_WAITING_LIVE


def test_a_receiver_that_marks_every_message_as_the_last():
    sent = epochs_from(START)
    stream = rtcm.frames([e.select(np.array(part)) for e in sent for part in ([0, 1], [2])])
    assert [len(each) for each in decoded(RtcmDecoder, stream)[0]] == [2, 3, 3]
    assert [len(each) for each in decoded(RtcmDecoder, stream, live=False)[0]] == [3, 3, 3]


def test_two_levels_and_two_stations_in_one_stream():
    other = epoch(START, pseudorange_m=[21e6 + 9, 21e6, 23e6])
    stream = rtcm.frames([epoch(START)]) + rtcm.frames([epoch(START)], level=4)
    stream += next(rtcm.msm_frames([other], station=7))
    (found,), _, skipped = decoded(RtcmDecoder, stream, live=False)
    np.testing.assert_allclose(found.pseudorange_m, epoch(START).pseudorange_m, 0, 0.001)
    assert np.isfinite(found.doppler_hz).all()
    assert skipped == {"MSM messages of another station": 2}


def test_fnav_never_displaces_inav():
    inav = dataclasses.replace(orbit("E", 4, START), clock_bias_s=0.0)
    fnav = dataclasses.replace(inav, clock_bias_s=2**-20, health=0b010000, group_delay_s=2**-30)
    stream = [rtcm.ephemeris_frame(each, each is fnav) for each in (fnav, inav, fnav)]
    found = [(e.clock_bias_s, e.health) for e in decoded(RtcmDecoder, stream)[1]]
    assert found == [(2**-20, 0b010000), (0, 0)]


def test_unusable_rtcm_messages_are_counted():
    payload = rtcm.frames([epoch(START)])[0][3:-3]
    for bad, cause in [
        (payload[:-4], "damaged"),
        (payload[:9] + b"\xff" * 900, "damaged"),  # More than 64 cells.
        (rtcm.ephemeris_frame(orbit("G", 5, START))[3:30], "damaged"),
        (rtcm.pack([(1004, 12), (0, 52)]), "switch on MSM"),
    ]:
        observations, ephemerides, skipped = decoded(RtcmDecoder, [rtcm.frame(bad)])
        assert not observations + ephemerides
        assert [cause in text for text in skipped] == [True]


def test_rtcm_needs_no_library(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyrtcm", None)
    (tmp_path / "log").write_bytes(rtcm.encode(epochs_from(START), [orbit("E", 5, START)]))
    assert times(read_observations(tmp_path / "log")) == times(epochs_from(START))


@pytest.mark.parametrize(("name", "topics"), [("septentrio", 2), ("rtcm", 2)])
def test_the_example_settings_load(name, topics):
    config = load_config(Path(__file__).resolve().parents[2] / "config" / f"{name}.yaml")
    assert len(config.inputs) == 2
    assert len({each.topic for each in config.inputs}) == topics
