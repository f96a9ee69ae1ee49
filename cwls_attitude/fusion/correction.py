"""Takes one epoch into the filter's state, or finds that the two contradict each other."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import Attitude, Velocity
from cwls_attitude.fusion.measurements import (
    FAULT_S,
    Motion,
    apart_rad,
    headed,
    of_attitude,
    of_standstill,
    of_turning,
    of_velocity,
    with_best_fix,
)
from cwls_attitude.fusion.rotations import rotation
from cwls_attitude.fusion.state import ANGLE, OFFSET, VELOCITY, YAW, Measurement, State

_OUTLIER = 4.0**2  # Past so many sigmas, either side may be worse than its covariance says.
_CONTRADICTION = 6.0**2  # Beyond the five sigmas that a right fix keeps to.
_SAME_ATTITUDE_RAD = math.radians(2.0)  # Wrong integers move a fix further, on all but long rigs.
_UNKNOWN_RAD, _UNKNOWN_M_S = 1.0, 50.0  # The sigmas of a heading and a velocity not yet measured.
_LEARNING_S = 10.0  # The noise scale follows the residuals of this time.
_OFFSET = slice(OFFSET, OFFSET + 1)
_OFFSET_JUMP_S = 0.03  # A surprising fix may mean that a driver's delay has changed by so much.
# No IMU is ten times as noisy as the settings say, or so far from its priors.
_MAX_NOISE_SCALE, _MAX_CALIBRATION_SIGMAS = 100.0, 6.0
_MAX_GRAVITY_SHIFT_RAD = math.radians(8.0)  # As many sigmas, of bias and misalignment together.


class Observation(NamedTuple):
    """What GNSS says about the instant `time_s` on its own clock."""

    time_s: float
    fix: Attitude | None
    velocities: tuple[Velocity, ...]


def contradicts(fix: Attitude, state: State, motion: Motion) -> bool:
    """Tell whether a fix and a state cannot both be right. Without a heading, the tilt tells."""
    limit = _CONTRADICTION if state.has_heading else _OUTLIER
    state = state.widened(_OFFSET, _OFFSET_JUMP_S**2) if state.has_heading else headed(state, fix)
    measurement = of_attitude(state, fix, motion)
    is_far = math.hypot(*measurement.residual.tolist()) > _SAME_ATTITUDE_RAD
    return is_far and state.surprise(measurement) > limit


def is_plausible(state: State, motion: Motion) -> bool:
    """Tell whether the errors that the state blames on the sensors can be those of any IMU."""
    return (
        state.worst_calibration_sigmas < _MAX_CALIBRATION_SIGMAS
        and state.gravity_shift_rad(motion.row) < _MAX_GRAVITY_SHIFT_RAD
        and state.noise_scale < _MAX_NOISE_SCALE
    )


def aligned(state: State, observation: Observation, motion: Motion) -> State:
    """Return a state that had no heading, with that of its first fix."""
    fix, velocities = observation.fix, observation.velocities
    assert fix is not None
    state = headed(state, fix)
    # Taking up the difference beforehand leaves the update nothing large to linearise.
    turn = rotation(apart_rad(state.enu_from_body, fix))
    state = replace(state.with_errors_turned(turn), enu_from_body=turn.dot(state.enu_from_body))
    state = state.forgetting(YAW, _UNKNOWN_RAD).forgetting(VELOCITY, _UNKNOWN_M_S)
    first = of_attitude(state, fix, motion, is_linear=True)
    state = replace(with_best_fix(state.corrected(first), fix), has_heading=True)
    if len(velocities) > 1:
        turning = of_turning(state, velocities[0], velocities[1], motion)
        state = state.corrected(turning) if state.surprise(turning) < _OUTLIER else state
    return state.corrected(of_velocity(state, velocities[0], motion)) if velocities else state


def with_velocity(
    state: State, velocities: Sequence[Velocity], motion: Motion, interval_s: float
) -> State:
    """Return the state after an epoch's first velocity. With none, it is at least not huge."""
    if not velocities:
        return state.corrected(of_standstill(state, _UNKNOWN_M_S**2 / min(interval_s, 1.0)))
    return _robustly(state, of_velocity(state, velocities[0], motion), VELOCITY, interval_s)


def with_fix(state: State, fix: Attitude, motion: Motion, interval_s: float) -> State:
    """Return the state after a fix that does not contradict it."""
    if state.surprise(of_attitude(state, fix, motion)) > _OUTLIER:
        state = state.widened(_OFFSET, _OFFSET_JUMP_S**2)
    measurement = of_attitude(state, fix, motion, repeats=max(FAULT_S / interval_s, 1.0))
    after = with_best_fix(_robustly(state, measurement, ANGLE, interval_s), fix)
    # The angle that the antennas do not see is about their line, wherever that now points.
    return after.with_errors_turned(after.enu_from_body.dot(state.enu_from_body.T))


def _robustly(state: State, measurement: Measurement, part: slice, interval_s: float) -> State:
    """Correct a state, learn the noise, and blame an outlier on both sides alike."""
    surprise, residual = state.surprise(measurement), measurement.residual
    excess = min(surprise, _CONTRADICTION) / len(residual) - 1
    scale = max(state.noise_scale * math.exp(excess * min(interval_s, 1.0) / _LEARNING_S), 1.0)
    if surprise > _OUTLIER:
        spread = np.outer(residual, residual) * (1 / _OUTLIER - 1 / surprise) * 2
        seen = measurement.design[:, part]
        state = state.widened(part, seen.T.dot(spread).dot(seen))
        measurement = replace(measurement, noise=measurement.noise + spread)
    return replace(state, noise_scale=scale).corrected(measurement)
