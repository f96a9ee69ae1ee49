"""The result table, written and read back as spreadsheets save it."""

import io
import os
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.formats.results import ResultWriter, read_results
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.position import Position, PositionSource
from cwls_attitude.gnss.time import GpsTime

ROTATION = Rotation.from_euler("xyz", [1, -2, 120], degrees=True)
PLACE = Position(np.array([0.0, -6_378_147.0, 0.0]), np.diag([1.0, 4.0, 9.0]), PositionSource.SBAS)


def table(rotation=ROTATION):
    attitude = Attitude(rotation.as_matrix(), np.radians(0.5) ** 2 * np.eye(3))
    text = io.StringIO()
    writer = ResultWriter(text)
    writer.write(Solution(GpsTime(2300, 604_799.5), Status.FIXED, "", attitude, 0.9995, 12), PLACE)
    writer.write(Solution(GpsTime(2300, 604_799.99999999), Status.AMBIGUOUS, "", attitude, 0.5, 5))
    return text.getvalue()


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        (tmp_path / "r.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_results(tmp_path / "r.csv")

    return read_content


def test_the_columns_and_an_epoch_without_a_fix():
    header, _, unfixed = table().splitlines()
    assert header == (
        "gps_week,gps_tow_s,status,qx,qy,qz,qw,roll_deg,pitch_deg,yaw_deg,heading_deg,"
        "roll_sigma_deg,pitch_sigma_deg,yaw_sigma_deg,probability,satellites,"
        "latitude_deg,longitude_deg,ellipsoid_height_m,east_sigma_m,north_sigma_m,up_sigma_m,"
        "east_m_s,north_m_s,up_m_s,east_sigma_m_s,north_sigma_m_s,up_sigma_m_s,position_source,"
        "reason"
    )
    assert unfixed == "2301,0.000000,ambiguous,,,,,,,,,,,,0.500000000,5" + "," * 14


def test_values(read):
    results = read(table())
    assert (results.fixed.tolist(), results.elapsed_s.tolist()) == ([True, False], [0, 0.5])
    assert [results[f"q{axis}"][0] for axis in "xyzw"] == pytest.approx(
        ROTATION.as_quat(), abs=1e-9
    )
    names = "roll_deg", "pitch_deg", "yaw_deg", "heading_deg", "pitch_sigma_deg", "satellites"
    assert [results[name][0] for name in names] == [1, -2, 120, 330, 0.5, 12]


def test_the_position_is_read_where_a_table_has_it(read):
    results, names = read(table()), ("longitude_deg", "ellipsoid_height_m", "up_sigma_m", "up_m_s")
    np.testing.assert_equal([results[name][0] for name in names], [-90, 10, 3, np.nan])
    older = "".join(",".join(row.split(",")[:16]) + "\n" for row in table().splitlines())
    assert np.isnan(read(older)["latitude_deg"]).tolist() == [True, True]


def test_heading_never_rounds_to_360(read):
    assert read(table(Rotation.from_euler("z", 90 + 1e-8, degrees=True)))["heading_deg"][0] == 0


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
        lambda text: ("R\u00e9sultat\n\n" + text.replace("\n", "\n,,,\n")).encode("latin-1"),
        lambda text: re.sub(r"[^,\n]+", r' "\g<0>"', text.upper()),
        lambda text: "\n".join(",".join(["x", *r.split(",")[::-1]]) for r in text.splitlines()),
    ],
)
def test_saving_changes_nothing(read, change):
    expected, results = read(table()), read(change(table()))
    assert (results.status, results.incomplete) == (expected.status, False)
    np.testing.assert_equal(results.columns, expected.columns)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_pipe_is_read_from_its_first_byte(encoding):
    outlet, inlet = os.pipe()
    with open(inlet, "wb") as pipe:
        pipe.write(table().encode(encoding))
    with open(outlet, "rb"):
        assert read_results(f"/dev/fd/{outlet}").status == ("fixed", "ambiguous")


def test_a_cut_last_row_is_left_out(read):
    results = read(table()[:-20])
    assert (len(results), results.incomplete) == (1, True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "expected a result table"),
        (table().replace("qx", "x"), "line 1: columns are missing: qx"),
        (table().replace("330.000000", "north"), "line 2: heading_deg: expected a number"),
        (table().replace("330.000000", ""), "line 2: heading_deg: expected a number"),
        (table().replace("330.000000", "330,5"), "line 2: expected 30 cells, got 31"),
    ],
    ids=range(5),
)
def test_a_bad_table_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
