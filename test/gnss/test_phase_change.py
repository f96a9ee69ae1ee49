"""A baseline's step from the change of its phases, against steps that the tests choose."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.gyro import city
from benchmarks.integrity.scoring import rig_settings
from cwls_attitude.estimator.measurements.steps import Steps
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.gnss.phase_change import fit_phase_change
from cwls_attitude.gnss.status import NoFix

WAVELENGTH_M = 0.19


def epochs_of(random, count, step_m):
    """Return the rows of two epochs: satellites all round, any integers, and a clock's jump."""
    azimuth, elevation = np.arange(count) * 2.4, random.uniform(0.3, 1.4, count)
    flat = np.cos(elevation)
    sight = np.column_stack([flat * np.sin(azimuth), flat * np.cos(azimuth), np.sin(elevation)])
    keys = 1 << 40 | ord("G") << 32 | np.arange(1, count + 1)
    cycles, ones = random.uniform(-1e6, 1e6, count), np.ones(count)
    cn0 = np.full((count, 2), 45.0)
    before = SingleDifferences(keys, sight, WAVELENGTH_M * ones, cn0, cycles, ones, ones < 0)
    change_m = 1234.5 - sight @ step_m + random.normal(0, 0.002, count)
    return replace(before, phase_cycles=cycles + change_m / WAVELENGTH_M), before


@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 0.5, -1, 7]))
def test_a_step_is_found_through_an_unflagged_slip(seed, slip):
    random = np.random.default_rng(seed)
    step_m = random.normal(0, 0.5, 3)
    now, before = epochs_of(random, 12, step_m)
    now.phase_cycles[random.integers(12)] += slip
    found_m, covariance_m2 = fit_phase_change(now, before)
    assert (found_m - step_m) @ np.linalg.solve(covariance_m2, found_m - step_m) < 25
    assert np.abs(found_m - step_m)[:2].max() < 0.02


def test_four_unbroken_satellites_give_no_step():
    now, before = epochs_of(np.random.default_rng(0), 6, np.zeros(3))
    assert fit_phase_change(now, before)
    now.lock_lost[:2] = True
    assert fit_phase_change(now, before) is None


def test_steps_and_dopplers_follow_the_reference_of_a_real_drive(data):
    """Antenna b is silent from 558 s to 688 s."""
    drive = city.load(data)
    frontend, steps = rig_settings(city.RIG_M).frontend(drive.orbits), Steps(city.RIG_M)
    errors_m, sizes_m, unpaired_m_s = [], [], []
    for epoch in drive.epochs[450:650]:
        time_s = epoch.time - drive.start
        try:
            step = steps.step_to(frontend.measure(epoch.observations))
        except NoFix:
            step = None
        if step:
            true_m = (epoch.enu_from_body - drive.attitudes(time_s - step.interval_s)) @ city.RIG_M[
                1
            ]
            errors_m.append(np.linalg.norm((step.enu_m - true_m)[:2]))
            sizes_m.append(np.linalg.norm(true_m))
        if epoch.observations[1] is None:
            way_m = [drive.motion(time_s + each).position_enu_m for each in (-0.01, 0.01)]
            (velocity,) = frontend.velocities(1)
            unpaired_m_s.append(
                np.linalg.norm((velocity.enu_m_s - (way_m[1] - way_m[0]) / 0.02)[:2])
            )
    assert len(errors_m) > 10 and np.median(errors_m) < 0.03 and max(sizes_m) > 0.05
    assert len(unpaired_m_s) > 80 and np.median(unpaired_m_s) < 0.3
