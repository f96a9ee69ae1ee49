"""What real receivers write beside the letter of their formats, and what is not read."""

import itertools
import struct
from pathlib import Path

import numpy as np
import pytest
from support import rtcm, sbf, ubx
from support.decoding import decode_stream

from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rtcm.reader import RtcmDecoder
from cwls_attitude.formats.sbf.reader import SbfDecoder
from cwls_attitude.formats.ubx.reader import UbxDecoder
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import satellite_name, signal_name
from cwls_attitude.gnss.time import GpsTime

START, NOON = GpsTime.from_calendar(2024, 6, 24, 8, 20), GpsTime.from_calendar(2024, 6, 24, 12)
START_MS = 116_400_000


def decoded(decoder, frames, near=NOON, **options):
    reading = Reading(Path("log"), near)
    records = decode_stream(decoder(reading, **options), frames)
    found = [each if isinstance(each, Ephemeris) else each.observations for each in records]
    return found, reading.skipped


def names(epoch):
    satellites = map(satellite_name, epoch.system, epoch.prn)
    return list(map(" ".join, zip(satellites, map(signal_name, epoch.band, epoch.attribute))))  # noqa: B905


def msm4(number, time_ms, satellite=1, places=(2,), more=1):
    """Each signal's code is 70 ms, plus 2**-24 ms times its place."""
    fields = [(number, 12), (0, 12), (time_ms, 30), (more, 1), (0, 18), (1 << 64 - satellite, 64)]
    fields += [(sum(1 << 32 - place for place in places), 32), *[(1, 1)] * len(places)]
    fields += [(70, 8), (0, 10), *((place, 15) for place in places)]
    cells = (field for field in [(0, 22), (15, 4), (0, 1), (45, 6)] for _ in places)
    return rtcm.frame(rtcm.pack([*fields, *cells]))


def date_frame(julian_day, utc_s):
    return rtcm.frame(rtcm.pack([(1013, 12), (0, 12), (julian_day, 16), (utc_s, 17), (18, 13)]))


@pytest.mark.parametrize("live", [False, True])
def test_sbas_with_a_time_of_day_joins_its_epoch(cases, live):
    log = (cases / "05-a-sbas-time-of-day.rtcm").read_bytes()
    epochs, skipped = decoded(RtcmDecoder, [log], live=live)
    assert [each.time - START for each in epochs] == [0, 1, 2, 3] and not skipped
    assert all(set(each.system) == set(b"GS") for each in epochs)


@pytest.mark.parametrize(("number", "place"), [(1104, 2), (1134, 22), (1084, 2)])
@pytest.mark.parametrize("is_first", [False, True])
def test_a_stray_time_of_a_joining_system_is_counted_and_splits_nothing(number, place, is_first):
    frames = []
    for ms in range(0, 5000, 1000):
        gps, galileo = msm4(1074, START_MS + ms), msm4(1094, START_MS + ms)
        stray = msm4(number, 5_000_000 + ms, places=[place])
        frames += [stray, gps, galileo] if is_first else [gps, stray, galileo]
    epochs, skipped = decoded(RtcmDecoder, frames)
    assert [(each.time - START, len(each)) for each in epochs] == [(n, 2) for n in range(5)]
    assert [count for cause, count in skipped.items() if "no epoch's" in cause] == [5]


def test_message_1013_gives_the_week(cases):
    reading = Reading(cases / "09-msm7-with-1013.rtcm")
    assert [each.time - START for each in read_observations(reading)] == [0, 1, 2, 3]
    assert not reading.skipped


def test_a_date_counts_only_if_it_fits_and_overrules_none():
    saturday, sunday = date_frame(60_483, 86_380), msm4(1074, 1000)
    assert decoded(RtcmDecoder, [saturday, sunday], None)[0][0].time == GpsTime(2320, 1)
    for frame in date_frame(0, 0), date_frame(60_480, 0):
        assert decoded(RtcmDecoder, [frame, sunday], None)[0] == []
    (epoch,), skipped = decoded(RtcmDecoder, [saturday, sunday], GpsTime(2000, 0))
    assert epoch.time.week == 2000 and ["1013" in cause for cause in skipped] == [True]


def test_qzss_l1cb_is_read(cases):
    (epoch,), skipped = decoded(RtcmDecoder, [(cases / "10-qzss-l1cb.rtcm").read_bytes()])
    assert [name[4:] for name in names(epoch)] == ["1E", "2L"] and not skipped
    for place in 3, 5:
        assert names(decoded(RtcmDecoder, [msm4(1114, 0, 4, [place])])[0][0]) == ["J04 1E"]


def test_what_rtcm_does_not_name_is_counted():
    frames = [msm4(1074, START_MS, 5, [1, 2, 7, 8]), msm4(1114, START_MS, 11)]
    frames += [rtcm.frame(rtcm.pack([(n, 12), (0, 200)])) for n in (1073, 1121, 1002, 1012, 1005)]
    (epoch,), skipped = decoded(RtcmDecoder, frames)
    assert names(epoch) == ["G05 1C", "G05 2C"]
    code_ms = 70 + np.array([2, 8]) / 2**24
    np.testing.assert_allclose(epoch.pseudorange_m, code_ms * 299_792.458, 0, 1e-6)
    words = "signal 1 of G", "signal 7 of G", "satellite 11 of J", "MSM 3", "MSM 1", "1002", "1012"
    assert all(each in cause for each, cause in zip(words, skipped, strict=True))


def test_what_sbf_does_not_name_is_counted(cases):
    sent = next(read_observations(cases / "a.ubx"))
    message = next(sbf.meas_epoch_messages([(sent,)]))
    first, second, third = message.type1[:3]
    first.sv_id, second.type, third.type = 255, 16, third.type | 3 << 5
    (epoch,), skipped = decoded(SbfDecoder, [sbf.meas_epoch_block(message)])
    assert len(epoch) + skipped.total() == len(sbf.encodable(sent))
    words = "SVID 255", "signal 16", "antennas (number 3)"
    assert all(each in cause for each, cause in zip(words, skipped, strict=True))


def test_beidous_negative_time(cases):
    log, sunday = cases / "16-beidou-negative-time.rtcm", GpsTime.from_calendar(2018, 7, 15)
    epochs, skipped = decoded(RtcmDecoder, [log.read_bytes()], sunday + 43_200)
    assert [each.time - sunday for each in epochs] == [-1, 0, 1] and not skipped
    assert decoded(RtcmDecoder, [msm4(1074, -1000), msm4(1124, -15_000)])[1].total() == 2


def test_rxm_raw_as_pyubx2_reads_it(cases):
    log = cases / "12-rxm-raw.ubx"
    (epoch,), theirs = read_observations(log), pytest.importorskip("pyubx2").UBXReader
    theirs = theirs.parse(log.read_bytes())
    assert (epoch.time, names(epoch)) == (START, ["G05 1C"])
    found = epoch.pseudorange_m, epoch.phase_cycles, epoch.doppler_hz, epoch.cn0_dbhz
    assert np.ravel(found).tolist() == [theirs.prMes_01, theirs.cpMes_01, theirs.doMes_01, 45]


def raw(second, *signals):
    """Each signal is a satellite's number, mesQI and the loss-of-lock digit."""
    rows = (
        struct.pack("<ddfBbbB", 1e8, 2e7, 5, sv, quality, 40, lli) for sv, quality, lli in signals
    )
    head = struct.pack("<iHBx", START_MS + 1000 * second, 2320, len(signals))
    return ubx.frame(b"\x02\x10", head + b"".join(rows))


def test_rxm_raws_quality_and_numbers():
    history = [(7, 0), (7, 1), (7, 2), (5, 0), (4, 0), (7, 0), (7, 0)]
    epochs, _ = decoded(UbxDecoder, [raw(n, (5, *each)) for n, each in enumerate(history)])
    assert [each.flags[0] for each in epochs] == [0, 1, 2, 1, 0, 1, 0]
    assert [n for n, each in enumerate(epochs) if np.isnan(each.phase_cycles[0])] == [4]
    whole = raw(0, (123, 7, 0), (194, 7, 0), (6, 3, 0), (80, 7, 0))
    (epoch,), skipped = decoded(UbxDecoder, [whole, ubx.frame(whole[2:4], whole[6:-9])])
    assert names(epoch) == ["S23 1C", "J02 1C"]
    assert all(w in cause for w, cause in zip(("svId 80", "malformed"), skipped, strict=True))


def test_rxm_sfrb_gives_what_rxm_sfrbx_gives(cases):
    frames = ubx.sfrbx_frames(next(read_ephemerides(Reading(cases / "nav-gps.rtcm", NOON))))
    words = [np.frombuffer(each[14:-2], "<u4") >> 6 for each in frames]
    old = [ubx.frame(b"\x02\x11", bytes([9, frames[0][7]]) + each.tobytes()) for each in words]
    assert decoded(UbxDecoder, old)[0] == decoded(UbxDecoder, frames)[0] != []


def test_galileos_words_in_any_order(cases):
    log = (cases / "15-galileo-words-1-3-5-2-4.ubx").read_bytes()
    pages = [log[at : at + 48] for at in range(0, len(log), 48)]
    (wanted,), _ = decoded(UbxDecoder, [pages[index] for index in (0, 3, 1, 4, 2)])
    assert wanted.toe == START
    for order in itertools.permutations(pages):
        assert decoded(UbxDecoder, order, None) == ([wanted], {})


def test_a_lost_galileo_word_5_is_not_waited_for(cases):
    log = (cases / "15-galileo-words-1-3-5-2-4.ubx").read_bytes()
    (wanted,), _ = decoded(UbxDecoder, [log])
    for late_s, found in (60, [wanted]), (80_000, []):
        another = ubx.sfrbx_frames(wanted, START + late_s)[0]
        another = ubx.frame(ubx.SFRBX, bytes([2, wanted.prn + 1]) + another[8:-2])
        assert UbxDecoder(Reading(Path())).feed(log + another) == found
