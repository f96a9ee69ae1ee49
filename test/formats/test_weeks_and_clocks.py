"""One bad part must not spoil the time: a system's clock, stale orbits, or old firmware."""

import dataclasses
import gzip
import json
import random
import struct
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import oem, ports, rtcm, sbf, ubx
from support.decoding import decode_stream

from cwls_attitude.cli.main import main
from cwls_attitude.formats.inputs import read_ephemerides, read_observations, read_records
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex import write_ephemerides, write_observations
from cwls_attitude.formats.rtcm.reader import RtcmDecoder
from cwls_attitude.formats.streams.framing import frames_in
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.streams.receiver_stream import ReceiverStream
from cwls_attitude.formats.ubx.reader import FRAMING as UBX_FRAMING
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import SYSTEM_NAMES
from cwls_attitude.gnss.time import WEEK_S, GpsTime
from cwls_attitude.sim import Scenario, Simulator

SIMULATOR = Simulator([[0, 0, 0], [1, 0, 0]], Scenario(duration_s=4, systems="GE"))
EPOCHS = [epoch.observations[0] for epoch in SIMULATOR.epochs()]
ORBITS = list({each.satellite_id: each for each in SIMULATOR.ephemerides}.values())
NOON = GpsTime.from_calendar(2025, 1, 15, 12)
MSM4 = {"G": 1074, "R": 1084, "E": 1094, "C": 1124}


@pytest.fixture
def faults(data):
    return data.parent / "faults"


@pytest.fixture
def run(capsys):
    def run_command(*words, status=0):
        assert main(list(map(str, words))) == status
        return capsys.readouterr()

    return run_command


def decoded(frames, live, near=None, **hints):
    reading = Reading(Path("log"), near, **hints)
    records = decode_stream(RtcmDecoder(reading, live), frames)
    return [each.observations for each in records if not isinstance(each, Ephemeris)], reading


def msm4(letter, second, is_last=True, off_s=0):
    """One satellite, whose range tells the second in which it was measured."""
    time_s = NOON.tow_s + second + off_s
    time_s = {"R": (time_s - 18 + 10_800) % 86_400, "C": time_s - 14}.get(letter, time_s)
    fields = [(MSM4[letter], 12), (0, 12), (round(time_s * 1000), 30), (not is_last, 1), (0, 18)]
    fields += [(1 << 63, 64), (1 << 30, 32), (1, 1), (70 + second, 8), (0, 47), (15, 4), (45, 7)]
    return rtcm.frame(rtcm.pack(fields))


def seconds_measured(epoch):
    return {round(range_m / 299_792.458) - 70 for range_m in epoch.pseudorange_m}


def test_fault_d8_glonass_with_an_old_leap_second(faults, data, run):
    inputs = faults / "01-a-glonass-1s-late.rtcm", faults / "01-b.rtcm"
    nav = data / "cheap/roof-ubx/a.ubx.gz"
    out, err = run("solve", *inputs, "--nav", nav, "--baseline", 1.661)
    assert out.count(",fixed,") == 5
    assert "GLONASS whose time is no epoch's" in err and "+1 s from the other systems" in err


@pytest.mark.parametrize("live", [False, True])
@given(
    order=st.permutations("GREC"),
    faulty=st.sampled_from("GREC"),
    off_s=st.sampled_from([-18, -14, -1, 1, 2, 14, 18]),
    begins=st.integers(0, 3),
)
def test_any_system_whose_clock_is_off_is_left_out_and_named(live, order, faulty, off_s, begins):
    frames = [
        msm4(letter, second, letter == order[-1], off_s * (letter == faulty and second >= begins))
        for second in range(6)
        for letter in order
    ]
    epochs, reading = decoded(frames, live, NOON, glonass_channels={1: 0})
    assert [(each.time - NOON, seconds_measured(each)) for each in epochs] == [
        (second, {second}) for second in range(6)
    ]
    assert [len(each) for each in epochs] == [4] * begins + [3] * (6 - begins)
    named = [(SYSTEM_NAMES[faulty] in cause, count) for cause, count in reading.skipped.items()]
    assert named == [(True, 6 - begins)]


@pytest.mark.parametrize("marked", ["last", "all", "none"])
@given(order=st.permutations("GREC"), lost=st.integers(0, 3))
def test_sound_systems_are_kept_whatever_is_marked_and_wherever_a_file_begins(marked, order, lost):
    marks = {"last": order[-1:], "all": order, "none": []}[marked]
    frames = [msm4(letter, second, letter in marks) for second in range(4) for letter in order]
    epochs, _ = decoded(frames[lost:], live=False, near=NOON)
    assert [(each.time - NOON, len(each)) for each in epochs[-3:]] == [(1, 4), (2, 4), (3, 4)]
    assert all(seconds_measured(each) == {each.time - NOON} for each in epochs)


@pytest.mark.parametrize("date", [[], ["--date", "2025-01-15"]])
def test_fault_d9_three_stale_orbits(faults, run, date):
    inputs = faults / "02-a-three-stale.rtcm", faults / "02-b.rtcm"
    out, err = run("solve", *inputs, "--baseline", 1, *date)
    assert out.count("\n2349,3024") == out.count(",fixed,") == 5 and "warning" not in err


def orbit_frames(weeks_off):
    toe = EPOCHS[0].time
    return [
        rtcm.ephemeris_frame(dataclasses.replace(orbit, toe=toe, toc=toe).weeks_later(weeks))
        for orbit, weeks in zip(ORBITS, weeks_off, strict=False)
    ]


@pytest.mark.parametrize("live", [False, True])
@given(stale=st.integers(1, 12), age=st.integers(1, 60), rng=st.randoms(use_true_random=False))
def test_stale_orbits_never_outvote_current_ones(live, stale, age, rng):
    rng.shuffle(frames := orbit_frames([0] * 5 + [-age] * stale))
    epochs, reading = decoded([*rtcm.frames(EPOCHS[:1]), *frames, *rtcm.frames(EPOCHS[1:])], live)
    assert [each.time for each in epochs] == [each.time for each in EPOCHS]
    assert ("in doubt" in " ".join(reading.warnings())) == (stale >= 5)


def test_a_file_waits_for_the_orbits_that_follow_stale_ones():
    stale, current = orbit_frames([-1] * 4), orbit_frames([0] * 20)
    frames = [*stale, *rtcm.frames(EPOCHS[:2]), *current, *rtcm.frames(EPOCHS[2:])]
    assert [each.time for each in decoded(frames, live=False)[0]] == [each.time for each in EPOCHS]


@pytest.mark.parametrize(
    ("orbits_off", "hints", "weeks_off", "is_doubted"),
    [
        ([1] * 3 + [0] * 20, {}, 0, False),
        ([0] * 2, {}, 0, True),
        ([-1] * 9, {"near": EPOCHS[0].time}, 0, True),
        ([0] * 9, {"near": EPOCHS[0].time + WEEK_S, "trusts_near": False}, 0, False),
        ([0] * 9, {"near": EPOCHS[0].time + 9 * 86_400}, 0, False),
        ([0] * 9, dict.fromkeys(["near", "date"], EPOCHS[0].time + -WEEK_S), -1, True),
    ],
    ids=["a few early", "too few", "all stale", "a cache", "another weekday", "--date"],
)
def test_what_overrules_what(orbits_off, hints, weeks_off, is_doubted):
    epochs, reading = decoded([*orbit_frames(orbits_off), *rtcm.frames(EPOCHS)], False, **hints)
    assert [each.time for each in epochs] == [each.time.weeks_later(weeks_off) for each in EPOCHS]
    assert ("in doubt" in " ".join(reading.warnings())) == is_doubted


def test_fault_d10_saturday_night(faults, run):
    out, err = run("info", faults / "03-saturday-night.rtcm", "--json")
    assert json.loads(out)["first"] == "2025-01-18 23:12:00.000 GPST" and "in doubt" in err
    assert json.loads(out)["position_ecef_m"]
    for day in "2025-01-18", "2025-01-25":  # A receiver may as well state the week of sending.
        out, err = run("info", faults / "03-saturday-night.rtcm", "--json", "--date", day)
        assert json.loads(out)["first"].startswith(day) and json.loads(out)["position_ecef_m"]
        assert not err


def rolled_back(log):
    def low(frame):
        week = struct.unpack_from("<H", frame, 14)[0] - 1024
        return ubx.frame(frame[2:4], frame[6:14] + struct.pack("<H", week) + frame[16:-2])

    return b"".join(low(f) if f[2:4] == b"\x02\x15" else f for f in frames_in(UBX_FRAMING, log))


def test_fault_d11_a_real_log_from_old_firmware(data, tmp_path, run):
    true = data / "cheap/roof-ubx/a.ubx.gz"
    (old := tmp_path / "old.ubx").write_bytes(rolled_back(gzip.decompress(true.read_bytes())))
    wanted = json.loads(run("info", true, "--json").out)
    out, err = run("info", old, "--json")
    assert json.loads(out)["first"].startswith("2005-09-04") and "in doubt" in err
    for hint in ("--date", "2025-04-20"), ("--nav", true):
        out, err = run("info", old, "--json", *hint)
        assert "moved by 1024 weeks to 2025-04-20" in err and "doubt" not in err
        for key in "first", "last", "ephemerides", "position_ecef_m":
            assert json.loads(out)[key] == wanted[key]


def as_rinex(epochs, _orbits, folder):
    write_observations(folder / "log", epochs)


def as_bag(epochs, orbits, folder):
    pytest.importorskip("rosbags")
    ports.write_bag(folder / "log", {"/raw": sbf.encode(zip(epochs), orbits)}, random.Random(0))


def as_folder(epochs, _orbits, folder):
    (folder / "log").mkdir()
    for index, part in enumerate([epochs[:3], epochs[2:]]):
        (folder / "log" / str(index)).write_bytes(ubx.encode(part))


def as_log(encode):
    return lambda epochs, orbits, folder: (folder / "log").write_bytes(encode(epochs, orbits))


WRITERS = {
    "RINEX": as_rinex,
    "bag": as_bag,
    "folder": as_folder,
    "SBF": as_log(lambda epochs, orbits: sbf.encode(zip(epochs), orbits)),
    **{
        str(form): as_log(lambda epochs, orbits, form=form: form.encode(zip(epochs), orbits))
        for form in oem.FORMS[::3]
    },
}
OLD_EPOCHS = [dataclasses.replace(each, time=each.time.weeks_later(-1024)) for each in EPOCHS]


@pytest.mark.parametrize("hint", ["date", "anchor"])
@pytest.mark.parametrize("kind", WRITERS)
def test_every_reader_mends_a_roll_over(tmp_path, kind, hint):
    WRITERS[kind](OLD_EPOCHS, [each.weeks_later(-1024) for each in ORBITS[:3]], tmp_path)
    reading = Reading(tmp_path / "log", **{hint: NOON})
    records = list(read_records(reading))
    times = [each.observations.time for each in records if not isinstance(each, Ephemeris)]
    assert times == [each.time for each in EPOCHS] and "1024 weeks" in reading.warnings()[0]
    assert {each.toe.week for each in records if isinstance(each, Ephemeris)} <= {NOON.week}


def test_a_live_port_takes_its_era_from_the_navigation_file():
    date = SharedDate()
    date.suggest(NOON + -5 * 86_400)
    stream = ReceiverStream("port", date)
    found = [stream.feed(ubx.encode([each]), 10**9 * (n + 1)) for n, each in enumerate(OLD_EPOCHS)]
    assert [(record.observations.time, ns) for ((record, ns),) in found] == [
        (each.time, 10**9 * (n + 1)) for n, each in enumerate(EPOCHS)
    ]
    assert date.near == EPOCHS[-1].time


def test_only_the_users_date_moves_a_log_by_other_weeks(saved):
    path, later = saved(ubx.encode(EPOCHS, ORBITS)).path, NOON + 3 * WEEK_S
    for anchor in later, NOON.weeks_later(1024), NOON.weeks_later(-1024):
        assert next(read_observations(Reading(path, anchor=anchor))).time == EPOCHS[0].time
    reading = Reading(path, date=later)
    assert next(read_observations(reading)).time == EPOCHS[0].time.weeks_later(3)
    assert "moved by 3 weeks" in reading.warnings()[0]
    assert {each.toe.week for each in read_ephemerides(Reading(path, date=later))} == {NOON.week}


def test_inputs_an_era_apart_say_so(tmp_path, run):
    (tmp_path / "old").write_bytes(ubx.encode(OLD_EPOCHS))
    (tmp_path / "new").write_bytes(ubx.encode(EPOCHS))
    words = "solve", tmp_path / "old", tmp_path / "new", "--baseline", 1
    assert "rolled over; give the day with --date" in run(*words, status=1).err
    write_ephemerides(tmp_path / "nav", ORBITS)
    assert run(*words, "--nav", tmp_path / "nav").out.count("\n2349,") == len(EPOCHS)
