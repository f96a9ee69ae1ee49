"""Choosing signals, and the closed-form weights of their differences."""

import dataclasses

import numpy as np
import pytest
from cwls_attitude.estimator.frontend import Frontend
from cwls_attitude.gnss.doubles import cofactors, double_differences, single_differences

from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.selection import Masks, usable_signals
from cwls_attitude.gnss.signals import carrier_table
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import Faults, Noise, Scenario, Simulator

RIG = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 1)]


def singles_of(simulator, antennas):
    settings = Settings(tuple(Antenna(str(i), place) for i, place in enumerate(RIG[:antennas])))
    frontend = Frontend(settings, Orbits(simulator.ephemerides))
    return [frontend.measure(each.observations).singles for each in simulator.epochs()]


@pytest.mark.parametrize("combine", [double_differences, single_differences])
@pytest.mark.parametrize("antennas", [2, 4])
def test_weight_and_determinant_are_those_of_the_covariance(antennas, combine):
    scenario = Scenario(duration_s=1, faults=Faults(blocked_share=0.2))
    singles = singles_of(Simulator(RIG[:antennas], scenario), antennas)[0]
    covariance, weight, log_determinant = cofactors(singles, combine(singles))
    assert weight @ covariance == pytest.approx(np.eye(len(weight)), abs=1e-9)
    assert log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_the_covariance_is_that_of_independent_receivers():
    scenario = Scenario(duration_s=8, rate_hz=100, satellites=5, systems="G", bands=("L1",))
    simulator = Simulator(RIG[:3], dataclasses.replace(scenario, noise=Noise(code_sigma_m=1.0)))
    epochs = singles_of(simulator, 3)
    doubles = double_differences(epochs[0])
    samples = np.array([doubles(each.code_m / each.wavelength_m) for each in epochs])
    whitened = samples @ np.linalg.cholesky(cofactors(epochs[0], doubles).weight)
    assert np.cov(whitened.T) == pytest.approx(np.eye(samples.shape[1]), abs=0.16)


def test_a_frequency_keeps_its_commonest_code_and_each_signal_once():
    signals = ["3 2L", "3 2W", "1 2W", "1 2W", "2 1C", "4 1C", "5 1C", "6 1C"]
    count = len(signals)
    observations = Observations(
        GpsTime(2300, 0),
        system=[ord("G")] * count,
        prn=[int(each[0]) for each in signals],
        band=[int(each[2]) for each in signals],
        attribute=[ord(each[3]) for each in signals],
        pseudorange_m=[2e7] * count,
        phase_cycles=[1e8] * 7 + [np.nan],
        doppler_hz=[np.nan] * count,
        cn0_dbhz=[40, 40, 40, 40, np.nan, 20, 40, 40],
        flags=[0] * 6 + [2, 0],
    )
    kept = usable_signals(observations, Masks(carrier_table("G", ["L1", "L2"]), 15, 25))
    names = zip(kept.prn, kept.band, kept.attribute, strict=True)
    assert [f"{prn} {band}{chr(code)}" for prn, band, code in names] == ["2 1C", "1 2W", "3 2W"]
