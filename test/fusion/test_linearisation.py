"""The filter's derivatives against finite differences, and its rotations against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from cwls_attitude.estimator.attitude import Attitude, Step, Velocity
from cwls_attitude.fusion.history import History
from cwls_attitude.fusion.measurements import (
    LocalMotion,
    WeighedFix,
    of_step,
    of_turning,
    of_velocity,
)
from cwls_attitude.fusion.rotations import shortest_turn_rad
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import ANGLE, OFFSET, SIZE, State
from cwls_attitude.solver.rotations import rotation

STEP = 1e-6
seeds = st.integers(0, 2**32 - 1)


def random_state(random):
    state = State.first(0.0, rotation(random.normal(size=3)), 0.2, random.normal(size=3))
    values = state.values + random.normal(0, 0.02, SIZE)
    values[ANGLE] = 0.0
    return replace(state, values=values)


def random_row(random):
    return np.array([*random.normal(0, 0.5, 3), 1.0, *random.normal(0, 5.0, 3), 1.0])


def steady(row):
    history = History(-1.0, row)
    for time_s in np.arange(-99, 11) / 100:
        history.add(time_s, row)
    return history


def moved(state, error):
    values = state.values + error
    values[ANGLE] = 0.0
    return replace(state, enu_from_body=rotation(error[ANGLE]) @ state.enu_from_body, values=values)


def error_between(state, other):
    error = other.values - state.values
    error[ANGLE] = Rotation.from_matrix(other.enu_from_body @ state.enu_from_body.T).as_rotvec()
    return error


@given(seeds)
def test_rotations_are_scipys(seed):
    vector, start, end = np.random.default_rng(seed).normal(size=(3, 3)) * 10.0 ** (seed % 3 - 1)
    np.testing.assert_allclose(
        rotation(vector), Rotation.from_rotvec(vector).as_matrix(), atol=1e-9
    )
    for target in (end, start, -start):
        turned = Rotation.from_rotvec(shortest_turn_rad(start, target)).apply(start)
        assert turned / np.linalg.norm(start) == pytest.approx(target / np.linalg.norm(target))


@settings(max_examples=10)
@given(seeds)
def test_the_covariance_moves_as_an_error_does(seed):
    random = np.random.default_rng(seed)
    state, row, error = random_state(random), random_row(random), random.normal(size=SIZE)
    history = steady(row)

    def later(each, covariance):
        return replace(each, covariance=covariance).propagated(0.1, history, FusionSettings())

    plain = later(state, np.zeros((SIZE, SIZE)))
    grown = error_between(plain, later(moved(state, STEP * error), plain.covariance)) / STEP
    carried = later(state, np.outer(error, error)).covariance - plain.covariance
    scale = np.abs(grown).max() ** 2
    np.testing.assert_allclose(carried, np.outer(grown, grown), atol=0.02 * scale)


@settings(max_examples=10)
@given(seeds)
def test_each_design_is_the_derivative_of_its_residual(seed):
    random = np.random.default_rng(seed)
    state, error = random_state(random), random.normal(size=SIZE)
    error[OFFSET] = 0.0  # That moves the time at which the state is taken.
    motion = LocalMotion(random_row(random), np.zeros((3, 3)), np.zeros((3, 3)))
    one, other = (Velocity(np.zeros(3), np.eye(3), random.normal(size=3)) for _ in range(2))
    whole = Attitude(rotation(np.full(3, 1e-4)) @ state.enu_from_body, 1e-4 * np.eye(3))
    line = replace(whole, line_enu=whole.enu_from_body[:, 0])
    step = Step(np.zeros(3), np.eye(3), random.normal(size=3), 1.0)
    state = state.forgetting(slice(SIZE - 3, SIZE), 1.0)
    for measure in (
        lambda each: WeighedFix(whole, state).measurement(each, motion),
        lambda each: WeighedFix(line, state).measurement(each, motion),
        lambda each: of_step(each, step, steady(motion.row), FusionSettings()),
        lambda each: of_velocity(each, one, motion),
        lambda each: of_turning(each, one, other, motion),
    ):
        before, after = measure(state), measure(moved(state, STEP * error))
        change = (before.residual - after.residual) / STEP
        assert change == pytest.approx(before.design @ error, abs=1e-3)
