"""A turn confirms a weak sky's candidate, and an epoch's searches are bounded."""

import numpy as np
import pytest

from benchmarks.integrity import hard_skies
from benchmarks.integrity.scoring import real_pair, rig_settings
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.solver import circles


@pytest.mark.parametrize("seed", [720_003, 720_014])
def test_a_turn_confirms_what_the_street_alone_leaves_in_doubt(seed):
    score = hard_skies.run("street", seed, duration_s=60)
    assert score.fixed >= 45 and score.wrong == 0


@pytest.mark.parametrize("error_m", [-0.12, 0.12, 0.3])
@pytest.mark.parametrize("sky", ["trees", "street"])
def test_a_turn_confirms_no_wrong_length(sky, error_m):
    score = hard_skies.run(sky, 720_003, duration_s=60, too_long_m=error_m)
    assert score.epochs == 60 and score.fixed == 0


def test_four_satellites_confirm_no_wrong_length(data):
    sky = {"systems": "E", "bands": ("L5",), "elevation_mask_deg": 25}
    score = real_pair(data, "wettzell").score(too_long_m=0.12, **sky)
    assert score.epochs == 120 and score.fixed == 0


def test_a_satellite_alone_on_its_clock_terms_is_none_to_spare(data):
    pair = real_pair(data, "mosaic")
    score = pair.score(pair.epochs[:120], too_long_m=0.12, systems="GR", elevation_mask_deg=35)
    assert score.epochs == 120 and score.fixed == 0


def test_no_epoch_after_the_first_scores_more_than_two_sets_of_crossings(monkeypatch):
    counts, agreement = [], circles._agreement

    def counted(*arguments):
        counts[-1] += 1
        return agreement(*arguments)

    monkeypatch.setattr(circles, "_agreement", counted)
    simulator = hard_skies.draw("street", 720_002, duration_s=70)
    estimator = Estimator(rig_settings(hard_skies.PAIR_M), Orbits(simulator.ephemerides))
    for epoch in simulator.epochs():
        counts.append(0)
        estimator.process(epoch.observations)
    assert np.max(counts[1:]) == 2
