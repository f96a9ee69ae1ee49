"""The advice on `tilt_sigma_deg`, against the sigma that the estimator publishes."""

import math
import re

import pytest
from transforms3d.euler import euler2mat

from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.settings.rig_notes import rig_in_words, tilt_advice, tilt_warning
from cwls_attitude.sim import Pose, Scenario, Simulator

AHEAD, RAISED, BESIDE = [(1, 0, 0)], [(1, 0, 0.05)], [(0, 1, 0)]


def rig(others, **options):
    positions = [(0, 0, 0), *others]
    return Settings(tuple(map(Antenna, "abc", positions)), **options)


def published(settings, roll_deg, pitch_deg):
    pose = Pose(euler2mat(math.radians(roll_deg), math.radians(pitch_deg), 1.0), (0.0, 0.0, 0.0))
    simulator = Simulator(settings.positions_body_m, Scenario(duration_s=3, motion=lambda _: pose))
    estimator = Estimator(settings)
    for ephemeris in simulator.ephemerides:
        estimator.orbits.add(ephemeris)
    return [estimator.process(epoch.observations) for epoch in simulator.epochs()][-1].attitude


def sigma_in(text):
    return float(re.search(r"sigma is (\S+) deg", text)[1])


@pytest.mark.parametrize(
    ("others", "roll_deg"), [(RAISED, 0), (BESIDE, 5), ([(1, 0, -0.05), (2, 0, -0.1)], 0)]
)
def test_a_large_sigma_is_foretold_and_the_remedy_works(others, roll_deg):
    settings = rig(others)
    attitude = published(settings, roll_deg, 0)
    sigma_deg = math.degrees(attitude.roll_pitch_yaw_sigma_rad[2])
    for text in (tilt_advice(settings), tilt_warning(settings, attitude)):
        assert "set tilt_sigma_deg" in text and sigma_in(text) == pytest.approx(sigma_deg, rel=0.15)

    settings = rig(others, tilt_sigma_deg=5)
    attitude = published(settings, roll_deg, 0)
    assert math.degrees(attitude.roll_pitch_yaw_sigma_rad[2]) < 1
    assert not tilt_advice(settings) and not tilt_warning(settings, attitude)


@pytest.mark.parametrize("others", [AHEAD, [(-1, 0.02, 0.003)], [(1, 0, 0.2), (0, 1, 0)]])
def test_nothing_is_said_where_it_does_not_matter(others):
    settings = rig(others)
    attitude = published(settings, 8, 15)
    assert math.degrees(attitude.roll_pitch_yaw_sigma_rad[2]) < 1
    assert not tilt_advice(settings) and not tilt_warning(settings, attitude)


def test_a_pair_side_by_side_is_no_fault_on_level_ground():
    settings = rig(BESIDE)
    assert not tilt_warning(settings, None) + tilt_warning(settings, published(settings, 0, 0))


def test_antennas_above_each_other_must_be_moved():
    assert "apart horizontally" in tilt_advice(rig([(0, 0, 1)]))


def test_the_rig_in_words():
    assert (
        rig_in_words(rig([(0.6, -0.8, 0)])) == "a at [0, 0, 0]; b at [0.6, -0.8, 0], 1.000 m from a"
    )
