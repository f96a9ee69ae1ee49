"""The sentences with position, speed and tilt, as pynmea2 and pynmeagps read them."""

import datetime
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader
from scipy.spatial.transform import Rotation
from support.nmea import parse
from support.placed import SITE, ecef_m

from cwls_attitude.estimator.attitude import UNKNOWN_ANGLE_VARIANCE_RAD2, Attitude
from cwls_attitude.formats.nmea.position_fields import Located
from cwls_attitude.formats.nmea.sentences import SentenceSet
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.position import Position, PositionSource
from cwls_attitude.settings.config import load_config
from cwls_attitude.settings.node_settings import NMEA_SENTENCES, NodeSettings

UTC = datetime.datetime(2025, 12, 31, 23, 59, 59, 200_000, datetime.timezone.utc)
UTC_NS = round(UTC.timestamp() * 10) * 10**8
SKY = SimpleNamespace(satellite_id=range(17), horizontal_dilution=lambda: 0.74)
# Left side up by 4 degrees, nose down by 3, and heading south-east.
TILTED = Attitude(
    Rotation.from_euler("xyz", [4, 3, -45], degrees=True).as_matrix(), 1e-6 * np.eye(3)
)
KNOT_M_S = 1852 / 3600


def located(place=SITE, velocity=(3, 4, 0), source=PositionSource.RTK, sigma_m=0.01, late_ns=0):
    velocity_m_s = None if velocity is None else np.array(velocity, float)
    covariance_m2 = np.diag(np.square([2, 1, 3])) * sigma_m**2
    position = Position(ecef_m(place), covariance_m2, source, False, velocity_m_s, np.eye(3))
    return Located(UTC_NS + late_ns, position, SKY)


def lines(*result, chosen=None, **more):
    """Return each sentence's fields by its name, the name being field 0."""
    data = (chosen or SentenceSet(NMEA_SENTENCES)).encode(*result, **more)
    rows = [line.partition("*")[0].split(",") for line in data.decode().splitlines()]
    return {row[0].removeprefix("$").removeprefix("GP"): row for row in rows}


@given(
    st.tuples(st.floats(-89, 89), st.floats(-179.9, 179.9), st.floats(-400, 9000)),
    st.floats(0.1, 99),
    st.floats(0, 360),
)
def test_two_parsers_read_position_and_speed(place, speed_m_s, course_deg):
    way = math.sin(math.radians(course_deg)), math.cos(math.radians(course_deg)), 0.3
    chosen = SentenceSet(["RMC", "GGA", "VTG"], geoid_height_m=-32.5)
    data = chosen.encode(located=located(place, speed_m_s * np.array(way)))
    gga, vtg, rmc = parse(data)
    other = NMEAReader.parse(data.splitlines(keepends=True)[0])
    for found in (
        (gga.latitude, gga.longitude),
        (rmc.latitude, rmc.longitude),
        (other.lat, other.lon),
    ):
        assert found == pytest.approx(place[:2], abs=2e-9)
    assert (gga.altitude, float(gga.geo_sep)) == pytest.approx((place[2] + 32.5, -32.5), abs=1e-3)
    assert (gga.gps_qual, gga.num_sats, gga.horizontal_dil, rmc.status) == (4, "17", "0.7", "A")
    knots = rmc.spd_over_grnd, float(vtg.spd_over_grnd_kts), vtg.spd_over_grnd_kmph / 1.852
    assert knots == pytest.approx([speed_m_s / KNOT_M_S] * 3, abs=1e-3)
    assert 0 <= rmc.true_course == vtg.true_track < 360
    assert abs(math.remainder(rmc.true_course - course_deg, 360)) < 0.0051
    assert rmc.datetime == UTC


def test_rounding_carries_into_the_degree_and_the_year():
    found = lines(located=located((22.999999999999, -0.5, 0), late_ns=796_000_000))
    assert found["GGA"][1:6] == ["000000.00", "2300.0000000", "N", "00030.0000000", "W"]
    assert (found["RMC"][9], found["ZDA"][2:5]) == ("010126", ["01", "01", "2026"])


def test_tilt_has_the_signs_of_ships_and_tractors():
    chosen = SentenceSet(["PASHR", "XDR", "GST"])
    pashr, xdr, gst = parse(chosen.encode(TILTED, located=located()))
    assert (pashr.true_heading, pashr.roll, pashr.pitch) == (135, 4, -3)
    assert (pashr.roll_accuracy, pashr.heading_accuracy) == (0.057, 0.057)
    assert [(t.id, t.value) for t in map(xdr.get_transducer, (0, 1))] == [
        ("PTCH", "-3.00"),
        ("ROLL", "4.00"),
    ]
    assert (gst.std_dev_latitude, gst.std_dev_longitude, gst.std_dev_altitude) == (0.01, 0.02, 0.03)
    assert (gst.std_dev_major, gst.std_dev_minor, gst.orientation) == (0.02, 0.01, 90)
    found = lines(TILTED, -90.0, located=located())
    assert found["PAOGI"][1:10] == found["GGA"][1:10]
    assert found["PAOGI"][10:] == ["", "9.719", "135.000", "4.00", "-3.00", "-1.50"]


@pytest.mark.parametrize("variance_rad2", [UNKNOWN_ANGLE_VARIANCE_RAD2, 1e-4])
def test_an_angle_that_was_not_measured_is_empty(variance_rad2):
    line = TILTED.enu_from_body[:, 0]
    covariance_rad2 = TILTED.covariance_enu_rad2 + variance_rad2 * np.outer(line, line)
    found = lines(Attitude(TILTED.enu_from_body, covariance_rad2, line), located=located())
    assert found["PASHR"][4:6] == found["PAOGI"][13:15] == ["", "-3.00"] and not found["XDR"][6]


@pytest.mark.parametrize(
    ("source", "sigma_m", "quality"),
    [
        (PositionSource.SINGLE_POINT, 0.01, "1"),
        (PositionSource.SBAS, 0.01, "2"),
        (PositionSource.DIFFERENTIAL, 0.01, "5"),
        (PositionSource.RTK, 0.04, "4"),
        (PositionSource.RTK, 0.1, "5"),
        (PositionSource.RTK, 1.0, "2"),
    ],
)
def test_the_quality_is_no_better_than_the_source_or_the_sigma(source, sigma_m, quality):
    assert lines(located=located(source=source, sigma_m=sigma_m))["GGA"][6] == quality


@pytest.mark.parametrize("place", [None, located(velocity=None)])
def test_a_heading_goes_on_without_a_position(place):
    found = lines(TILTED, located=place)
    assert found["HDT"][1] == "135.000" and found["GGA"][2:7] == ["", "", "", "", "0"]
    assert found["RMC"][2:9] == ["V", *[""] * 6] and found["VTG"][9] == "N"
    assert {name: len(row) for name, row in found.items()} == {
        name: len(row) for name, row in lines(TILTED, located=located()).items()
    }


def test_a_coasting_heading_can_be_kept_to_the_sentence_that_marks_it():
    chosen = SentenceSet(NMEA_SENTENCES, coasts=False)
    found = lines(TILTED, 6.0, is_coasting=True, located=located(), chosen=chosen)
    assert found["THS"][1:] == ["135.000", "E"] and found["GGA"][6] == "4"
    assert not any([found["HDT"][1], found["PASHR"][2], *found["PAOGI"][1:6], found["PAOGI"][12]])
    assert lines(TILTED, chosen=chosen)["HDT"][1] == lines(TILTED, is_coasting=True)["HDT"][1] != ""


@pytest.mark.parametrize(
    ("example", "names"),
    [
        ("autopilot", "HDT GST GGA RMC"),
        ("agopengps", "PAOGI"),
        ("boat", "HDT ROT XDR ZDA GGA VTG RMC"),
    ],
)
def test_the_examples_send_the_heading_before_the_position(example, names):
    settings = load_config(Path(__file__).parents[2] / "config" / f"{example}.yaml").node
    assert list(lines(chosen=SentenceSet.of(settings))) == names.split()


@pytest.mark.parametrize("names", [[], ["HDT", "GSV"]])
def test_an_unknown_sentence_is_refused(names):
    with pytest.raises(InputError, match="nmea_sentences: expected one or more of THS"):
        NodeSettings(nmea_sentences=names)
