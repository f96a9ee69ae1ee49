"""Calibration from cheap receivers, noisy skies and few satellites: right, or refused."""

import math

import pytest

from benchmarks.calibration import measure, measure_simulated
from benchmarks.integrity.scoring import real_pair
from cwls_attitude.sim import MOTIONS
from cwls_attitude.sim.moving import move_pair

FAULTY = "7 satellites, L1, one faulty"


def assert_right(result):
    assert abs(result.error_m) < min(0.015, 3 * result.sigma_m)


@pytest.mark.parametrize("name", ["roof", "lake-1m", "lake-2m"])
def test_the_cheap_pairs(data, name):
    pair = real_pair(data, name)
    result = measure(pair.epochs, pair.orbits, pair.length_m)
    assert_right(result)
    assert result.sigma_m < 0.006


def test_a_cheap_pair_on_a_turning_rig(data):
    pair = real_pair(data, "lake-1m")
    rig_m = [[0, 0, 0], [0.6, 0, 0]]
    moved = move_pair(
        pair.epochs[::13], pair.orbits, pair.baseline_enu_m, rig_m, MOTIONS["turning"]
    )
    assert_right(measure((each.observations for each in moved), pair.orbits, 0.6))


def test_a_cheap_pair_with_six_satellites(data):
    pair = real_pair(data, "lake-1m")
    assert_right(measure(pair.epochs[::15], pair.orbits, pair.length_m, elevation_mask_deg=30))


@pytest.mark.parametrize("motion", ["rest", "turning"])
@pytest.mark.parametrize("sky", ["patch", "trees", "7 satellites, L1 and L2"])
def test_noisy_and_small_skies(sky, motion):
    assert_right(measure_simulated(sky, motion, seed=2))


def test_a_turn_makes_the_sigma_smaller():
    rest, turning = (measure_simulated("patch", motion, seed=0) for motion in ("rest", "turning"))
    assert turning.sigma_m < rest.sigma_m / 2


@pytest.mark.parametrize("seed", [4, 12], ids=["0.13 m fits", "0.28 m fits"])
def test_a_lasting_fault_among_seven_satellites_gives_no_wrong_length(seed):
    assert math.isnan(measure_simulated(FAULTY, "rest", seed, rate_hz=0.1).error_m)
