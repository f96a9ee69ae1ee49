"""Takes one epoch into the filter's state, or finds that the two contradict each other."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwls_attitude.estimator.attitude import Attitude, Velocity
from cwls_attitude.estimator.evidence import CORRELATION_S
from cwls_attitude.fusion import faults, priors
from cwls_attitude.fusion.faults import Fault
from cwls_attitude.fusion.measurements import LocalMotion, WeighedFix, of_standstill, of_velocity
from cwls_attitude.fusion.rotations import apart_rad
from cwls_attitude.fusion.state import ANGLE, OFFSET, VELOCITY, Measurement, State
from cwls_attitude.gnss.arrays import Floats

OUTLIER = 4.0**2  # Past so many sigmas, either side may be worse than its covariance says.
CONTRADICTION = 6.0**2  # Beyond the five sigmas that a right fix keeps to.
_SAME_ATTITUDE_RAD = math.radians(2.0)  # Wrong integers move a fix further, on all but long rigs.
_UNKNOWN_M_S = 50.0  # The sigma of a velocity that is not measured.
_LEARNING_S = 10.0  # The noise scale follows the residuals of this time.
_OFFSET = slice(OFFSET, OFFSET + 1)
_OFFSET_JUMP_S = 0.03  # A surprising fix may mean that a driver's delay has changed by so much.
_MAX_NOISE_SCALE = 100.0  # No IMU is ten times as noisy as its settings and its samples say.
_MAX_GRAVITY_SHIFT_RAD = math.radians(8.0)  # Six sigmas of bias and misalignment together.


def contradicts(fix: WeighedFix, state: State, motion: LocalMotion) -> bool:
    """Tell whether a fix and a state cannot both be right."""
    state = state.widened(_OFFSET, _OFFSET_JUMP_S**2)
    measurement = fix.measurement(state, motion)
    is_far = math.hypot(*measurement.residual.tolist()) > _SAME_ATTITUDE_RAD
    return is_far and state.surprise(measurement) > CONTRADICTION


def is_near(fix: Attitude, held: Attitude) -> bool:
    """Tell the opposite, more roughly and at less cost."""
    spread_rad2 = fix.covariance_enu_rad2 + held.covariance_enu_rad2
    return agrees(apart_rad(held.enu_from_body, fix), spread_rad2)


def agrees(apart: Floats, spread_rad2: Floats) -> bool:
    """Tell whether two attitudes may be one, given the turn between them and its covariance."""
    is_same = apart.dot(apart) < _SAME_ATTITUDE_RAD**2
    return bool(is_same or apart.dot(np.linalg.solve(spread_rad2, apart)) < CONTRADICTION)


def implausibility(state: State, motion: LocalMotion) -> Fault | None:
    """Return a fault, if the errors that a state blames on the sensors are those of no IMU."""
    is_plausible = (
        state.worst_calibration_sigmas < priors.MAX_SIGMAS
        and state.gravity_shift_rad(motion.row) < _MAX_GRAVITY_SHIFT_RAD
        and state.noise_scale < _MAX_NOISE_SCALE
    )
    if not is_plausible:
        return faults.DISAGREES
    least_s = abs(state.offset_s) - 2 * math.sqrt(state.covariance[OFFSET, OFFSET])
    return faults.off_the_clock(state.offset_s) if least_s > priors.MAX_OFFSET_S else None


def with_velocity(
    state: State, velocities: Sequence[Velocity], motion: LocalMotion, interval_s: float
) -> State:
    """Return the state after an epoch's first velocity. With none, it is at least not huge."""
    if not velocities:
        return state.corrected(of_standstill(state, _UNKNOWN_M_S**2 / min(interval_s, 1.0)))
    return _robustly(state, of_velocity(state, velocities[0], motion), VELOCITY, interval_s)


def with_step(state: State, step: Measurement) -> tuple[State, Floats]:
    """Return the state after a step, and the residual if it contradicts the state, else zeros."""
    surprise = state.surprise(step)
    after = state.corrected(step) if surprise < OUTLIER else state
    return after, step.residual * (surprise > CONTRADICTION)


def with_fix(state: State, fix: WeighedFix, motion: LocalMotion, interval_s: float) -> State:
    """Return the state after a fix that does not contradict it."""
    if state.surprise(fix.measurement(state, motion)) > OUTLIER:
        # The offset may have jumped, or never have been within its prior: its sigma doubles.
        state = state.widened(_OFFSET, _OFFSET_JUMP_S**2 + 3 * state.covariance[OFFSET, OFFSET])
    measurement = fix.measurement(state, motion, repeats=max(CORRELATION_S / interval_s, 1.0))
    after = fix.counted_in(_robustly(state, measurement, ANGLE, interval_s))
    # The angle that the antennas do not see is about their line, wherever that now points.
    return after.with_errors_turned(after.enu_from_body.dot(state.enu_from_body.T))


def _robustly(state: State, measurement: Measurement, part: slice, interval_s: float) -> State:
    """Correct a state, learn the noise, and blame an outlier on both sides alike."""
    surprise, residual = state.surprise(measurement), measurement.residual
    excess = min(surprise, CONTRADICTION) / len(residual) - 1
    scale = max(state.noise_scale * math.exp(excess * min(interval_s, 1.0) / _LEARNING_S), 1.0)
    if surprise > OUTLIER:
        spread = np.outer(residual, residual) * (1 / OUTLIER - 1 / surprise) * 2
        seen = measurement.design[:, part]
        state = state.widened(part, seen.T.dot(spread).dot(seen))
        measurement = replace(measurement, noise=measurement.noise + spread)
    return replace(state, noise_scale=scale).corrected(measurement)
