import csv
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cwls_attitude.formats.inputs import read_observations
from cwls_attitude.settings.config import load_config
from cwls_attitude.sim import MOTIONS

RIG = """/**:
  ros__parameters:
    antennas: [a, b, c]
    a: {position: [0, 0, 0]}
    b: {position: [1, 0, 0.2]}
    c: {position: [0.3, 0.9, 0]}
"""


@pytest.fixture
def command(tmp_path):
    def run(line):
        arguments = [sys.executable, "-m", "cwls_attitude.cli", *line.split()]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)

    return run


def rotations(text):
    rows = list(csv.DictReader(text.splitlines()))
    return Rotation.from_quat([[float(row[f"q{axis}"]) for axis in "xyzw"] for row in rows])


def test_the_folder_holds_the_run_its_truth_and_its_settings(command, tmp_path):
    flags = "--attitude 0 0 80 --turn-rate 0 0 -10 --start 2024-02-29T06:00:00 --no-doppler"
    done = command(f"simulate --baseline 2 -o run --duration 2 --rate 2 --systems g,e {flags}")
    assert done.returncode == 0, done.stderr
    truth = list(csv.DictReader((tmp_path / "run/truth.csv").read_text().splitlines()))
    assert [round(float(row["heading_deg"]), 1) for row in truth] == [10, 15, 20, 25]
    epochs = list(read_observations(tmp_path / "run/front.obs"))
    assert [epoch.time.tow_s for epoch in epochs] == [float(row["gps_tow_s"]) for row in truth]
    assert str(epochs[0].time) == "2024-02-29 06:00:00.000 GPST"
    assert set(epochs[0].system) == set(b"GE") and np.isnan(epochs[0].doppler_hz).all()
    config = load_config(tmp_path / "run/rig.yaml")
    assert config.estimator.positions_body_m.tolist() == [[0, 0, 0], [2, 0, 0]]
    assert config.node.nav_file == str(tmp_path / "run/nav.rnx")
    assert set(config.stated) == {"antennas", "rear.position", "front.position", "nav_file"}


def test_the_settings_keep_what_was_stated_and_name_files_from_their_folder(command, tmp_path):
    more = "    nav_file: nav.rnx\n    ephemeris_cache: cache.rnx\n    stamp: input\n"
    (tmp_path / "rig.yaml").write_text(RIG + more)
    assert command(f"simulate --config rig.yaml --duration 1 -o {tmp_path}/run").returncode == 0
    expected = load_config(tmp_path / "rig.yaml").stated | {"ephemeris_cache": "../cache.rnx"}
    assert load_config(tmp_path / "run/rig.yaml").stated == expected


def test_solve_finds_the_truth_of_a_tumbling_rig(command, tmp_path):
    (tmp_path / "rig.yaml").write_text(RIG)
    command("simulate --config rig.yaml --motion tumbling --duration 10 -o run")
    solved = command("solve run/a.obs run/b.obs run/c.obs --nav run/nav.rnx --config run/rig.yaml")
    assert solved.returncode == 0, solved.stderr
    truth = rotations((tmp_path / "run/truth.csv").read_text())
    assert np.degrees((rotations(solved.stdout) * truth.inv()).magnitude()).max() < 1


def test_an_imu_is_written_with_its_settings_and_goes_on_through_an_outage(command, tmp_path):
    flags = "--imu-rate 20 --imu-rpy 180 0 90 --imu-clock-offset 0.1 --outage 1 2 --outage 3 9"
    done = command(f"simulate --baseline 1 -o run --duration 4 --turn-rate 0 0 90 {flags}")
    assert done.returncode == 0, done.stderr
    table = np.loadtxt(tmp_path / "run/imu.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 1] - 302_400, 0.1 + np.arange(80) / 20, atol=1e-6)
    np.testing.assert_allclose(table[:, [4, 7]].mean(axis=0), [-np.pi / 2, -9.8], rtol=0.1)
    epochs = read_observations(tmp_path / "run/rear.obs")
    assert [epoch.time.tow_s - 302_400 for epoch in epochs] == [0, 2]
    config = load_config(tmp_path / "run/rig.yaml")
    assert (config.node.imu_topic, config.fusion.imu_rpy_deg) == ("imu/data", (180, 0, 90))


def test_solve_follows_a_drive_in_a_bag_with_the_imu_that_the_settings_ask_for(command, tmp_path):
    pytest.importorskip("rosbags")
    (tmp_path / "rig.yaml").write_text(RIG + "    imu_topic: gyro\n    imu_rpy_deg: [0, 30, 90]\n")
    flags = "--motion driving --duration 14 --outage 12 20 --imu-rate 20"
    command(f"simulate --config rig.yaml {flags} -o run.mcap")
    solved = command("solve run.mcap --config rig.yaml --fused fused.csv")
    assert solved.returncode == 0, solved.stderr
    header, *_, last = (tmp_path / "fused.csv").read_text().splitlines()
    assert ",302413.950000,coasting," in last
    truth = Rotation.from_matrix(MOTIONS["driving"](13.95).enu_from_body)
    assert np.degrees((rotations(f"{header}\n{last}") * truth.inv()).magnitude()) < 1


def test_help_has_an_example(command):
    assert "\n  cwls-attitude simulate --baseline" in command("simulate --help").stdout


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("-o run --start yesterday", "--start"),
        ("-o run --start 9999-12-31T23:59:59", "before 2171"),
        ("-o run --clock-offsets-ms 1", "each of 3 antennas"),
        ("-o run --elevation-mask 89", "no epoch"),
        ("-o rig.yaml", "cannot be made a folder"),
        ("-o .", "would overwrite the input"),
        ("--publish --speed 0", "--speed"),
        ("-o run --imu-rate 0", "the IMU's rate_hz"),
        ("-o run --outage 5 5", "--outage"),
        ("-o run --motion driving --velocity 1 0 0", "takes no --attitude"),
    ],
)
def test_bad_arguments_are_named_and_nothing_is_lost(command, tmp_path, flags, named):
    (tmp_path / "rig.yaml").write_text(RIG)
    done = command(f"simulate --config rig.yaml --duration 2 {flags}")
    assert done.returncode and named in done.stderr and "Traceback" not in done.stderr
    assert [path.name for path in tmp_path.rglob("*.*")] == ["rig.yaml"]
    assert (tmp_path / "rig.yaml").read_text() == RIG
