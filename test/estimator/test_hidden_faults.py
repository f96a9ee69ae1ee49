"""Faults that leave the code alone, in skies so weak that a wrong attitude can fit."""

import itertools

import numpy as np
import pytest

from benchmarks.integrity import recorded, simulated
from benchmarks.integrity.scoring import Score, real_pair, rig_settings, score_simulated
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import Motion, Scenario, Simulator
from cwls_attitude.sim.moving import inject_faults

PAIR = np.array([[0.0, 0, 0], [1, 0, 0]])
TRIANGLE = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
L1_L5 = {"bands": ("L1", "L5")}
MASK_15, MASK_25 = {"elevation_mask_deg": 15}, {"elevation_mask_deg": 25}
L1_L2_15 = {"bands": ("L1", "L2")} | MASK_15
L1_25 = {"bands": ("L1",)} | MASK_25


def with_fault(pair, satellite, cycles, first, count, **options):
    faulty = [(a, inject_faults(b, [satellite], 0, cycles)) for a, b in pair.epochs[first:][:count]]
    return pair.score(pair.epochs[:first] + faulty, systems=satellite[0], **options)


@pytest.mark.parametrize(
    ("name", "satellite", "cycles", "first", "count", "options", "at_least"),
    [
        pytest.param("mosaic", "E33", 0.25, 0, 15, L1_L5, 13, id="shifts the baseline"),
        pytest.param("wettzell", "E03", 0.25, 15, 20, L1_L5, 30, id="shifts a held baseline"),
        pytest.param("wettzell", "E03", 0.5, 15, 30, {}, 35, id="shows on one band only"),
        pytest.param("wettzell", "E24", 0.5, 0, 40, L1_L5, 35, id="lets other integers fit"),
        pytest.param("wettzell", "E09", 0.5, 0, 7, L1_L5, 5, id="lets a choice of bands fit"),
        pytest.param("wettzell", "E05", 0.25, 0, 20, L1_L2_15, 8, id="passes for another length"),
        pytest.param("wettzell", "E09", 0.5, 0, 15, MASK_15, 6, id="keeps the truth off the list"),
        pytest.param("wettzell", "E31", 0.25, 0, 100, MASK_25, 10, id="mirrors four satellites"),
        pytest.param("wettzell", "E09", 0.25, 0, 20, MASK_15, 10, id="agrees with a rival"),
        pytest.param("wettzell", "E31", 0.25, 0, 20, MASK_15, 6, id="leads among four satellites"),
        pytest.param("wettzell", "G28", 0.25, 15, 85, L1_25, 10, id="outlasts a gap in the fixes"),
    ],
)
def test_a_fault_on_real_data_gives_no_wrong_fix(
    data, name, satellite, cycles, first, count, options, at_least
):
    score = with_fault(real_pair(data, name), satellite, cycles, first, count, **options)
    assert score.epochs == first + count and score.fixed >= at_least and score.wrong == 0
    assert not any("measured length" in f"{each.reason}{each.warnings}" for each in score.solutions)


@pytest.mark.parametrize(
    ("name", "systems", "turn", "at_least"), [("mosaic", "G", 1, 10), ("wettzell", "GECJ", 6, 110)]
)
def test_a_rival_gains_nothing_by_blaming_a_sound_satellite(data, name, systems, turn, at_least):
    pair = real_pair(data, name)
    epochs = recorded.with_faults(pair, turn, 0, 0.5)[:120] + pair.epochs[120:150]  # Then it ends.
    score = pair.score(epochs, systems=systems, bands=("L1",))
    assert score.fixed >= at_least and score.wrong == 0


@pytest.mark.parametrize("cycles", [0.25, 0.5])
def test_a_satellite_that_is_off_on_both_bands_is_named_and_the_rest_is_fixed(data, cycles):
    score = with_fault(real_pair(data, "mosaic"), "G24", cycles, 0, 10, bands=("L1", "L2"))
    assert score.fixed == 10 and score.wrong == 0
    named = {(each.prn, each.band) for each in score.solutions[-1].exclusions}
    assert named == {(24, 1), (24, 2)}


@pytest.mark.parametrize(
    ("seed", "count", "at_least"),
    [(100677, 150, 120), (200031, 42, 35), (200497, 25, 20), (200862, 100, 20), (201571, 20, 15)],
)
def test_simulated_faults_that_a_wrong_attitude_fits_give_no_wrong_fix(seed, count, at_least):
    _, simulator, options = simulated.draw(seed)
    epochs = itertools.islice(simulator.epochs(), count)
    chosen = rig_settings(simulator.positions_body_m, **options)
    score = score_simulated(epochs, Orbits(simulator.ephemerides), chosen)
    assert score.fixed >= at_least and score.wrong == 0


def with_any_error(seed, satellites, cycles, triangle):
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
    return score_simulated(faulty, Orbits(simulator.ephemerides), rig_settings(rig))


def test_any_phase_error_of_any_satellite_gives_no_wrong_fix():
    random, score = np.random.default_rng(0), Score()
    for seed in range(20):
        score += with_any_error(
            seed, int(random.integers(5, 9)), random.uniform(0.15, 0.85), seed % 2
        )
    assert score.epochs == 60 and score.fixed >= 15 and score.wrong == 0
