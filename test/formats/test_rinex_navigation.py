"""The corners of RINEX navigation files. The samples are made up."""

import pytest
from support.rinex import NAV, NOON, glonass_record, header, record, rinex3

from cwls_attitude.formats.inputs import read_ephemerides
from cwls_attitude.gnss.errors import InputError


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


def test_observations_are_no_navigation_file(saved):
    with pytest.raises(InputError, match="holds observations but no ephemeris"):
        list(read_ephemerides(saved(rinex3())))
