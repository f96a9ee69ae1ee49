"""What goes wrong with IMUs, through the whole compass. The truth is the simulator's motion."""

import functools
import math

import numpy as np
import pytest

from benchmarks.gyro import city, trips
from benchmarks.gyro.imu_faults import IMU_FAULTS, Readings
from benchmarks.gyro.scoring import Errors, rms, run
from benchmarks.integrity.scoring import rig_settings
from benchmarks.manoeuvres import Manoeuvre
from cwls_attitude.compass.compass import Compass
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import MOTIONS, Imu, Pose, Scenario, Simulator
from cwls_attitude.sim.motion import rotation_from_rpy

RIG_M = np.array([[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.7, 0.0]])
BENDS = Manoeuvre((10, 8, 0), (8, 8, 12), (22, 8, 0), (10, 5, -15), (10, 10, 0))


@functools.cache
def simulated(motion, duration_s, antennas=2, rate_hz=20):
    simulator = Simulator(
        RIG_M[:antennas], Scenario(duration_s=duration_s, motion=motion, systems="GE")
    )
    return simulator, list(simulator.epochs()), list(simulator.imu_samples(Imu(rate_hz)))


class Trial:
    """A run in which `spoil` has changed the readings, and GNSS ends at `outage_s`."""

    def __init__(self, simulation, spoil=lambda readings: None, outage_s=None, **settings):
        simulator, epochs, samples = simulation
        motion, rig_m = simulator.scenario.motion, simulator.positions_body_m
        self._start_ns = simulator.scenario.start.to_unix_ns()
        readings = Readings.of(samples, lambda ns: motion((ns - self._start_ns) / 1e9)[0][2])
        spoil(readings)
        orbits = Orbits(simulator.ephemerides)
        self.compass = Compass(rig_settings(rig_m), FusionSettings(**settings), orbits)
        self.run = run(self.compass, rig_m[1:], epochs[:outage_s], readings.samples())
        self.errors = Errors.of(
            self.run.fused,
            self._start_ns,
            lambda times_s: np.array([motion(each).enu_from_body for each in times_s]),
            rig_m[1],
        )
        self.misled_s = self.errors.misleads.sum() * simulator.scenario.duration_s / len(samples)
        assert self.run.score.fixed >= 0.9 * self.run.score.epochs and self.run.score.wrong == 0

    def between(self, start_s, end_s=math.inf):
        fused = self.run.fused
        return [each for each in fused if start_s <= (each.time_ns - self._start_ns) / 1e9 < end_s]

    def statuses(self, start_s, end_s=math.inf):
        return {str(each.status) for each in self.between(start_s, end_s)}


def from_(onset_s, fault, size=0.5):
    return lambda readings: IMU_FAULTS[fault].spoil(readings.since(onset_s), size)


@pytest.mark.parametrize("outage_s", [None, 20])
@pytest.mark.parametrize("fault", ["gyro reads 0, 0, 0", "gyro's z reads 0"])
def test_a_dead_gyro_is_named_and_stays_out(fault, outage_s):
    trial = Trial(simulated(BENDS, 55), from_(24, fault), outage_s)
    assert trial.statuses(25) == {"imu_frozen"} and trial.misled_s < 1
    assert ("z axis" in trial.run.fused[-1].reason) == ("z" in fault)


def test_a_gyro_that_comes_back_is_used_only_after_it_has_followed_a_turn():
    """The road is straight from 20 s to 40 s."""

    def spoil(readings):
        readings.since(22).rates[:60] = 0.0

    trial = Trial(simulated(BENDS, 55), spoil)
    assert trial.statuses(22.5, 41) == {"imu_frozen"} and trial.statuses(49) == {"fused"}


def test_a_rig_that_tumbles_through_the_vertical_has_no_dead_gyro():
    assert Trial(simulated(MOTIONS["tumbling"], 55, 3)).statuses(1.1) == {"fused"}


def test_a_rig_that_is_upside_down_when_its_third_antenna_fails_has_a_sound_imu():
    simulator, epochs, samples = simulated(MOTIONS["tumbling"], 55, 3)
    lost = next(n for n, each in enumerate(epochs) if each.enu_from_body[2, 2] < -0.5)
    epochs = [
        each._replace(observations=(*each.observations[:2], None)) if 0 <= n - lost < 8 else each
        for n, each in enumerate(epochs)
    ]
    assert Trial((simulator, epochs, samples)).statuses(1.1) <= {"fused", "coasting"}


def test_a_dead_gyro_that_still_has_its_noise_is_named():
    def spoil(readings):
        rates = readings.since(24).rates
        rates[:] = rates[0] + np.random.default_rng(0).normal(0, 0.001, rates.shape)

    trial = Trial(simulated(BENDS, 55), spoil)
    assert trial.statuses(47) == {"imu_frozen"} and trial.misled_s < 2


@pytest.mark.parametrize("size", [0.4, 0.7, 1.0])
def test_a_flipped_bit_is_passed_over_and_counted(size):
    trial = Trial(simulated(BENDS, 30, rate_hz=100), from_(25, "a flipped bit", size), outage_s=22)
    assert (
        trial.statuses(24) == {"coasting"} and np.abs(trial.errors.heading_deg[-500:]).max() < 0.5
    )
    assert trial.compass.report().passed_over == 1


def test_a_bias_that_ramps_is_followed_through_an_outage():
    trial = Trial(simulated(MOTIONS["driving"], 300), from_(0, "the bias ramps"), outage_s=180)
    assert trial.statuses(183) == {"coasting"} and trial.errors.sigmas.max() < 4
    assert abs(trial.errors.heading_deg[-1]) < 5


@pytest.mark.parametrize("motion", [BENDS, MOTIONS["driving"]])
def test_stamps_that_are_late_by_more_than_can_be_learned_are_named(motion):
    trial = Trial(simulated(motion, 55), from_(0, "late stamps", 0.3))
    assert trial.statuses(45) == {"imu_clock"} and trial.misled_s < 2


def test_a_late_imu_is_not_taken_for_wrong_fixes_that_come_and_go():
    """A multirotor's sudden turns leave it behind for a moment, and then it agrees again."""
    found = trips.figures_of("multirotor", 1905003, "late stamps")
    assert found.in_view_s < 1.2 and found.is_named


@pytest.mark.parametrize("antennas", [2, 3])
def test_vibration_is_borne(antennas):
    trial = Trial(simulated(BENDS, 30, antennas, rate_hz=100), from_(0, "vibration"))
    assert trial.statuses(1.1) == {"fused"} and trial.errors.sigmas.max() < 5
    assert not any(each.warnings for each in trial.run.score.solutions)


@functools.cache
def banked(bank_deg, speed_m_s=30.0):
    """A coordinated turn to the left: the force points straight up in the body."""
    rate_rad_s = 9.80665 * math.tan(math.radians(bank_deg)) / speed_m_s

    def pose(elapsed_s):
        yaw, radius_m = rate_rad_s * elapsed_s, speed_m_s / rate_rad_s
        way_m = radius_m * math.sin(yaw), -radius_m * math.cos(yaw), 0.0
        return Pose(rotation_from_rpy(-math.radians(bank_deg), 0.0, yaw), way_m)

    return pose


@pytest.mark.parametrize("motion", [BENDS, banked(20)])
def test_an_imu_at_the_limits_of_the_manual_is_sound(motion):
    def spoil(readings):
        readings.rates[:] = 1.04 * readings.rates + np.radians([10, -10, 11])
        readings.forces[:] *= 0.96

    trial = Trial(simulated(motion, 30), spoil)
    assert trial.statuses(2.1) == {"fused"} and trial.misled_s < 1


@pytest.mark.parametrize("antennas", [2, 3])
@pytest.mark.parametrize("bank_deg", [15, 25, 45, 55])
def test_a_start_in_a_banked_turn(bank_deg, antennas):
    trial = Trial(simulated(banked(bank_deg), 12, antennas))
    assert trial.statuses(0) <= {"no_fix", "fused"} and trial.statuses(1.1) == {"fused"}
    assert trial.errors.sigmas.max() < 4 and abs(trial.errors.unseen_deg[-1]) < 3


@pytest.mark.parametrize("antennas", [2, 3])
@pytest.mark.parametrize(
    "fault",
    ["yaw rate reversed", "acceleration reversed", "gravity removed", "z reads too much"],
)
def test_a_fault_that_no_mounting_mends_is_named_with_its_setting(fault, antennas):
    trial = Trial(simulated(MOTIONS["driving"], 55, antennas), from_(0, fault, 0.22))
    (reason,) = {each.reason for each in trial.between(50)}
    assert IMU_FAULTS[fault].words in reason and "imu_rpy_deg" not in reason
    assert trial.misled_s < 2


@pytest.mark.parametrize(
    ("fault", "settings"),
    [
        ("yaw rate reversed", {"imu_gyro_scale": (1, 1, -1)}),
        ("gyro in degrees", {"imu_gyro_scale": (0.0174533,) * 3}),
        ("acceleration reversed", {"imu_accel_scale": (-1, -1, -1)}),
        ("acceleration in g", {"imu_accel_scale": (9.80665,) * 3}),
    ],
)
def test_the_setting_mends_it(fault, settings):
    trial = Trial(simulated(BENDS, 30), from_(0, fault), **settings)
    assert trial.statuses(0.1) == {"fused"} and trial.errors.sigmas.max() < 4


def test_an_imu_that_is_upside_down_is_named_at_rest():
    def spoil(readings):
        readings.rates[:, 1:] *= -1
        readings.forces[:, 1:] *= -1

    trial = Trial(simulated(MOTIONS["rest"], 5), spoil)
    assert trial.statuses(3) == {"imu_mounting"} and not len(trial.errors.heading_deg)
    assert "180, 0, 0]" in trial.run.fused[-1].reason


def test_a_real_drive_through_street_canyons_with_a_simulated_imu(data):
    """The first fix comes after a minute, and antenna b is silent from 558 s to 688 s."""
    result, errors = city.drive_with(data, seed=1, imu=Imu(rate_hz=20))
    assert len(errors.heading_deg) > 0.9 * len(result.fused) and result.score.wrong == 0
    assert rms(errors.heading_deg) < 0.7 and np.abs(errors.heading_deg).max() < 5
    attitudes = (each.attitude for each in result.fused[20 * 560 : 20 * 688 : 20])
    assert np.degrees(max(each.roll_pitch_yaw_sigma_rad[0] for each in attitudes)) < 1
