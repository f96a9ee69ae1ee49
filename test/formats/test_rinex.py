"""RINEX's corners, files as people save them, and damage. The samples are made up."""

import contextlib
import gzip
import random
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cwls_attitude.formats.files import chunks
from cwls_attitude.formats.inputs import read_ephemerides, read_observations, read_records
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex import write_observations
from cwls_attitude.formats.rinex.fields import parse_fields
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.time import GpsTime

NOON = GpsTime(2320, 129_600)  # 2024-06-24 12:00
TYPES = "SYS / # / OBS TYPES"


def labelled(*lines):
    return "".join(f"{text:60}{label}\n" for text, label in lines)


def header(version, kind, *lines):
    first = f"{version:9.2f}{'':11}{kind:20}M", "RINEX VERSION / TYPE"
    return labelled(first, ("Cafe", "COMMENT"), *lines, ("", "END OF HEADER"))


def first_obs(system):
    return f"  2024     6    24    12     0    0.0000000     {system}", "TIME OF FIRST OBS"


def fields(*values):
    return "".join(" " * 16 if value is None else f"{value:14.3f}  " for value in values)


def epoch(second, *lines, flag=0):
    return "\n".join([f"> 2024 06 24 12 00{second:11.7f}  {flag}{len(lines):3d}", *lines, ""])


def rinex3(*lines, version=3.04, count=4):
    types = ("G    5 X1  C1C L1C D1C S1C", TYPES), ("R    2 C1C L1C", TYPES)
    return header(version, "OBSERVATION DATA", *types, *lines) + "".join(
        epoch(k, "G05" + fields(7, 2e7 + k, 1e8 + k, -5.25, 45), "R01" + fields(1.9e7, None))
        for k in range(count)
    )


def rinex2(*lines):
    types = "     6    L1    C1    P1    L2    P2    S1", "# / TYPES OF OBSERV"
    text = header(2.11, "OBSERVATION DATA", types, *lines)
    for k in range(4):
        text += f" 24  6 24 12  0{k:11.7f}  0 13" + "".join(f" {n:2d}" for n in range(1, 13))
        text += f"\n{'':32}R 7\n"
        for n in range(13):
            text += fields(1e8 + n, 2e7 + k, None, 8e7, 2.1e7) + f"\n{fields(n or None)}\n"
    return text


def record(name, sources=0.0, hour=12):
    values = [0.001 * index for index in range(31)]
    values[3], values[10], values[11], values[20] = 77, 5153.6, hour * 3600 + 86_400, sources
    cells = [f"2024 06 24 {hour:02d} 00 00", *(f"{value:19.12E}" for value in values)]
    return f"{name} " + "\n    ".join("".join(cells[k : k + 4]) for k in range(0, 32, 4)) + "\n"


def glonass_record(when="2024 06 24 12 15 00", channel=-3, lines=4):
    state = [15306.0, -1.5, 1e-9, 0, 0, 2.5, 0, channel, 20408.0, 1.125, -2e-9, 0, 179, 0, 2, 0]
    cells = [when, *(f"{value:19.12E}" for value in (9e-5, 1e-12, 130_500, *state))]
    return "R01 " + "\n    ".join("".join(cells[k : k + 4]) for k in range(0, 4 * lines, 4)) + "\n"


NAV = header(3.04, "N") + record("G05") + glonass_record() + record("C20") + record("J03")
SAMPLES = {"rinex3": rinex3(), "rinex2": rinex2(), "navigation": NAV}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return Reading(tmp_path / "file")

    return save


def contents(reading):
    return [
        [np.asarray(x).tobytes() if k != "time" else x for k, x in vars(each[1]).items()]
        if isinstance(each, tuple)
        else each
        for each in read_records(reading)
    ]


def signals(observations):
    labels = observations.system, observations.prn, observations.band, observations.attribute
    return [f"{chr(s)}{p:02d} {b}{chr(a)}" for s, p, b, a in zip(*labels, strict=True)]


@given(st.lists(st.tuples(st.integers(-(10**12) + 1, 10**13 - 1), st.integers(0, 7)), min_size=1))
def test_fields_parse_exactly_as_python_does(cases):
    texts = [f"{thousandths / 1000:14.3f}{flags}5" for thousandths, flags in cases]
    values, flags, damaged = parse_fields("".join(texts).encode())
    np.testing.assert_array_equal(values, [float(text[:14]) or np.nan for text in texts])
    assert flags.tolist() == [bits & 3 for _, bits in cases]
    assert not damaged.any()


@pytest.mark.parametrize("text", ["  205320", " 20532012.146", "  2053 012.146", "*" * 14])
def test_a_cut_or_shifted_number_is_not_believed(text):
    values, _, damaged = parse_fields(text.ljust(16).encode())
    assert np.isnan(values[0]) and damaged[0]


def test_values_flags_and_unknown_types(saved):
    line = "G 9" + fields(3, None) + "        -0.12537" + fields(0) + "           nan"
    reading = saved(rinex3(count=1) + epoch(1, line) + epoch(2, "G05" + fields(1, 2), flag=1))
    first, second, third = read_observations(reading)
    assert (first.time, signals(first)) == (NOON, ["G05 1C", "R01 1C"])
    np.testing.assert_array_equal(first.pseudorange_m, [2e7, 1.9e7])
    np.testing.assert_array_equal(first.phase_cycles, [1e8, np.nan])
    assert (first.doppler_hz[0], first.cn0_dbhz[0]) == (-5.25, 45)
    assert (signals(second), second.phase_cycles[0], second.flags[0]) == (["G09 1C"], -0.125, 3)
    assert np.isnan([second.pseudorange_m, second.doppler_hz, second.cn0_dbhz]).all()
    assert third.flags[0] == 1
    assert not reading.skipped


def test_scale_factors_are_undone_and_phase_shifts_are_not_applied_again(saved):
    scales = ("G   10   1 L1C", "SYS / SCALE FACTOR"), ("R  100", "SYS / SCALE FACTOR")
    first = next(read_observations(saved(rinex3(*scales, ("G L1C  0.25000", "SYS / PHASE SHIFT")))))
    assert (first.phase_cycles[0], *first.pseudorange_m) == (1e7, 2e7, 1.9e5)


@pytest.mark.parametrize(
    ("version", "types", "expected"),
    [
        (3.02, "L1I L7I", "2I"), (3.02, "L1X L7I", "2X"), (3.04, "L1I L7I", "2I"),
        (3.03, "L1X L2I", "1X"), (3.04, "L1X L7I", "1X"), (3.03, "L1P L7I", "1P"),
    ],
)  # fmt: skip
def test_beidou_band_1(saved, version, types, expected):
    text = rinex3((f"C    2 {types}", TYPES), version=version, count=0) + epoch(
        0, "C20" + fields(5)
    )
    assert signals(next(read_observations(saved(text)))) == [f"C20 {expected}"]


@pytest.mark.parametrize(
    ("system", "lag_s"), [("GPS", 0), ("GAL", 0), ("   ", 0), ("BDT", 14), ("GLO", 18), ("UTC", 18)]
)
def test_time_systems(saved, system, lag_s):
    assert next(read_observations(saved(rinex3(first_obs(system))))).time == NOON + lag_s


def test_events_are_read_past_and_may_change_the_types(saved):
    change = labelled(("> a remark", "COMMENT"), ("G    1 L5Q", TYPES))
    events = (
        epoch(0.5, flag=5) + epoch(0, "G05" + fields(1, 1), flag=6) + f">{'4':>31}  2\n{change}"
    )
    reading = saved(rinex3(count=1) + events + epoch(1, "G05" + fields(9)))
    assert list(map(signals, read_observations(reading))) == [["G05 1C", "R01 1C"], ["G05 5Q"]]
    assert reading.skipped == {"external events": 1, "records of repaired cycle slips": 1}


def test_rinex_2(saved):
    event = f"{'4':>29}  1\n" + labelled(("a remark", "COMMENT"))
    text = rinex2(("     1     2", "WAVELENGTH FACT L1/2"))
    epochs = list(read_observations(saved(text + event)))
    assert [each.time for each in epochs] == [NOON + k for k in range(4)]
    assert signals(epochs[0])[:2] + signals(epochs[0])[-2:] == [
        "G01 1C", "G01 2W", "R07 1C", "R07 2P"
    ]  # fmt: skip
    assert epochs[3].phase_cycles[::2].tolist() == [1e8 + n for n in range(13)]
    assert epochs[3].cn0_dbhz[2::2].tolist() == list(range(1, 13))
    assert epochs[0].flags.tolist() == [0, 2] * 12 + [0, 0]


def test_navigation_times_are_on_the_gps_scale(saved):
    gps, _, beidou, qzss = read_ephemerides(saved(NAV))
    assert (gps.toe, gps.toc, qzss.toe, gps.issue) == (NOON, NOON, NOON, 77)
    assert (beidou.toe, beidou.toc) == (NOON + 14, NOON + 14)


def test_galileo_fnav_is_used_only_where_inav_is_missing(saved):
    text = header(3.04, "N") + record("E01", 258) + record("E01", 517) + record("E01", 258, 14)
    found = [(each.toe - NOON, each.group_delay_s) for each in read_ephemerides(saved(text))]
    assert found == [(0, 0.026), (7200, 0.025)]


def test_rinex_4_reads_past_other_messages(saved):
    others = f"> EPH G05 CNAV\n{record('G05', hour=2)}> ION G05 LNAV\n    2024 06 24 12 00 00\n"
    reading = saved(header(4.0, "N") + others + f"> EPH G05 LNAV\n{record('G05')}")
    assert [each.toe for each in read_ephemerides(reading)] == [NOON]
    assert reading.skipped == {
        "CNAV ephemerides, which are not used": 1,
        "ION, STO and EOP records, which are not used": 1,
    }


def glonass_in_rinex_2(channel):
    lines = glonass_record(channel=channel).replace("E", "D").splitlines(keepends=True)
    first = " 1 24  6 24 12 15  0.0" + lines[0][23:]
    return header(2.11, "G: GLONASS NAV DATA") + first + "".join(line[1:] for line in lines[1:])


@pytest.mark.parametrize(
    "text",
    [
        glonass_in_rinex_2(-3),
        glonass_in_rinex_2(253),
        header(3.04, "N") + glonass_record(),
        header(3.04, "N") + glonass_record("2024 06 24 12 15 18"),
        header(3.05, "N") + glonass_record(lines=5),
        header(4.0, "N") + "> EPH R01 FDMA\n" + glonass_record(lines=5),
    ],
    ids=["2", "2, unsigned channel", "3.04", "GPS time", "3.05", "4"],
)
def test_glonass_orbits_in_every_version(saved, text):
    reading = saved(text)
    (orbit,) = read_ephemerides(reading)
    assert (orbit.prn, orbit.channel, orbit.health, orbit.toe) == (1, -3, 0, NOON + 918)
    assert (orbit.clock_bias_s, orbit.clock_drift_s_s) == (9e-5, 1e-12)
    assert orbit.position_ecef_m == (15_306e3, 0, 20_408e3)
    assert orbit.velocity_ecef_m_s == (-1500, 2500, 1125)
    assert orbit.acceleration_ecef_m_s2 == pytest.approx((1e-6, 0, -2e-6))
    assert reading.glonass_channels == {1: -3} and not reading.skipped


def test_a_glonass_record_that_lost_a_line_is_not_believed(saved):
    lines = glonass_record(lines=5).splitlines(keepends=True)
    reading = saved(header(3.05, "N") + "".join(lines[:1] + lines[2:]) + record("G05"))
    assert len(list(read_ephemerides(reading))) == 1
    assert reading.skipped == {"damaged or incomplete ephemerides": 1}


def test_what_is_not_read_is_counted(saved):
    lines = "E01" + fields(1, 2, 3), "E02" + fields(None, None, 3)
    reading = saved(rinex3(("E    3 L1C I1  S1C", TYPES), count=0) + epoch(0, *lines))
    assert signals(next(read_observations(reading))) == ["E01 1C"]
    assert reading.skipped == {
        "values of type I1 in system E, which is not read": 1,
        "signals with neither pseudorange nor phase": 1,
    }
    reading = saved(NAV + record("I02") + glonass_record().replace("R01", "S23"))
    assert len(list(read_ephemerides(reading))) == 4
    assert set(reading.skipped) == {
        f"{system} ephemerides, which are not used" for system in ("NavIC", "SBAS")
    }


def test_utc_across_a_leap_second(saved):
    tags = "2016 12 31 23 59 59", "2016 12 31 23 59 60", "2017 01 01 00 00  0"
    epochs = (epoch(0, "G05" + fields(1, 2)).replace("2024 06 24 12 00  0", t) for t in tags)
    reading = saved(rinex3(first_obs("GLO"), count=0) + "".join(epochs))
    assert [each.time for each in read_observations(reading)] == [
        GpsTime(1930, second) for second in (16, 17, 18)
    ]


def test_a_file_of_glonass_alone_is_in_utc_and_may_list_the_channels(saved):
    text = rinex3(("  2 R01  1 R10 -7", "GLONASS SLOT / FRQ #"))
    reading = saved(text.replace("DATA    M", "DATA    R"))
    assert next(read_observations(reading)).time == NOON + 18
    assert reading.glonass_channels == {1: 1, 10: -7}


@pytest.mark.parametrize("shift", [-2, -1, 1, 2])
@pytest.mark.parametrize("what", ["line", "label"])
@pytest.mark.parametrize("version", [2, 3])
def test_header_fields_may_be_a_column_or_two_off(saved, version, what, shift):
    more = ("     1     2", "WAVELENGTH FACT L1/2"), ("G   10   1 L1C", "SYS / SCALE FACTOR")
    text = (rinex2 if version == 2 else rinex3)(first_obs("BDT"), more[version - 2])
    expected, end = contents(saved(text)), text.index("END OF HEADER") + 14

    def moved(line):
        at = 57 if what == "label" else 0 if shift > 0 or line[0] == " " else 1
        return line[:at] + " " * shift + line[at - min(shift, 0) :]

    assert (
        contents(saved("".join(map(moved, text[:end].splitlines(True))) + text[end:])) == expected
    )


@pytest.mark.parametrize(
    ("types", "values", "expected"),
    [
        ("C1 P1 L1", (None, 2, 3), {"1W": (2, 3)}),
        ("C1 P1 L1", (1, 2, 3), {"1C": (1, 3), "1W": (2, 0)}),
        ("C2 P2 L2", (1, None, 3), {"2X": (1, 3)}),
        ("C2 P2 L2", (None, None, 3), {"2W": (0, 3)}),
        ("CA LA P1 L1", (1, 2, 3, 4), {"1C": (1, 2), "1W": (3, 4)}),
        ("CA L1 CB LB", (1, 2, 3, 4), {"1C": (1, 2), "1X": (3, 4)}),
        ("CC LC P2 L2", (1, 2, None, 4), {"2X": (1, 2), "2W": (0, 4)}),
    ],
)
def test_which_signal_a_phase_of_rinex_2_belongs_to(saved, types, values, expected):
    listed = f"{len(values):6d}" + "".join(f"{name:>6}" for name in types.split())
    text = header(2.12, "OBSERVATION DATA", (listed, "# / TYPES OF OBSERV"))
    reading = saved(f"{text} 24  6 24 12  0  0.0000000  0  1G05\n{fields(*values)}\n")
    (found,) = read_observations(reading)
    pairs = np.nan_to_num([found.pseudorange_m, found.phase_cycles]).T
    assert {n[4:]: tuple(p) for n, p in zip(signals(found), pairs, strict=True)} == expected
    assert not reading.skipped


VARIANTS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "latin1": lambda text: text.replace("Cafe", "Caf\u00e9").encode("latin-1"),
    "utf8": lambda text: text.replace("Cafe", "Caf\u00e9"),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0"),
    "trimmed": lambda text: re.sub(" +\n", "\n", text),
    "padded": lambda text: text.replace("\n", "   \n"),
    "double spaced": lambda text: text.replace("\n", "\n\n"),
    "blank lines": lambda text: "\n" + re.sub("\n(?=>| 24|[CJ])", "\n\n \n", text) + "\n\n",
    "no last line feed": lambda text: text.removesuffix("\n"),
    "zero filled": lambda text: text + "\0" * 20_000,
    "d exponents": lambda text: re.sub(r"E(?=[-+])", "D", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in two": lambda text: b"".join(gzip.compress(t.encode()) for t in (text[:99], text[99:])),
}


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("chunk_bytes", [61, chunks.CHUNK_BYTES])
def test_saving_changes_nothing(saved, monkeypatch, sample, variant, chunk_bytes):
    expected = contents(saved(SAMPLES[sample]))
    monkeypatch.setattr(chunks, "CHUNK_BYTES", chunk_bytes)
    reading = saved(VARIANTS[variant](SAMPLES[sample]))
    assert contents(reading) == expected
    assert not reading.skipped


@pytest.mark.parametrize("sample", SAMPLES)
def test_files_joined_end_to_end(saved, sample):
    expected, reading = 2 * contents(saved(SAMPLES[sample])), saved(2 * SAMPLES[sample])
    assert contents(reading) == expected
    assert not reading.skipped


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("fault", ["cut", "line lost"])
def test_a_damaged_record_is_counted_and_the_rest_kept(saved, sample, fault):
    whole, lines = contents(saved(SAMPLES[sample])), SAMPLES[sample].splitlines(keepends=True)
    reading = saved("".join(lines[:-2] + ([lines[-2][:12]] if fault == "cut" else lines[-1:])))
    assert contents(reading) == whole[:-1]
    (warning,) = reading.warnings()
    assert re.search(r"file: skipped damaged or incomplete \w+: 1 \(first at line \d+\)", warning)


def test_a_damaged_epoch_line_does_not_join_two_epochs(saved):
    whole = contents(saved(rinex3()))
    reading = saved(rinex3().replace("> 2024 06 24 12 00  2", "> 2024 0# 24 12 00  2"))
    assert contents(reading) == whole[:2] + whole[3:]
    assert reading.skipped == {"stray lines": 3}


@pytest.mark.parametrize("packing", ["gzip", "hatanaka"])
def test_a_cut_packed_file_keeps_what_is_whole(saved, packing):
    rng = random.Random(0)
    lines = ("G05" + fields(7, *(rng.uniform(1, 9e5) for _ in range(4))) for _ in range(60))
    text = (rinex3(count=0) + "".join(map(epoch, range(60), lines))).encode()
    whole = contents(saved(text))
    pack = gzip.compress if packing == "gzip" else pytest.importorskip("hatanaka").rnx2crx
    assert contents(saved(pack(text))) == whole
    for cut in range(9, 50):
        reading = saved(pack(text)[:-cut])
        kept = contents(reading)
        assert len(kept) > 40 and kept[:-1] == whole[: len(kept) - 1]
        assert reading.skipped if packing == "gzip" else kept == whole[: len(kept)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("hello\n", "unknown format"),
        (b"\x1f\x8b" + b"x" * 40, "gzip data are damaged"),
        (NAV, "is a navigation file"),
        (rinex3(count=0), "holds no observations"),
        (rinex3()[:200], "no END OF HEADER"),
        (rinex3(first_obs("TAI")), "unsupported time system 'TAI'"),
        (rinex3(version=5.0), "expected RINEX 2, 3 or 4, got '5.00'"),
        (rinex3(("E    3 C1C", TYPES)), "3 types are announced, but 1"),
        (header(3.04, "METEOROLOGICAL DATA"), "is a RINEX meteorological file"),
        (header(3.04, "SUMMARY"), "got 'SUMMARY'"),
        (rinex3() + "x" * 9000, "line 18 is longer than"),
        (rinex3() + "junk\n" * 900_000, "no RINEX record begins"),
        (
            rinex3(("E    3 L1C L5Q L7Q", TYPES)) + epoch(9, *["E01" + fields(1, 2, 3)] * 999),
            "may hold 2048 signals",
        ),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_an_unusable_file_is_refused_with_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=f"file: .*{cause}"):
        list(read_observations(saved(content)))


def test_observations_are_no_navigation_file(saved):
    with pytest.raises(InputError, match="holds observations but no ephemeris"):
        list(read_ephemerides(saved(rinex3())))


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 6)):
        place, source = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        pieces = b"", rng.randbytes(1), b"\n", b"9", b" ", b"-", b"inf", content[source:][:90]
        piece = rng.choice(pieces)
        content[place : place + rng.choice([0, len(piece), len(piece), 1, 70])] = piece
    return bytes(content)


@pytest.mark.parametrize("sample", SAMPLES)
def test_fuzzing_finds_no_other_error(saved, sample):
    rng, survivors = random.Random(1), 0
    for _ in range(400):
        with contextlib.suppress(InputError):
            survivors += bool(contents(saved(mutated(SAMPLES[sample].encode(), rng))))
    assert survivors > 100


def test_memory_does_not_grow_with_the_file(saved):
    peaks = []
    for repeats in (3, 30):
        reading = saved(rinex3() + epoch(5, *["G05" + fields(1, 2, 3, 4, 5)] * 50) * 100 * repeats)
        tracemalloc.start()
        assert sum(1 for _ in read_observations(reading)) == 4 + 100 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_the_writer_never_prints_second_60_and_takes_signals_that_appear_late(tmp_path):
    def one(time, band):
        return Observations(time, [71], [5], [band], [67], [2e7], [1e8], [np.nan], [40], [2])

    write_observations(tmp_path / "out", [one(NOON + -2e-8, 1), one(NOON + 0.0040001, 5)])
    first, second = read_observations(tmp_path / "out")
    assert (first.time, signals(second), second.flags[0]) == (NOON, ["G05 5C"], 2)
    assert second.time - NOON == pytest.approx(0.0040001, abs=1e-9)
