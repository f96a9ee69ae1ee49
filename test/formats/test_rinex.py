"""The corners of RINEX observation files. The samples are made up."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.rinex import (
    NAV,
    NOON,
    TYPES,
    contents,
    epoch,
    fields,
    first_obs,
    glonass_record,
    header,
    labelled,
    record,
    rinex2,
    rinex3,
    signals,
)

from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.formats.rinex import write_observations
from cwls_attitude.formats.rinex.fields import parse_fields
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.time import GpsTime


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


def test_the_writer_never_prints_second_60_and_takes_signals_that_appear_late(tmp_path):
    def one(time, band):
        return Observations(time, [71], [5], [band], [67], [2e7], [1e8], [np.nan], [40], [2])

    write_observations(tmp_path / "out", [one(NOON + -2e-8, 1), one(NOON + 0.0040001, 5)])
    first, second = read_observations(tmp_path / "out")
    assert (first.time, signals(second), second.flags[0]) == (NOON, ["G05 5C"], 2)
    assert second.time - NOON == pytest.approx(0.0040001, abs=1e-9)
