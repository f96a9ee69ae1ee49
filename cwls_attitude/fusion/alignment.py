"""Where a filter's attitude comes from at its start: gravity, and then a fix."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.measurements.steps import MAX_STEP_S
from cwls_attitude.fusion import faults
from cwls_attitude.fusion.correction import OUTLIER
from cwls_attitude.fusion.faults import Fault
from cwls_attitude.fusion.history import History
from cwls_attitude.fusion.measurements import (
    LocalMotion,
    WeighedFix,
    headed,
    of_turning,
    of_velocity,
)
from cwls_attitude.fusion.observation import Observation
from cwls_attitude.fusion.priors import GRAVITY_M_S2, MAX_OFFSET_S, MIN_UP, SCALE
from cwls_attitude.fusion.rotations import UP, angle_about_rad, apart_rad, shortest_turn_rad
from cwls_attitude.fusion.state import OFFSET, PLACE, VELOCITY, YAW, State
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.rotations import rotation

MAX_TILT_SIGMA_RAD = math.radians(20.0)  # Beyond it the errors are no longer small angles.
_UNAIDED_RAD = math.radians(10.0)  # What usual acceleration does to the force's direction.
_AIDED_RAD = math.radians(4.0)  # What is left of that, with the antennas' acceleration taken out.
_LEVELLING_S = 0.5
_SAME_TILT_SIGMAS = 2.5
_UNKNOWN_RAD, _UNKNOWN_M_S = 1.0, 50.0  # The sigmas of a heading and a velocity not yet measured.


def least_acceleration(force_m_s2: Floats) -> float:
    """Return the acceleration in m/s² that makes a force differ so much from gravity in size.

    Only this shows a banked turn, in which the force points straight up in the body. A larger force
    is taken for a level acceleration, and a smaller one for a fall.
    """
    size, tolerance = math.hypot(*force_m_s2.tolist()) / GRAVITY_M_S2, 3 * SCALE
    level = math.sqrt(max(size**2 - (1 + tolerance) ** 2, 0.0))
    return GRAVITY_M_S2 * max(level, 1 - tolerance - size)


def levelled(history: History, time_s: float) -> tuple[Floats, float]:
    """Return an attitude that takes the recent force for gravity, and the sigma of its tilt."""
    span = history.span(max(time_s - _LEVELLING_S, min(history.start_s, time_s - 1e-3)), time_s)
    force_m_s2 = span.mean[4:7] + 1e-9 * UP
    sigma_rad = math.hypot(_UNAIDED_RAD, math.atan2(least_acceleration(force_m_s2), GRAVITY_M_S2))
    return rotation(shortest_turn_rad(force_m_s2, UP)), sigma_rad


def aligned(
    floating: State,
    now: Observation,
    before: Observation | None,
    history: History,
    is_restart: bool,
) -> State | Fault:
    """Return the float filter's state with the heading of a fix, or why the fix cannot start it.

    `before` is an earlier epoch with a velocity. A state whose tilt is far off starts anew.
    A filter that `is_restart` follows one that something has ended, which may have been the clock.
    """
    fix = now.fix
    assert fix is not None
    force_body, force_enu, sigma_rad = _force(floating, now, before, history)
    attitude = fix.enu_from_body
    if fix.line_enu is not None:
        if sigma_rad > MAX_TILT_SIGMA_RAD:
            return faults.NO_TILT
        roll_rad = angle_about_rad(fix.line_enu, attitude.dot(force_body), force_enu)
        attitude = rotation(roll_rad * fix.line_enu).dot(attitude)
    # An IMU that starts upside down about the antennas' line shows only in their having a sky.
    is_inverted = fix.line_enu is not None and attitude[2, 2] < MIN_UP and not is_restart
    apart = attitude.dot(force_body) - force_enu
    if is_inverted or apart.dot(apart) > OUTLIER * sigma_rad**2 * force_enu.dot(force_enu):
        is_early = history.end_s - history.start_s < _LEVELLING_S  # Vibration may rule so far.
        return faults.NO_TILT if is_early else faults.GRAVITY_ELSEWHERE
    limit_rad = _SAME_TILT_SIGMAS * min(sigma_rad, _UNAIDED_RAD)
    if math.dist(floating.enu_from_body[2], attitude[2]) > limit_rad:
        sigma_rad = min(sigma_rad, MAX_TILT_SIGMA_RAD)
        floating = State.first(floating.time_s, attitude, sigma_rad, floating.values[PLACE])
    floating = floating.widened(slice(OFFSET, OFFSET + 1), is_restart * MAX_OFFSET_S**2 / 2)
    state = _with_first_fix(floating, now, LocalMotion.about(floating, history))
    return faults.TOO_STEEP if state.has_lost_heading else state


def _force(
    state: State, now: Observation, before: Observation | None, history: History
) -> tuple[Floats, Floats, float]:
    """Return the force in the body and in east, north and up, and their angle's sigma."""
    interval_s = now.time_s - before.time_s if before else math.inf
    start_s = state.time_s - interval_s
    if before and now.velocities and interval_s <= MAX_STEP_S and start_s >= history.start_s - 0.1:
        span = history.span(start_s, state.time_s)
        turn, _, of_force = span.integrated(np.eye(3), state.gyro)
        gained_m_s = turn.T.dot(of_force.dot(state.accelerometer.ravel()))
        one, other = before.velocities[0], now.velocities[0]
        true_m_s = other.enu_m_s - one.enu_m_s + GRAVITY_M_S2 * interval_s * UP
        noise_m2_s2 = (one.covariance_m2_s2 + other.covariance_m2_s2).trace()
        noise_m2_s2 += span.variance_m2_s2.sum()
        sigma_rad = math.sqrt(_AIDED_RAD**2 + noise_m2_s2 / true_m_s.dot(true_m_s))
        if sigma_rad < _UNAIDED_RAD:
            return gained_m_s, true_m_s, sigma_rad
    level, sigma_rad = levelled(history, state.time_s)
    if state.tilt_sigma_rad < sigma_rad:
        return state.enu_from_body[2], UP, max(state.tilt_sigma_rad, _AIDED_RAD)
    return level[2], UP, sigma_rad


def _with_first_fix(state: State, observation: Observation, motion: LocalMotion) -> State:
    fix, velocities = observation.fix, observation.velocities
    assert fix is not None
    state = headed(state, fix)
    # Taking up the difference beforehand leaves the update nothing large to linearise.
    state = state.turned(rotation(apart_rad(state.enu_from_body, fix)))
    state = state.forgetting(YAW, _UNKNOWN_RAD).forgetting(VELOCITY, _UNKNOWN_M_S)
    weighed = WeighedFix(fix, state)
    state = weighed.counted_in(state.corrected(weighed.measurement(state, motion, is_linear=True)))
    if len(velocities) > 1:
        turning = of_turning(state, velocities[0], velocities[1], motion)
        state = state.corrected(turning) if state.surprise(turning) < OUTLIER else state
    return state.corrected(of_velocity(state, velocities[0], motion)) if velocities else state
