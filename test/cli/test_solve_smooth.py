"""solve's --smooth, gaps and reasons. The rig has no GNSS from second 10 to 20 of 40."""

import csv
import io

import numpy as np
import pytest

from cwls_attitude.cli.main import main
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.formats.results import ResultWriter, read_results
from cwls_attitude.gnss.time import GpsTime

RINEX = "rear.obs front.obs --config rig.yaml"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("smooth")
    words = "simulate --baseline 1 --duration 40 --systems GE --bands L1 --motion driving"
    assert main([*f"{words} --imu-rate 20 --outage 9.5 19.5 -o".split(), str(folder)]) == 0
    return folder


@pytest.fixture
def command(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(words):
        capsys.readouterr()
        assert main(words.split()) == 0
        return capsys.readouterr()

    return run


def test_a_gap_is_reported(command):
    summary = command(f"solve {RINEX}").err
    assert "Fixed 30 of 30 epochs" in summary
    assert "No epoch at all for 10 of 40 s, so 75.0 % of the time has a fix." in summary
    assert "1 gap, of 10 s after 2025-01-15 12:00:0" in summary
    assert "gap" not in command(f"solve {RINEX} --start 20").err


def test_smoothing_keeps_the_rows_and_narrows_the_end_of_an_outage(command):
    command(f"solve {RINEX} --imu imu.csv --fused forward.csv -o epochs.csv")
    command(f"solve {RINEX} --imu imu.csv --fused smoothed.csv -o both.csv --smooth")
    forward, smoothed = read_results("forward.csv"), read_results("smoothed.csv")
    assert (smoothed["gps_tow_s"] == forward["gps_tow_s"]).all() and smoothed.fixed.all()
    late = (forward.elapsed_s > 19) & (forward.elapsed_s < 19.9)
    assert (smoothed["yaw_sigma_deg"][late] < 0.7 * forward["yaw_sigma_deg"][late]).all()
    with open("truth.csv") as file:
        truth_deg = [float(row["yaw_deg"]) for row in csv.DictReader(file)]
    error_deg = smoothed["yaw_deg"][::20] - truth_deg
    assert np.abs((error_deg + 180) % 360 - 180).max() < 0.5
    epochs, both = read_results("epochs.csv"), read_results("both.csv")
    assert both.status == epochs.status
    assert both["latitude_deg"] == pytest.approx(epochs["latitude_deg"], abs=1e-7)


def test_a_smoothed_bag_has_the_stamps_of_a_forward_one(command):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    command(f"convert {RINEX} --imu imu.csv -o inputs")
    stamps = []
    for flag in ("", "--smooth"):
        command(f"solve inputs --config rig.yaml --storage mcap -o results{flag} {flag}")
        with rosbag2.Reader(f"results{flag}") as bag:
            read = [(each.topic, time_ns // 1000) for each, time_ns, _ in bag.messages()]
            stamps.append({each for each in read if each[0].endswith(("solution", "fused"))})
    assert stamps[0] <= stamps[1] and len(stamps[0]) > 800


def test_a_row_without_a_fix_has_its_reason(command):
    out = command(f"solve {RINEX} --end 2 --elevation-mask 80").out
    rows = list(csv.DictReader(out.splitlines()))
    assert [row["status"] for row in rows] == ["few_satellites"] * 3
    assert all("lower the elevation mask" in row["reason"] for row in rows)
    assert {
        row["reason"] for row in csv.DictReader(command(f"solve {RINEX} --end 2").out.splitlines())
    } == {""}


def test_a_reason_stays_one_cell_of_text_for_any_reader():
    file = io.StringIO()
    reason = '=rear, "front"\nis lost'
    ResultWriter(file).write(Solution(GpsTime(2349, 0.0), Status.UNPAIRED, reason))
    header, row = (line.split(",") for line in file.getvalue().splitlines())
    assert len(row) == len(header) and (header[-1], row[-1]) == ("reason", "'=rear 'front' is lost")
