"""The likelihood against brute force, and the search against a grid."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import norm

from benchmarks.integrity.scoring import rig_settings
from cwls_attitude.estimator.measurements.phases import Weighting
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import Motion, Scenario, Simulator
from cwls_attitude.sim.moving import inject_faults
from cwls_attitude.solver.candidates import CROSSING_SIGMAS_M, maxima, with_hidden_faults
from cwls_attitude.solver.priors import Shape
from cwls_attitude.solver.search import search

PAIR = np.array([[0.0, 0, 0], [1, 0, 0]])
SHAPE = Shape(PAIR[1:], 1e-4)


def weighed(seed, satellites, bands, cycles=0.0):
    """Return one epoch's phases with one satellite off by `cycles`, and the true baseline."""
    random = np.random.default_rng(seed)
    motion = Motion((0, random.uniform(-40, 40), random.uniform(-180, 180)))
    sky = {"systems": "G", "bands": bands, "satellites": satellites}
    simulator = Simulator(PAIR, Scenario(duration_s=1, seed=seed, motion=motion, **sky))
    epoch = next(iter(simulator.epochs()))
    a, b = epoch.observations
    b = inject_faults(b, [f"G{random.choice(b.prn):02d}"], 0, cycles)
    chosen = rig_settings(PAIR, elevation_mask_deg=0)
    measured = chosen.frontend(Orbits(simulator.ephemerides)).measure((a, b))
    return Weighting(chosen).weigh(measured, 1.0, 0.0), epoch.enu_from_body[:, 0]


@pytest.mark.parametrize("cycles", [0.0, 0.5])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_evidence_is_the_integral_over_direction_clock_and_scale(seed, cycles):
    phases, true_m = weighed(seed, 8, ("L1",), cycles)
    fit = phases.mixture.fit(SHAPE, true_m[None], (0.005, 0.0, 0.0, 0.0)).select(0)
    errors, sight = phases.errors, phases.rows.sight_enu
    wavelength_m, freedom = errors.span_m[0], errors.freedom

    step_m = 0.002
    across = np.linalg.svd(true_m[None])[2][1:]
    grid_m = np.array(list(itertools.product(np.arange(-0.04, 0.04, step_m), repeat=2))) @ across
    points_m = (true_m + grid_m) / np.linalg.norm(true_m + grid_m, axis=1, keepdims=True)
    clocks_m = np.linspace(0, wavelength_m, 120, endpoint=False)[:, None, None]
    residual_m = phases.cycles * wavelength_m + points_m @ sight.T - clocks_m
    residual_m -= wavelength_m * np.rint(residual_m / wavelength_m)
    scales = np.exp(np.linspace(-2.5, 2.5, 11))
    log_prior = -freedom / 2 * (np.log(scales) + 1 / scales)
    many = 2 * errors.usual_chance
    terms = []
    for scale, log_weight in zip(scales, log_prior - logsumexp(log_prior), strict=True):
        density = wavelength_m * norm.pdf(residual_m, scale=np.sqrt(scale * errors.variance_m2))
        for link_chance, chance in ((errors.link_chance, 1 - many), (0.3, many)):
            inlier = (1 - errors.row_chance) * (1 - link_chance)
            rows = np.log(inlier * density + 1 - inlier).sum(axis=2)
            terms.append(logsumexp(rows) + log_weight + np.log(chance))
    log_integral = logsumexp(terms) + np.log(step_m**2 / (4 * np.pi) / len(clocks_m))
    assert fit.log_evidence == pytest.approx(log_integral, abs=1.0)
    assert np.count_nonzero(fit.inlier < 0.5) == bool(cycles)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(6, 9), st.floats(0.2, 0.8))
@example(98693, 8, 0.2714)
def test_no_faulty_satellite_keeps_the_truth_off_the_list(seed, satellites, cycles):
    phases, true_m = weighed(seed, satellites, ("L1", "L2"), cycles)
    shape = Shape(PAIR[1:], 0.002)
    fits = maxima(phases, shape, search(phases, shape, 200_000), CROSSING_SIGMAS_M)
    listed = with_hidden_faults(phases, shape, fits.select(slice(24))).fits
    assert phases.geometry.separation_m(listed.points_m, true_m[None]).min() < 0.02
