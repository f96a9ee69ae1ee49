"""Calibration against RTKLIB's static vectors and the simulator's truth."""

import dataclasses
import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform
from scipy.spatial.transform import Rotation

from cwls_attitude.calibration import CalibrationError, Calibrator
from cwls_attitude.calibration.shape.frame import rough_frame
from cwls_attitude.calibration.shape.rigid import fit_shape
from cwls_attitude.calibration.shape.samples import Sampler
from cwls_attitude.cli.sources import open_recording
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import MOTIONS, Clocks, Faults, Motion, Scenario, Simulator

FOUR = np.array([[-0.5, 0.3, 0.2], [0.7, 0.4, 0.25], [0.5, -0.5, 0.2], [-0.3, -0.2, 0.65]])
FLAT = np.array([[0.0, 0, 0.3], [1.2, 0, 0.3], [0.2, 0.7, 0.3]])
PAIR = np.array([[0.0, 0, 0], [1.3, 0, 0]])
DRIVING = Motion((0, 0, 30), (0, 0, 7), (5, 2, 0))


def settings_for(positions_m, **others):
    antennas = tuple(Antenna("abcdefgh"[i], at) for i, at in enumerate(positions_m))
    return Settings(antennas, **others)


def simulate(positions_m, **scenario):
    usual = {"duration_s": 180, "rate_hz": 0.1, "motion": DRIVING}
    simulator = Simulator(positions_m, Scenario(**usual | scenario))
    return simulator.ephemerides, [epoch.observations for epoch in simulator.epochs()]


def calibrate(recording, settings, keep_frame=True):
    calibrator = Calibrator(settings, keep_frame, Orbits(recording[0]))
    for epoch in recording[1]:
        calibrator.add(epoch)
    return calibrator.finish()


def fixed_share(recording, settings):
    estimator = Estimator(settings, Orbits(recording[0]))
    return np.mean([estimator.process(epoch).fixed for epoch in recording[1]])


def laid_onto(points_m, target_m):
    points_m, centre_m = points_m - points_m.mean(axis=0), target_m.mean(axis=0)
    return Rotation.align_vectors(target_m - centre_m, points_m)[0].apply(points_m) + centre_m


def level_shape(positions_m):
    turns = Rotation.from_euler("z", [[0.0], [1.0], [2.0]]).as_matrix()
    covariances_m2 = np.tile(1e-6 * np.eye(3), (3, len(positions_m), 1, 1))
    return fit_shape(positions_m @ turns, covariances_m2)


@functools.cache
def read(*paths):
    items = list(open_recording(paths[:2], paths[2:]))
    ephemerides = [item for item in items if isinstance(item, Ephemeris)]
    return ephemerides, [item for item in items if not isinstance(item, Ephemeris)]


@pytest.mark.parametrize("name", ["mosaic", "wettzell", "eurocard"])
def test_real_lengths_with_no_rough_positions(pairs, name):
    pair = pairs[name]
    found = calibrate(read(*pair[:3]), settings_for(9 * PAIR), keep_frame=False)
    assert found.settings.positions_body_m == pytest.approx(PAIR / 1.3 * pair.length_m, abs=0.004)
    assert 0.001 < found.distance_sigma_m[0, 1] < 0.004
    heading_deg = np.degrees(np.arctan2(*pair.baseline_enu_m[:2])) % 360
    assert found.heading_deg == pytest.approx(heading_deg, abs=0.5)
    assert fixed_share(read(*pair[:3]), found.settings) >= 0.99


@pytest.mark.parametrize(
    ("name", "system", "step"),
    [("mosaic", "G", 6), ("wettzell", "G", 3), ("wettzell", "C", 3), ("eurocard", "G", 1)],
)
def test_one_real_band_gives_the_length_or_a_refusal(pairs, name, system, step):
    ephemerides, epochs = read(*pairs[name][:3])
    settings = settings_for(PAIR, systems=system, bands=("L1",))
    try:
        found = calibrate((ephemerides, epochs[::step]), settings, keep_frame=False)
    except CalibrationError as refusal:
        assert "record for longer" in str(refusal)
    else:
        error_m = abs(found.distances_m[0, 1] - pairs[name].length_m)
        assert error_m < min(3 * found.distance_sigma_m[0, 1], 0.004 if system == "G" else 0.01)


@pytest.mark.parametrize("motion", [DRIVING, MOTIONS["tumbling"]])
def test_a_moving_rig_of_four_from_positions_five_centimetres_off(motion):
    off = np.random.default_rng(1).normal(size=FOUR.shape)
    rough_m = FOUR + 0.05 * off / np.linalg.norm(off, axis=1, keepdims=True)
    recording = simulate(FOUR, motion=motion, rate_hz=0.2, faults=Faults(0.001, 0.3))
    found = calibrate(recording, settings_for(rough_m))
    error_m = found.settings.positions_body_m - laid_onto(FOUR, rough_m)
    assert np.linalg.norm(error_m, axis=1).max() < 0.003
    assert (np.abs(error_m) < 3 * found.position_sigma_m).all()
    assert fixed_share(recording, found.settings) >= 0.99


def test_a_chosen_frame_is_level_and_right_handed():
    turned_m = Rotation.from_euler("z", 2.0).apply(FLAT) + 3
    turned_m[2, 2] += 0.4
    found = calibrate(simulate(turned_m), settings_for(FLAT), keep_frame=False)
    expected_m = np.array([[0, 0, 0], [1.2, 0, 0], [0.2, 0.7, 0.4]])
    assert found.settings.positions_body_m == pytest.approx(expected_m, abs=0.004)
    assert "x points toward b" in found.remarks[0]


def test_antennas_in_a_line_stay_exactly_in_one():
    line_m = np.outer([0, 1.5, 0.6], [0, 1, 0]) + np.array([0.2, 0, 1])
    found = calibrate(simulate(line_m), settings_for(line_m * [1, 1.03, 1]))
    positions_m = found.settings.positions_body_m
    assert positions_m[:, [0, 2]].tolist() == [[0.2, 1.0]] * 3
    assert positions_m[:, 1] - positions_m[0, 1] == pytest.approx([0, 1.5, 0.6], abs=0.002)
    assert found.heading_deg == pytest.approx(60, abs=0.5)


def test_gravity_settles_what_a_rough_line_leaves_open():
    true_m = np.array([[0, 0, 0], [1, 0.04, 0.03], [2, 0, 0]])
    positions_m = rough_frame(level_shape(true_m), true_m * [1, 0, 0], "abc").positions_body_m
    assert positions_m - positions_m[0] == pytest.approx(true_m, abs=1e-6)


@pytest.mark.parametrize(
    ("true_m", "rough_m", "cause"),
    [
        (FOUR, FOUR * [1, -1, 1], "mirror"),
        (FLAT, FLAT * [1, -1, 1], "upside down"),
        (FOUR[[1, 2, 0, 3]], FOUR, r"another order .*\(they fit b, c, a, d\)"),
        (FLAT[[1, 0, 2]], FLAT, r"they fit b, a, c"),
        (FLAT, FLAT / 0.3048, "b to c measures 1.221 m, not 4.005 m"),
    ],
)
def test_rough_positions_of_another_rig_are_refused(true_m, rough_m, cause):
    with pytest.raises(CalibrationError, match=cause):
        rough_frame(level_shape(true_m), rough_m, "abcd"[: len(true_m)])


@given(st.integers(0, 2**32 - 1), st.integers(2, 8))
def test_any_shape_is_recovered_from_any_turns(seed, count):
    generator = np.random.default_rng(seed)
    true_m = generator.uniform(-2, 2, (count, 3))
    turns = Rotation.from_rotvec(generator.normal(size=(30, 3))).as_matrix()
    points_m = true_m @ turns + generator.normal(0, 0.001, (30, count, 3))
    found = fit_shape(points_m, np.tile(1e-6 * np.eye(3), (30, count, 1, 1)))
    assert pdist(found.positions_m) == pytest.approx(pdist(true_m), abs=0.0015)
    if count > 2:  # No rotation would undo a mirror image.
        assert laid_onto(found.positions_m, true_m) == pytest.approx(true_m, abs=0.0015)


def test_solving_trusts_the_written_sigma_at_once():
    recording = simulate(PAIR, systems="G", satellites=7, faults=Faults(0.002, 0.5))
    found = calibrate(recording, settings_for(PAIR))
    sigma_m = found.distance_sigma_m[0, 1] / 2**0.5
    assert found.settings.position_sigma_m == pytest.approx(sigma_m, abs=0.0005)
    assert fixed_share((recording[0], recording[1][:1]), found.settings) == 1


def test_the_sigma_covers_lasting_multipath():
    scores = []
    for seed in range(8):
        faults = Faults(0.003, 0.3, multipath_time_s=600)
        recording = simulate(PAIR, motion=Motion(), rate_hz=0.07, faults=faults, seed=seed)
        found = calibrate(recording, settings_for(PAIR))
        scores.append((found.distances_m[0, 1] - 1.3) / found.distance_sigma_m[0, 1])
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_faulty_signals_are_left_out():
    faults = Faults(outlier_share=0.08, half_cycle_share=0.03, flagged_share=0, spell_s=1000)
    found = calibrate(simulate(FLAT, faults=faults), settings_for(FLAT))
    assert found.distances_m == pytest.approx(squareform(pdist(FLAT)), abs=0.002)


def test_turning_lets_one_band_of_one_system_do():
    recording = simulate(PAIR, systems="G", bands=("L1",))
    found = calibrate(recording, settings_for(PAIR, elevation_mask_deg=10))
    assert found.distances_m[0, 1] == pytest.approx(1.3, abs=0.003)


def test_five_satellites_at_rest_are_refused():
    recording = simulate(
        PAIR, motion=Motion(), systems="G", bands=("L1",), satellites=5, duration_s=120
    )
    with pytest.raises(CalibrationError, match="do not settle the distance between a and b"):
        calibrate(recording, settings_for(PAIR, elevation_mask_deg=5))


@pytest.mark.parametrize(("slid_m", "before"), [(0.015, 9), (0.02, 14), (0.3, 9), (0.3, 14)])
def test_an_antenna_that_slid_is_refused(slid_m, before):
    ephemerides, early = simulate(PAIR)
    _, late = simulate(PAIR * (1 + slid_m / 1.3))
    with pytest.raises(CalibrationError, match=r"can move on the rig|changed .*during"):
        calibrate((ephemerides, early[:before] + late[before:]), settings_for(PAIR))


def test_an_antenna_that_swung_about_the_first_is_refused():
    swung_m = np.array([*FLAT[:2], [0.26, (0.53 - 0.26**2) ** 0.5, 0.3]])
    (ephemerides, early), (_, late) = simulate(FLAT), simulate(swung_m)
    with pytest.raises(CalibrationError, match="shape of the rig changed"):
        calibrate((ephemerides, early[:14] + late[14:]), settings_for(FLAT))


def test_too_little_data_is_refused_with_its_cause():
    ephemerides, epochs = simulate(FLAT)
    for recording, cause in [
        ((ephemerides, epochs[:5]), "record for a few minutes"),
        ((ephemerides, []), "0 usable epochs"),
        (([], epochs), "navigation file"),
        ((ephemerides, [(a, b, None) for a, b, _ in epochs]), "c lacks epochs"),
        ((ephemerides, [(a, a, c) for a, _, c in epochs]), "same measurements"),
    ]:
        with pytest.raises(CalibrationError, match=cause):
            calibrate(recording, settings_for(FLAT))


def test_antennas_of_two_rigs_are_refused():
    recording = simulate(PAIR, motion=Motion())
    _, far = simulate(PAIR, motion=Motion(), latitude_deg=22.303, seed=1)
    epochs = [(a, b) for (a, _), (_, b) in zip(recording[1], far, strict=True)]
    with pytest.raises(CalibrationError, match=r"a and b are 33\d\.\d+ m apart"):
        calibrate((recording[0], epochs), settings_for(PAIR))


def test_a_long_recording_is_thinned_evenly():
    ephemerides, epochs = simulate(PAIR, duration_s=1400, rate_hz=0.25, systems="G", bands=("L1",))
    sampler = Sampler(settings_for(PAIR), Orbits(ephemerides))
    for epoch in epochs:
        sampler.add(epoch)
    elapsed_s = [sample.time - epochs[0][0].time for sample in sampler.samples()]
    assert 80 <= len(elapsed_s) <= 160
    assert np.diff([0, *elapsed_s, 1400]).max() <= 16


def test_line_biases_on_a_common_clock():
    clocks = Clocks(common=True, line_biases_m=(0.1, 0.83, -2.2))
    recording = simulate(FLAT, clocks=clocks, bands=("L1", "L2", "L5"))
    found = calibrate(recording, settings_for(FLAT, common_clock=True))
    biases_m = [antenna.line_bias_m for antenna in found.settings.antennas]
    assert biases_m == pytest.approx([0, 0.73, -2.3], abs=0.003)
    assert fixed_share(recording, found.settings) >= 0.99


def test_line_biases_are_refused_without_one_clock_or_one_bias():
    settings = settings_for(PAIR, common_clock=True)
    with pytest.raises(CalibrationError, match="share no clock"):
        calibrate(simulate(PAIR), settings)
    ephemerides, epochs = simulate(PAIR, clocks=Clocks(common=True), bands=("L1", "L2", "L5"))
    shifted = [
        (a, dataclasses.replace(b, phase_cycles=b.phase_cycles + 0.3 * (b.band == b.band.max())))
        for a, b in epochs
    ]
    with pytest.raises(CalibrationError, match="fits all bands"):
        calibrate((ephemerides, shifted), settings)
