"""The check of the heading against the direction of travel."""

import dataclasses
import math
import re

import numpy as np
import pytest

from benchmarks.manoeuvres import MANOEUVRES, Manoeuvre
from benchmarks.mounting import about_z
from cwls_attitude.estimator.attitude import Attitude, Velocity
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.integrity.travel import TravelCheck
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import MOTIONS, Scenario, Simulator

START = GpsTime(2350, 604_780.0)  # The week ends on the way.


def watch(motion, turn_deg=0, rate_hz=1, place_m=(0, 0, 0), is_fixed=lambda s: True):
    """Return the warnings by their times, and the share of the epochs that cost a velocity."""
    random, check = np.random.default_rng(1), TravelCheck(Settings.for_baseline(1.0))
    warned, asked, turn = {}, [], about_z(turn_deg)

    def velocities():
        asked.append(time_s)
        before, after = (motion(time_s + step_s) for step_s in (-0.01, 0.01))
        step_m = np.subtract(after[1], before[1]) + (after[0] - before[0]) @ place_m
        noisy_m_s = step_m / 0.02 + random.normal(0, 0.08, 3)
        return [Velocity(noisy_m_s, 0.08**2 * np.eye(3), np.zeros(3))]

    times_s = np.arange(0, motion.duration_s, 1 / rate_hz).tolist()
    for time_s in times_s:
        attitude = Attitude(motion(time_s).enu_from_body @ turn, 1e-5 * np.eye(3))
        check.observe(START + time_s, attitude if is_fixed(time_s) else None, velocities)
        if check.warnings:
            (warned[time_s],) = check.warnings
    return warned, len(asked) / len(times_s)


@pytest.mark.parametrize("rate_hz", [1, 20])
@pytest.mark.parametrize("turn_deg", [180, 90, -80, 135, -110])
def test_a_slow_robot_is_told_the_angle_within_a_minute(rate_hz, turn_deg):
    warned, _ = watch(MANOEUVRES["slow robot"], turn_deg, rate_hz)
    assert min(warned) <= 60
    for text in warned.values():
        size_deg, side = re.search(r"about (\d+) deg (left|right) .* swapped", text).groups()
        left_deg = int(size_deg) * (1 if side == "left" else -1)
        assert abs(math.remainder(left_deg - turn_deg, 360)) <= 8


def test_gaps_in_the_fixes_do_not_delay_it():
    warned, _ = watch(Manoeuvre((70, 3, 1)), 180, is_fixed=lambda time_s: time_s % 15 < 4)
    assert min(warned) <= 60


def test_stops_neither_count_nor_forget():
    warned, _ = watch(Manoeuvre(*[(60, 0, 0), (15, 2, 0)] * 4), 180)
    assert 3 * 75 - 15 < min(warned) < 4 * 75  # In the third leg, or else the fourth.


@pytest.mark.parametrize("name", MANOEUVRES)
@pytest.mark.parametrize("place_m", [(4, 0, 1), (0, 1.8, 1)])
def test_right_antennas_are_never_reported(name, place_m):
    assert not watch(MANOEUVRES[name], place_m=place_m)[0]


def test_shunting_mostly_backward_is_not_reported():
    assert not watch(Manoeuvre(*[(20, -1, 0), (3, 0, 0), (7, 0.8, 0), (3, 0, 0)] * 5))[0]


def test_later_driving_clears_the_warning():
    warned, _ = watch(Manoeuvre((70, -1, 0), (60, 3, 0)))
    assert 40 < min(warned) < max(warned) < 95


@pytest.mark.parametrize("rate_hz", [1, 10])
def test_at_rest_few_velocities_are_asked_for(rate_hz):
    assert watch(MANOEUVRES["standing"], rate_hz=rate_hz)[1] < 0.15


def test_the_estimator_warns_keeps_fixing_and_can_be_switched_off():
    scenario = Scenario(duration_s=56, systems="GE", motion=MOTIONS["driving"], doppler=False)
    simulator = Simulator([[1, 0, 0], [0, 0, 0]], scenario)
    estimator = Estimator(Settings.for_baseline(1.0), Orbits(simulator.ephemerides))
    *epochs, unpaired, last = (each.observations for each in simulator.epochs())
    solution = [estimator.process(epoch) for epoch in epochs][-1]
    assert solution.fixed and "swapped" in solution.warnings[0]
    assert estimator.process((unpaired[0], None)).warnings == solution.warnings
    estimator.reconfigure(dataclasses.replace(estimator.settings, travel_check=False))
    assert not estimator.process(last).warnings
