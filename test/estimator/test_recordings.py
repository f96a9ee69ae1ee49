"""The estimator on real recordings, against RTKLIB's static baselines."""

import dataclasses
import itertools
import re

import numpy as np
import pytest

from benchmarks.integrity import recorded
from benchmarks.integrity.recorded import GPS_L1
from benchmarks.integrity.scoring import real_pair
from cwls_attitude.gnss.observations import HALF_CYCLE
from cwls_attitude.sim.moving import inject_faults

MOSAIC_GPS = [5, 11, 13, 15, 18, 20, 24, 29, 30]


@pytest.fixture(scope="module")
def mosaic(data):
    return real_pair(data, "mosaic")


@pytest.fixture(scope="module")
def wettzell(data):
    return real_pair(data, "wettzell")


def named(solution):
    return {(chr(each.system), each.prn, each.cause) for each in solution.exclusions}


@pytest.mark.parametrize("name", ["mosaic", "wettzell", "eurocard"])
def test_defaults_fix_the_pairs_with_an_honest_sigma(data, name):
    pair = real_pair(data, name)
    score = pair.score()
    assert score.fixed >= 0.99 * len(pair.epochs) and score.wrong == 0
    assert all(0.4 < each < 1.6 for each in recorded.angle_errors(pair, score)[1])
    assert not any(solution.warnings for solution in score.solutions)


def test_the_best_candidate_of_gps_l1_is_mostly_right(wettzell):
    score = wettzell.score(single_epoch=True, accept_all=True, **GPS_L1)
    assert score.fixed == 120 and score.fixed - score.wrong >= 110


@pytest.mark.parametrize(("single_epoch", "at_least"), [(False, 114), (True, 50)])
def test_gps_l1_is_fixed_and_never_wrong(wettzell, single_epoch, at_least):
    score = wettzell.score(single_epoch=single_epoch, **GPS_L1)
    assert score.fixed >= at_least and score.wrong == 0


@pytest.mark.parametrize("first", [0, 90])
def test_repeated_multipath_on_four_satellites_is_no_evidence(mosaic, first):
    score = mosaic.score(mosaic.epochs[first:], elevation_mask_deg=30, **GPS_L1)
    assert score.statuses["ambiguous"] > 50 and score.fixed == 0


@pytest.mark.parametrize("prns", [{"G": [13, 15]}, {"G": [13, 15], "E": [33]}])
def test_satellites_in_one_direction_are_too_few_on_any_number_of_bands(mosaic, prns):
    ids = [ord(system) << 8 | prn for system, own in prns.items() for prn in own]
    epochs = [(a, b.select(np.isin(b.satellite_id, ids))) for a, b in mosaic.epochs[:5]]
    score = mosaic.score(epochs)
    assert score.epochs == 5 and score.fixed == 0


@pytest.mark.parametrize("first", [0, 5])
def test_a_wrong_candidate_that_fits_four_satellites_teaches_no_low_noise(wettzell, first):
    """BeiDou's phases carry a lasting bias here, so the truth fits worse than a rival."""
    epochs = wettzell.epochs[first : first + 25]
    score = wettzell.score(epochs, systems="C", bands=("L1",), elevation_mask_deg=25)
    assert {solution.satellites for solution in score.solutions} == {4}
    assert score.fixed == 0 and score.solutions[-1].phase_sigma_m > 0.0015


@pytest.mark.parametrize("settings", [{}, GPS_L1])
@pytest.mark.parametrize("name", ["mosaic", "wettzell"])
def test_a_length_12_cm_too_long_is_measured_and_never_fixed(data, name, settings):
    pair = real_pair(data, name)
    score = pair.score(pair.epochs[:40], too_long_m=0.12, **settings)
    last = score.solutions[-1]
    assert score.fixed == 0 and last.status == "rig_mismatch"
    measured_m = float(re.search(r"measured length of ([\d.]+) m", last.reason)[1])
    assert measured_m == pytest.approx(pair.length_m, abs=0.01)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mosaic", {"systems": "E", "bands": ("L5",)}),
        ("mosaic", {"systems": "E", "elevation_mask_deg": 30}),
        ("mosaic", {"systems": "E", "elevation_mask_deg": 40}),
        ("mosaic", {"systems": "G", "elevation_mask_deg": 30}),
        ("wettzell", {"systems": "E", "bands": ("L1",)}),
        ("wettzell", {"bands": ("L1",), "elevation_mask_deg": 30}),
        ("wettzell", {"bands": ("L5",), "elevation_mask_deg": 25}),
    ],
)
def test_a_weak_sky_that_fits_the_wrong_length_is_not_fixed(data, name, settings):
    pair = real_pair(data, name)
    assert pair.score(pair.epochs[:60], too_long_m=0.12, **settings).fixed == 0


def test_a_length_2_cm_off_is_fixed_with_a_warning(mosaic):
    score = mosaic.score(mosaic.epochs[:20], too_long_m=-0.02)
    assert score.fixed == 20 and score.wrong == 0
    assert "measured length of 0.9" in score.solutions[-1].warnings[0]


@pytest.mark.parametrize("prn", MOSAIC_GPS)
def test_any_one_of_nine_satellites_may_be_a_reflection(mosaic, prn):
    cycles = 0.25 if prn % 2 else 0.5
    epochs = [(a, inject_faults(b, [f"G{prn:02d}"], 25, cycles)) for a, b in mosaic.epochs[:30]]
    score = mosaic.score(epochs, **GPS_L1)
    assert score.fixed >= 27 and score.wrong == 0
    assert named(score.solutions[-1]) == {("G", prn, "code")}


@pytest.mark.parametrize("single_epoch", [False, True])
def test_an_unflagged_half_cycle_on_the_pivot_is_named(mosaic, single_epoch):
    used = mosaic.score(mosaic.epochs[:1], bands=("L1",)).solutions[0].ambiguities
    pivot = int(used.pivot_prn[used.system == ord("G")][0])
    epochs = [(inject_faults(a, [f"G{pivot:02d}"], 0, 0.5), b) for a, b in mosaic.epochs[:8]]
    score = mosaic.score(epochs, bands=("L1",), single_epoch=single_epoch)
    assert score.fixed == 8 and score.wrong == 0
    assert all(named(solution) == {("G", pivot, "phase")} for solution in score.solutions)


def test_a_flagged_half_cycle_is_simply_unused(mosaic):
    a, b = mosaic.epochs[0]
    flags = np.where(b.prn == 13, HALF_CYCLE, b.flags)
    b = dataclasses.replace(inject_faults(b, ["G13"], 0, 0.5), flags=flags)
    solution = mosaic.score([(a, b)]).solutions[0]
    assert solution.fixed and not solution.exclusions
    assert 13 not in {*solution.ambiguities.prn, *solution.ambiguities.pivot_prn}


def test_each_system_and_frequency_has_one_pivot_and_steady_integers(mosaic):
    first, last = (each.ambiguities for each in mosaic.score(mosaic.epochs[:3]).solutions[1:])
    carriers = set(zip(first.system, first.band, strict=True))
    assert len(set(zip(first.system, first.band, first.pivot_prn, strict=True))) == len(carriers)
    assert {chr(system) for system, _ in carriers} == set("GECJR")
    assert np.array_equal(first.integer, last.integer)
    assert np.abs(first.residual_cycles).max() < 0.2


def test_tumbling_at_speed_costs_no_accuracy_with_real_noise(mosaic):
    short = dataclasses.replace(mosaic, epochs=mosaic.epochs[:60])
    still, moving = (recorded.moved(short, m) for m in (recorded.AT_REST, recorded.TUMBLING))
    assert moving.fixed == still.fixed == 60
    assert moving.rms_m < 1.2 * still.rms_m < 0.008


def test_a_looping_recording_is_fixed_throughout(mosaic):
    score = mosaic.score(mosaic.epochs[100:110] + mosaic.epochs[:10] * 2, **GPS_L1)
    assert score.fixed == 30 and score.wrong == 0


def test_a_held_set_gives_what_a_fresh_search_gives(mosaic):
    held, fresh = (mosaic.score(mosaic.epochs[:15], single_epoch=each) for each in (False, True))
    for one, other in zip(held.solutions, fresh.solutions, strict=True):
        assert np.array_equal(one.ambiguities.integer, other.ambiguities.integer)
        assert one.attitude.enu_from_body == pytest.approx(other.attitude.enu_from_body, abs=5e-4)


@pytest.mark.parametrize("system", b"RCE")
def test_a_system_that_is_a_second_late_is_left_out(data, system):
    pair, epochs = real_pair(data, "roof-ubx"), []
    for (before, _), (a, b) in itertools.pairwise(pair.epochs[:6]):
        parts = a.select(a.system != system), before.select(before.system == system)
        names = [field.name for field in dataclasses.fields(a)][1:]
        columns = {name: np.concatenate([getattr(each, name) for each in parts]) for name in names}
        epochs.append((dataclasses.replace(a, **columns), b))
    score = pair.score(epochs)
    assert score.fixed == 5 and score.wrong == 0
    assert "excluded" in score.solutions[-1].signals.of_antenna(0)[chr(system)]
