import itertools
from dataclasses import replace

import numpy as np
import pytest

from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import locate
from cwls_attitude.sim import MOTIONS, Clocks, Motion, Noise, Scenario, Simulator
from cwls_attitude.sim.moving import inject_faults, move_pair

RIG = np.array([[0.0, 0.0, 0.0], [1.2, 0.0, 0.1], [0.3, 0.8, -0.2]])
FAST = replace(MOTIONS["tumbling"], velocity_enu_m_s=(18.0, -24.0, 0.0))


def recording(pair, count):
    epochs = zip(read_observations(pair.a), read_observations(pair.b), strict=True)
    return list(itertools.islice(epochs, count)), Orbits(read_ephemerides(pair.nav))


@pytest.mark.parametrize(("name", "antenna"), [("mosaic", 1), ("mosaic", 2), ("wettzell", 2)])
def test_rtklib_finds_the_moved_baselines(pairs, rtklib_baselines, name, antenna):
    recorded, orbits = recording(pairs[name], 24)
    moved = list(move_pair(recorded, orbits, pairs[name].baseline_enu_m, RIG, FAST))
    found_m, epochs = rtklib_baselines(moved, antenna, pairs[name].nav, "G,E")
    assert len(found_m) >= 20
    for one_m, epoch in zip(found_m, epochs, strict=True):
        first_s, own_s = (locate(epoch.observations[i], orbits).clock_bias_s for i in (0, antenna))
        travelled_m = (first_s - own_s) * np.array(FAST.velocity_enu_m_s)
        error_m = one_m - epoch.enu_from_body @ RIG[antenna] - travelled_m
        assert np.linalg.norm(error_m[:2]) < 0.01 and abs(error_m[2]) < 0.02


def test_moving_a_resting_simulation_gives_the_moving_one():
    clocks = Clocks((1e-3, -4e-3), (0.0, 0.0))
    resting = Scenario(duration_s=5, motion=Motion(), clocks=clocks, noise=Noise(0, 0, 0))
    still = Simulator([[0, 0, 0], [0.5, 2, 0]], resting)
    recorded = [epoch.observations for epoch in still.epochs()]
    moved = move_pair(recorded, Orbits(still.ephemerides), (0.5, 2, 0), RIG, FAST)
    clocks = Clocks((1e-3, -4e-3, -4e-3), (0.0, 0.0, 0.0))
    direct = Simulator(RIG, replace(resting, motion=FAST, clocks=clocks)).epochs()
    cycles = []
    for ours, expected in zip(moved, direct, strict=True):
        assert ours.enu_from_body == pytest.approx(expected.enu_from_body, abs=1e-6)
        for one, other in zip(ours.observations, expected.observations, strict=True):
            assert one.pseudorange_m == pytest.approx(other.pseudorange_m, abs=1e-3, rel=0)
            assert one.doppler_hz == pytest.approx(other.doppler_hz, abs=1e-3)
            cycles.append(one.phase_cycles - other.phase_cycles)
    assert np.ptp(np.reshape(cycles, (5, -1)), axis=0).max() < 0.005


def test_a_recording_without_orbits_is_refused(pairs):
    recorded, _ = recording(pairs["eurocard"], 2)
    with pytest.raises(InputError, match="no ephemeris"):
        next(move_pair(recorded, Orbits(), (1, 0, 0), RIG, FAST))


def test_faults_reach_only_the_named_satellites():
    clean = next(Simulator(RIG).epochs()).observations[0]
    faulty = inject_faults(clean, ["C03"], code_m=25.0, phase_cycles=0.25)
    hit = (clean.system == ord("C")) & (clean.prn == 3)
    assert hit.sum() == 2
    assert faulty.pseudorange_m - clean.pseudorange_m == pytest.approx(25 * hit)
    assert faulty.phase_cycles - clean.phase_cycles == pytest.approx(0.25 * hit)
