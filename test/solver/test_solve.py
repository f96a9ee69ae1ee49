"""The solver against brute force, against the truth, and on bad arguments."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from cwls_attitude.solver import solve

RIGS = {
    "one": [[1, 0, 0]],
    "one, slanted": [[0.2, -0.6, 0.5]],
    "long": [[0, 15, 0]],
    "collinear": [[0.5, 0.5, 0], [-1, -1, 0], [0.2, 0.2, 0]],
    "nearly collinear": [[1, 0, 0], [2, 0.01, 0]],
    "skewed triangle": [[1, 0.1, 0], [0.7, 0.5, 0.1]],
    "coplanar": [[1, 0, 0], [0, 1, 0], [1, 1, 0]],
    "small": [[0.2, 0, 0], [0, 0.2, 0]],
    "seven": np.random.default_rng(0).normal(size=(7, 3)).tolist(),
}


def sphere(count):
    index = np.arange(count) + 0.5
    up, azimuth = 1 - 2 * index / count, np.pi * (1 + 5**0.5) * index
    return np.column_stack([np.sqrt(1 - up**2) * f(azimuth) for f in (np.cos, np.sin)] + [up])


def polished(case, baselines):
    """The local minimum near some baselines, by a general-purpose optimiser."""

    def turned(vector):
        return (Rotation.from_rotvec(vector / 100).as_matrix() @ baselines)[None]

    found = minimize(lambda vector: case.costs(turned(vector))[0], np.zeros(3), tol=1e-3)
    return found.fun, turned(found.x)[0]


@pytest.mark.parametrize("rig", RIGS)
def test_a_good_sky_gives_the_true_integers_and_baselines(draw, rig):
    for seed in range(8):
        case = draw(seed, 11, RIGS[rig], 0.002)
        found = solve(*case.arguments)
        assert np.array_equal(found.ambiguities, case.integers)
        assert np.abs(found.baselines - case.rotation @ case.body).max() < 0.04
        assert found.rotation @ found.rotation.T == pytest.approx(np.eye(3), abs=1e-9)
        assert np.linalg.det(found.rotation) == pytest.approx(1)
        assert found.complete and found.probability > 0.99


@given(
    seed=st.integers(0, 10**6),
    satellites=st.integers(4, 8),
    rig=st.sampled_from([name for name in RIGS if name != "long"]),
    sigma_mm=st.integers(1, 9),
    with_code=st.booleans(),
)
def test_the_cost_is_the_papers_and_not_above_the_truths(
    draw, seed, satellites, rig, sigma_mm, with_code
):
    case = draw(seed, satellites, RIGS[rig], sigma_mm / 1000)
    case = case if with_code else case._replace(code=None, code_cov=None)
    found = solve(*case.arguments)
    assert found.cost == pytest.approx(case.costs(found.baselines[None])[0], abs=1e-3)
    if found.complete:
        assert found.cost <= polished(case, case.rotation @ case.body)[0] + 1e-2


@pytest.mark.parametrize("seed", range(12))
def test_no_direction_of_a_dense_grid_is_better(draw, seed):
    case = draw(seed, 4 + seed % 3, [[0.6, 0, 0]], 0.005)
    grid = 0.6 * sphere(60_000)[:, :, None]
    assert solve(*case.arguments).cost <= case.costs(grid).min() + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_no_rotation_of_a_dense_sample_is_better(draw, seed):
    case = draw(seed, 5, RIGS["small"], 0.006)
    turns = Rotation.from_quat(np.random.default_rng(seed).normal(size=(150_000, 4)))
    grid = turns.as_matrix() @ case.body
    best = polished(case, grid[case.costs(grid).argmin()])[0]
    assert solve(*case.arguments).cost <= best + 1e-2


@pytest.mark.parametrize("seed", range(3))
def test_the_probability_counts_the_minima_that_brute_force_finds(draw, seed):
    case = draw(seed, 6, [[0.5, 0, 0]], 0.005)
    grid = 0.5 * sphere(100_000)[:, :, None]
    costs = case.costs(grid)
    starts = {}
    for index in np.argsort(costs)[: np.count_nonzero(costs < costs.min() + 16)]:
        starts.setdefault(np.round(case.phase - case.design @ grid[index]).tobytes(), grid[index])
    minima = np.unique([round(polished(case, start)[0], 2) for start in starts.values()])
    expected = 1 / np.exp((minima[0] - minima) / 2).sum()
    assert solve(*case.arguments).probability == pytest.approx(expected, abs=0.02)


def test_probability_and_covariance_match_what_happens(draw):
    right, promised, squares = 0, 0.0, []
    for seed in range(200):
        case = draw(seed, 6, [[0.5, 0, 0], [0, 0.5, 0]], 0.006)
        found = solve(*case.arguments)
        promised += found.probability
        if np.array_equal(found.ambiguities, case.integers):
            right += 1
            error = Rotation.from_matrix(found.rotation @ case.rotation.T).as_rotvec()
            squares.append(error @ np.linalg.solve(found.covariance_rad2, error))
    assert 120 < right < 198
    assert promised == pytest.approx(right, abs=12)
    assert np.mean(squares) == pytest.approx(3, abs=0.7)


@pytest.mark.parametrize("line", [[1, 0, 0], [0, 1, 0], [0.6, 0, 0.8], [0, 0, 1]])
def test_a_line_gets_the_attitude_closest_to_level_and_an_unknown_turn(draw, line):
    found = solve(*draw(1, 12, [line], 0.001).arguments)
    axis = found.baselines[:, 0]
    turns = Rotation.from_rotvec(np.linspace(-np.pi, np.pi, 361)[:, None] * axis).as_matrix()
    assert found.rotation[2, 2] >= (turns @ found.rotation)[:, 2, 2].max() - 1e-9
    assert axis @ found.covariance_rad2 @ axis == pytest.approx(np.pi**2 / 3)
    assert np.linalg.eigvalsh(found.covariance_rad2).min() > 0


@pytest.mark.parametrize("kept", [7, 3, 1])
def test_missing_entries_are_left_out(draw, kept):
    case = draw(kept, 12, [[0.8, 0, 0], [0.2, 0.5, 0]], 0.001)
    case.phase[kept:, 0] = case.code[5, 1] = case.phase[2, 1] = np.nan
    untouched = case.phase.copy()
    found = solve(*case.arguments)
    assert np.array_equal(case.phase, untouched, equal_nan=True)
    assert not found.ambiguities[np.isnan(case.phase)].any()
    assert np.array_equal(found.ambiguities[3:, 1], case.integers[3:, 1])
    assert found.cost <= polished(case, case.rotation @ case.body)[0] + 1e-2


def test_noise_far_above_the_covariance_still_gives_the_true_minimum(draw):
    case = draw(0, 14, RIGS["skewed triangle"], 0.004)
    found = solve(*case._replace(phase_cov=case.phase_cov / 100).arguments)
    assert np.array_equal(found.ambiguities, case.integers)


@pytest.mark.parametrize("rig", ["long", "coplanar"])
def test_the_work_limit_is_reported_and_never_confident(draw, rig):
    case = draw(0, 9, RIGS[rig], 0.003)._replace(code=None)
    found = solve(*case.arguments, work_limit=100)
    assert not found.complete and found.probability == 0
    assert np.isfinite(found.rotation).all()


def test_satellites_on_one_cone_leave_a_mirror_image_in_doubt(draw):
    case = draw(0, 9, [[1, 0, 0]], 0.001)
    design = case.design * [1, 1, 0]
    phase = design @ [[0.6], [0.0], [0.8]]
    assert solve(design, phase, None, case.body, case.phase_cov).probability < 0.51


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"design": np.ones((5, 2))}, "design"),
        ({"design": np.full((5, 3), np.nan)}, "design"),
        ({"phase": np.ones((4, 1))}, "phase_cycles"),
        ({"phase": np.full((5, 1), np.nan)}, "phase_cycles"),
        ({"body": np.zeros((3, 1))}, "baselines_body_m"),
        ({"body": np.ones((1, 3))}, "baselines_body_m"),
        ({"phase_cov": np.zeros((5, 5))}, "phase_cov"),
        ({"code_cov": None}, "code_cov"),
    ],
)
def test_bad_arguments_are_named(draw, change, named):
    with pytest.raises(ValueError, match=named):
        solve(*draw(0, 6, [[1, 0, 0]], 0.002)._replace(**change).arguments)
