"""What the calibrate command makes of a drive."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.mounting import about_z
from cwls_attitude.calibration import CalibrationError, Calibrator
from cwls_attitude.calibration.errors import STRONGER_DATA
from cwls_attitude.cli.main import main
from cwls_attitude.formats.imu_table import write_imu_table
from cwls_attitude.formats.rinex import write_ephemerides, write_observations
from cwls_attitude.settings.config import load_config
from cwls_attitude.sim import MOTIONS, Scenario, Simulator
from cwls_attitude.sim.imu import Imu, imu_samples

IMU = Imu(20.0, (180.0, 10.0, 90.0), clock_offset_s=0.1)
ROUGH = """\
/**:
  ros__parameters:
    antennas: [rear, front]
    rear: {position: [0, 0, 1]}
    front: {position: [1, 0, 1]}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    scenario = Scenario(duration_s=60, rate_hz=0.5, systems="GE", motion=MOTIONS["driving"])
    simulator = Simulator(np.array([[0, 0, 1], [1, 0, 1]]) @ about_z(3).T, scenario)
    epochs = [epoch.observations for epoch in simulator.epochs()]
    for name, own in zip("ab", zip(*epochs, strict=True), strict=True):
        write_observations(folder / f"{name}.obs", own)
    write_ephemerides(folder / "nav.rnx", simulator.ephemerides)
    for name, start in ("imu", scenario.start), ("other", scenario.start + 1e4):
        with open(folder / f"{name}.csv", "w") as file:
            write_imu_table(file, imu_samples(scenario.motion, start, 60, IMU))
    (folder / "rough.yaml").write_text(ROUGH)
    return folder


@pytest.fixture
def calibrate(folder, tmp_path, monkeypatch, capsys):
    """Return the status, the yaw of the written pair, the settings, and what was said."""
    monkeypatch.chdir(folder)

    def run(words):
        rig = tmp_path / "rig.yaml"
        status = main([*f"calibrate a.obs b.obs --nav nav.rnx {words} -o".split(), str(rig)])
        config = load_config(rig)
        x, y, _ = np.diff(config.estimator.positions_body_m, axis=0)[0]
        return status, np.degrees(np.arctan2(y, x)), config, capsys.readouterr().err

    return run


def test_by_default_the_yaw_is_told_and_not_applied(calibrate):
    status, yaw_deg, config, said = calibrate("")
    assert (status, yaw_deg) == (0, 0) and "imu_rpy_deg" not in config.stated
    assert "deg to the left" in said and "--wheeled" in said


def test_both_are_written_in_the_frame_of_the_vehicle(calibrate):
    status, yaw_deg, config, said = calibrate("--config rough.yaml --wheeled --imu imu.csv")
    assert status == 0 and yaw_deg == pytest.approx(3, abs=0.5)
    assert config.estimator.positions_body_m.mean(axis=0) == pytest.approx([0.5, 0, 1], abs=1e-3)
    found, truth = (
        Rotation.from_euler("xyz", angles, degrees=True)
        for angles in (config.fusion.imu_rpy_deg, IMU.rpy_deg)
    )
    assert np.degrees((found * truth.inv()).magnitude()) < 1.5 and "level on average" in said


def test_an_imu_measured_against_swapped_antennas_comes_with_a_caution(calibrate, tmp_path):
    (tmp_path / "swapped.yaml").write_text(ROUGH.replace("[1, 0, 1]", "[-1, 0, 1]"))
    _, _, config, said = calibrate(f"--config {tmp_path}/swapped.yaml --imu imu.csv")
    assert config.fusion.imu_rpy_deg[2] == pytest.approx(IMU.rpy_deg[2] - 183, abs=2)
    assert "may be swapped" in said and "measure it again" in said


def test_a_refusal_of_one_part_does_not_lose_the_rest(calibrate, monkeypatch):
    def refuse(*_):
        raise CalibrationError("the phases do not settle the distance", STRONGER_DATA)

    monkeypatch.setattr(Calibrator, "_calibration", refuse)
    status, yaw_deg, config, said = calibrate("--config rough.yaml --wheeled --imu other.csv")
    assert status == 1 and yaw_deg == pytest.approx(3, abs=0.5)
    assert not {"imu_rpy_deg", "position_sigma_m"} & set(config.stated)
    assert "kept as given" in said and "do not overlap" in said
