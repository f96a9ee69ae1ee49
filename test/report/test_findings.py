"""Faults that are put into a real recording are named, and none that are not there."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.integrity.scoring import real_pair
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.gnss.position import locate
from cwls_attitude.gnss.signals import satellite_name
from cwls_attitude.report.logbook import Inspector
from cwls_attitude.sim import Motion
from cwls_attitude.sim.moving import inject_faults, move_pair

EPOCHS = 72  # Two turns.
PAIR_M = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0))
TURNING, RESTING = Motion((0, 0, 30), (0, 0, 10)), Motion((0, 0, 30))


@pytest.fixture(scope="module")
def mosaic(data):
    return real_pair(data, "mosaic")


def facts_of(pair, epochs, settings=None):
    inspector = Inspector(settings or Settings.for_baseline(pair.length_m), orbits=pair.orbits)
    for epoch in epochs:
        inspector.process(epoch)
    return inspector.logbook.facts("title")


@pytest.fixture(scope="module")
def moved(mosaic):
    @functools.cache
    def move(motion, rig_m=PAIR_M):
        epochs = mosaic.epochs[:EPOCHS]
        return list(move_pair(epochs, mosaic.orbits, mosaic.baseline_enu_m, rig_m, motion))

    return move


@pytest.fixture(scope="module")
def spoilt(mosaic, moved):
    """Spoil what the front antenna gets from behind and left, or from the south-west."""
    sky = locate(mosaic.epochs[EPOCHS // 2][0], mosaic.orbits)
    names = np.array([satellite_name(*divmod(each, 256)) for each in sky.satellite_id.tolist()])

    def facts(motion, on_vehicle, spoil):
        epochs = []
        for each in moved(motion):
            x, y, up = (sky.line_of_sight_enu @ (each.enu_from_body if on_vehicle else np.eye(3))).T
            hit = (x < 0) & (y > 0 if on_vehicle else y < 0) & (up < math.sin(math.radians(45)))
            epochs.append((each.observations[0], spoil(each.observations[1], names[hit])))
        return facts_of(mosaic, epochs, Settings.for_baseline(1.0))

    return facts


def reflect(observations, names):
    for index, name in enumerate(names):
        observations = inject_faults(observations, [name], 0.0, (0.15, -0.15)[index % 2])
    return observations


def shade(observations, names):
    own = [satellite_name(*divmod(each, 256)) for each in observations.satellite_id.tolist()]
    return replace(observations, cn0_dbhz=observations.cn0_dbhz - 10 * np.isin(own, names))


def test_a_good_recording_has_nothing_to_mend(mosaic):
    facts = facts_of(mosaic, mosaic.epochs)
    assert (facts.findings, facts.outages, facts.fixed_epochs) == ([], [], 301)
    assert facts.distances[0].measured_m == pytest.approx(mosaic.length_m, abs=0.004)
    assert 0.002 < facts.phase_residuals.rms_m < 0.005


@pytest.mark.parametrize("fault", [{"phase_cycles": 0.3}, {"code_m": 25.0}])
def test_a_spoiled_satellite_is_named_and_ranked_worst(mosaic, fault):
    epochs = [(a, inject_faults(b, ["G11"], **fault)) for a, b in mosaic.epochs[:40]]
    facts = facts_of(mosaic, epochs)
    assert [each.text for each in facts.findings] == ["G11 does not fit the other satellites."]
    assert facts.satellites[0].name == "G11"


def test_a_weak_antenna_is_named_and_the_other_is_not(mosaic):
    epochs = [(a, replace(b, cn0_dbhz=b.cn0_dbhz - 9.5)) for a, b in mosaic.epochs[:30]]
    texts = [each.text for each in facts_of(mosaic, epochs).findings]
    assert texts == ["front is 9 dB weaker than rear."]


def test_a_spell_of_weakness_has_its_share(mosaic):
    weak = [(replace(a, cn0_dbhz=a.cn0_dbhz - 11.5), b) for a, b in mosaic.epochs[:20]]
    texts = [each.text for each in facts_of(mosaic, weak + mosaic.epochs[20:50]).findings]
    assert texts == ["rear is 12 dB weaker than front for 40 % of the time."]


@pytest.mark.parametrize(
    ("motion", "on_vehicle", "where", "blame"),
    [
        (TURNING, True, "behind and left, below 45°", "mounting"),
        (TURNING, False, "the south-west, below 45°", "site"),
        (RESTING, False, "the south-west, below 45°", "undecided"),
    ],
)
def test_a_reflector_is_blamed_only_where_turns_tell(spoilt, motion, on_vehicle, where, blame):
    (finding,) = spoilt(motion, on_vehicle, reflect).findings
    assert (finding.text, finding.blame) == (f"Signals from {where}, look reflected.", blame)
    named = [each for each in ("mounting", "site") if each in finding.evidence + finding.remedy]
    assert named == [blame][: blame != "undecided"]


def test_a_shade_on_the_vehicle_is_laid_to_its_antenna(spoilt):
    (finding,) = spoilt(TURNING, True, shade).findings
    assert finding.text == "front hears poorly from behind and left, below 45°."
    assert finding.blame == "mounting"


def test_outages_have_their_lengths_and_causes(mosaic):
    epochs = mosaic.epochs[:60]
    epochs = epochs[:10] + [(a, None) for a, _ in epochs[10:25]] + epochs[25:40] + epochs[48:]
    facts = facts_of(mosaic, epochs)
    found = [(e.start_s, e.duration_s, [c.status for c in e.causes]) for e in facts.outages]
    assert found == [(10, 15, ["unpaired"]), (40, 8, ["gap"])]
    loss, gap = facts.findings
    assert "lost for 23 s" in loss.text and "from front" in loss.evidence
    assert "missing for 8 s" in gap.text and "no antenna" in gap.evidence


def test_a_system_that_one_receiver_lacks_is_named_beside_an_outage(mosaic):
    epochs = [(a, b.select(b.system != ord("E"))) for a, b in mosaic.epochs[:20]]
    assert not facts_of(mosaic, epochs[:10]).findings
    _, lack = facts_of(mosaic, epochs[:5] + epochs[15:]).findings
    assert lack.text == "front has no signals of Galileo."


@pytest.mark.parametrize("error_m", [0.025, -0.2])
def test_a_wrong_length_is_measured(mosaic, error_m):
    facts = facts_of(mosaic, mosaic.epochs[:40], Settings.for_baseline(mosaic.length_m + error_m))
    assert facts.findings[0].kind == "length"
    assert {each.kind for each in facts.findings} <= {"length", "outage"}
    assert facts.distances[0].measured_m == pytest.approx(mosaic.length_m, abs=0.005)


def test_three_antennas_have_three_distances(mosaic, moved):
    rig_m = (*PAIR_M, (0.3, 0.8, 0.0))
    settings = Settings(tuple(map(Antenna, "abc", rig_m)))
    facts = facts_of(mosaic, [each.observations for each in moved(TURNING, rig_m)[:20]], settings)
    assert [each.antennas for each in facts.distances] == [("a", "b"), ("a", "c"), ("b", "c")]
    true_m = [1.0, math.hypot(0.3, 0.8), math.hypot(0.7, 0.8)]
    assert [each.measured_m for each in facts.distances] == pytest.approx(true_m, abs=0.006)
    assert not facts.findings
