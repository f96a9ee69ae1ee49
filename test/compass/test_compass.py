"""The estimator and the filter together, with real IMUs and with simulated hard skies."""

import dataclasses

import numpy as np
import pytest

from benchmarks.gyro import hard_skies, recorded, recordings
from benchmarks.gyro.scoring import compass_for, rms, run
from benchmarks.integrity.hard_skies import PAIR_M, draw
from benchmarks.integrity.scoring import rig_settings, score_simulated
from cwls_attitude.compass.compass import Compass
from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.fusion.health.glitches import Glitches
from cwls_attitude.fusion.health.values import ValueCheck
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import MOTIONS, Faults, Imu, Motion, Noise, Outage, Scenario, Simulator

IMU = Imu(rate_hz=20)


def aided(simulator, edit=list):
    rig_m = simulator.positions_body_m
    compass = compass_for(rig_m, Orbits(simulator.ephemerides))
    samples = edit(list(simulator.imu_samples(IMU)))
    return run(compass, rig_m[1:], list(simulator.epochs()), samples)


def test_a_phone_gyro_on_a_car_holds_the_heading_through_an_outage(data):
    """Its bias is 3.9°/s about the vertical. The reference is the recording's own."""
    case = recorded.case(data, "car_highway_phone")
    before = case.run(case.compass, 0, 25)
    during = case.run(case.compass, 25, 55, gnss=False)
    after = case.run(case.compass, 55, 57)
    steady, coasting = case.errors(before.fused), case.errors(during.fused)
    assert before.available > 0.99 and during.fused[-1].status == "coasting"
    assert rms(steady.heading_deg) < 0.3 and rms(steady.unseen_deg) < 1.5
    assert abs(coasting.heading_deg[-1]) < 0.7 and max(*steady.sigmas, *coasting.sigmas) < 5
    assert (after.score.fixed, after.score.wrong, after.fused[-1].status) == (2, 0, "fused")


@pytest.mark.parametrize("name", ["car_town", "hand_tumble"])
def test_a_real_imu_raises_no_alarm_of_its_own(data, name):
    """The car's gyro rounds its values to 0.57°/s, and so repeats them."""
    glitches, check = Glitches(), ValueCheck()
    for time_ns, rate, force in recordings.load(data, name).samples(GpsTime(2350, 0)):
        for _, values in glitches.confirmed(time_ns / 1e9, [*rate, *force]):
            check.take(values, 0.01)
            assert check.fault is None
    assert glitches.passed_over == 0


def test_gravity_takes_the_roll_out_of_a_sloping_pairs_heading():
    simulator = Simulator(recorded.SLOPING_M, Scenario(duration_s=6, motion=Motion((10, 0, 30))))
    alone = Estimator(rig_settings(recorded.SLOPING_M), Orbits(simulator.ephemerides))
    plain = alone.process(next(simulator.epochs()).observations).attitude
    assert abs(plain.heading_deg - 60) > 2.5
    for solution in aided(simulator).score.solutions:
        assert solution.attitude.heading_deg == pytest.approx(60, abs=0.5)
        assert np.degrees(solution.attitude.roll_pitch_yaw_rad[0]) == pytest.approx(10, abs=1.5)


def test_three_antennas_are_followed_upside_down():
    rig_m = [[0, 0, 0], [1, 0, 0], [0, 0.7, 0]]
    result = aided(Simulator(rig_m, Scenario(duration_s=15, motion=MOTIONS["tumbling"])))
    assert set(result.statuses) == {"fused", "no_fix"} and result.available > 0.99
    last = result.fused[-1].attitude
    truth = MOTIONS["tumbling"](14.95).enu_from_body
    assert truth[2, 2] < 0.3 and np.abs(last.enu_from_body - truth).max() < 0.01


def test_the_imu_adds_right_fixes_in_the_street():
    simulator = draw("street", 103, 100)
    alone = score_simulated(simulator.epochs(), Orbits(simulator.ephemerides), rig_settings(PAIR_M))
    score = aided(simulator).score
    assert score.fixed > alone.fixed + 20 and score.wrong == 0


def test_a_held_attitude_has_no_say_in_the_integers():
    simulator = draw("street", 107, 12)
    found = []
    for is_held in (False, True):
        estimator = Estimator(rig_settings(PAIR_M), Orbits(simulator.ephemerides))
        for each in simulator.epochs():
            held = Attitude(each.enu_from_body, 1e-6 * np.eye(3)) if is_held else None
            solution = estimator.process(each.observations, held=held)
        found.append((solution.status, solution.probability))
    assert found[0] == found[1] and found[0][0] == "ambiguous"


@pytest.mark.parametrize(("error_deg", "is_fixed"), [(0, True), (10, False), (180, False)])
def test_a_held_attitude_bounds_the_error_only_of_an_epoch_that_is_near_it(error_deg, is_fixed):
    simulator = Simulator(PAIR_M, Scenario(duration_s=1))
    (epoch,) = simulator.epochs()
    settings = rig_settings(PAIR_M, max_baseline_sigma_m=0.001)
    estimator = Estimator(settings, Orbits(simulator.ephemerides))
    assert estimator.process(epoch.observations).status == "imprecise"
    turned = Motion((0, 0, error_deg))(0).enu_from_body
    held = Attitude(turned @ estimator.unaided.enu_from_body, 1e-8 * np.eye(3))
    assert estimator.process(epoch.observations, held=held).fixed == is_fixed


@pytest.mark.parametrize("fault", ["in degrees", "upside down", "frozen halfway", "silent halfway"])
def test_gnss_carries_on_beside_a_faulty_imu_and_names_it(fault):
    simulator = Simulator(PAIR_M, Scenario(duration_s=8, systems="GE", motion=MOTIONS["turning"]))
    score = aided(simulator, hard_skies.FAULTS[fault][0]).score
    assert (score.fixed, score.wrong) == (8, 0)
    word = {"upside down": "imu_rpy_deg", "in degrees": "degrees"}.get(fault, fault.split()[0])
    assert word in score.solutions[-1].warnings[-1]


def test_a_first_sample_just_after_the_first_epoch_is_no_silence():
    score = aided(Simulator(PAIR_M, Scenario(duration_s=3)), lambda samples: samples[2:]).score
    assert [each.warnings for each in score.solutions] == [()] * 3


def test_a_live_limit_keeps_the_heading_and_a_new_mounting_does_not():
    simulator = Simulator(PAIR_M, Scenario(duration_s=2))
    compass = compass_for(PAIR_M, Orbits(simulator.ephemerides))
    run(compass, PAIR_M[1:], list(simulator.epochs()), simulator.imu_samples(IMU))
    limited = FusionSettings(max_coasting_sigma_deg=3)
    compass.reconfigure(rig_settings(PAIR_M), limited)
    assert compass.report().status == "fused"
    compass.reconfigure(rig_settings(PAIR_M), dataclasses.replace(limited, imu_rpy_deg=(0, 0, 9)))
    assert compass.report().status == "no_fix"


def test_a_compass_with_no_filter_refuses_a_sample():
    with pytest.raises(InputError, match="FusionSettings"):
        Compass(rig_settings(PAIR_M)).add(ImuSample(0, np.zeros(3), np.zeros(3)))


def test_a_weak_sky_is_fixed_at_once_after_an_outage_in_a_banked_turn():
    weak = {"systems": "G", "bands": ("L1",), "satellites": 7, "noise": Noise(0.003, 0.6)}
    banked, faults = Motion((15, 0, 30), (0, 0, 5)), Faults(outages=(Outage(50, 70),))
    simulator = Simulator(PAIR_M, Scenario(duration_s=71, motion=banked, faults=faults, **weak))
    seen = [each for each in simulator.epochs() if each.observations[0] is not None]
    alone = score_simulated(seen, Orbits(simulator.ephemerides), rig_settings(PAIR_M))
    score = aided(simulator).score
    assert [each.fixed for each in alone.solutions[-2:]] == [True, False]
    assert score.solutions[-1].fixed and score.wrong == 0
