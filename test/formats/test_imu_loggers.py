"""IMU tables under other people's headers: read where they tell all, else told what is missing."""

import argparse
import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.imu_tables import SAMPLES, TABLES, table, xyz

from cwls_attitude.cli.imu_options import add_table_arguments, hints_from
from cwls_attitude.cli.main import main
from cwls_attitude.formats.imu_table import read_imu_table
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime

NOON = GpsTime.from_calendar(2025, 1, 15, 12)
SI = f"{xyz('gyro_{}_rad_s')},{xyz('accel_{}_mps2')}"
START = "--imu-start 2025-01-15T12:00:00GPST"
UNITS = "--imu-gyro-unit rad/s --imu-accel-unit m/s^2"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path, parser = tmp_path_factory.mktemp("imu") / "imu.txt", argparse.ArgumentParser()
    add_table_arguments(parser)

    def read_content(content, flags="", near=None):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        reading = Reading(path, near)
        return list(read_imu_table(reading, hints_from(parser.parse_args(flags.split())))), reading

    return read_content


def assert_are_the_samples(found, reading):
    assert not reading.skipped
    assert [each.time_ns for each in found] == [time_ns for time_ns, _, _ in SAMPLES]
    values = [[each.rate_rad_s, each.force_m_s2] for each in found]
    np.testing.assert_allclose(values, [each[1:] for each in SAMPLES], 0, 1e-10)


SAVED = {
    "plain": str,
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "unicode": lambda text: text.encode("utf-16"),
    "titles": lambda text: "Logger 2.1\n// x forward, y left\n\n" + text + "# gx, gy, gz done\n",
    "capitals": str.upper,
    "small letters": lambda text: text.replace("Timestamp_", " timestamp ").lower(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("kind", TABLES)
def test_a_header_that_tells_all_is_read_however_it_was_saved(read, kind, saved):
    assert_are_the_samples(*read(SAVED[saved](TABLES[kind])))


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (
            table(f"Time (s),{xyz('Gyroscope {} (deg/s)')},{xyz('Accelerometer {} (g)')}",
                  "{elapsed},{deg},{g}"),
            START,
        ),
        (
            table(f"Time,dt,{xyz('accel{}', 'XYZ')},{xyz('omega{}', 'XYZ')}",
                  "{elapsed},0.01,{si},{rad}", " "),
            f"{UNITS} --imu-time-unit s --imu-start 1736942382",
        ),
        (
            table(f"PacketCounter,SampleTimeFine,{xyz('FreeAcc_{}')},{xyz('Acc_{}')},{xyz('Gyr_{}')}",
                  "1,{us},0,0,0,{si},{deg}"),
            f"--imu-gyro-unit dps --imu-accel-unit m/s2 --imu-time-unit us {START}",
        ),
        (
            table(f"timestamp,{xyz('gyro_rad[{}]', '012')},gyro_integral_dt,"
                  f"{xyz('accelerometer_m_s2[{}]', '012')}", "{us},{rad},4000,{si}"),
            "--imu-gyro-unit rad/s --imu-time-unit us --imu-start 2025-01-15T13:59:42+02:00",
        ),
        (
            table(f"rtcDate,rtcTime,{xyz('a{}', 'XYZ')},{xyz('g{}', 'XYZ')},output_Hz,",
                  "01/15/2025,{local:%H:%M:%S.%f},{mg},{deg},100,"),
            "--imu-gyro-unit deg/s --imu-accel-unit 0.001g --imu-clock +02:00",
        ),
        (table(f"time,{SI}", "{gpst:%Y-%m-%dT%H:%M:%S.%f},{rad},{si}"), "--imu-clock gps"),
        (
            table("Woche,Zeit,p,q,r,u,v,w", "2349,{tow},{rad},{si}", ";").replace(".", ","),
            f"--imu-columns woche+zeit,p,q,r,u,v,w {UNITS}",
        ),
        (table("", "{si},{rad},{unix}", "  "), f"--imu-columns 7,4,5,6,1,2,3 {UNITS}"),
    ],
    ids=["x-io", "GTSAM", "Xsens", "PX4", "OpenLog", "no zone", "other names", "no header"],
)  # fmt: skip
def test_each_flag_that_is_needed_is_asked_for(read, text, flags):
    assert_are_the_samples(*read(text, flags, NOON))
    for flag in re.findall(r"--\S+ \S+", flags):
        with pytest.raises(InputError, match=flag.split()[0]):
            read(text, flags.replace(flag, ""), NOON)


def test_what_is_assumed_is_said(read):
    def remarks(text, near=None):
        return " ".join(read(text, near=near)[1].warnings())

    assert "timestamp [ns] is taken as Unix time in ns" in remarks(TABLES["EuRoC"])
    assert "field.header.stamp is taken" in remarks(TABLES["rostopic"])
    assert "in SI" in remarks(TABLES["ROS 2"])
    assert "gyroRotationX(rad/s)" in remarks(TABLES["SensorLog"])
    assert "GPS week near 2025-01-15" in remarks(table(f"tow,{SI}", "{tow},{rad},{si}"), NOON)
    assert remarks(TABLES["UrbanNav"]) == remarks(TABLES["ISO 8601"]) == ""


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        (f"tow,{SI}", "{tow},{rad},{si}", "the week of tow; give --date"),
        (f"utc,{SI}", "{utc:%H:%M:%S.%f},{rad},{si}", "the day of utc; give --date"),
        (f"utc,{SI}", "{utc:%d/%m/%Y %H:%M:%S.%f},{rad},{si}", "ISO 8601 .it has '15/01/2025"),
        (f"n,{SI}", "1,{rad},{si}", "which column has the time; give --imu-columns"),
        (f"unix,{SI},{xyz('gyro2_gyr_{}')}", "{unix},{rad},{si},{rad}", "twice.*--imu-columns"),
        (f"unix,{xyz('gyro {} (LSB)')},{xyz('a{}_g')}", "{unix},{rad},{g}", "gyro's unit; give"),
        (f"unix,{xyz('acc_{}_g')}", "{unix},{g}", "missing: gx_rad_s, gy_rad_s, gz_rad_s or the"),
    ],
)
def test_what_is_in_doubt_is_refused(read, header, row, cause):
    with pytest.raises(InputError, match=cause):
        read(table(header, row))


def test_a_time_of_day_runs_on_past_midnight_and_a_table_may_be_in_utc(read):
    rows = "".join(f"{time},0,0,0,0,0,9.8\n" for time in ("23:59:59.99", "00:00:00.00"))
    found, _ = read(f"utc,{SI}\n{rows}", near=NOON + 40_000)
    assert [each.time_ns // 10**7 for each in found] == [173698559999, 173698560000]
    late, _ = read(TABLES["UrbanNav"], "--imu-clock utc")
    assert late[0].time_ns == SAMPLES[0][0] + 18 * 10**9


@given(st.permutations(range(8)), st.sampled_from([",", ";", "\t", "|", " ", "   "]), st.booleans())
def test_the_order_of_columns_and_their_delimiter_change_nothing(read, order, delimiter, quoted):
    text = table(f"unix_s,temp_C,{SI}", "{unix},21.5,{rad},{si}")
    rows = [[row.split(",")[place] for place in order] for row in text.splitlines()]
    rows = [[f'"{cell}"' if quoted else cell for cell in row] for row in rows]
    assert_are_the_samples(*read("\n".join(map(delimiter.join, rows))))


def test_a_row_that_lacks_a_cell_between_spaces_is_not_shifted(read):
    text = table(f"unix_s,{SI},temp", "{unix},{rad},{si},21.5", " ").replace(" -0.02 ", " ", 1)
    found, reading = read(text)
    assert (len(found), reading.skipped) == (len(SAMPLES) - 1, {"damaged rows": 1})


def test_fault_d13(data, capsys):
    words = ["info", str(data.parent / "faults" / "04-imu-unix-time.csv"), "--json"]
    assert main(words) == 1
    assert re.search("gyro's unit.*--imu-gyro-unit.*--imu-accel-unit", capsys.readouterr().err)
    assert main([*words, *UNITS.split()]) == 0
    out, err = capsys.readouterr()
    (imu,) = json.loads(out)["imus"]
    assert (imu["samples"], imu["first"]) == (3, "2025-01-15 12:00:00.000 GPST")
    assert imu["mean_force_m_s2"][2] == 9.8 and "stamp is taken as Unix time in s" in err


def test_a_real_table_that_counts_from_its_start(data, capsys):
    words = ["info", str(data / "imu" / "car_highway_phone" / "imu.csv.gz"), "--json"]
    assert main(words) == 1 and "when time_s began; give --imu-start" in capsys.readouterr().err
    assert main([*words, *START.split()]) == 0
    (imu,) = json.loads(capsys.readouterr().out)["imus"]
    assert (imu["rate_hz"], round(imu["duration_s"], 1)) == (100, 59.9)
    assert imu["first"].startswith("2025-01-15 12:00:00.0")
