"""The estimator in simulation: rigs, motion, faults, tracking and diagnoses."""

import dataclasses
import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.integrity import recorded, simulated
from benchmarks.integrity.scoring import rig_settings, score_simulated
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import (
    MOTIONS,
    ClockJump,
    Clocks,
    Faults,
    Motion,
    Noise,
    Outage,
    Scenario,
    Simulator,
)
from cwls_attitude.sim.moving import inject_faults

PAIR = [[0, 0, 0], [1, 0, 0]]
TRIANGLE = [[0.2, 0.1, 0], [1.1, 0.3, 0.1], [0.7, 0.9, -0.2]]
TETRAHEDRON = [[0, 0, 0], [1, 0, 0], [0, 0.8, 0], [0.3, 0.3, 0.5]]
GPS_L1 = {"systems": "G", "bands": ("L1",), "elevation_mask_deg": 15}


def run(rig, configured=None, change=None, options=None, **scenario):
    """Solve a scenario. `change(index, observations)` may tamper with an epoch."""
    simulator = Simulator(rig, Scenario(**{"duration_s": 10} | scenario))
    epochs = list(simulator.epochs())
    if change:
        epochs = [
            each._replace(observations=tuple(change(index, *each.observations)))
            for index, each in enumerate(epochs)
        ]
    chosen = rig_settings(np.array(configured or rig, dtype=float), **options or {})
    return score_simulated(epochs, Orbits(simulator.ephemerides), chosen)


def keep(observations, prns):
    return observations.select(np.isin(observations.prn, prns))


@pytest.mark.parametrize("rig", [TRIANGLE, TETRAHEDRON, [[0, 0, 0], [0, 0, 1], [0.5, 0.5, 2]]])
def test_a_tumbling_rig_is_followed(rig):
    score = run(rig, motion=MOTIONS["tumbling"], duration_s=20)
    assert score.fixed == 20 and max(score.errors_m) < 0.01


@pytest.mark.parametrize(
    ("rig", "angles_deg", "unseen"),
    [
        ([[0, -0.5, 0], [0, 0.5, 0]], (7, 0, 130), 1),
        ([[-0.4, 0, 0.1], [0.6, 0, 0.5]], (0, -6, -70), 0),
        ([[0, 0, 0], [0.7, 0, 0], [-0.5, 0, 0]], (0, 12, 10), 0),
    ],
)
def test_a_line_anywhere_in_the_body_gives_the_angles_it_can_see(rig, angles_deg, unseen):
    attitude = run(rig, motion=Motion(angles_deg), duration_s=1).solutions[0].attitude
    assert np.degrees(attitude.roll_pitch_yaw_rad) == pytest.approx(angles_deg, abs=0.6)
    assert attitude.heading_deg == pytest.approx((90 - angles_deg[2]) % 360, abs=0.6)
    sigma_rad = attitude.roll_pitch_yaw_sigma_rad
    assert sigma_rad[unseen] > 1.5 and 0 < sigma_rad[1 - unseen] < 0.04
    assert np.linalg.eigvalsh(attitude.roll_pitch_yaw_covariance_rad2).min() > 0


@pytest.mark.parametrize("doppler", [True, False])
def test_clocks_5_ms_apart_cost_no_accuracy_at_speed(doppler):
    still = recorded.simulated(recorded.AT_REST, doppler, 8)
    moving = recorded.simulated(recorded.TUMBLING, doppler, 8)
    assert moving.fixed >= 39 and moving.rms_m < 1.2 * still.rms_m
    assert moving.solutions[0].status == ("fixed" if doppler else "no_velocity")


def test_the_others_carry_on_without_the_first_antenna():
    score = run(TRIANGLE, faults=Faults(outages=(Outage(3, 6, 0),)), motion=MOTIONS["turning"])
    assert score.fixed == 10 and score.wrong == 0
    assert [len(each.antennas) for each in score.solutions] == [3, 3, 3, 2, 2, 2, 3, 3, 3, 3]
    assert "in one line" in score.solutions[4].warnings[0] and not score.solutions[7].warnings


def test_satellites_that_only_some_antennas_see():
    score = run(TETRAHEDRON, faults=Faults(blocked_share=0.3, spell_s=2))
    assert score.fixed == 10 and score.wrong == 0
    assert len(set(np.bincount(score.solutions[0].ambiguities.antenna)[1:])) > 1


def weakened(slip_cycles=0):
    """After 200 s only five satellites remain; after 220 s one of them may slip, unflagged."""
    five = []

    def change(index, a, b):
        five[:] = five or a.prn[np.argsort(-a.cn0_dbhz)[[0, 2, 3, 4, 5]]].tolist()
        if index < 40:
            return a, b
        b = inject_faults(b, [f"G{five[1]:02d}"], 0, slip_cycles * (index >= 44))
        return keep(a, five), keep(b, five)

    return {"change": change, "duration_s": 260, "rate_hz": 0.2} | GPS_L1


@pytest.mark.parametrize("motion", ["rest", "turning"])
def test_tracking_holds_integers_that_one_epoch_cannot_find(motion):
    slow = Motion((0, 0, 40), (0, 0, 0.5 * (motion == "turning")))
    jump = Clocks(jumps=(ClockJump(230, 1),))
    held = run(PAIR, motion=slow, clocks=jump, **weakened())
    alone = run(PAIR, motion=slow, options={"single_epoch": True}, **weakened())
    assert sum(each.probability > 0.999 for each in held.solutions[40:]) >= 11 and held.wrong == 0
    assert sum(each.probability > 0.999 for each in alone.solutions[40:]) <= 3


@pytest.mark.parametrize("cycles", [1, -1, 2, 0.5, 0.25])
def test_an_unflagged_slip_in_a_weak_sky_gives_no_wrong_fix(cycles):
    score = run(PAIR, **weakened(cycles))
    assert score.solutions[43].fixed and score.wrong == 0


def test_a_hold_ends_when_the_data_contradict_it():
    """The rig is turned while every phase slips, unflagged, so that none seems to have moved."""
    sky = {"duration_s": 200, "rate_hz": 0.1, "systems": "GE", "bands": ("L1",)}
    turned = list(Simulator(PAIR, Scenario(motion=Motion((0, 0, 90)), **sky)).epochs())
    slips = {}

    def change(index, a, b):
        if index < 10:
            return a, b
        new = turned[index].observations[1]
        jumps = zip(new.satellite_id, np.rint(b.phase_cycles - new.phase_cycles), strict=True)
        cycles = [slips.setdefault(satellite, jump) for satellite, jump in jumps]
        return a, dataclasses.replace(new, phase_cycles=new.phase_cycles + cycles)

    solutions = run(PAIR, change=change, **sky).solutions
    yaws = [each.attitude.roll_pitch_yaw_rad[2] for each in solutions[10:] if each.fixed]
    assert solutions[9].fixed and len(yaws) >= 9
    assert np.degrees(yaws) == pytest.approx(90, abs=1)


@pytest.mark.parametrize(("phase_m", "code_m"), [(0.0008, 0.12), (0.005, 2.0)])
def test_noise_is_learned(phase_m, code_m):
    last = run(PAIR, noise=Noise(phase_m, code_m), rate_hz=0.1, duration_s=200).solutions[-1]
    assert last.fixed
    assert last.phase_sigma_m == pytest.approx(phase_m, rel=0.2)
    assert last.code_sigma_m == pytest.approx(code_m, rel=0.25)


def test_noise_has_floors_and_rises_at_once():
    worse = list(Simulator(PAIR, Scenario(duration_s=105, noise=Noise(0.004, 1.0))).epochs())
    score = run(
        PAIR,
        change=lambda index, *pair: worse[index].observations if index >= 100 else pair,
        noise=Noise(0, 0),
        duration_s=105,
    )
    before, after = score.solutions[99], score.solutions[104]
    assert 0.0005 < before.phase_sigma_m < 0.0008 and 0.05 < before.code_sigma_m < 0.1
    assert after.fixed and after.phase_sigma_m > 0.003 and after.code_sigma_m > 0.7
    assert score.fixed >= 100 and score.wrong == 0


def test_a_tilt_prior_fixes_more_and_bounds_the_unseen_angle():
    scenario = {"satellites": 7, "duration_s": 600, "rate_hz": 0.05} | GPS_L1
    free, level = (
        run(PAIR, options={"single_epoch": True, "tilt_sigma_deg": sigma}, **scenario)
        for sigma in (0, 5)
    )
    assert level.fixed > free.fixed and level.wrong == 0
    attitude = next(each.attitude for each in level.solutions if each.fixed)
    assert np.degrees(attitude.roll_pitch_yaw_sigma_rad[0]) == pytest.approx(5, rel=0.1)


def test_a_tilt_prior_yields_to_clear_data():
    score = run(TRIANGLE, options={"tilt_sigma_deg": 3}, motion=Motion((170, 40, 0)), duration_s=2)
    assert score.fixed == 2 and score.wrong == 0


def test_a_common_clock_uses_single_differences_and_line_biases():
    biases_m = (0.31, 1.07, -0.4)
    simulator = Simulator(TRIANGLE, Scenario(clocks=Clocks(common=True, line_biases_m=biases_m)))
    epoch = next(simulator.epochs())

    def solve(biases_m, **options):
        antennas = map(Antenna, "abc", TRIANGLE, biases_m)
        estimator = Estimator(Settings(tuple(antennas), **options), Orbits(simulator.ephemerides))
        return estimator.process(epoch.observations)

    single, double = solve(biases_m, common_clock=True), solve(biases_m)
    assert np.abs(single.attitude.enu_from_body - epoch.enu_from_body).max() < 0.005
    assert not single.ambiguities.pivot_prn.any() and double.ambiguities.pivot_prn.all()
    assert single.attitude.covariance_enu_rad2.trace() < double.attitude.covariance_enu_rad2.trace()
    assert not solve((0, 0.1, 0), common_clock=True).fixed


@pytest.mark.parametrize("bias_m", [0.02, 0.04, 0.05, 0.1, 0.17])
def test_a_wrong_line_bias_does_not_pass_for_tilt(bias_m):
    clocks = Clocks(common=True, line_biases_m=(0, bias_m))
    score = run(PAIR, options={"common_clock": True}, clocks=clocks, duration_s=12)
    assert score.fixed == 0
    if bias_m < 0.06:
        measured_m = re.search(r"antenna1 is measured (\S+) m", score.solutions[-1].reason)[1]
        assert float(measured_m) == pytest.approx(bias_m, abs=0.005)


@pytest.mark.parametrize("aside_m", [0.003, 0.01])
def test_antennas_nearly_in_a_line_are_not_turned_over_by_noise(aside_m):
    bar = [[0, -0.5, 0], [0, 0, 0], [0, 0.5, 0]]
    score = run(bar, [bar[0], [aside_m, 0, 0], bar[2]], motion=Motion((0, 0, 30)))
    for solution in score.solutions:
        assert solution.attitude.heading_deg == pytest.approx(60, abs=0.5)
        assert solution.attitude.roll_pitch_yaw_sigma_rad[1] > 1.5


def test_without_doppler_a_gap_leaves_no_stale_velocity():
    faults, clocks = Faults(outages=(Outage(3, 13),)), Clocks((0, 0.005), steered=False)
    score = run(PAIR, duration_s=15, doppler=False, faults=faults, clocks=clocks)
    statuses = [str(each.status) for each in score.solutions]
    assert statuses == ["no_velocity", "fixed", "fixed", "no_velocity", "fixed"]


@pytest.mark.parametrize(("wrong_m", "epochs"), [(0.972, 1), (0.968, 1), (1.12, 30)])
def test_a_doubt_about_the_length_ends_with_its_cause(wrong_m, epochs):
    sky = {"rate_hz": 0.05, "duration_s": 20 * (epochs + 5)}
    moved = list(Simulator([[0, 0, 0], [wrong_m, 0, 0]], Scenario(**sky)).epochs())
    score = run(PAIR, change=lambda i, *pair: moved[i].observations if i < epochs else pair, **sky)
    assert all(each.fixed for each in score.solutions[-3:])


def test_a_wrong_shape_with_right_lengths_is_measured():
    score = run(
        [[0, 0, 0], [1, 0, 0], [0.6, 0.8, 0]], [[0, 0, 0], [1, 0, 0], [0, 1, 0]], duration_s=3
    )
    assert score.statuses == {"rig_mismatch": 3}
    assert "antenna1 to antenna2 has a measured length of 0.89" in score.solutions[-1].reason


def test_a_mirrored_rig_is_named():
    score = run(TETRAHEDRON, [[x, -y, z] for x, y, z in TETRAHEDRON], duration_s=2)
    assert score.fixed == 0 and "mirror" in score.solutions[-1].reason


def test_an_antenna_that_is_put_back_is_trusted_again():
    moved = list(Simulator([[0, 0, 0], [1.3, 0, 0]], Scenario(duration_s=30)).epochs())
    score = run(
        PAIR, change=lambda i, *pair: moved[i].observations if 10 <= i < 20 else pair, duration_s=30
    )
    statuses = [str(each.status) for each in score.solutions]
    assert statuses[12:20] == ["rig_mismatch"] * 8 and statuses[-5:] == ["fixed"] * 5


@pytest.mark.parametrize(
    ("change", "options", "status", "words"),
    [
        (lambda _, a, b: (a, a), {}, "same_receiver", "antenna0 and antenna1"),
        (lambda _, a, b: (a, None), {}, "unpaired", "antenna1"),
        (lambda _, a, b: (a.select([0]), b.select([0])), {}, "no_position", "4 satellites"),
        (None, {"elevation_mask_deg": 85}, "few_satellites", "elevation mask"),
        (None, {"cn0_mask_dbhz": 55}, "few_satellites", "cn0_mask_dbhz"),
        (None, {"work_limit": 100, "systems": "G", "bands": "L1"}, "search_limit", "work_limit"),
        (None, {"max_baseline_sigma_m": 0.001}, "imprecise", "max_baseline_sigma_m"),
    ],
)
def test_no_fix_names_its_cause(change, options, status, words):
    solution = run(PAIR, change=change, options=options, duration_s=1).solutions[0]
    assert (solution.status, solution.attitude) == (status, None) and words in solution.reason


def test_without_orbits_and_with_a_wrong_epoch():
    epoch = next(Simulator(PAIR).epochs()).observations
    estimator = Estimator(Settings.for_baseline(1))
    assert estimator.process(epoch).status == "no_ephemeris"
    for wrong in (epoch[:1], (None, None)):
        with pytest.raises(InputError, match="epoch"):
            estimator.process(wrong)


def test_reconfiguring_takes_effect_and_keeps_what_was_learned():
    simulator = Simulator(PAIR, Scenario(rate_hz=0.1, noise=Noise(0.0008, 0.1)))
    estimator = Estimator(Settings.for_baseline(1), Orbits(simulator.ephemerides))
    *first, last = (each.observations for each in simulator.epochs())
    before = [estimator.process(epoch) for epoch in first][-1]
    estimator.reconfigure(dataclasses.replace(estimator.settings, systems="E"))
    after = estimator.process(last)
    assert set(after.ambiguities.system) == {ord("E")} and after.phase_sigma_m < 0.001
    assert before.satellites > after.satellites


GARBAGE = {
    np.dtype(np.uint8): [0, 1, 2, 5, 71, 255],
    np.dtype(float): [np.nan, 0.0, -1.0, np.inf, 1e300, 2e7, 1e8],
}
FIELDS = [field.name for field in dataclasses.fields(Observations)][1:]


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), rig=st.sampled_from([PAIR, TRIANGLE]))
def test_garbage_never_crashes_or_gives_a_wrong_fix(seed, rig):
    random = np.random.default_rng(seed)

    def spoil(observations):
        name = str(random.choice(FIELDS))
        values = getattr(observations, name).copy()
        hit = random.random(len(values)) < random.choice([0, 0.05, 0.5, 1])
        values[hit] = random.choice(GARBAGE[values.dtype], np.count_nonzero(hit))
        return dataclasses.replace(observations, **{name: values})

    def change(index, *epoch):
        return map(spoil, epoch) if index < 10 else epoch

    score = run(rig, change=change, motion=MOTIONS["turning"], duration_s=13)
    assert score.epochs == 13 and score.solutions[-1].fixed and score.wrong == 0


@pytest.mark.parametrize("seed", range(7))
def test_a_full_sky_is_fixed_through_each_kind_of_fault(seed):
    _, simulator, options = simulated.draw(5 * seed)
    epochs = itertools.islice(simulator.epochs(), 40)
    chosen = rig_settings(simulator.positions_body_m, **options)
    score = score_simulated(epochs, Orbits(simulator.ephemerides), chosen)
    assert score.fixed >= 32 and score.wrong == 0
