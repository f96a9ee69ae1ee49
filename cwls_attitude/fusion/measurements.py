"""What GNSS attitudes, velocities and steps say about the filter's state."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import Attitude, Step, Velocity
from cwls_attitude.estimator.evidence import CORRELATION_S
from cwls_attitude.fusion.history import FORCE, RATE, History
from cwls_attitude.fusion.instruments import instrument
from cwls_attitude.fusion.priors import GRAVITY_M_S2
from cwls_attitude.fusion.rotations import UP, angle_about_rad, apart_rad
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import (
    ANGLE,
    GNSS_ERROR,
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
from cwls_attitude.solver.arrays import skew
from cwls_attitude.solver.rotations import rotation

# Of a fix's variance: what is new in each epoch, and what lasts. Either may be most of it.
_NEW_SHARE, _LASTING_SHARE = 0.5, 0.7
_WEAK = 2.0  # A fix's variance changes by this factor with the heading alone.
_STAMP_SIGMA_S = 0.002  # What the two clocks' offset varies by from one epoch to the next.
_CURVING = 2.5**2  # The offset is one unknown for all epochs, so its effects count at these sigmas.
_SURE_SIGMAS = 2.5  # A rate beyond so many sigmas of bias and vibration is the platform's own.
VELOCITY_SIGMA_M_S = 0.05  # Doppler's lasting errors.
_DOPPLER_LAG_S = 0.03  # A receiver smooths its Doppler, so that does not tell the clocks' offset.
_TURN_SIGMA_M_S = 0.02  # What is left of those between two antennas.
_UNSTEADY_M_S2 = 0.5  # How the acceleration varies while a mean velocity is measured.
_SKY_RAD_S = 1.5e-4  # The satellites turn so fast, which a step takes for the rig's doing.
_WINDOW_S = 0.02, 0.2  # Half of it: from two samples to the offset's first uncertainty.


class LocalMotion(NamedTuple):
    """The IMU's mean row about an instant, and the covariances of rate and force about that.

    `vibration_rad2_s2` is the variance that vibration leaves in the mean rate.
    """

    row: Floats
    rate_covariance: Floats
    force_covariance: Floats
    vibration_rad2_s2: float = 0.0

    @classmethod
    def about(cls, state: State, history: History) -> LocalMotion:
        """Return the motion over the time in which the clocks' offset may put the state's epoch."""
        half_s = window_s(state)
        span = history.span(state.time_s - half_s, state.time_s + half_s)
        durations_s, rows = span.durations_s, span.rows
        mean, vibration_rad2_s2 = span.mean, span.variance_rad2.sum() / (2 * half_s) ** 2
        covariance = ((rows - mean).T * durations_s).dot(rows - mean) / (2 * half_s)
        return cls(mean, covariance[:3, :3], covariance[4:7, 4:7], vibration_rad2_s2)


def window_s(state: State) -> float:
    """Return how far beyond an epoch the samples should reach before it is taken in."""
    return min(max(2 * math.sqrt(state.covariance[OFFSET, OFFSET]), _WINDOW_S[0]), _WINDOW_S[1])


class WeighedFix:
    """A fix beside the best recent ones of a state, as of that state's time.

    The lasting error has the size of those. What a weak fix has beyond that lasts too, but is
    another error. `seen` (2 or 3, 3) holds the directions about which the fix sees a turn.
    """

    def __init__(self, fix: Attitude, state: State) -> None:
        self.fix = fix
        self.seen = np.eye(3) if fix.line_enu is None else np.linalg.svd(fix.line_enu[None])[2][1:]
        self._to_seen = self.seen.dot(fix.enu_from_body)
        root_rad = np.linalg.cholesky(self.seen.dot(fix.covariance_enu_rad2).dot(self.seen.T))
        whitened = np.linalg.solve(root_rad, self._to_seen)
        shares, axes = np.linalg.eigh(whitened.dot(state.best_fix_rad2).dot(whitened.T))
        faded = math.exp(min((state.time_s - state.best_fix_s) / CORRELATION_S, 20.0))
        # The fix's independent errors as columns, and the best fixes' share of each variance.
        self._axes_rad, self._shares = root_rad.dot(axes), (faded * shares).clip(0.0, 1.0)
        self._best_rad2 = (self._axes_rad * self._shares).dot(self._axes_rad.T)
        variances_rad2, axes = np.linalg.eigh(_LASTING_SHARE * self._best_rad2)
        self._lasting_rad = (axes * np.sqrt(np.abs(variances_rad2))).dot(axes.T)

    def measurement(
        self, state: State, motion: LocalMotion, repeats: float = 1.0, is_linear: bool = False
    ) -> Measurement:
        """Compare the angles that the antennas see. It `is_linear` if the state already has them.

        What the fix has beyond the best ones counts only once in so many `repeats`.
        """
        attitude, seen, shares = state.enu_from_body, self.seen, self._shares
        to_seen = seen.dot(attitude)
        lasting_rad = self._lasting_rad.dot(to_seen)
        new = 1 - (1 - _NEW_SHARE) * shares + (repeats - 1) * np.maximum(1 - _WEAK * shares, 0.0)
        rate_rad_s, timing_rad2 = _timing(state, motion, to_seen)

        design = np.zeros((len(seen), SIZE))
        design[:, ANGLE], design[:, OFFSET], design[:, GNSS_ERROR] = seen, rate_rad_s, lasting_rad
        residual_rad = seen.dot(apart_rad(attitude, self.fix))
        residual_rad -= lasting_rad.dot(state.values[GNSS_ERROR])
        # The design leaves out half the product of any two errors of angle.
        smaller_rad2, larger_rad2 = np.linalg.eigvalsh(state.covariance[ANGLE, ANGLE])[1:]
        bending_rad2 = (not is_linear) * smaller_rad2 * larger_rad2 / 4 * np.eye(len(seen))
        noise_rad2 = (self._axes_rad * new).dot(self._axes_rad.T) + timing_rad2 + bending_rad2
        return Measurement(residual_rad, design, noise_rad2)

    def counted_in(self, state: State) -> State:
        """Return a state with this fix among the recent ones."""
        to_seen = self._to_seen
        unseen = np.eye(3) - to_seen.T.dot(to_seen)
        best_rad2 = to_seen.T.dot(self._best_rad2).dot(to_seen) + unseen
        return replace(state, best_fix_rad2=best_rad2, best_fix_s=state.time_s)


def _timing(state: State, motion: LocalMotion, to_seen: Floats) -> tuple[Floats, Floats]:
    """Return the rate by which the offset moves the angles, and the covariance of what that misses.

    A rate that may be mere bias or vibration is left out, or the offset would be learned at rest.
    """
    rate_rad_s = to_seen.dot(state.gyro.dot(motion.row[RATE]))
    bias_rad2_s2 = to_seen.dot(state.rate_covariance(motion.row)).dot(to_seen.T)
    square = np.outer(rate_rad_s, rate_rad_s)
    noise_rad2_s2 = bias_rad2_s2.trace() + motion.vibration_rad2_s2
    doubt = min(_SURE_SIGMAS**2 * noise_rad2_s2 / (square.trace() + 1e-30), 1.0)
    unsteady = to_seen.dot(motion.rate_covariance).dot(to_seen.T)
    missed = state.covariance[OFFSET, OFFSET] * (_CURVING * unsteady + doubt**2 * square)
    return (1 - doubt) * rate_rad_s, missed + _STAMP_SIGMA_S**2 * (unsteady + square)


def of_velocity(state: State, velocity: Velocity, motion: LocalMotion) -> Measurement:
    """Compare an antenna's velocity with the IMU's. Gravity shows in how they drift apart."""
    attitude, age_s = state.enu_from_body, velocity.age_s
    rate_rad_s, lever_m = state.gyro.dot(motion.row[RATE]), velocity.position_body_m
    lever_m = lever_m - state.values[PLACE]
    by_rate = -attitude.dot(skew(lever_m))
    swing_m_s = by_rate.dot(rate_rad_s)
    acceleration_m_s2 = attitude.dot(state.accelerometer.dot(motion.row[FORCE])) - GRAVITY_M_S2 * UP

    design = np.zeros((3, SIZE))
    design[:, VELOCITY] = np.eye(3)
    design[:, ANGLE] = -skew(swing_m_s - age_s * GRAVITY_M_S2 * UP)
    design[:, GYRO] = by_calibration(by_rate, motion.row[RATE])
    design[:, PLACE] = -attitude.dot(skew(rate_rad_s))
    expected_m_s = state.values[VELOCITY] + swing_m_s - age_s * acceleration_m_s2
    shaking = attitude.dot(motion.force_covariance).dot(attitude.T)
    unsteady = (_UNSTEADY_M_S2**2 + shaking.trace() + swing_m_s.dot(swing_m_s)) * age_s**2
    noise = velocity.covariance_m2_s2 + (VELOCITY_SIGMA_M_S**2 + unsteady) * np.eye(3)
    noise += by_rate.dot(motion.rate_covariance).dot(by_rate.T)
    timing_s2 = state.covariance[OFFSET, OFFSET] + _DOPPLER_LAG_S**2
    noise += timing_s2 * (np.outer(acceleration_m_s2, acceleration_m_s2) + shaking)
    return Measurement(velocity.enu_m_s - expected_m_s, design, noise)


def of_turning(state: State, one: Velocity, other: Velocity, motion: LocalMotion) -> Measurement:
    """Compare two antennas' velocities with the gyro. This shows a large bias at the first fix."""
    by_rate = -state.enu_from_body.dot(skew(other.position_body_m - one.position_body_m))
    expected_m_s = by_rate.dot(state.gyro.dot(motion.row[RATE]))
    design = np.zeros((3, SIZE))
    design[:, ANGLE] = -skew(expected_m_s)
    design[:, GYRO] = by_calibration(by_rate, motion.row[RATE])
    # Velocities from phases are means over an interval, and say little of the rate at its end.
    floor = _TURN_SIGMA_M_S**2 + max(one.age_s, other.age_s) ** 2 * _UNSTEADY_M_S2**2
    noise = one.covariance_m2_s2 + other.covariance_m2_s2 + floor * np.eye(3)
    noise += by_rate.dot(motion.rate_covariance).dot(by_rate.T)
    return Measurement(other.enu_m_s - one.enu_m_s - expected_m_s, design, noise)


def of_step(state: State, step: Step, history: History, settings: FusionSettings) -> Measurement:
    """Compare the carriers' step of a baseline b with the gyro's turn T up to the state.

    step = R b - R T' b    (metres)
    """
    start_s, gyro = state.time_s - step.interval_s, state.gyro
    span = history.span(start_s, state.time_s)
    turn, of_gyro, _ = span.integrated(np.eye(3), gyro)
    attitudes = state.enu_from_body.dot(turn.T), state.enu_from_body
    before_m, now_m = (each.dot(step.baseline_body_m) for each in attitudes)
    by_turn = -skew(before_m).dot(attitudes[0])

    design = np.zeros((3, SIZE))
    at_rest = by_calibration(np.eye(3), step.interval_s * state.resting_row[RATE])
    effects, variance_rad2 = (at_rest, at_rest, of_gyro), span.variance_rad2.sum()
    design[:, GYRO] = by_turn.dot(instrument(effects, gyro.ravel(), variance_rad2, step.interval_s))
    design[:, ANGLE] = -skew(now_m - before_m)
    turned_rad = math.hypot(*gyro.dot(span.mean[RATE]).tolist()) * step.interval_s
    turn_rad2 = state.turn_variance_rad2(step.interval_s, turned_rad, settings, span.variance_rad2)
    # The clocks' offset moves both ends of the turn, so it counts as far as their rates differ.
    rates_rad_s = span.rows[:, RATE].dot(gyro.T)
    spread_rad2_s2 = (rates_rad_s[-1] - rates_rad_s[0]) ** 2 + 2 * history.jitter_rad2_s2
    spread_rad2_s2 += (turned_rad * np.linalg.norm(rates_rad_s[-1])) ** 2 / 4
    turn_rad2 += _CURVING * (state.covariance[OFFSET, OFFSET] + _STAMP_SIGMA_S**2) * spread_rad2_s2
    sky_m2 = (_SKY_RAD_S * step.interval_s) ** 2 * now_m.dot(now_m)
    noise_m2 = step.covariance_m2 + (by_turn * turn_rad2).dot(by_turn.T) + sky_m2 * np.eye(3)
    return Measurement(step.enu_m - (now_m - before_m), design, noise_m2)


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
    return state.turned(rotation(yaw_rad * UP))


def with_unseen_angle(fix: Attitude, held: Attitude) -> Attitude:
    """Return a fix turned about its antennas' line by another's tilt, if that knows better."""
    line = fix.line_enu
    if line is None:
        return fix
    line_body = line.dot(fix.enu_from_body)
    level = held.enu_from_body.dot(line_body)[:2]
    variance_rad2 = level.dot(held.covariance_enu_rad2[:2, :2]).dot(level) + 1e-12
    variance_rad2 /= level.dot(level) ** 2 + 1e-24
    change_rad2 = variance_rad2 - line.dot(fix.covariance_enu_rad2).dot(line)
    if change_rad2 >= 0:
        return fix
    roll_rad = angle_about_rad(line_body, held.enu_from_body[2], fix.enu_from_body[2])
    return Attitude(
        fix.enu_from_body.dot(rotation(roll_rad * line_body)),
        fix.covariance_enu_rad2 + change_rad2 * np.outer(line, line),
        line,
    )
