"""GLONASS from UBX, SBF and RTCM 3: real logs as RTKLIB reads them, and the edges."""

import functools
import gzip
import io
import itertools
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rtcm, sbf, ubx
from support.decoding import decode_stream
from support.tables import gps_seconds

from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rtcm.frames import FRAMING, bits_at
from cwls_attitude.formats.rtcm.reader import RtcmDecoder
from cwls_attitude.formats.sbf.reader import SbfDecoder
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.formats.ubx.reader import UbxDecoder
from cwls_attitude.gnss import glonass
from cwls_attitude.gnss.ephemeris import Ephemeris, GlonassEphemeris
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.signals import GLONASS
from cwls_attitude.gnss.time import DAY_S, GpsTime

rtklib = pytest.importorskip("pyrtklib5")
pyrtcm = pytest.importorskip("pyrtcm")

RTCM_LOG, UBX_LOG = "logs/rtcm3/20221213-010900.rtcm", "logs/ubx/20230919-114418.ubx"
LOGS = {
    RTCM_LOG: RtcmDecoder,
    "logs/sbf/log_0000.sbf": SbfDecoder,
    "logs/sbf/all_blocks_0000.sbf": SbfDecoder,
    UBX_LOG: UbxDecoder,
    "logs/ubx/pygpsdata_testobsnavdata.log": UbxDecoder,
    "cheap/roof-ubx/a.ubx.gz": UbxDecoder,
    "cheap/roof-ubx/b.ubx.gz": UbxDecoder,
}
ENCODERS = {
    RtcmDecoder: rtcm.ephemeris_frame,
    SbfDecoder: sbf.navigation_block,
    UbxDecoder: lambda orbit: b"".join(ubx.sfrbx_frames(orbit)),
}
OFFSETS_S = np.array([-1800.0, -900, 0, 450, 900, 1800])


def decoded(decoder, frames, near=None, **hints):
    """Return the epochs, the GLONASS orbits and what was skipped."""
    reading = Reading(Path("log"), near, **hints)
    records = list(decode_stream(decoder(reading), frames))
    epochs = [each.observations for each in records if not isinstance(each, Ephemeris)]
    return epochs, [each for each in records if isinstance(each, GlonassEphemeris)], reading.skipped


def content_of(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


@functools.cache
def real(data, name):
    return decoded(LOGS[name], [content_of(data / name)])


def rtklib_orbits(decoder, content, near):
    """Yield slot, toe, channel, health, and the positions and clocks at `OFFSETS_S`."""
    if decoder is RtcmDecoder:
        state, feed = rtklib.rtcm_t(), rtklib.input_rtcm3f
        rtklib.init_rtcm(state)
    else:
        is_ubx = decoder is UbxDecoder
        state, feed = rtklib.raw_t(), rtklib.input_ubxf if is_ubx else rtklib.input_sbff
        rtklib.init_raw(state, rtklib.STRFMT_UBX if is_ubx else rtklib.STRFMT_SEPT)
    state.time = rtklib.gpst2time(near.week, near.tow_s)
    slots = {rtklib.satid2no(f"R{slot:02d}"): slot for slot in range(1, 28)}
    with tempfile.NamedTemporaryFile() as file:
        file.write(content)
        file.flush()
        stream = rtklib.FileWrapper(file.name, "rb")
        while (kind := feed(state, stream)) != -2:
            if kind == 2 and (slot := slots.get(state.ephsat)):
                one = state.nav.geph[slot - 1]
                states = [rtklib_state(one, offset_s) for offset_s in OFFSETS_S]
                yield slot, gps_seconds(one.toe), one.frq, int(one.svh & 9 > 0), states


def rtklib_state(one, offset_s):
    position, clock, variance = (rtklib.Arr1Ddouble(size) for size in (3, 1, 1))
    rtklib.geph2pos(rtklib.timeadd(one.toe, offset_s), one, position, clock, variance)
    return [position[0], position[1], position[2], clock[0] * 3e8]


def largest_difference_m(orbits, theirs):
    ours, differences_m = {(each.prn, gps_seconds(each.toe)): each for each in orbits}, []
    for slot, toe_s, channel, health, states in theirs:
        mine = ours[slot, toe_s]
        assert (mine.channel, mine.health) == (channel, health)
        if not health:
            found = Orbits([mine]).states([mine.satellite_id] * 6, mine.toe, OFFSETS_S)
            found = np.column_stack([found.position_ecef_m, found.clock_bias_s * 3e8])
            differences_m.append(np.linalg.norm(found - states, axis=1).max())
    assert len(differences_m) >= 4
    return max(differences_m)


@pytest.mark.parametrize("name", LOGS)
def test_real_orbits_equal_rtklibs(data, name):
    epochs, orbits, skipped = real(data, name)
    near = epochs[0].time if epochs else orbits[0].toe
    theirs = rtklib_orbits(LOGS[name], content_of(data / name), near)
    assert largest_difference_m(orbits, theirs) < 0.01
    assert "damaged navigation bits" not in skipped


@pytest.mark.parametrize("decoder", ENCODERS)
def test_rtklib_confirms_the_encoders(data, decoder):
    sent = real(data, UBX_LOG)[1]
    content = b"".join(map(ENCODERS[decoder], sent))
    assert largest_difference_m(sent, rtklib_orbits(decoder, content, sent[0].toe)) < 0.01


@pytest.mark.parametrize("driver", ubx.DRIVERS)
def test_the_drivers_give_the_logs_orbits(data, driver):
    messages = ubx.driver_messages(content_of(data / UBX_LOG), driver)
    found = [e for e in ubx.convert(messages, Reading(Path())) if isinstance(e, GlonassEphemeris)]
    assert found == real(data, UBX_LOG)[1] != []


def test_a_satellite_whose_slot_the_receiver_lacks_names_itself(orbit):
    assert decoded(UbxDecoder, ubx.glonass_frames(orbit, sv=255), orbit.toe)[1] == [orbit]
    assert decoded(UbxDecoder, ubx.glonass_frames(orbit, sv=orbit.prn + 1), orbit.toe)[1] == []


@pytest.fixture(scope="module")
def orbit(data):
    return real(data, UBX_LOG)[1][0]


def moved(orbit, toe, age_s=0.0):
    """Return the orbit as it is after `age_s`, under another time."""
    state = Orbits([orbit]).states([orbit.satellite_id], orbit.toe, age_s)
    numbers = [*state.position_ecef_m[0], *state.velocity_ecef_m_s[0], 0, 0, 0]
    return glonass.ephemeris(orbit.prn, orbit.channel, 0, toe, age_s * 1e-9, 0, numbers)


@pytest.mark.parametrize("decoder", ENCODERS)
@pytest.mark.parametrize("day", [(2023, 12, 31), (2024, 2, 29), (2024, 6, 22), (2016, 6, 1)])
@pytest.mark.parametrize("utc_h", [0, 20.75, 21, 23.75])
def test_the_day_is_right_although_the_hint_is_days_off(orbit, decoder, day, utc_h):
    utc = GpsTime.from_calendar(*day) + 3600 * utc_h
    sent = moved(orbit, utc + utc.leap_seconds)
    (found,) = decoded(decoder, [ENCODERS[decoder](sent)], utc + 3 * DAY_S)[1]
    assert found.toe == sent.toe


def test_orbits_that_tell_less_of_their_date(orbit):
    assert decoded(RtcmDecoder, [rtcm.glonass_frame(orbit)])[1] == [orbit]
    for decoder, frames in [
        (RtcmDecoder, [rtcm.glonass_frame(orbit, cycle=0)]),
        (RtcmDecoder, [rtcm.glonass_frame(orbit, cycle=0, day=0)]),
        (UbxDecoder, ubx.glonass_frames(orbit, day=0)),
    ]:
        assert decoded(decoder, frames, orbit.toe + 40_000)[1] == [orbit]
        _, orbits, skipped = decoded(decoder, frames)
        assert not orbits and ["--date" in cause for cause in skipped] == [True]


@pytest.mark.parametrize("flag", ["bn", "ln"])
def test_either_flag_makes_a_satellite_unhealthy(orbit, flag):
    frames = ubx.glonass_frames(orbit) + ubx.glonass_frames(orbit, **{flag: 1})
    assert [each.health for each in decoded(UbxDecoder, frames, orbit.toe)[1]] == [0, 1]
    assert decoded(RtcmDecoder, [rtcm.glonass_frame(orbit, **{flag: 1})])[1][0].health == 1


@given(st.integers(0, 3), st.sets(st.integers(0, 84), min_size=1, max_size=2))
def test_wrong_bits_never_give_a_wrong_orbit(orbit, index, wrong):
    frames = ubx.glonass_frames(orbit)
    words = np.frombuffer(frames[index][14:-2], "<u4").tolist()
    for bit in wrong:
        words[bit // 32] ^= 1 << 31 - bit % 32
    frames[index] = ubx.sfrbx(6, orbit.prn, 0, words, orbit.channel + 7)
    _, orbits, skipped = decoded(UbxDecoder, frames, orbit.toe)
    assert orbits == [orbit] * (len(wrong) == 1 and min(wrong) > 77)
    assert bool(skipped) != bool(orbits)


@pytest.mark.parametrize("cut", [1, 2, 3])
def test_two_issues_are_never_mixed(orbit, cut):
    """By the frame's number; failing that, by the epochs between, or by the orbit's shape."""
    later = moved(orbit, orbit.toe + 1800, 1800.0)

    def count(numbers, between=()):
        old, new = map(ubx.glonass_frames, (orbit, later), numbers)
        frames = [*old[:cut], *between, *new[cut:]]
        assert len(decoded(UbxDecoder, frames + new, orbit.toe)[1]) >= 1
        return len(decoded(UbxDecoder, frames, orbit.toe)[1])

    assert count((1, 2)) == 0
    assert count((0, 0), [ubx.rawx(orbit.toe.week, orbit.toe.tow_s + 30, [])]) == 0
    assert cut == 3 or count((0, 0)) == 0  # String 4 has only the clock.


def msm7_frames(data):
    frames = frames_in(FRAMING, content_of(data / RTCM_LOG))
    return [each for each in frames if bits_at(each, 24, 12) == 1087][:5]


def lowered(frame, level):
    """Return the real MSM7, as pyrtcm reads it, as MSM 4, 5 or 6."""
    message, payload = next(pyrtcm.RTCMReader(io.BytesIO(frame)))[1], frame[3:-3]
    size = 157 + message.NSat * message.NSig
    layout = [("DF397", 1, 8), ("DF419", 1, 4), ("DF398", 2**10, 10), ("DF399", 1, 14)]
    if level == 6:
        layout += [("DF405", 2**29, 20), ("DF406", 2**31, 24), ("DF407", 1, 10)]
    else:
        layout += [("DF405", 2**24, 15), ("DF406", 2**29, 22), ("DF407", 15 / 704, 4)]
    layout += [
        ("DF420", 1, 1),
        ("DF408", *((16, 10) if level == 6 else (1, 6))),
        ("DF404", 1e4, 15),
    ]
    fields = [(1080 + level, 12), (bits_at(payload, 12, size), size)]
    for name, scale, bits in layout:
        if level == 5 or name not in ("DF419", "DF399", "DF404"):
            fields += [(v * scale, bits) for key, v in vars(message).items() if key[:5] == name]
    return rtcm.frame(rtcm.pack(fields))


@pytest.mark.parametrize("level", [4, 5, 6])
@pytest.mark.parametrize("source", ["1020", "MSM7", "hint", "none"])
def test_phases_need_the_channel_from_any_source(data, level, source):
    """Also a stream of GLONASS alone. RTKLIB confirms the MSM7 in the test of the whole log."""
    whole, orbits, _ = real(data, RTCM_LOG)
    first, *rest = msm7_frames(data)
    lead = {"1020": list(map(rtcm.glonass_frame, orbits)), "MSM7": [first]}.get(source, [])
    channels = {each.prn: each.channel for each in orbits if source == "hint"}
    frames = lead + [lowered(each, level) for each in rest]
    near = None if source == "1020" else whole[0].time + 30_000
    epochs, _, skipped = decoded(RtcmDecoder, frames, near, glonass_channels=channels)
    is_known, lost = source != "none" or level == 5, 0
    for found, wanted in zip(epochs[-4:], whole[1:5], strict=True):
        wanted = wanted.select(wanted.system == GLONASS)
        assert found.time == wanted.time
        np.testing.assert_allclose(found.pseudorange_m, wanted.pseudorange_m, 0, 0.01)
        cycles = wanted.phase_cycles * (1 if is_known else np.nan)
        np.testing.assert_allclose(found.phase_cycles, cycles, 0, 0.002)
        lost += 0 if is_known else int(np.isfinite(wanted.phase_cycles).sum())
    assert [("channel" in cause, n) for cause, n in skipped.items()] == [(True, lost)] * (lost > 0)


@pytest.mark.parametrize("name", [RTCM_LOG, "logs/sbf/log_0000.sbf", UBX_LOG])
def test_real_phases_follow_their_codes_at_the_orbits_channel(data, name):
    """One channel's error would move a phase by 0.035 % of the range, which is 7 km."""
    epochs, orbits, _ = real(data, name)
    channels, checked = {each.prn: each.channel for each in orbits}, 0
    for epoch in itertools.islice(epochs, 10):
        o = epoch.select((epoch.system == GLONASS) & np.isin(epoch.prn, list(channels)))
        hz = np.where(o.band == 1, 9, 7) * (178e6 + 62_500 * np.array([channels[n] for n in o.prn]))
        offsets_m = o.phase_cycles / hz * 299_792_458 - o.pseudorange_m
        assert np.nanmax(np.abs(offsets_m)) < 2000
        checked += np.isfinite(offsets_m).sum()
    assert checked > 50
