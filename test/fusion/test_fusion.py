"""The filter alone, given fixes and velocities that SciPy makes from a known motion."""

import math
import pickle
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cwls_attitude.estimator.attitude import Attitude, Step, Velocity
from cwls_attitude.fusion.fusion import Fusion
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.observation import Observation
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.errors import InputError

FORWARD, UP = np.eye(3)[[0, 2]]
BIAS_RAD_S = np.radians([1.0, -2.0, 4.0])


def weaving(times_s):
    """Turning either way, rolled by 10 degrees."""
    angles = np.array([0 * times_s + 10, 3 * np.sin(times_s), 30 * np.sin(times_s / 1.5)])
    return Rotation.from_euler("xyz", angles.T, degrees=True)


def resting(times_s):
    return Rotation.from_euler("z", np.full((len(times_s), 1), 1.0))


class Drive(NamedTuple):
    fusion: Fusion
    times_s: np.ndarray
    results: list
    aids: list
    motion: object

    def statuses(self, start_s=0.0, end_s=math.inf):
        return {str(each.status) for each in self.between(start_s, end_s)}

    def between(self, start_s, end_s=math.inf):
        pairs = zip(self.times_s, self.results, strict=True)
        return [each for time_s, each in pairs if start_s <= time_s < end_s]

    def errors(self, start_s=0.0):
        """Return the worst error about east, north or up: in degrees, and in its sigmas."""
        given = [each for each in self.between(start_s) if each.attitude]
        found = Rotation.from_matrix([each.attitude.enu_from_body for each in given])
        truth = self.motion(np.array([each.time_ns for each in given]) / 1e9)
        errors_rad = np.abs((found * truth.inv()).as_rotvec())
        sigmas_rad = np.sqrt([each.attitude.covariance_enu_rad2.diagonal() for each in given])
        return np.degrees(errors_rad.max()), (errors_rad / sigmas_rad).max()


def samples_of(motion, times_s, random):
    turns = (motion(times_s - 0.001).inv() * motion(times_s + 0.001)).as_rotvec() / 0.002
    rates = 1.02 * turns + BIAS_RAD_S + random.normal(0, 0.001, turns.shape)
    forces = motion(times_s).apply(9.81 * UP, inverse=True) + random.normal(0, 0.02, turns.shape)
    return rates, forces


def observation_of(motion, time_s, error_deg, sigma_deg, line_body):
    before, now, later = motion(time_s + np.array([-1, 0, 0.001])).as_matrix()
    fix = Rotation.from_rotvec(np.radians(error_deg)).as_matrix() @ now
    line, covariance = fix @ line_body, np.radians(sigma_deg) ** 2 * np.eye(3)
    unseen = Rotation.from_rotvec(0.4 * line).as_matrix()
    velocities = [
        Velocity((later - now) @ place / 0.001, 1e-4 * np.eye(3), place)
        for place in (0 * line_body, line_body)
    ]
    fix = Attitude(unseen @ fix, covariance + 3 * np.outer(line, line), line)
    step = Step((now - before) @ line_body, 0.002**2 * np.eye(3), line_body, 1.0)
    return Observation(time_s, fix, tuple(velocities), step)


def drive(
    duration_s,
    motion=weaving,
    *,
    rate_hz=25,
    offset_s=0.0,
    late_s=0.0,
    edit=lambda *sample: sample,
    error_deg=lambda time_s: (0, 0, 0),
    sigma_deg=lambda time_s: 0.1,
    line_body=FORWARD,
    fixes=True,
    **settings,
):
    """Give an epoch each second, `late_s` late. It is empty if `error_deg` gives None."""
    random, fusion = np.random.default_rng(1), Fusion(FusionSettings(**settings), np.zeros(3))
    times_s = np.arange(duration_s * rate_hz) / rate_hz
    run, epoch_s = Drive(fusion, times_s, [], [], motion), 1.0
    for time_s, *values in zip(times_s, *samples_of(motion, times_s, random), strict=True):
        while epoch_s + late_s < time_s:
            run.aids.append(fusion.aids(epoch_s, is_gnss_time=True))
            if (error := error_deg(epoch_s)) is not None:
                noise_deg = np.random.default_rng(round(epoch_s)).normal(0, 0.05, 3)
                errors = error + noise_deg, sigma_deg(epoch_s)
                seen = observation_of(motion, epoch_s, *errors, line_body)
                fusion.observe(seen if fixes else seen._replace(fix=None))
            epoch_s += 1.0
        stamp_s, *values = edit(time_s + offset_s, *values)
        fusion.take(stamp_s, ImuSample(0, *values))
        run.results.append(fusion.result(stamp_s, round(stamp_s * 1e9)))
    return run


def outage(start_s, end_s=math.inf):
    return lambda time_s: None if start_s <= time_s < end_s else (0, 0, 0)


@pytest.mark.parametrize("rate_hz", [20, 400])
def test_it_finds_the_bias_and_the_angle_that_a_pair_cannot_see(rate_hz):
    run = drive(12, rate_hz=rate_hz)
    assert run.statuses(0, 1) == {"no_fix"} and run.statuses(1.1) == {"fused"}
    assert run.errors(8)[0] < 0.6 and run.errors()[1] < 4
    assert np.degrees(run.fusion.report().gyro_bias_rad_s - BIAS_RAD_S) == pytest.approx(0, abs=0.3)
    truth = (weaving(run.times_s[-2:-1]).inv() * weaving(run.times_s[-1:])).as_rotvec()[0] * rate_hz
    assert run.results[-1].inertial.rate_rad_s == pytest.approx(truth, abs=0.01)


def test_any_mounting_gives_the_same_attitude():
    rpy_deg = (170.0, -50.0, 100.0)
    imu_from_body = Rotation.from_euler("xyz", rpy_deg, degrees=True).inv().as_matrix()
    square = drive(4)
    turned = drive(
        4, edit=lambda t, w, f: (t, imu_from_body @ w, imu_from_body @ f), imu_rpy_deg=rpy_deg
    )
    found = (run.results[-1].attitude.enu_from_body for run in (square, turned))
    np.testing.assert_allclose(*found, atol=1e-9)


def test_late_epochs_lead_to_the_same_attitude_as_prompt_ones():
    prompt, late = (drive(10, late_s=each, error_deg=outage(8)) for each in (0.3, 2.0))
    found = (run.results[-1].attitude.enu_from_body for run in (prompt, late))
    np.testing.assert_allclose(*found, atol=1e-3)
    assert late.statuses(0, 3) == {"no_fix"} and late.errors()[1] < 4


@pytest.mark.parametrize("offset_s", [-0.2, 0.2])
def test_it_finds_the_offset_between_the_clocks(offset_s):
    run = drive(20, offset_s=offset_s)
    assert run.fusion.report().clock_offset_s == pytest.approx(offset_s, abs=0.01)
    assert run.statuses(2) == {"fused"} and run.errors(15)[1] < 4


def test_early_stamps_get_the_attitude_of_their_own_time_in_lively_motion():
    def shaking(times_s):
        yaw_deg = 30 * np.sin(times_s / 1.5) + 5 * np.sin(7 * times_s)
        return Rotation.from_euler("z", yaw_deg[:, None], degrees=True)

    run = drive(20, shaking, rate_hz=100, offset_s=-0.2)
    assert run.statuses(15) == {"fused"} and run.errors(15)[0] < 0.5


def test_it_learns_no_offset_at_rest():
    assert drive(10, resting).fusion.report().clock_offset_sigma_s > 0.095


def test_vibration_teaches_it_nothing():
    """Noise that stands in for motion would shrink the scales, and pin the clocks' offset."""
    noise = np.random.default_rng(5).normal
    run = drive(120, resting, edit=lambda t, w, f: (t, w + noise(0, 0.02, 3), f + noise(0, 3, 3)))
    assert run.statuses(2.1) == {"fused"} and run.errors()[1] < 5
    assert run.fusion.report().clock_offset_sigma_s > 0.09
    state = run.fusion._filter.track.head
    scales = np.append(state.gyro.diagonal(), state.accelerometer.diagonal())
    assert scales == pytest.approx(1, abs=0.01)


def test_it_coasts_to_the_limit_and_starts_again_with_the_next_fix():
    run = drive(34, error_deg=outage(10, 32), max_coasting_sigma_deg=1.5)
    assert run.statuses(11.5, 13) == {"coasting"} and run.statuses(32.5) == {"fused"}
    (stopped,) = run.between(31, 31.01)
    assert stopped.attitude is None and "max_coasting_sigma_deg" in stopped.reason
    assert run.errors()[1] < 4


def test_its_memory_is_flat_through_an_outage():
    sizes = [len(pickle.dumps(drive(each, error_deg=outage(3)).fusion)) for each in (10, 25)]
    assert sizes[1] < 1.05 * sizes[0]


def test_no_fix_enters_the_tilt_or_the_turn_that_help_the_search():
    """The wrong fixes drift, which teaches the filter a wrong bias."""
    right, wrong = (
        drive(6, resting, error_deg=lambda t, e=each: (e, e, 5 * e + e * t / 20)) for each in (0, 3)
    )
    one, other = right.aids[-1], wrong.aids[-1]
    np.testing.assert_allclose(one.tilt.enu_from_body, other.tilt.enu_from_body, atol=1e-5)
    np.testing.assert_allclose(one.turn.before_from_now, other.turn.before_from_now, atol=1e-5)
    assert not np.allclose(one.held.enu_from_body, other.held.enu_from_body, atol=0.1)


def turning(rate_deg_s):
    return lambda times_s: Rotation.from_euler("z", rate_deg_s * times_s[:, None], degrees=True)


@pytest.mark.parametrize("motion", [resting, weaving, *map(turning, (-4, -2, 1.5, 40))])
def test_the_carriers_teach_the_bias_with_no_fix(motion):
    """At -2°/s the gyro reads 2°/s, so the size of the turn alone would tell it nothing."""
    run = drive(26, motion, fixes=False, rate_hz=20)
    turn, (before, now) = run.aids[-1].turn, motion(np.array([24.0, 25.0]))
    error_rad = (Rotation.from_matrix(turn.before_from_now).inv() * before.inv() * now).as_rotvec()
    assert run.statuses() == {"no_fix"} and abs(np.degrees(error_rad[2])) < 0.3
    assert (np.abs(error_rad) < 4 * np.sqrt(turn.covariance_rad2.diagonal())).all()


def test_the_carriers_show_a_fault_of_the_gyro_with_no_fix():
    run = drive(14, resting, fixes=False, edit=lambda t, w, f: (t, w + 0.1 * (t > 10), f))
    assert run.statuses(0, 10) == {"no_fix"} and run.statuses(12.5) == {"imu_disagrees"}


@pytest.mark.parametrize("step_s", [0.06, 0.2, -0.2])
def test_a_gap_in_the_stamps_may_be_a_step_of_the_clock(step_s):
    """Nothing turned in it, and no epoch comes to say so."""
    run = drive(
        9,
        turning(30),
        rate_hz=50,
        error_deg=outage(7),
        edit=lambda t, *r: (t + step_s * (t > 7.5), *r),
    )
    assert run.statuses(8) == {"coasting" if step_s > 0 else "imu_silent"}
    if attitude := run.results[-1].attitude:
        error = Rotation.from_matrix(attitude.enu_from_body) * turning(30)(run.times_s[-1:]).inv()
        assert error.magnitude() < 4 * np.sqrt(attitude.covariance_enu_rad2[2, 2])


def _turned(rpy_deg):
    turn = Rotation.from_euler("xyz", rpy_deg, degrees=True).as_matrix()
    return lambda t, w, f: (t, turn @ w, turn @ f)


@pytest.mark.parametrize(
    ("edit", "status", "word"),
    [
        (lambda t, w, f: (t, np.degrees(w), f), "imu_units", "degrees"),
        (lambda t, w, f: (t, w, f / 9.81), "imu_units", "imu_accel_scale to [9.80665,"),
        (lambda t, w, f: (t, w, 0 * f), "imu_units", "gravity"),
        (_turned([180, 0, 0]), "imu_mounting", "imu_rpy_deg"),
        (_turned([0, 0, 90]), "imu_mounting", "imu_rpy_deg"),
        (_turned([0, 20, 0]), "imu_mounting", "imu_rpy_deg"),
        (lambda t, w, f: (t, w * [1, 1, -1], f), "imu_axes", "imu_gyro_scale to [1, 1, -1]"),
        (lambda t, w, f: (t, w[[0, 2, 1]], f), "imu_axes", "gyro's y and z axes are swapped"),
        (lambda t, w, f: (t, w * [1, 1, 0.001], f), "imu_frozen", "dead"),
        (lambda t, w, f: (t + 0.7, w, f), "imu_clock", "0.7 s ahead of"),
        (lambda t, w, f: (t, w.clip(-0.15, 0.15), f), "imu_saturated", "z axis is saturated"),
        (lambda t, w, f: (t, w if t < 4 else BIAS_RAD_S, f), "imu_frozen", "frozen"),
        (lambda t, w, f: (t, w if t < 4 else np.nan * w, f), "imu_silent", "silent"),
        (lambda t, w, f: (min(t, 4), w, f), "imu_silent", "silent"),
        (lambda t, w, f: (t + 18, w, f), "imu_clock", "ahead of"),
        (lambda t, w, f: (t - 18, w, f), "imu_clock", "behind"),
    ],
)
def test_a_faulty_imu_is_named_and_then_neither_published_nor_used(edit, status, word):
    run = drive(12, edit=edit)
    assert run.statuses(11) == {status} and run.fusion.report().status == status
    assert word in run.fusion.fault.reason
    assert not any(run.aids[-1]) and all(each.attitude is None for each in run.between(11))


def test_a_perfect_or_a_coarse_gyro_is_not_frozen():
    step = np.radians(0.57)
    for edit in (lambda t, w, f: (t, BIAS_RAD_S, f), lambda t, w, f: (t, step * (w // step), f)):
        assert drive(8, resting, edit=edit).statuses(1.1) == {"fused"}


@pytest.mark.parametrize(
    "glitch",
    [
        lambda t, w, f: (0.0, w, f),
        lambda t, w, f: (t - 0.2, w, f),
        lambda t, w, f: (t, w + 1e3, f),
        lambda t, w, f: (t, w, f + 1e30),
        lambda t, w, f: (t, w * np.nan, f),
    ],
)
def test_one_bad_sample_does_not_end_the_coasting(glitch):
    run = drive(8, error_deg=outage(5), edit=lambda *each: glitch(*each) if each[0] == 7 else each)
    assert run.statuses(7.1) == {"coasting"} and run.errors()[1] < 4
    assert run.fusion.report().passed_over == 1


def test_a_sudden_turn_is_no_glitch():
    def jerking(times_s):
        return turning(90)(np.maximum(times_s - 5.02, 0))

    run = drive(8, jerking, error_deg=outage(5))
    assert run.fusion.report().passed_over == 0 and run.errors(5.1)[1] < 4


def test_one_wrong_fix_is_passed_over():
    run = drive(9, error_deg=lambda time_s: (0, 0, 11 * (time_s == 6)))
    assert run.statuses(6.3, 7) == {"wrong_hold"} and run.statuses(7.3) == {"fused"}
    assert run.errors()[1] < 4


def test_a_wrong_hold_is_named_and_given_up():
    run = drive(12, error_deg=lambda time_s: (0, 0, 11 * (time_s < 6)))
    assert run.statuses(6.3, 9) == {"wrong_hold"} and run.statuses(9.5) == {"fused"}
    assert run.errors(6.3)[1] < 4


def test_a_vertical_pair_gives_no_heading():
    run = drive(4, resting, line_body=UP)
    assert run.statuses() == {"no_fix"} and "steep" in run.results[-1].reason


@pytest.mark.parametrize("given", [[0, 90], "0 0 90", [0, 0, "x"], [0, 0, math.nan], [0, 0, 400]])
def test_a_bad_mounting_is_refused_by_name(given):
    with pytest.raises(InputError, match="imu_rpy_deg: expected"):
        FusionSettings(imu_rpy_deg=given)


@pytest.mark.parametrize("key", ["imu_gyro_scale", "imu_accel_scale"])
@pytest.mark.parametrize("given", [[1, 1], 9.81, [1, 0, 1], [1, 1, math.inf]])
def test_a_bad_scale_is_refused_by_name(key, given):
    with pytest.raises(InputError, match=f"{key}: expected"):
        FusionSettings(**{key: given})


def test_the_scales_act_on_the_imus_own_axes():
    rpy_deg, gyro, force = (90.0, 0.0, 90.0), np.radians([1, -1, 1]), np.array([9.8, 9.8, -9.8])
    turn = Rotation.from_euler("xyz", rpy_deg, degrees=True).inv().as_matrix()
    scaled = drive(
        4,
        edit=lambda t, w, f: (t, turn @ w / gyro, turn @ f / force),
        imu_rpy_deg=rpy_deg,
        imu_gyro_scale=gyro,
        imu_accel_scale=force,
    )
    found = (run.results[-1].attitude.enu_from_body for run in (drive(4), scaled))
    np.testing.assert_allclose(*found, atol=1e-9)


@pytest.mark.parametrize(
    ("rpy_deg", "meant"),
    [
        ((3.14, 0, 0), "[180, 0, 0]"),
        ((0, 0.02, -1.5708), "[0, 1, -90]"),
        ((3.1416, 0, 4.71), "270]"),
    ],
)
def test_a_mounting_in_radians_is_queried(rpy_deg, meant):
    assert meant in FusionSettings(imu_rpy_deg=rpy_deg).doubt


@pytest.mark.parametrize("rpy_deg", [(0, 0, 0), (0.4, -1.2, 2.0), (180, 1.57, 90), (0, 0, 0.001)])
def test_a_mounting_in_degrees_is_not(rpy_deg):
    assert not FusionSettings(imu_rpy_deg=rpy_deg).doubt


def test_a_lasting_error_of_weak_fixes_is_not_averaged_away():
    """Every tenth fix is good. The others are 2° off all along, and have a sigma of 2°."""
    run = drive(
        40,
        resting,
        error_deg=lambda time_s: (0, 0, 2 * (time_s % 10 != 1)),
        sigma_deg=lambda time_s: 2.0 if (time_s % 10 != 1) else 0.5,
        rate_hz=20,
    )
    heading_deg = np.degrees(run.results[-1].attitude.roll_pitch_yaw_rad[2] - 1.0)
    assert abs(heading_deg) < 0.3 and run.errors()[1] < 4
