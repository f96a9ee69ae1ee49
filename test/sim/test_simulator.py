from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from cwls_attitude.formats.rinex import write_ephemerides
from cwls_attitude.gnss.earth import geodetic_from_ecef
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import HALF_CYCLE, LOCK_LOST
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import locate
from cwls_attitude.gnss.signals import GPS, wavelength_m
from cwls_attitude.gnss.time import DAY_S, GpsTime
from cwls_attitude.sim import (
    MOTIONS,
    ClockJump,
    Clocks,
    Faults,
    Motion,
    Noise,
    Outage,
    Pose,
    Scenario,
    Simulator,
)
from cwls_attitude.sim.constellation import nominal_ephemerides

RIG = np.array([[-0.4, 0.1, 0.3], [0.6, 0.0, 0.3], [0.1, 0.9, 0.5]])
QUIET = Noise(0.0, 0.0, 0.0)
FAST = replace(MOTIONS["tumbling"], velocity_enu_m_s=(18.0, -24.0, 0.0))


def run(rig=RIG[:2], **scenario):
    return list(Simulator(rig, Scenario(**scenario)).epochs())


def column(epochs, name):
    """One field as an array indexed by epoch, antenna and signal."""
    return np.array([[getattr(one, name) for one in epoch.observations] for epoch in epochs])


def errors(noise=QUIET, faults=None, **scenario):
    """The epochs, and their code and phase errors, under a sky that all but stands still."""
    scenario = {"duration_s": 3, "rate_hz": 100, **scenario}
    clean = run(noise=QUIET, **scenario)
    epochs = run(noise=noise, faults=faults or Faults(), **scenario)
    names = "pseudorange_m", "phase_cycles"
    return epochs, *(column(epochs, name) - column(clean, name) for name in names)


def wavelengths_m(epochs):
    return wavelength_m(epochs[0].observations[0].system, epochs[0].observations[0].band)


def noise_scale(epochs):
    orbits, first = Orbits(Simulator(RIG).ephemerides), epochs[0].observations[0]
    sky = locate(first, orbits)
    sine = sky.line_of_sight_enu[np.searchsorted(sky.satellite_id, first.satellite_id), 2]
    return np.sqrt(1 + sine**-2)


@pytest.mark.parametrize(("systems", "antenna"), [("G", 1), ("E", 2), ("C", 1), ("GECJ", 2)])
def test_rtklib_finds_the_true_baseline(rtklib_baselines, tmp_path, systems, antenna):
    clocks = Clocks(offsets_s=(0.0, 4e-3, -1e-3))
    scenario = Scenario(
        duration_s=20,
        systems=systems,
        motion=Motion((20, -35, 110)),
        clocks=clocks,
        noise=Noise(1e-4, 0.05),
    )
    simulator = Simulator(RIG, scenario)
    write_ephemerides(tmp_path / "nav.rnx", simulator.ephemerides)
    found_m, _ = rtklib_baselines(list(simulator.epochs()), antenna, "nav.rnx")
    true_m = Rotation.from_euler("xyz", (20, -35, 110), degrees=True).apply(RIG[antenna] - RIG[0])
    assert len(found_m) >= 18
    assert np.abs(found_m - true_m).max() < 0.003


def test_rtklib_sees_the_way_travelled_between_two_sampling_instants(rtklib_baselines, tmp_path):
    clocks = Clocks((0.0, 5e-3), (0.0, 0.0))
    scenario = Scenario(duration_s=20, motion=FAST, clocks=clocks, noise=Noise(1e-4, 0.05))
    simulator = Simulator(RIG[:2], scenario)
    write_ephemerides(tmp_path / "nav.rnx", simulator.ephemerides)
    found_m, epochs = rtklib_baselines(list(simulator.epochs()), 1, "nav.rnx")
    true_m = np.array([epoch.enu_from_body @ (RIG[1] - RIG[0]) for epoch in epochs])
    assert len(found_m) >= 15
    assert np.abs(found_m - true_m + 5e-3 * np.array(FAST.velocity_enu_m_s)).max() < 0.005


def test_doppler_is_the_rate_of_the_phase():
    spinning = Motion((0, 0, 0), (100, 50, 200), (18, -24, 3))
    clocks = Clocks(drifts_s_s=(1e-6, -5e-7))
    epochs = run(duration_s=0.03, rate_hz=100, motion=spinning, noise=QUIET, clocks=clocks)
    before, _, after = column(epochs, "phase_cycles")
    assert column(epochs, "doppler_hz")[1] == pytest.approx((before - after) / 0.02, abs=0.01)
    assert np.isnan(column(run(duration_s=1, doppler=False), "doppler_hz")).all()


def test_the_constellation_is_continuous_across_issues_and_weeks():
    start = GpsTime(2400, 6 * DAY_S)
    ephemerides = nominal_ephemerides(start, 2 * DAY_S)
    first, everything = Orbits(nominal_ephemerides(start)), Orbits(ephemerides)
    satellites = sorted({ephemeris.satellite_id for ephemeris in ephemerides})
    assert len(everything) == len(ephemerides)
    for later_s in (1e4, DAY_S + 5, 2 * DAY_S):
        old, new = (
            first.states(satellites, start, later_s),
            everything.states(satellites, start + later_s),
        )
        assert old.position_ecef_m == pytest.approx(new.position_ecef_m, abs=1e-3)
        assert old.clock_bias_s == pytest.approx(new.clock_bias_s, abs=1e-13)
        latitude, longitude, _ = geodetic_from_ecef(new.position_ecef_m[0])  # C01 stands still.
        assert np.degrees([latitude, longitude]) == pytest.approx([0, 140], abs=1.1)


def test_the_sky_is_full_all_day_and_can_be_thinned():
    day = {"duration_s": DAY_S, "rate_hz": 1 / 1800, "bands": ("L1",)}
    counts = [len(epoch.observations[0]) for epoch in run(**day)]
    assert min(counts) >= 33 and 40 <= max(counts) < 50
    assert {len(epoch.observations[1]) for epoch in run(satellites=5, **day)} == {5}


def test_a_seed_gives_one_run():
    faults = Faults(0.002, 0.5, outlier_share=0.1, slips_per_s=0.1)
    simulator = Simulator(RIG, Scenario(duration_s=3, faults=faults))
    other = run(RIG, duration_s=3, faults=faults, seed=1)
    one, again = (column(simulator.epochs(), "phase_cycles") for _ in range(2))
    assert (one == again).all() and (one != column(other, "phase_cycles")).all()


def test_noise_has_the_stated_variance():
    epochs, code_m, cycles = errors(Noise(0.003, 0.5))
    scale = noise_scale(epochs)
    assert (code_m / scale).std(axis=(0, 1)) == pytest.approx(0.5, rel=0.15)
    assert (cycles * wavelengths_m(epochs) / scale).std() == pytest.approx(0.003, rel=0.02)


def test_multipath_has_the_stated_size_and_memory():
    epochs, code_m, cycles = errors(faults=Faults(0.004, 1.0, multipath_time_s=0.1))
    for unit in (code_m, cycles * wavelengths_m(epochs) / 0.004) / noise_scale(epochs):
        assert unit.std() == pytest.approx(1, abs=0.05)
        assert (unit[10:] * unit[:-10]).mean() == pytest.approx(np.exp(-1), abs=0.05)


def test_outliers_hit_their_share_of_satellites_on_one_antenna():
    _, code_m, cycles = errors(faults=Faults(outlier_share=1 / 9, spell_s=1), satellites=18)
    hit = code_m > 1
    assert (hit.sum(axis=(1, 2)) == 4).all() and hit.sum(axis=1).max() == 1
    assert set(code_m[hit].round(4)) == {25} and set(cycles[hit].round(4)) == {0.25, 0.5}
    assert not cycles[~hit].any() and (hit[0] != hit[-1]).any()


@pytest.mark.parametrize("flagged_share", [0.0, 1.0])
def test_slips_and_half_cycles_are_flagged_or_not(flagged_share):
    epochs, _, cycles = errors(faults=Faults(slips_per_s=1.0, flagged_share=flagged_share))
    slipped = np.abs(np.diff(cycles, axis=0)) > 0.5
    assert slipped.mean() == pytest.approx(0.01, rel=0.2)
    assert np.abs(cycles - cycles.round()).max() < 1e-6
    assert (column(epochs, "flags")[1:] == slipped * flagged_share * LOCK_LOST).all()
    faults = Faults(half_cycle_share=0.3, flagged_share=flagged_share)
    epochs, _, cycles = errors(faults=faults, duration_s=0.01)
    assert cycles.mean() == pytest.approx(0.15, abs=0.05)
    assert (column(epochs, "flags") == (cycles > 0.25) * flagged_share * HALF_CYCLE).all()


def test_outages_take_satellites_and_antennas_away_and_lose_lock():
    whole = run(duration_s=1)[0].observations[0]
    prn = whole.prn[whole.system == GPS][0]
    outages = Outage(1, 2, antenna=1), Outage(1, 2, satellite=f"G{prn:02d}")
    _, during, after = (e.observations for e in run(duration_s=3, faults=Faults(outages=outages)))
    assert during[1] is None
    assert set(whole.satellite_id) - set(during[0].satellite_id) == {GPS << 8 | int(prn)}
    assert after[1].flags.all() and after[0].flags.sum() == 2
    blocked = run(duration_s=20, faults=Faults(blocked_share=0.25, spell_s=1))
    kept = np.mean([len(epoch.observations[0]) for epoch in blocked]) / len(whole)
    assert kept == pytest.approx(0.75, abs=0.05)


def test_clocks_drift_jump_and_are_steered():
    clocks = Clocks((2e-3, 0.0), (0.0, 4e-5), jumps=(ClockJump(15.0, 0, -1e-3),))
    epochs = run(duration_s=40, rate_hz=0.1, clocks=clocks)
    orbits = Orbits(Simulator(RIG).ephemerides)
    found_s = [[locate(one, orbits).clock_bias_s for one in epoch.observations] for epoch in epochs]
    expected_ms = np.array([[2, 0], [2, 0.4], [1, 0.8], [1, 0.2]])
    assert 1e3 * np.array(found_s) == pytest.approx(expected_ms, abs=1e-4)


@pytest.mark.parametrize("common", [True, False])
def test_only_a_common_clock_leaves_whole_cycles_and_the_line_bias(common):
    clocks = Clocks(common=common, line_biases_m=(0.0, 0.07))
    epochs = run(np.zeros((2, 3)), duration_s=1, clocks=clocks, noise=QUIET)
    cycles = np.diff(column(epochs, "phase_cycles")[0], axis=0) - 0.07 / wavelengths_m(epochs)
    assert (np.abs(cycles - cycles.round()).max() < 1e-5) == common


def test_a_users_trajectory_follows_the_ellipsoid():
    simulator = Simulator(
        [[0, 0, 0]],
        Scenario(
            duration_s=3601, rate_hz=1 / 3600, motion=lambda t: Pose(np.eye(3), (0, 30 * t, 0))
        ),
    )
    orbits = Orbits(simulator.ephemerides)
    first, last = (locate(epoch.observations[0], orbits) for epoch in simulator.epochs())
    _, north_m, _ = first.enu_from_ecef @ (last.position_ecef_m - first.position_ecef_m)
    assert north_m == pytest.approx(108_000, abs=30)
    assert geodetic_from_ecef(last.position_ecef_m)[2] == pytest.approx(50, abs=15)


@given(st.tuples(*[st.floats(-180, 180)] * 3), st.floats(0, 100))
def test_motion_has_scipys_euler_angles(start_deg, elapsed_s):
    angles_deg = np.add(start_deg, np.multiply((1, 2, 3), elapsed_s))
    expected = Rotation.from_euler("xyz", angles_deg, degrees=True).as_matrix()
    assert Motion(start_deg, (1, 2, 3))(elapsed_s).enu_from_body == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Scenario(rate_hz=0), "rate_hz"),
        (lambda: Scenario(duration_s=np.nan), "duration_s"),
        (lambda: Scenario(systems="GR"), "systems"),
        (lambda: Faults(outlier_share=2), "outlier_share"),
        (lambda: Faults(outages=(Outage(0, 1, satellite="5"),)), "outages"),
        (lambda: Motion((0, np.inf, 0)), "roll_pitch_yaw_deg"),
        (lambda: Simulator([[0, 0], [1]]), "each antenna"),
        (lambda: run(systems="G", bands=("L6",)), "no signal on L6"),
        (lambda: run(clocks=Clocks((0.0,))), "offsets_s"),
        (lambda: run(clocks=Clocks(jumps=(ClockJump(0, 2),))), "jumps"),
        (lambda: run(faults=Faults(outages=(Outage(0, 1, 2),))), "outages"),
    ],
)
def test_bad_values_are_named(make, named):
    with pytest.raises(InputError, match=named):
        make()
