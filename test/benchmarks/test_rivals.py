"""Each rival against brute force, on cases small enough for it."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from benchmarks.rivals import ambiguity_function as afm
from benchmarks.rivals import lambda_methods, printed
from benchmarks.rivals.fitting import fit, refine
from benchmarks.rivals.lattice import Lattice, decorrelate
from benchmarks.rivals.oracle import oracle
from benchmarks.trials import draw_trial, gps_sky

SKEWED_RIG = np.array([[1.0, 0.3, -0.2], [0.1, 0.9, 0.3], [0.0, 0.1, 0.8]])
MANY_ROTATIONS = Rotation.random(30_000, random_state=1)
seeds = st.integers(0, 10**6)


def trial_of(seed, baselines, satellites, sigma_mm, size_m=1.0):
    random = np.random.default_rng(seed)
    body_m = size_m * SKEWED_RIG[:, :baselines]
    return draw_trial(random, gps_sky(random, satellites), body_m, sigma_mm / 1000)


def whitened(model, rotations, integers=None):
    """Return the residuals (n, 2AS) whose squares sum to the cost; wrapped without integers."""
    predicted = (model.design @ rotations @ model.body_m).transpose(0, 2, 1)
    phase = (model.phase_cycles.T - predicted).reshape(len(rotations), -1)
    code = (model.code_cycles.T - predicted).reshape(len(rotations), -1)
    phase = phase - (np.rint(phase) if integers is None else integers)
    roots = (np.linalg.inv(np.linalg.cholesky(cov)) for cov in (model.phase_cov, model.code_cov))
    return np.hstack([part @ root.T for part, root in zip((phase, code), roots, strict=True)])


def cost_of(model, estimate):
    return (whitened(model, estimate.rotation[None], estimate.integers) ** 2).sum()


def brute_force_cost(model, integers=None, starts=12):
    """Polish the best of many rotations with SciPy, one for each set of integers."""
    rotations = MANY_ROTATIONS.as_matrix()
    order = (whitened(model, rotations, integers) ** 2).sum(axis=1).argsort()[:2000]
    if integers is None:
        sets = np.rint(model.phase_cycles - model.design @ rotations[order] @ model.body_m)
        order = order[np.sort(np.unique(sets, axis=0, return_index=True)[1])]

    def residuals(turn, start):
        return whitened(model, Rotation.from_rotvec([turn]).as_matrix() @ start, integers)[0]

    fits = (least_squares(residuals, [0, 0, 0], args=[rotations[at]]) for at in order[:starts])
    return min(2 * each.cost for each in fits)


def box_around(centre, covariance, limit):
    reach = np.sqrt(limit * covariance.diagonal())
    spans = map(np.arange, np.ceil(centre - reach), np.floor(centre + reach) + 1)
    box = np.stack(np.meshgrid(*spans), axis=-1).reshape(-1, len(centre))
    return box, ((box - centre) @ np.linalg.inv(covariance) * (box - centre)).sum(axis=1)


def random_covariance(random, size):
    factor = random.normal(size=(size, 2))
    return factor @ factor.T + 0.02 * np.eye(size)


@given(seeds, st.integers(1, 12))
def test_decorrelation_keeps_the_lattice_and_reduces_it(seed, size):
    covariance = random_covariance(np.random.default_rng(seed), size)
    lower, variances, transform = decorrelate(covariance)
    assert (transform == np.rint(transform)).all()
    assert abs(np.linalg.det(transform)) == pytest.approx(1)
    assert np.allclose(transform @ covariance @ transform.T, lower * variances @ lower.T)
    assert np.abs(np.tril(lower, -1)).max() <= 0.5 + 1e-9
    assert (variances[1:] >= 0.74 * variances[:-1]).all()


@given(seeds, st.integers(1, 4), st.floats(0.1, 20))
def test_the_lattice_lists_what_a_box_search_finds(seed, size, limit):
    random = np.random.default_rng(seed)
    covariance, centre = random_covariance(random, size), random.normal(0, 100, size)
    box, distances = box_around(centre, covariance, limit)
    expected = dict(zip(map(tuple, box[distances <= limit]), distances[distances <= limit]))  # noqa: B905
    vectors, found = Lattice(centre, covariance).within(limit)
    assert len(vectors) == len(expected)
    assert np.allclose(found, [expected[tuple(vector)] for vector in vectors])


@pytest.mark.parametrize("seed", range(6))
def test_lambda_finds_the_best_integers_for_a_free_baseline(seed):
    model = trial_of(seed, 1, 5, 1.0).model
    design = np.block([[model.design, np.eye(4)], [model.design, np.zeros((4, 4))]])
    weight = np.linalg.inv(np.kron(np.diag([1.0, 1e4]), model.phase_cov))
    covariance = np.linalg.inv(design.T @ weight @ design)
    centre = covariance @ design.T @ weight @ np.append(model.phase_cycles, model.code_cycles)
    box, distances = box_around(centre[3:], covariance[3:, 3:], 12.0)
    assert distances.min() < 12.0
    assert (lambda_methods.plain_lambda(model).integers == box[distances.argmin()]).all()


@pytest.mark.parametrize(("seed", "baselines"), list(itertools.product(range(3), (1, 2, 3))))
def test_the_oracle_is_the_least_squares_attitude(seed, baselines):
    trial = trial_of(seed, baselines, 4, 9.0)
    least = brute_force_cost(trial.model, trial.truth.integers, starts=3)
    found = cost_of(trial.model, oracle(trial.model, trial.truth.integers))
    assert found == pytest.approx(least, abs=1e-3)
    refined = refine(trial.model, trial.truth.rotation[None])
    assert (whitened(trial.model, refined) ** 2).sum() == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize(("seed", "baselines"), list(itertools.product(range(4), (1, 2, 3))))
def test_constrained_lambda_and_the_printed_algorithms_reach_the_minimum(seed, baselines):
    model = trial_of(seed, baselines, 5, 5.0 if baselines == 1 else 2.0, size_m=0.3).model
    least = brute_force_cost(model)
    found = lambda_methods.constrained_lambda(model)
    assert found.searched < lambda_methods.CAP
    assert cost_of(model, found) == pytest.approx(least, abs=1e-3)
    assert cost_of(model, printed.printed_cwls(model)) == pytest.approx(least, abs=1e-3)


@given(seeds, st.integers(1, 3))
def test_the_bounds_never_exceed_the_cost(seed, baselines):
    trial, random = trial_of(seed, baselines, 4, 7.0), np.random.default_rng(seed)
    model = trial.model
    integers = trial.truth.integers + random.integers(-3, 4, (8, len(model.phase)))
    free_m = model.free_points_m(integers)
    apart_m = free_m - model.points_m(fit(model, integers))
    cost = (apart_m @ model.information * apart_m).sum(axis=1) * (1 + 1e-6)
    assert (lambda_methods.shape_bound(model, free_m, seed % 4) <= cost).all()
    assert (lambda_methods.plane_bound(model, free_m, apart_m @ model.information) <= cost).all()


@pytest.mark.parametrize("seed", range(3))
def test_at_the_cap_mc_lambda_returns_the_best_of_the_nearest(seed):
    model = trial_of(seed, 2, 4, 7.0).model
    lattice, limit = lambda_methods.float_solution(model)[0], 0.01
    while len((listed := lattice.within(limit))[1]) < 400:
        limit *= 1.3
    nearest = listed[0][listed[1].argsort()[:400]]
    costs = model.cost(model.points_m(fit(model, nearest)), nearest)
    found = lambda_methods.constrained_lambda(model, cap=400)
    assert found.searched == 400
    assert (found.integers == nearest[costs.argmin()]).all()


def test_the_count_is_that_of_the_vectors_nearer_than_the_best_cost():
    model = trial_of(0, 1, 4, 3.0).model
    found = lambda_methods.constrained_lambda(model)
    covariance = model.phase_cov + model.code_cov  # Three codes give three coordinates exactly.
    _, distances = box_around(model.phase - model.code, covariance, 30.0)
    assert found.searched == (distances <= cost_of(model, found)).sum() > 1


@pytest.mark.parametrize("seed", range(4))
def test_algorithm_1_finds_every_crossing_of_two_planes_and_the_sphere(seed):
    model = trial_of(seed, 1, 4, 5.0, size_m=0.5).model
    design = model.design * np.linalg.norm(model.body_m)
    pool, crossings = printed.candidate_directions(model), 0
    for rows in map(list, itertools.combinations(range(3), 2)):
        normal = np.cross(*design[rows]) / np.linalg.norm(np.cross(*design[rows]))
        for whole in itertools.product(range(-6, 7), repeat=2):
            foot = np.linalg.pinv(design[rows]) @ (model.phase[rows] % 1 + whole)
            for sign in (-1, 1) if foot @ foot < 1 else ():
                point = foot + sign * np.sqrt(1 - foot @ foot) * normal
                assert np.abs(pool - point).max(axis=1).min() < 1e-6
                crossings += 1
    assert np.allclose(np.linalg.norm(pool, axis=1), 1)
    assert 0 < crossings <= len(pool) < 1.5 * crossings  # The rest are near misses.


def test_the_angle_check_keeps_what_a_loop_over_all_combinations_keeps():
    directions = Rotation.random(90, random_state=2).apply([1, 0, 0]).reshape(3, 30, 3)
    rig = SKEWED_RIG / np.linalg.norm(SKEWED_RIG, axis=0)
    triples = np.array(list(itertools.product(*directions)))
    cosines = np.clip([*(triples @ triples.transpose(0, 2, 1)), rig.T @ rig], -1, 1)
    off_deg = np.degrees(np.abs(np.arccos(cosines[:-1]) - np.arccos(cosines[-1]))).max(axis=(1, 2))
    expected = triples[off_deg < printed.ANGLE_TOLERANCE_DEG]
    assert len(expected) > 5
    assert np.array_equal(printed.at_rig_angles(list(directions), SKEWED_RIG), expected)


def test_the_angle_check_saves_trials():
    trials = [trial_of(seed, 2, 5, 5.0) for seed in range(20)]
    checked, unchecked = (
        sum(trial.is_right(printed.printed_cwls(trial.model, check)) for trial in trials)
        for check in (True, False)
    )
    assert checked > unchecked > 0


@pytest.mark.parametrize("baselines", [1, 2, 3])
def test_the_ambiguity_function_skips_no_high_point_of_its_grid(baselines):
    model = trial_of(0, baselines, 6, 3.0).model
    pointings, rolls = afm.grid(8.0)
    body_frame = afm.frames(model.body_m.T[:1])[0]
    rolls = rolls if baselines > 1 else rolls[:1]
    everywhere = (pointings[:, None] @ rolls @ body_frame.T).reshape(-1, 3, 3)
    expected, found = (
        np.sort(afm.ambiguity_function(model, model.points_m(rotations)))[-afm.CLIMBERS :]
        for rotations in (everywhere, afm.highest_on_grid(model, 8.0))
    )
    assert np.allclose(found, expected, atol=1e-2)


@pytest.mark.parametrize(("seed", "baselines"), list(itertools.product(range(2), (1, 2, 3))))
def test_the_ambiguity_function_method_takes_the_highest_peak(seed, baselines):
    model = trial_of(seed, baselines, 7, 3.0, size_m=0.2).model
    residuals = model.phase_cycles - model.design @ MANY_ROTATIONS.as_matrix() @ model.body_m
    highest = residuals[np.cos(2 * np.pi * residuals).sum(axis=(1, 2)).argmax()]
    assert (afm.ambiguity_function_method(model).integers == np.rint(highest).T.ravel()).all()
