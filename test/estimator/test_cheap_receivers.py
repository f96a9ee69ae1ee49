"""Cheap receivers: real pairs at rest and set turning, and simulated skies with obstacles."""

import dataclasses

import numpy as np
import pytest

from benchmarks.integrity import hard_skies, recorded
from benchmarks.integrity.scoring import Score, real_pair
from cwls_attitude.sim import MOTIONS


def first(pair, count):
    return dataclasses.replace(pair, epochs=pair.epochs[:count])


@pytest.mark.parametrize(
    ("name", "share"), [("lake-1m", 0.7), ("lake-2m", 0.97), ("roof-ubx", 0.98)]
)
def test_a_cheap_pair_is_fixed_with_honest_sigmas(data, name, share):
    pair = real_pair(data, name)
    score = pair.score()
    assert score.fixed >= share * score.epochs and score.wrong == 0
    assert all(0.4 < each < 1.6 for each in recorded.angle_errors(pair, score)[1])
    assert not any("measured length" in str(each.warnings) for each in score.solutions)


@pytest.mark.parametrize(("name", "share"), [("lake-1m", 0.65), ("lake-2m", 0.92)])
def test_nothing_assumes_rest(data, name, share):
    pair = first(real_pair(data, name), 300)
    score = recorded.moved(pair, MOTIONS["turning"], recorded.SHORT_PAIR_M)
    assert score.fixed >= share * score.epochs and score.wrong == 0


def test_a_pair_with_no_cn0_is_fixed_too(data):
    pair = real_pair(data, "lake-2m")
    epochs = [
        tuple(each and dataclasses.replace(each, cn0_dbhz=each.cn0_dbhz * np.nan) for each in epoch)
        for epoch in pair.epochs[:200]
    ]
    score = pair.score(epochs)
    assert score.fixed >= 150 and score.wrong == 0


def test_max_baseline_sigma_m_withholds_what_is_less_precise(data):
    pair = first(real_pair(data, "lake-2m"), 100)
    loose, strict = pair.score(), pair.score(max_baseline_sigma_m=0.02)
    for one, other in zip(loose.solutions, strict.solutions, strict=True):
        if one.fixed:
            pitch_sigma_m = one.attitude.roll_pitch_yaw_sigma_rad[1] * pair.length_m
            assert pitch_sigma_m <= 0.0201 if other.fixed else other.status == "imprecise"
    assert strict.fixed < loose.fixed


@pytest.mark.parametrize("sky", hard_skies.SKIES)
def test_a_hard_sky_reaches_its_share(sky):
    score = sum((hard_skies.run(sky, seed) for seed in (1, 2)), Score())
    assert score.fixed >= hard_skies.TARGETS[sky] * score.epochs and score.wrong == 0
