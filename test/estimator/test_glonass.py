"""GLONASS on real pairs: each satellite's wavelength, and the bias between channels."""

from dataclasses import fields, replace

import numpy as np
import pytest

from benchmarks.integrity.recorded import SHORT_PAIR_M
from benchmarks.integrity.scoring import real_pair, rig_settings, score_simulated
from cwls_attitude.formats.inputs import read_ephemerides
from cwls_attitude.gnss import kepler
from cwls_attitude.gnss.ephemeris import Ephemeris, GlonassEphemeris
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.signals import GLONASS, GPS, SPEED_OF_LIGHT_M_S
from cwls_attitude.sim import MOTIONS
from cwls_attitude.sim.moving import move_pair

WEAK = {"bands": ("L1",), "elevation_mask_deg": 25}


def glonass_use(solution):
    return solution.signals.of_antenna(1)["R"]


def with_slope(pair, epochs, cycles):
    """Add so many cycles for each channel, as a receiver of another make would."""
    arcs, changed = pair.orbits.arcs(epochs[0][0].time), []
    for a, b in epochs:
        channel = np.append(arcs.channel, 0)[arcs.rows(b.satellite_id)]
        changed.append((a, replace(b, phase_cycles=b.phase_cycles + cycles * channel)))
    return changed


def test_glonass_alone_fixes_receivers_of_one_make(data):
    pair = real_pair(data, "mosaic")
    score = pair.score(pair.epochs[:40], systems="R")
    assert score.fixed >= 38 and score.wrong == 0 and max(score.errors_m) < 0.03


def test_glonass_alone_gives_two_makes_no_fix_and_says_why(data):
    pair = real_pair(data, "wettzell")
    score = pair.score(pair.epochs[80:86], systems="R", elevation_mask_deg=15)
    assert score.fixed == 0 and "receivers of one make" in score.solutions[-1].warnings[-1]


@pytest.mark.parametrize("name", ["mosaic", "wettzell"])
def test_glonass_adds_fixes_to_a_weak_sky_of_gps(data, name):
    pair = real_pair(data, name)
    alone, both = (pair.score(pair.epochs[:50], systems=each, **WEAK) for each in ("G", "GR"))
    assert both.fixed >= alone.fixed + 10 and both.wrong == 0


@pytest.mark.parametrize("cycles", [0.02, -0.13, 0.31])
def test_any_bias_between_channels_is_learned_before_glonass_is_used(data, cycles):
    pair = real_pair(data, "mosaic")
    score = pair.score(with_slope(pair, pair.epochs[:3], cycles), systems="GR")
    assert score.fixed == 3 and max(score.errors_m) < 0.01
    assert glonass_use(score.solutions[0])["with an unknown bias between channels"] == 14
    assert glonass_use(score.solutions[-1])["used"] == 14


def test_a_clock_step_in_the_code_alone_is_learned_anew(data):
    """A millisecond is a whole number of cycles on even channels only."""
    pair, step_m = real_pair(data, "mosaic"), 1e-3 * SPEED_OF_LIGHT_M_S
    stepped = [
        (a, replace(b, time=b.time + 1e-3, pseudorange_m=b.pseudorange_m + step_m))
        for a, b in pair.epochs[10:70]
    ]
    score = pair.score(pair.epochs[:10] + stepped, systems="GR")
    assert score.fixed == 70 and score.wrong == 0
    assert glonass_use(score.solutions[-1])["used"] == 14


def test_glonass_serves_a_turning_rig(data):
    pair = real_pair(data, "mosaic")
    motion = MOTIONS["turning"]
    epochs = move_pair(
        pair.epochs[:20], pair.orbits, pair.baseline_enu_m, SHORT_PAIR_M, motion, "GR"
    )
    score = score_simulated(epochs, pair.orbits, rig_settings(SHORT_PAIR_M, systems="R"))
    assert score.fixed >= 18 and score.wrong == 0


def test_the_keplerian_elements_touch_the_orbit_but_are_not_taken_for_one(pairs):
    found = [e for e in read_ephemerides(pairs["mosaic"].nav) if isinstance(e, GlonassEphemeris)]
    assert len(found) >= 8
    for each in found:
        ellipse = Ephemeris(*(getattr(each, field.name) for field in fields(Ephemeris)))
        state = kepler.propagate(kepler.pack(replace(ellipse, system=GPS))[None], each.toe)
        assert state.position_ecef_m[0] == pytest.approx(each.position_ecef_m, abs=1.0)
        assert state.velocity_ecef_m_s[0] == pytest.approx(each.velocity_ecef_m_s, abs=0.01)
        assert ellipse.system == GLONASS and not Orbits().add(ellipse)
