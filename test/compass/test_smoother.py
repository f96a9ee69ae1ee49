"""Smoothing: on recordings, with real IMUs, and in its parts."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import smoothing
from benchmarks.gyro.scoring import Errors, rms
from benchmarks.integrity.scoring import Score, real_pair, rig_settings
from cwls_attitude.compass import smoother
from cwls_attitude.compass.replay import replay
from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.hindsight import carried
from cwls_attitude.estimator.joining import joined_solution
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.fusion.fused import Fused, FusedStatus, Inertial, Lineage
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import State
from cwls_attitude.fusion.two_filters import joined_fused
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import MOTIONS, Faults, Imu, Outage, Scenario, Simulator

PAIR_M = np.array([[0.0, 0, 0], [1, 0, 0]])
TRIANGLE_M = np.array([[0.0, 0, 0], [1, 0, 0], [0, 0.8, 0]])


def simulated(rig_m=PAIR_M, **scenario):
    simulator = Simulator(rig_m, Scenario(systems="GE", bands=("L1",), **scenario))
    return simulator, list(simulator.epochs()), Orbits(simulator.ephemerides)


def test_later_epochs_settle_the_first_of_a_cheap_pair(data):
    pair = real_pair(data, "lake-1m")
    both = smoothing.passes(Settings.for_baseline(pair.length_m), pair.orbits, pair.epochs[:250])
    forward, smoothed = (each.solutions for each in both)
    score = Score()
    for each in smoothed:
        score.add(each, np.array([[pair.length_m, 0, 0]]), pair.baseline_enu_m)
    assert sum(each.fixed for each in forward[:75]) < 15
    assert sum(each.fixed for each in smoothed[:75]) > 50 and score.wrong == 0
    assert all(later.fixed for first, later in zip(forward, smoothed, strict=True) if first.fixed)


def test_a_street_regains_part_of_what_the_forward_pass_leaves():
    runs = [smoothing.sky("street", seed, 100.0) for seed in range(3)]
    forward, smoothed = (sum(each, Score()) for each in zip(*runs, strict=True))
    assert smoothed.fixed - forward.fixed > 0.2 * (forward.epochs - forward.fixed) > 0
    assert smoothed.wrong == 0


def test_a_real_gyro_bridges_an_outage_from_both_ends(data):
    forward, smoothed = smoothing.outage(data, "car_uturn", 20)
    assert abs(smoothed.heading_deg).max() < 0.6 * abs(forward.heading_deg).max()
    assert smoothed.heading_sigma_deg[-1] < 0.5 * forward.heading_sigma_deg[-1]
    assert len(smoothed.sigmas) == len(forward.sigmas) and smoothed.sigmas.max() < 5


@pytest.mark.parametrize("rig_m", [PAIR_M, TRIANGLE_M], ids=["pair", "triangle"])
def test_the_time_before_the_first_fix_is_filled(rig_m):
    motion = MOTIONS["turning"]
    simulator, epochs, orbits = simulated(rig_m, duration_s=30, motion=motion)
    samples = list(simulator.imu_samples(Imu(rate_hz=20)))
    heard = [each.observations for each in epochs[10:]]
    both = smoothing.passes(rig_settings(rig_m), orbits, heard, samples)
    forward, smoothed = (each.fused for each in both)
    assert not any(each.attitude for each in forward[:190])
    assert [each.time_ns for each in smoothed] == [each.time_ns for each in samples]
    assert {str(each.status) for each in smoothed[:150]} == {"coasting"}

    def truth(times_s):
        return np.array([motion(each).enu_from_body for each in times_s])

    errors = Errors.of(smoothed, simulator.scenario.start.to_unix_ns(), truth, rig_m[1])
    assert len(errors.sigmas) == len(samples) and errors.sigmas.max() < 5
    assert rms(errors.heading_deg) < 0.5
    rates = np.array(
        [each.inertial.rate_rad_s - s.rate_rad_s for each, s in zip(smoothed, samples, strict=True)]
    )
    assert np.abs(np.median(rates[:150], axis=0)).max() < 0.05  # The bias, and not twice the rate.


def test_a_long_recording_goes_through_in_blocks_and_in_order(monkeypatch):
    monkeypatch.setattr(smoother, "_MAX_OBSERVATIONS", 20)
    simulator, epochs, orbits = simulated(
        duration_s=35, faults=Faults(outages=(Outage(14.5, 17.5),))
    )
    samples = list(simulator.imu_samples(Imu(rate_hz=20)))
    own = smoother.Smoother(Settings.for_baseline(1.0), FusionSettings(), orbits)
    heard = [(each.observations, 0) for each in epochs if any(each.observations)]
    shares, kept = [], []
    results = ((each, each) for each in replay(own, heard, samples))
    for smoothed, forward in own.smoothed(results, shares.append):
        is_sample = isinstance(forward, Fused)
        assert smoothed.time_ns == forward.time_ns if is_sample else smoothed.time == forward.time
        assert smoothed.attitude or not forward.attitude
        kept.append(len(own._epochs))
    assert len(kept) == len(heard) + len(samples) and max(kept) <= 10
    assert shares[-1] == 1 and 0 <= min(shares) <= max(shares) <= 1


def test_a_fix_that_both_sides_speak_against_is_withdrawn():
    _, epochs, orbits = simulated(duration_s=2)
    estimator = Estimator(Settings.for_baseline(1.0), orbits)
    fix = estimator.process(epochs[0].observations)
    assert joined_solution(fix, fix, estimator.resolution) is fix
    turned = Rotation.from_euler("z", 20, degrees=True).as_matrix() @ fix.attitude.enu_from_body
    wrong = dataclasses.replace(fix, attitude=Attitude(turned, np.eye(3) / 1e4))
    joined = joined_solution(wrong, fix, estimator.resolution)
    assert (joined.status, joined.attitude) == ("ambiguous", None) and "later" in joined.reason


def sample(yaw_deg, sigma_deg):
    rotation = Rotation.from_euler("z", yaw_deg, degrees=True).as_matrix()
    attitude = Attitude(rotation, np.radians(sigma_deg) ** 2 * np.eye(3))
    lineage = Lineage(State.first(0.0, rotation, 0.0, np.zeros(3)), np.eye(3, 16))
    inertial = Inertial(np.zeros(3), np.eye(3), np.zeros(3), np.eye(3))
    return Fused(0, FusedStatus.COASTING, "", attitude, inertial, lineage=lineage)


def test_two_estimates_that_may_share_their_errors_are_no_surer_than_one():
    joined = joined_fused(sample(10, 1), sample(12, 1)).attitude
    assert np.degrees(joined.roll_pitch_yaw_rad[2]) == pytest.approx(11)
    assert np.degrees(joined.roll_pitch_yaw_sigma_rad) == pytest.approx([1, 1, 1])


def test_two_that_disagree_give_no_attitude():
    joined = joined_fused(sample(10, 1), sample(40, 1))
    assert (joined.status, joined.attitude) == ("wrong_hold", None)


@pytest.mark.parametrize("rig_m", [PAIR_M, TRIANGLE_M], ids=["pair", "triangle"])
@pytest.mark.parametrize("order", [1, -1], ids=["forwards", "backwards"])
def test_the_carriers_carry_an_attitude_to_the_neighbouring_epoch(rig_m, order):
    _, epochs, orbits = simulated(rig_m, duration_s=2, motion=MOTIONS["turning"])
    estimator, measured = Estimator(rig_settings(rig_m), orbits), []
    for each in epochs:
        estimator.process(each.observations)
        measured.append(estimator.measured)
    start, end = (each.enu_from_body for each in epochs[::order])
    found = carried(Attitude(start, np.zeros((3, 3))), *measured[::order], rig_m)
    assert np.abs((end - start) @ rig_m.T).max() > 0.08
    assert np.abs((found.enu_from_body - end) @ rig_m.T).max() < 0.03
