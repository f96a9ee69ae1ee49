"""Real drives: faults that come and go, street canyons, and more antennas than two."""

import functools
import itertools
import re
from collections import Counter

import numpy as np
import pytest

from benchmarks.integrity import drives
from benchmarks.integrity.scoring import real_pair
from cwls_attitude.cli.main import main
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.settings.config import Config, format_config


@functools.cache
def hong_kong(data, antennas):
    return drives.score_hong_kong(data, antennas)


@pytest.mark.parametrize("mask_deg", [10, 15])
def test_two_faulty_satellites_do_not_turn_a_parked_car(data, mask_deg):
    """From second 414,173 on, a rival 37° off fits all seven satellites, on and off."""
    epochs = drives.epochs_of(data, "auburn-2023")[: None if mask_deg == 10 else 540]
    score = drives.score_auburn(data, "auburn-2023", epochs, elevation_mask_deg=mask_deg)
    assert score.fixed >= (1000 if mask_deg == 10 else 250) and score.wrong == 0
    parked = [each for each in score.solutions if 414_170 < each.time.tow_s < 414_191]
    assert sum(each.fixed for each in parked) >= 5
    assert any("contradict a sure attitude" in each.reason for each in parked)


def test_an_open_drive_is_fixed_and_told_its_antennas_angle(data):
    score = drives.score_auburn(data, "auburn-2022")
    assert score.fixed >= 1040 and score.wrong == 0
    (warning,) = score.solutions[-1].warnings
    assert float(re.search(r"about (\d+) deg right", warning)[1]) == pytest.approx(133, abs=2)
    assert not any("contradicts" in str(each.warnings) for each in score.solutions)


def test_faults_that_come_and_go_on_a_drive_give_no_wrong_fix(data):
    epochs = drives.with_two_faulty(drives.epochs_of(data, "auburn-2022")[:400], seed=7)
    score = drives.score_auburn(data, "auburn-2022", epochs)
    assert score.fixed >= 250 and score.wrong == 0


@pytest.mark.parametrize("antennas", ["abcd", "dcba"])
def test_more_antennas_cost_no_fixes_in_any_order(data, antennas):
    pair, four = hong_kong(data, "ab"), hong_kong(data, antennas)
    assert four.fixed >= pair.fixed >= 105 and four.wrong == pair.wrong == 0
    texts = {re.sub(r"\d+", "", text) for each in four.solutions for text in each.warnings}
    assert sum("is left out" in text for text in texts) <= 4 and len(texts) <= 10


def test_a_line_of_sight_needs_no_position_of_the_first_antenna(data):
    one, other = (hong_kong(data, each) for each in itertools.permutations(("a-novatel", "b")))
    assert one.statuses["no_position"] == other.statuses["no_position"] == 0
    assert one.statuses["few_satellites"] == other.statuses["few_satellites"]


def test_receivers_on_one_antenna_are_named_and_never_fixed(data):
    settings = Settings.for_baseline(0.15, position_sigma_m=0.03)
    estimator = Estimator(settings, drives.orbits_of(data, "hong-kong"))
    epochs = drives.epochs_of(data, "hong-kong", ("a", "a-novatel"))
    solutions = [estimator.process(epoch) for epoch in epochs]
    assert not any(each.fixed for each in solutions)
    reasons = Counter(each.reason for each in solutions if each.ambiguities)
    assert "they share an antenna" in reasons.most_common(1)[0][0]


def test_a_cheap_pair_keeps_to_its_sigmas_above_a_higher_mask(data):
    score = real_pair(data, "lake-1m").score(elevation_mask_deg=15)
    assert score.fixed >= 720 and score.wrong == 0


def test_a_drive_is_fixed_backwards_as_it_is_forwards(data):
    epochs, orbits = (
        drives.epochs_of(data, "auburn-2022")[:400],
        drives.orbits_of(data, "auburn-2022"),
    )
    settings = Settings.for_baseline(drives.AUBURN_M["auburn-2022"], bands=("L1",))
    forwards = list(map(Estimator(settings, orbits).process, epochs))
    backwards, alone = (
        list(map(Estimator(settings, orbits, backwards=flag).process, epochs[::-1]))[::-1]
        for flag in (True, False)
    )
    assert sum(each.fixed for each in backwards) >= sum(each.fixed for each in alone) + 20
    both = [(a, b) for a, b in zip(forwards, backwards, strict=True) if a.fixed and b.fixed]
    apart = [np.linalg.norm(a.attitude.enu_from_body - b.attitude.enu_from_body) for a, b in both]
    assert len(both) >= 150 and max(apart) < 0.1


@pytest.mark.parametrize("tilt_sigma_deg", [0, 3])
def test_solve_says_when_the_yaw_needs_tilt_sigma_deg(tmp_path, capsys, tilt_sigma_deg):
    rig = tmp_path / "rig.yaml"
    antennas = tuple(Antenna(each, drives.HONG_KONG_M[each]) for each in "ab")
    rig.write_text(
        format_config(Config.for_settings(Settings(antennas, tilt_sigma_deg=tilt_sigma_deg)))
    )
    assert (
        main(["simulate", "--config", str(rig), "--duration", "2", "-o", str(tmp_path / "r")]) == 0
    )
    inputs = [str(tmp_path / "r" / each) for each in ("a.obs", "b.obs")]
    assert main(["solve", *inputs, "--nav", str(tmp_path / "r/nav.rnx"), "--config", str(rig)]) == 0
    assert ("set tilt_sigma_deg" in capsys.readouterr().err) == (not tilt_sigma_deg)
