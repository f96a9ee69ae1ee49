"""What GNSS attitudes and velocities say about the filter's state."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from transforms3d.quaternions import mat2quat, quat2axangle

from cwls_attitude.estimator.attitude import Attitude, Velocity
from cwls_attitude.fusion.history import FORCE, RATE, History
from cwls_attitude.fusion.rotations import (
    UP,
    angle_about_rad,
    cross_matrix,
    rotation,
    shortest_turn_rad,
)
from cwls_attitude.fusion.state import (
    ANGLE,
    GNSS_ERROR,
    GRAVITY_M_S2,
    GYRO,
    OFFSET,
    PLACE,
    SIZE,
    VELOCITY,
    Measurement,
    State,
    by_calibration,
)
from cwls_attitude.gnss.arrays import Floats

# Of a fix's variance: what is new in each epoch, and what lasts. Either may be most of it.
_NEW_SHARE, _LASTING_SHARE = 0.5, 0.7
FAULT_S = 30.0  # What makes a fix weaker than those before, such as a reflection, lasts so long.
_WEAK = 2.0  # A fix's variance changes by this factor with the heading alone.
_STAMP_SIGMA_S = 0.002  # What the two clocks' offset varies by from one epoch to the next.
_CURVING = 4.0  # The offset is one unknown for all epochs, so its effects are taken at two sigmas.
_SURE_SIGMAS = 4.0  # A rate beyond so many sigmas of the bias is the platform's own.
_VELOCITY_SIGMA_M_S = 0.05  # Doppler's lasting errors.
_DOPPLER_LAG_S = 0.03  # A receiver smooths its Doppler, so that does not tell the clocks' offset.
_TURN_SIGMA_M_S = 0.02  # What is left of those between two antennas.
_UNSTEADY_M_S2 = 0.5  # How the acceleration varies while a mean velocity is measured.
_WINDOW_S = 0.02, 0.2  # Half of it: from two samples to the offset's first uncertainty.


class Motion(NamedTuple):
    """The IMU's mean row about an instant, and the covariances of rate and force about that."""

    row: Floats
    rate_covariance: Floats
    force_covariance: Floats

    @classmethod
    def about(cls, state: State, history: History) -> Motion:
        """Return the motion over the time in which the clocks' offset may put the state's epoch."""
        half_s = window_s(state)
        durations_s, rows, _ = history.span(state.time_s - half_s, state.time_s + half_s)
        mean = durations_s.dot(rows) / (2 * half_s)
        covariance = ((rows - mean).T * durations_s).dot(rows - mean) / (2 * half_s)
        return cls(mean, covariance[:3, :3], covariance[4:7, 4:7])


def window_s(state: State) -> float:
    """Return how far beyond an epoch the samples should reach before it is taken in."""
    return min(max(2 * math.sqrt(state.covariance[OFFSET, OFFSET]), _WINDOW_S[0]), _WINDOW_S[1])


def apart_rad(enu_from_body: Floats, fix: Attitude) -> Floats:
    """Return the rotation vector that takes an attitude to a fix, as far as the fix sees it."""
    if fix.line_enu is not None:
        line_body = fix.line_enu.dot(fix.enu_from_body)
        return shortest_turn_rad(enu_from_body.dot(line_body), fix.line_enu)
    quaternion = mat2quat(fix.enu_from_body.dot(enu_from_body.T))
    axis, angle_rad = quat2axangle(quaternion)
    return np.asarray(axis * angle_rad)


def of_attitude(
    state: State, fix: Attitude, motion: Motion, repeats: float = 1.0, is_linear: bool = False
) -> Measurement:
    """Compare the angles that the antennas see. It `is_linear` if the state already has them.

    The lasting error has the size of the best recent fixes. What a weak fix has beyond that lasts
    too, but is another error, and so counts only once in so many `repeats`.
    """
    attitude, seen = state.enu_from_body, _seen_axes(fix)
    to_seen = seen.dot(attitude)
    axes_rad, shares = _against_best(state, fix)
    variances_rad2, axes = np.linalg.eigh((axes_rad * _LASTING_SHARE * shares).dot(axes_rad.T))
    lasting_rad = (axes * np.sqrt(np.abs(variances_rad2))).dot(axes.T).dot(to_seen)
    new = 1 - (1 - _NEW_SHARE) * shares + (repeats - 1) * np.maximum(1 - _WEAK * shares, 0.0)
    rate_rad_s, timing_rad2 = _timing(state, motion, to_seen)

    design = np.zeros((len(seen), SIZE))
    design[:, ANGLE], design[:, OFFSET], design[:, GNSS_ERROR] = seen, rate_rad_s, lasting_rad
    residual_rad = seen.dot(apart_rad(attitude, fix)) - lasting_rad.dot(state.values[GNSS_ERROR])
    # The design leaves out half the product of any two errors of angle.
    smaller_rad2, larger_rad2 = np.linalg.eigvalsh(state.covariance[ANGLE, ANGLE])[1:]
    bending_rad2 = (not is_linear) * smaller_rad2 * larger_rad2 / 4 * np.eye(len(seen))
    noise_rad2 = (axes_rad * new).dot(axes_rad.T) + timing_rad2 + bending_rad2
    return Measurement(residual_rad, design, noise_rad2)


def with_best_fix(state: State, fix: Attitude) -> State:
    """Return the state with a fix counted among the recent ones."""
    to_seen, (axes_rad, shares) = _seen_axes(fix).dot(fix.enu_from_body), _against_best(state, fix)
    axes_rad, unseen = to_seen.T.dot(axes_rad), np.eye(3) - to_seen.T.dot(to_seen)
    best_rad2 = (axes_rad * shares).dot(axes_rad.T) + unseen
    return replace(state, best_fix_rad2=best_rad2, best_fix_s=state.time_s)


def _seen_axes(fix: Attitude) -> Floats:
    """Return the directions (2 or 3, 3) in east, north and up about which a fix sees a turn."""
    return np.eye(3) if fix.line_enu is None else np.linalg.svd(fix.line_enu[None])[2][1:]


def _against_best(state: State, fix: Attitude) -> tuple[Floats, Floats]:
    """Return a fix's independent errors as columns, and the best fixes' share of each variance."""
    seen = _seen_axes(fix)
    to_seen = seen.dot(fix.enu_from_body)
    root_rad = np.linalg.cholesky(seen.dot(fix.covariance_enu_rad2).dot(seen.T))
    whitened = np.linalg.solve(root_rad, to_seen)
    shares, axes = np.linalg.eigh(whitened.dot(state.best_fix_rad2).dot(whitened.T))
    faded = math.exp(min((state.time_s - state.best_fix_s) / FAULT_S, 20.0))
    return root_rad.dot(axes), (faded * shares).clip(0.0, 1.0)


def _timing(state: State, motion: Motion, to_seen: Floats) -> tuple[Floats, Floats]:
    """Return the rate by which the offset moves the angles, and the covariance of what that misses.

    A rate that may be mere bias is left out, or the filter would learn the offset at rest.
    """
    rate_rad_s = to_seen.dot(state.gyro.dot(motion.row[RATE]))
    bias_rad2_s2 = to_seen.dot(state.rate_covariance(motion.row)).dot(to_seen.T)
    square = np.outer(rate_rad_s, rate_rad_s)
    doubt = min(_SURE_SIGMAS**2 * bias_rad2_s2.trace() / (square.trace() + 1e-30), 1.0)
    unsteady = to_seen.dot(motion.rate_covariance).dot(to_seen.T)
    missed = state.covariance[OFFSET, OFFSET] * (_CURVING * unsteady + doubt**2 * square)
    return (1 - doubt) * rate_rad_s, missed + _STAMP_SIGMA_S**2 * (unsteady + square)


def of_velocity(state: State, velocity: Velocity, motion: Motion) -> Measurement:
    """Compare an antenna's velocity with the IMU's. Gravity shows in how they drift apart."""
    attitude, age_s = state.enu_from_body, velocity.age_s
    rate_rad_s, lever_m = state.gyro.dot(motion.row[RATE]), velocity.position_body_m
    lever_m = lever_m - state.values[PLACE]
    by_rate = -attitude.dot(cross_matrix(lever_m))
    swing_m_s = by_rate.dot(rate_rad_s)
    acceleration_m_s2 = attitude.dot(state.accelerometer.dot(motion.row[FORCE])) - GRAVITY_M_S2 * UP

    design = np.zeros((3, SIZE))
    design[:, VELOCITY] = np.eye(3)
    design[:, ANGLE] = -cross_matrix(swing_m_s - age_s * GRAVITY_M_S2 * UP)
    design[:, GYRO] = by_calibration(by_rate, motion.row[RATE])
    design[:, PLACE] = -attitude.dot(cross_matrix(rate_rad_s))
    expected_m_s = state.values[VELOCITY] + swing_m_s - age_s * acceleration_m_s2
    shaking = attitude.dot(motion.force_covariance).dot(attitude.T)
    unsteady = (_UNSTEADY_M_S2**2 + shaking.trace() + swing_m_s.dot(swing_m_s)) * age_s**2
    noise = velocity.covariance_m2_s2 + (_VELOCITY_SIGMA_M_S**2 + unsteady) * np.eye(3)
    noise += by_rate.dot(motion.rate_covariance).dot(by_rate.T)
    timing_s2 = state.covariance[OFFSET, OFFSET] + _DOPPLER_LAG_S**2
    noise += timing_s2 * (np.outer(acceleration_m_s2, acceleration_m_s2) + shaking)
    return Measurement(velocity.enu_m_s - expected_m_s, design, noise)


def of_turning(state: State, one: Velocity, other: Velocity, motion: Motion) -> Measurement:
    """Compare two antennas' velocities with the gyro. This shows a large bias at the first fix."""
    by_rate = -state.enu_from_body.dot(cross_matrix(other.position_body_m - one.position_body_m))
    expected_m_s = by_rate.dot(state.gyro.dot(motion.row[RATE]))
    design = np.zeros((3, SIZE))
    design[:, ANGLE] = -cross_matrix(expected_m_s)
    design[:, GYRO] = by_calibration(by_rate, motion.row[RATE])
    # Velocities from phases are means over an interval, and say little of the rate at its end.
    floor = _TURN_SIGMA_M_S**2 + max(one.age_s, other.age_s) ** 2 * _UNSTEADY_M_S2**2
    noise = one.covariance_m2_s2 + other.covariance_m2_s2 + floor * np.eye(3)
    noise += by_rate.dot(motion.rate_covariance).dot(by_rate.T)
    return Measurement(other.enu_m_s - one.enu_m_s - expected_m_s, design, noise)


def of_standstill(state: State, variance_m2_s2: float) -> Measurement:
    """Take the velocity to be zero, with this variance."""
    design = np.zeros((3, SIZE))
    design[:, VELOCITY] = np.eye(3)
    return Measurement(-state.values[VELOCITY], design, variance_m2_s2 * np.eye(3))


def headed(state: State, fix: Attitude) -> State:
    """Return a state that has no heading, turned about the vertical to face as a fix does."""
    if fix.line_enu is not None:
        line_body = fix.line_enu.dot(fix.enu_from_body)
        yaw_rad = angle_about_rad(UP, state.enu_from_body.dot(line_body), fix.line_enu)
    else:
        (xx, xy, _), (yx, yy, _), _ = fix.enu_from_body.dot(state.enu_from_body.T).tolist()
        yaw_rad = math.atan2(yx - xy, xx + yy)
    turn = rotation(yaw_rad * UP)
    return replace(state.with_errors_turned(turn), enu_from_body=turn.dot(state.enu_from_body))


def with_unseen_angle(fix: Attitude, state: State) -> Attitude:
    """Return a fix turned about its antennas' line by the state's tilt, if that knows better."""
    line = fix.line_enu
    if line is None:
        return fix
    line_body = line.dot(fix.enu_from_body)
    level = state.enu_from_body.dot(line_body)[:2]
    variance_rad2 = level.dot(state.covariance[:2, :2]).dot(level) + 1e-12
    variance_rad2 /= level.dot(level) ** 2 + 1e-24
    change_rad2 = variance_rad2 - line.dot(fix.covariance_enu_rad2).dot(line)
    if change_rad2 >= 0:
        return fix
    roll_rad = angle_about_rad(line_body, state.enu_from_body[2], fix.enu_from_body[2])
    return Attitude(
        fix.enu_from_body.dot(rotation(roll_rad * line_body)),
        fix.covariance_enu_rad2 + change_rad2 * np.outer(line, line),
        line,
    )
