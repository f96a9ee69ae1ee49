"""Faults that leave the code alone, in skies so weak that a wrong attitude can fit."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.integrity import recorded, simulated
from benchmarks.integrity.scoring import real_pair, rig_settings, score_simulated
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import Motion, Scenario, Simulator
from cwls_attitude.sim.moving import inject_faults

PAIR = np.array([[0.0, 0, 0], [1, 0, 0]])
TRIANGLE = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
L1_L5 = {"bands": ("L1", "L5")}
MASK_15, MASK_25 = {"elevation_mask_deg": 15}, {"elevation_mask_deg": 25}
L1_L2_15 = {"bands": ("L1", "L2")} | MASK_15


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
        pytest.param("wettzell", "E05", 0.25, 0, 20, L1_L2_15, id="passes for another length"),
        pytest.param("wettzell", "E09", 0.5, 0, 15, MASK_15, id="keeps the truth off the list"),
        pytest.param("wettzell", "E31", 0.25, 0, 12, MASK_25, id="mirrors four satellites"),
        pytest.param("wettzell", "E09", 0.25, 0, 20, MASK_15, id="lends its worth to a rival"),
        pytest.param("wettzell", "E31", 0.25, 0, 12, MASK_15, id="leads among four satellites"),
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
    assert not any("measured length" in f"{each.reason}{each.warnings}" for each in score.solutions)


@pytest.mark.parametrize(
    ("name", "systems", "turn", "count"), [("mosaic", "G", 1, 60), ("wettzell", "GECJ", 6, 120)]
)
def test_a_rival_gains_nothing_by_blaming_a_sound_satellite(data, name, systems, turn, count):
    pair = real_pair(data, name)
    epochs = recorded.with_faults(pair, turn, 0, 0.5)[:count]
    score = pair.score(epochs, systems=systems, bands=("L1",))
    assert score.epochs == count and score.wrong == 0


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
