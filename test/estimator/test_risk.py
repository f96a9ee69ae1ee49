"""The one accumulator, the one sum of risks, and what a sure attitude weighs."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from benchmarks.integrity import hard_skies
from benchmarks.integrity.scoring import real_pair, rig_settings, score_simulated
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.evidence import Evidence
from cwls_attitude.estimator.tracking import displacement
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import Motion, Scenario, Simulator

PAIR = np.array([[0.0, 0, 0], [1, 0, 0]])
TRIANGLE = np.array([[0.0, 0, 0], [1, 0, 0], [0.2, 0.8, 0]])
LOOKS = st.lists(st.lists(st.floats(-2, 2), min_size=3, max_size=3), min_size=1, max_size=3)


@given(LOOKS)
def test_independent_looks_add_up_as_bayes_has_it(looks):
    log_prior = np.log([0.5, 0.3, 0.2])
    evidence = Evidence(log_prior)
    for look in np.array(looks):
        evidence.advance(5.0)
        evidence.observe(look, look)
    assert evidence.probabilities == pytest.approx(softmax(log_prior + np.sum(looks, axis=0)))


@pytest.mark.parametrize("count", [1, 10, 1000])
def test_a_higher_rate_adds_no_evidence(count):
    evidence, look = Evidence(np.zeros(2)), np.array([0.0, -3.0])
    for _ in range(count):
        evidence.observe(look, look)
        evidence.advance(1 / count)
    assert evidence.log_posterior == pytest.approx([0, -6])


def test_clear_data_overturn_any_history():
    evidence, look = Evidence(np.zeros(2)), np.array([0.0, -30.0])
    for _ in range(100):
        evidence.observe(look, look)
        evidence.advance(1.0)
    evidence.observe(look[::-1], look[::-1])
    assert evidence.probabilities[1] > 0.9999


@pytest.mark.parametrize("min_probability", [0.99, 0.999, 0.99999])
def test_the_published_probability_is_the_one_that_decides(min_probability):
    simulator = hard_skies.draw("street", 720_014, duration_s=80)
    settings = rig_settings(PAIR, min_probability=min_probability, max_baseline_sigma_m=1.0)
    score = score_simulated(simulator.epochs(), Orbits(simulator.ephemerides), settings)
    assert 10 <= score.fixed < score.epochs
    for each in score.solutions:
        if each.status in ("fixed", "ambiguous") or "sideways" in each.reason:
            assert each.fixed == (each.probability >= min_probability)


def test_the_risk_of_a_taped_length_is_in_that_probability(data):
    pair, weak = real_pair(data, "wettzell"), {"systems": "G", "bands": ("L1",)}
    surveyed, taped = (
        pair.score(pair.epochs[:5], position_sigma_m=sigma_m, elevation_mask_deg=15, **weak)
        for sigma_m in (0.001, 0.005)
    )
    assert "not yet confirmed" in taped.solutions[3].reason
    assert 1 - taped.solutions[3].probability > 2 * (1 - surveyed.solutions[3].probability)


def test_a_fix_that_the_carriers_do_not_bear_out_comes_with_a_warning(monkeypatch):
    """The rig is turned by 40°, and the carriers are made to say that nothing moved."""
    monkeypatch.setattr(displacement, "_is_steady", lambda *_: True)
    before, after = (
        Simulator(PAIR, Scenario(duration_s=6, motion=Motion((0, 0, yaw)))) for yaw in (0, 40)
    )
    estimator = Estimator(rig_settings(PAIR), Orbits(before.ephemerides))
    epochs = list(before.epochs())[:3] + list(after.epochs())[3:]
    solutions = [estimator.process(each.observations) for each in epochs]
    assert [round(each.attitude.heading_deg) for each in solutions] == [90] * 3 + [50] * 3
    warned = ["contradicts the one before" in str(each.warnings) for each in solutions]
    assert warned == [False, False, False, True, False, False]


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)])
def test_an_antenna_with_random_phases_costs_the_others_no_fix(order):
    rig, random = TRIANGLE[list(order)], np.random.default_rng(0)
    simulator = Simulator(rig, Scenario(duration_s=8, systems="GE"))
    epochs = []
    for each in simulator.epochs():
        a, b, c = each.observations
        c = dataclasses.replace(c, phase_cycles=c.phase_cycles + random.random(len(c)))
        epochs.append(each._replace(observations=(a, b, c)))
    score = score_simulated(epochs, Orbits(simulator.ephemerides), rig_settings(rig))
    assert score.fixed == 8 and score.wrong == 0 and score.solutions[-1].antennas == (0, 1)
    assert score.solutions[-1].warnings


@pytest.mark.parametrize("tilt_sigma_deg", [0, 7, 20])
@pytest.mark.parametrize("front_m", [(0.954, 0, 0.3), (0.7, 0.7, 0)], ids=["higher", "aside"])
def test_a_side_slope_stays_within_the_sigmas_of_a_pair(front_m, tilt_sigma_deg):
    rig, true_deg = np.array([(0, 0, 0), front_m]), np.array([20, 0, 30])
    simulator = Simulator(rig, Scenario(duration_s=1, motion=Motion(tuple(true_deg))))
    settings = rig_settings(rig, tilt_sigma_deg=tilt_sigma_deg)
    score = score_simulated(simulator.epochs(), Orbits(simulator.ephemerides), settings)
    attitude = score.solutions[0].attitude
    errors_rad = attitude.roll_pitch_yaw_rad - np.radians(true_deg)
    assert (np.abs(errors_rad) < 4 * attitude.roll_pitch_yaw_sigma_rad).all()
