import io
import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.gyro.recordings import laid_along, load
from benchmarks.integrity.scoring import real_pair
from cwls_attitude.formats.imu_table import write_imu_table
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import MOTIONS, Imu, Motion, Scenario, Simulator, imu_samples
from cwls_attitude.sim.fused_score import FusedScore

START = GpsTime(2349, 302_400)
IDEAL = Imu().ideal()
G_M_S2 = 9.80665


def table(samples):
    """Return one row a sample: the rates, then the forces."""
    return np.array([[*sample.rate_rad_s, *sample.force_m_s2] for sample in samples])


def readings(motion, duration_s, imu=IDEAL, seed=0):
    return table(imu_samples(motion, START, duration_s, imu, seed))


@pytest.mark.parametrize(
    ("name", "first_s", "forces"),
    [("hand_tumble", 60, "xyz"), ("car_town", 100, "xy"), ("car_roll_fog", 30, "y")],
)
def test_along_a_real_motion_it_reads_what_the_real_imu_read(data, name, first_s, forces):
    """The forces compared are those that the motion changes by more than the vibration does."""
    recording = load(data, name)
    real = table(recording.samples(START)[100 * first_s : 100 * (first_s + 60)])
    real = real.reshape(-1, 20, 6).mean(axis=1)
    ours = readings(lambda s: recording.motion(first_s + 0.1 + s), 60, replace(IDEAL, rate_hz=5))
    for column in [0, 1, 2, *(3 + "xyz".index(axis) for axis in forces)]:
        assert np.corrcoef(ours[:, column], real[:, column])[0, 1] > 0.9
        assert np.polyfit(ours[:, column], real[:, column], 1)[0] == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(ours[:, 3:].mean(axis=0), real[:, 3:].mean(axis=0), atol=0.5)


def test_a_pair_is_laid_along_a_recording_until_the_shorter_ends(data):
    pair, recording = real_pair(data, "mosaic"), load(data, "car_highway_phone")
    rig_m = [[0, 0, 0], [1, 0, 0]]
    epochs = laid_along(pair, recording, rig_m, first_epoch=3)
    times_s = [epoch.time - pair.epochs[3][0].time for epoch in epochs]
    assert times_s == list(range(60)) and ord("R") in epochs[0].observations[1].system
    found = [epoch.enu_from_body for epoch in epochs]
    np.testing.assert_allclose(found, recording.attitudes(times_s), atol=1e-4)
    assert len(laid_along(pair, recording, rig_m, len(pair.epochs) - 2)) == 2


def test_on_a_turntable_it_feels_the_pull_towards_the_axis():
    found = readings(Motion((0, 0, 70), (0, 0, 90)), 6, replace(IDEAL, position_body_m=(2, 0, 1)))
    expected = [0, 0, np.pi / 2, -2 * (np.pi / 2) ** 2, 0, G_M_S2]
    np.testing.assert_allclose(found, np.tile(expected, (600, 1)), atol=1e-3)


def test_the_mounting_is_that_of_urdf():
    rpy_deg = (170, -25, 80)
    square = readings(MOTIONS["tumbling"], 1).reshape(-1, 3)
    turned = readings(MOTIONS["tumbling"], 1, replace(IDEAL, rpy_deg=rpy_deg)).reshape(-1, 3)
    body_from_imu = Rotation.from_euler("xyz", rpy_deg, degrees=True)
    np.testing.assert_allclose(body_from_imu.apply(turned), square, atol=1e-9)


def test_a_clock_offset_makes_the_stamps_later_and_changes_nothing_else():
    late = list(imu_samples(MOTIONS["driving"], START, 1, Imu(rate_hz=20, clock_offset_s=0.15)))
    after_ns = [sample.time_ns - START.to_unix_ns() for sample in late]
    assert after_ns == list(range(150_000_000, 1_150_000_000, 50_000_000))
    np.testing.assert_array_equal(table(late), readings(MOTIONS["driving"], 1, Imu(rate_hz=20)))


@pytest.mark.parametrize("rate_hz", [20, 400])
def test_noise_and_drift_have_their_stated_size_at_any_rate(rate_hz):
    imu, duration_s = replace(IDEAL, rate_hz=rate_hz), 3000 / rate_hz
    noisy = replace(imu, gyro_noise_deg_sqrt_s=0.2, accelerometer_noise_m_s_sqrt_s=0.05)
    per_sqrt_s = readings(Motion(), duration_s, noisy).std(axis=0) / np.sqrt(rate_hz)
    np.testing.assert_allclose(per_sqrt_s, [np.radians(0.2)] * 3 + [0.05] * 3, rtol=0.05)
    drifting = readings(Motion(), duration_s, replace(imu, gyro_drift_deg_s_sqrt_s=0.3))
    steps = np.degrees(np.diff(drifting[:, :3], axis=0)) * np.sqrt(rate_hz)
    assert steps.std() == pytest.approx(0.3, rel=0.03) and np.abs(steps).max() < 1.5


def test_each_seed_is_another_unit():
    def spread(motion, **errors):
        imu = replace(IDEAL, **errors)
        return np.std([readings(motion, 0.01, imu, seed)[0] for seed in range(200)], axis=0)

    biases = spread(Motion(), gyro_bias_sigma_deg_s=2, accelerometer_bias_sigma_m_s2=0.1)
    np.testing.assert_allclose(biases, [np.radians(2)] * 3 + [0.1] * 3, rtol=0.15)
    errors = {"gyro_scale_sigma": 0.01, "accelerometer_scale_sigma": 0.03}
    gains = spread(Motion((0, 0, 0), (0, 0, np.degrees(1))), misalignment_sigma_deg=1, **errors)
    tilt = np.radians(1)
    expected = [tilt, tilt, 0.01, tilt * G_M_S2, tilt * G_M_S2, 0.03 * G_M_S2]
    np.testing.assert_allclose(gains, expected, rtol=0.15)


def test_the_gyro_clips_at_its_range():
    found = readings(Motion((0, 0, 0), (0, 0, -300)), 0.1, Imu(gyro_range_deg_s=250))
    np.testing.assert_allclose(np.degrees(found[:, 2]), -250)


def test_a_long_run_is_not_held_in_memory():
    samples = imu_samples(MOTIONS["driving"], START, 1e6)
    tracemalloc.start()
    assert sum(1 for _ in itertools.islice(samples, 1200)) == 1200
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 3e6


def test_the_vehicle_drives_along_its_x_axis_and_turns_both_ways():
    times_s = np.arange(-1, 3000, 1.7)
    before, now, after = (
        [MOTIONS["driving"](t + step) for t in times_s] for step in (-1e-3, 0, 1e-3)
    )
    steps_m = np.subtract(*([pose.position_enu_m for pose in each] for each in (after, before)))
    turns = Rotation.from_matrix([pose.enu_from_body for pose in now])
    velocity_body_m_s = turns.inv().apply(steps_m / 2e-3)
    assert np.abs(velocity_body_m_s[:, 1:]).max() < 1e-5
    assert 3.5 < velocity_body_m_s[:, 0].min() < 5 and 13 < velocity_body_m_s[:, 0].max() < 14.5
    yaw_rates_deg_s = np.degrees(readings(MOTIONS["driving"], 120, replace(IDEAL, rate_hz=2))[:, 2])
    assert yaw_rates_deg_s.min() < -8 and yaw_rates_deg_s.max() > 8


@pytest.mark.parametrize(
    "given", [{"rate_hz": 0}, {"rpy_deg": (0, 0)}, {"position_body_m": (0, np.nan, 0)},
              {"gyro_scale_sigma": -1}, {"clock_offset_s": np.inf}],
)  # fmt: skip
def test_a_bad_value_is_named(given):
    with pytest.raises(InputError, match=next(iter(given))):
        Imu(**given)


def test_epochs_and_samples_come_in_the_order_of_their_true_times():
    simulator = Simulator([[0, 0, 0]], Scenario(duration_s=2, systems="G"))
    items = simulator.measurements(Imu(rate_hz=2, clock_offset_s=0.7))
    assert "".join("i" if isinstance(each, ImuSample) else "E" for each in items) == "iEiiEi"


def test_the_score_counts_an_attitude_that_its_sigmas_do_not_cover():
    score = FusedScore(Scenario(start=START, motion=Motion((0, 0, 170), (0, 0, 10))))
    covariance_rad2 = np.diag(np.radians([9, 9, 0.1]) ** 2).ravel()
    for yaw_deg in (179.6, -179.6, 179.4):
        found = Rotation.from_euler("z", yaw_deg, degrees=True).as_matrix()
        score.add((START + 1).to_unix_ns(), found, covariance_rad2)
    assert (score.judged, score.beyond) == (3, 1)
    assert np.degrees(score.worst_yaw_rad) == pytest.approx(0.6)


def test_the_table_is_in_gps_time_and_never_prints_the_weeks_end():
    time_ns = GpsTime(2350, 0).to_unix_ns() - 200
    file = io.StringIO()
    write_imu_table(file, [ImuSample(time_ns, np.array([0.1, -0.2, 0.3]), np.array([1, 2, 9.8]))])
    header, row = file.getvalue().splitlines()
    assert header == "gps_week,gps_tow_s,gx_rad_s,gy_rad_s,gz_rad_s,ax_m_s2,ay_m_s2,az_m_s2"
    assert list(map(float, row.split(","))) == [2350, 0, 0.1, -0.2, 0.3, 1, 2, 9.8]
