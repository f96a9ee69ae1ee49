"""The antennas' yaw and the IMU's rotation, from tracks with known truth and from a real drive."""

import functools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.manoeuvres import Manoeuvre
from benchmarks.mounting import about_z, measure_recorded
from cwls_attitude.calibration import CalibrationError
from cwls_attitude.calibration.drive.imu_mounting import fit_imu
from cwls_attitude.calibration.drive.track import DriveTrack
from cwls_attitude.calibration.drive.yaw import fit_yaw
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import MOTIONS, Pose
from cwls_attitude.sim.imu import Imu, imu_samples
from cwls_attitude.solver.rotations import level_rotations

START, ROOF_M, DRIVING = GpsTime(2350, 1000.0), np.array([2.5, 0.6, 1.5]), MOTIONS["driving"]
LEFT_TURNS = Manoeuvre(*[(10, 6, 0), (10, 3, 9)] * 4)
STRAIGHT = Manoeuvre((80, 5, 0))


def track_of(motion, turn_deg=0.0, line=(1.0, 0.0, 0.0), duration_s=60):
    random, times_s = np.random.default_rng(2), np.arange(float(duration_s))
    before, now, after = ([motion(t + step_s) for t in times_s] for step_s in (-0.01, 0, 0.01))
    ways_m = [np.array([p[1] + p[0] @ ROOF_M for p in poses]) for poses in (before, after)]
    errors = Rotation.from_rotvec(random.normal(0, 0.002, (duration_s, 3))).as_matrix()
    attitudes = errors @ np.array([pose[0] for pose in now]) @ about_z(turn_deg)
    if line is not None:
        line = np.array(line)
        attitudes = level_rotations(line, attitudes @ line)
    return DriveTrack(
        START.to_unix_ns(),
        times_s,
        attitudes,
        np.tile(0.002**2 * np.eye(3), (duration_s, 1, 1)),
        line,
        (ways_m[1] - ways_m[0]) / 0.02 + random.normal(0, 0.02, (duration_s, 3)),
        np.full((duration_s, 3), 0.02**2),
        np.zeros((duration_s, 3)),
        np.zeros(duration_s),
    )


@pytest.mark.parametrize(
    ("motion", "turn_deg"),
    [
        (LEFT_TURNS, 3),
        (LEFT_TURNS, 93),
        (LEFT_TURNS, -110),
        (Manoeuvre((35, -2, 0), (10, 2, 9), (15, 2, 0)), -3),
    ],
)
def test_the_yaw_is_found_despite_the_lever_arm_and_reversing(motion, turn_deg):
    yaw = fit_yaw(track_of(motion, turn_deg))
    assert abs(yaw.angle_deg - turn_deg) < 2 * yaw.sigma_deg < 0.6


def drifting(elapsed_s):
    enu_from_body, position_m = DRIVING(elapsed_s)
    return Pose(enu_from_body @ about_z(15 * np.sin(elapsed_s / 5)), position_m)


@pytest.mark.parametrize(
    ("motion", "options", "cause"),
    [
        (Manoeuvre((60, 3, 10)), {}, "uncertain by .* straights"),
        (Manoeuvre((60, 0, 20)), {}, "uncertain by"),
        (Manoeuvre((60, 0, 0)), {}, "only 0 fixes"),
        (LEFT_TURNS, {"turn_deg": 177}, "swapped"),
        (Manoeuvre((30, 3, 0), (30, -3, 0)), {"turn_deg": 90}, "front is unknown"),
        (LEFT_TURNS, {"line": (0.8, 0, 0.6)}, "at one height"),
        (drifting, {}, "boats and drones"),
    ],
)
def test_a_drive_that_does_not_show_the_yaw_is_refused(motion, options, cause):
    with pytest.raises(CalibrationError, match=cause):
        fit_yaw(track_of(motion, **options))


@functools.cache
def samples_of(motion, rpy_deg=(0, 0, 0), offset_s=0.0):
    return list(imu_samples(motion, START, 60, Imu(20.0, rpy_deg, clock_offset_s=offset_s), 3))


@pytest.mark.parametrize(
    ("line", "rpy_deg", "offset_s"),
    [((1, 0, 0), (180, 0, 90), 0.2), ((0, 1, 0), (30, 90, 0), -0.2), (None, (-70, 20, -160), 0.1)],
)
def test_any_mounting_of_the_imu_is_found(line, rpy_deg, offset_s):
    samples = samples_of(DRIVING, rpy_deg, offset_s)
    broken = samples[400]._replace(rate_rad_s=np.full(3, np.nan))
    samples = [*samples[:400], broken, *samples[401:700], *samples[760:]]
    samples[100] = samples[100]._replace(rate_rad_s=np.full(3, 30.0))  # Glitches.
    samples[900] = samples[900]._replace(force_m_s2=np.full(3, -9000.0))
    found = fit_imu(track_of(DRIVING, line=line), samples, lambda _: None)
    truth = Rotation.from_euler("xyz", rpy_deg, degrees=True)
    error_rad = (Rotation.from_matrix(found.body_from_imu) * truth.inv()).as_rotvec()
    assert (np.abs(error_rad) < 3 * np.sqrt(found.covariance_rad2.diagonal())).all()
    assert np.degrees(np.linalg.norm(error_rad)) < 1.5
    assert found.offset_s == pytest.approx(offset_s, abs=0.04)
    assert found.assumes_level == (line is not None)


@pytest.mark.parametrize(
    ("rate_gain", "force_gain", "late_s", "cause"),
    [
        (57.3, 1, 0, "degrees"),
        (1, 1 / 9.8, 0, "in g, not m/s²: set imu_accel_scale"),
        (1, -1, 0, r"imu_accel_scale to \[-1, -1, -1\]"),
        (1, 1, 1, "clock"),
        (1, 1, 3600, "no IMU sample is within"),
        (1, np.nan, 0, "covers only 0"),
    ],
)
def test_a_faulty_imu_is_refused(rate_gain, force_gain, late_s, cause):
    samples = [
        (time_ns + late_s * 10**9, rate * rate_gain, force * force_gain)
        for time_ns, rate, force in samples_of(DRIVING)
    ]
    with pytest.raises(CalibrationError, match=cause):
        fit_imu(track_of(DRIVING, duration_s=40), samples, lambda _: None)


def test_the_scales_of_the_settings_make_an_imu_in_degrees_and_g_usable():
    samples = [(ns, np.degrees(rate), force / 9.80665) for ns, rate, force in samples_of(DRIVING)]
    settings = FusionSettings(imu_gyro_scale=[np.pi / 180] * 3, imu_accel_scale=[9.80665] * 3)
    plain = fit_imu(track_of(DRIVING), samples_of(DRIVING), lambda _: None)
    scaled = fit_imu(track_of(DRIVING), samples, lambda _: None, settings)
    np.testing.assert_allclose(scaled.body_from_imu, plain.body_from_imu, atol=1e-6)


def test_a_steady_straight_does_not_show_the_imu():
    with pytest.raises(CalibrationError, match=r"uncertain by .* brake"):
        fit_imu(track_of(STRAIGHT, duration_s=40), samples_of(STRAIGHT), lambda _: None)


def test_a_real_car_with_its_phone_and_a_real_pair(data):
    errors_deg, sigmas_deg = measure_recorded(data, "car_highway_phone", "mosaic")
    assert abs(errors_deg[0]) < 0.5 and (np.abs(errors_deg) < 3 * sigmas_deg).all()
