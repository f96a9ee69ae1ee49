"""Faults that leave the code alone, in skies so weak that a wrong attitude can fit."""

import itertools

import numpy as np
import pytest
from cwls_attitude.estimator.faults import FAULT_CHANCE, Faults
from cwls_attitude.estimator.frontend import Frontend
from cwls_attitude.estimator.model import Rig
from cwls_attitude.estimator.noise import SIGMAS_M
from cwls_attitude.estimator.protection import shift_risk
from cwls_attitude.estimator.resolver import Resolver
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.integrity import simulated
from benchmarks.integrity.scoring import real_pair, rig_settings, score_simulated
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import Motion, Scenario, Simulator
from cwls_attitude.sim.moving import inject_faults

PAIR = np.array([[0.0, 0, 0], [1, 0, 0]])
TRIANGLE = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
L1_L5 = {"bands": ("L1", "L5")}


def with_fault(pair, satellite, cycles, first, count, **options):
    faulty = [(a, inject_faults(b, [satellite], 0, cycles)) for a, b in pair.epochs[first:][:count]]
    return pair.score(pair.epochs[:first] + faulty, systems=satellite[0], **options)


@pytest.mark.parametrize(
    ("name", "satellite", "cycles", "first", "count", "options"),
    [
        pytest.param("mosaic", "E33", 0.25, 0, 15, L1_L5, id="shifts the baseline"),
        pytest.param("wettzell", "E03", 0.25, 15, 20, L1_L5, id="shifts a held baseline"),
        pytest.param("wettzell", "E03", 0.5, 15, 30, {}, id="shows on one band only"),
        pytest.param("wettzell", "E24", 0.5, 0, 40, L1_L5, id="lets other integers fit"),
        pytest.param("wettzell", "E09", 0.5, 0, 7, L1_L5, id="lets a choice of bands fit"),
        pytest.param(
            *("wettzell", "G28", 0.25, 15, 30, {"bands": ("L1",), "elevation_mask_deg": 25}),
            id="outlasts a gap in the fixes",
        ),
    ],
)
def test_a_fault_on_real_data_gives_no_wrong_fix(
    data, name, satellite, cycles, first, count, options
):
    score = with_fault(real_pair(data, name), satellite, cycles, first, count, **options)
    assert score.epochs == first + count and score.wrong == 0


@pytest.mark.parametrize("cycles", [0.25, 0.5])
def test_a_satellite_that_is_off_on_both_bands_is_named_and_the_rest_is_fixed(data, cycles):
    score = with_fault(real_pair(data, "mosaic"), "G24", cycles, 0, 10, bands=("L1", "L2"))
    assert score.fixed == 10 and score.wrong == 0
    named = {(each.prn, each.band) for each in score.solutions[-1].exclusions}
    assert named == {(24, 1), (24, 2)}


@pytest.mark.parametrize(
    ("seed", "count", "at_least"),
    [(100677, 150, 120), (200031, 42, 0), (200497, 25, 0), (200862, 100, 20), (201571, 20, 5)],
)
def test_simulated_faults_that_a_wrong_attitude_fits_give_no_wrong_fix(seed, count, at_least):
    _, simulator, options = simulated.draw(seed)
    epochs = itertools.islice(simulator.epochs(), count)
    chosen = rig_settings(simulator.positions_body_m, **options)
    score = score_simulated(epochs, Orbits(simulator.ephemerides), chosen)
    assert score.fixed >= at_least and score.wrong == 0


def first_rows(rig, **scenario):
    simulator = Simulator(rig, Scenario(duration_s=1, systems="G", bands=("L1", "L2"), **scenario))
    chosen = rig_settings(rig)
    epoch = next(iter(simulator.epochs())).observations
    return Frontend(chosen, Orbits(simulator.ephemerides)).measure(epoch).singles, chosen


def risk_on_a_grid(trial, limit_m):
    """Sum the posterior of one baseline over a grid of directions, range errors and sigmas."""
    model, phase, centre_m = trial.model, trial.model.problem.phase, trial.point_m
    steps_m = np.arange(-0.3, 0.3, 0.004) + 0.002
    shifts_m = np.array(list(itertools.product(steps_m, steps_m)))
    shifts_m = shifts_m @ np.linalg.svd(centre_m[None])[2][1:]
    integers = trial.minima.candidates.integers[trial.best]
    residuals = phase.cycles - integers - (centre_m + shifts_m) @ phase.design.T
    cost = np.einsum("ij,jk,ik->i", residuals, phase.weight, residuals)
    costs = [(1.0, cost)]
    errors_m = np.arange(-0.3, 0.3, 0.004)
    bell = np.exp(-0.5 * (errors_m / 0.1) ** 2)
    satellites = np.unique(model.singles.satellite_id)
    for satellite in satellites:
        hit = model.singles.satellite_id == satellite
        cycles = model.combination(hit / model.singles.wavelength_m)
        pull, size = residuals @ phase.weight @ cycles, cycles @ phase.weight @ cycles
        for error_m, chance in zip(errors_m, bell / bell.sum(), strict=True):
            prior = chance * FAULT_CHANCE / len(satellites)
            costs.append((prior, cost - 2 * error_m * pull + error_m**2 * size))
    ratios = SIGMAS_M / model.phase_sigma_m
    weights = trial.noise.sigmas * ratios ** -len(phase.cycles)
    mass = np.zeros(len(cost))
    for prior, each in costs:
        near = each < 60 * ratios[-1] ** 2
        mass[near] += prior * np.exp(-0.5 * each[near, None] / ratios**2) @ weights
    return mass[np.linalg.norm(shifts_m, axis=1) > limit_m].sum() / mass.sum()


@pytest.mark.parametrize("seed", range(4))
def test_the_risk_of_a_shift_is_that_of_brute_force(seed):
    motion = Motion((0, 0, 70 * seed))
    singles, chosen = first_rows(
        PAIR, satellites=6, elevation_mask_deg=15, seed=seed, motion=motion
    )
    trial = Resolver(chosen).resolve(singles, Rig.of(chosen, 0), 0.0, False).trial
    assert 0.5 < shift_risk(trial, 0.05) / risk_on_a_grid(trial, 0.05) < 2


@pytest.mark.parametrize("rig", [PAIR, TRIANGLE])
def test_the_ways_for_one_satellite_to_be_faulty_add_up_to_the_chance_of_a_fault(rig):
    singles, _ = first_rows(rig, satellites=5, elevation_mask_deg=15)
    rows = np.flatnonzero(singles.satellite_id == singles.satellite_id[0])
    total = 0.0
    for count in range(1, len(rows) + 1):
        for faulty in itertools.combinations(rows, count):
            keep = ~np.isin(np.arange(len(singles)), faulty)
            total += np.exp(Faults.of(singles, keep).log_chance)
    assert 5 * total == pytest.approx(FAULT_CHANCE, rel=0.2)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(5, 8), st.floats(0.15, 0.85), st.booleans())
def test_any_phase_error_of_any_satellite_gives_no_wrong_fix(seed, satellites, cycles, triangle):
    rig, random = TRIANGLE if triangle else PAIR, np.random.default_rng(seed)
    sky = {"systems": "G", "bands": ("L1", "L2"), "elevation_mask_deg": 15}
    motion = Motion((0, 0, random.uniform(-180, 180)))
    simulator = Simulator(
        rig, Scenario(duration_s=3, satellites=satellites, seed=seed, motion=motion, **sky)
    )
    epochs = list(simulator.epochs())
    name = f"G{random.choice(epochs[0].observations[0].prn):02d}"
    faulty = [
        each._replace(observations=(inject_faults(first, [name], 0, cycles), *others))
        for each in epochs
        for first, *others in [each.observations]
    ]
    score = score_simulated(faulty, Orbits(simulator.ephemerides), rig_settings(rig))
    assert score.epochs == 3 and score.wrong == 0
