"""A second of the IMU's readings beside the antennas' motion, under many explanations at once.

Between two fixes R0 and R1, with the velocities v0 and v1, a sound IMU has

    R0 T = R1               T:  the gyro's turn
    R0 dv = v1 - v0 + g t   dv: the integral of the force, in the body frame of the start

Antennas in a line do not see R0's roll about it. That is taken from the second equation, and its
change from one comparison to the next is held against the gyro.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.fusion import priors
from cwls_attitude.fusion.health.explanations import Explanation
from cwls_attitude.fusion.history import History, means_between
from cwls_attitude.fusion.measurements import VELOCITY_SIGMA_M_S
from cwls_attitude.fusion.observation import Observation
from cwls_attitude.fusion.rotations import UP, apart_rad, rotation_vectors
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import IDENTITY, cross, skew
from cwls_attitude.solver.rotations import rotation, triads

_PARTS = 10  # Of the second, each with its mean reading.
_SHARE = math.hypot(priors.SCALE, priors.MISALIGNMENT_RAD)  # Of any motion, by these errors.
_TIMING_S = 0.04  # Half the step between the clocks that are tried, and a receiver's own lag.
_NOISE_RAD, _NOISE_M_S = math.radians(0.05), 0.05  # The IMU's own, in a second.
_MAX_RAD_S = 2.0  # Of the rates that count as noise: wild readings must not excuse themselves.
_UNSEEN = 1e6  # The variance of what cannot be compared.


class Residuals(NamedTuple):
    """Under each of H explanations: GNSS less the IMU, as mean rates and forces (H, 6).

    So are their `variances`. `up` (H,) is the sine of the elevation of the body's z.
    `enu_from_body` is the attitude at the end, as the first explanation has it.
    """

    values: Floats
    variances: Floats
    up: Floats
    enu_from_body: Floats


class Belief(NamedTuple):
    """What is believed so far: each explanation's `biases` (H, 6), and the likeliest one's index.

    `late_s` is the clocks' offset for those that have none of their own.
    """

    biases: Floats
    leader: int
    late_s: float


class Comparison:
    """Takes one second after the other. Its axes are the body's, or have x along the antennas."""

    def __init__(self, explanations: Sequence[Explanation], body_from_imu: Floats) -> None:
        mends = np.array([(each.gyro, each.force) for each in explanations])
        self._mends = body_from_imu @ mends @ body_from_imu.T
        self._late_s = np.array([each.late_s for each in explanations])
        self._lacks_gravity = np.array([each.lacks_gravity for each in explanations])
        self._ends: tuple[float, Floats, float] | None = None  # When, R0 T, its roll's variance.

    def residuals(
        self, before: Observation, now: Observation, history: History, guess: Belief
    ) -> Residuals:
        """Compare two epochs that have a fix and a velocity."""
        assert before.fix and now.fix
        interval_s, axes = now.time_s - before.time_s, axes_of(before.fix)
        start, end = before.fix.enu_from_body @ axes, now.fix.enu_from_body @ axes
        lates_s = np.where(np.isnan(self._late_s), guess.late_s, self._late_s)
        edges_s = np.linspace(before.time_s, now.time_s, _PARTS + 1) + lates_s[:, None]
        readings = _means(history, edges_s).swapaxes(1, 2) @ self._mends.swapaxes(2, 3) @ axes
        readings = readings.swapaxes(1, 2)
        biased = readings + guess.biases.reshape(-1, 1, 2, 3)
        turn, gained_m_s = _integrated(biased, interval_s / _PARTS)
        gained_m_s[self._lacks_gravity] += priors.GRAVITY_M_S2 * interval_s * start[2]
        true_m_s = now.velocities[0].enu_m_s - before.velocities[0].enu_m_s
        true_m_s = true_m_s + priors.GRAVITY_M_S2 * interval_s * UP

        # What the readings show of motion and vibration is noise, if they are rightly scaled.
        span = history.span(*edges_s[guess.leader, ::_PARTS].tolist())
        shown = np.array([span.variance_rad2, span.variance_m2_s2])[:, :, None]
        vibrations = (self._mends**2 @ shown).max(axis=(2, 3))
        vibration = vibrations[guess.leader]
        variances = _variances(before, now, readings[guess.leader], axes) + vibration.repeat(3)

        if before.fix.line_enu is None:
            starts = np.broadcast_to(start, turn.shape)
            apart = rotation_vectors((starts @ turn).swapaxes(1, 2) @ end)
        else:
            line = np.broadcast_to(IDENTITY[0], gained_m_s.shape)
            by_gnss, by_imu = triads(start[None, :, 0], true_m_s[None]), triads(line, gained_m_s)
            starts = by_gnss @ by_imu.swapaxes(1, 2)
            apart = cross(line, end[:, 0] @ (starts @ turn))
            across_m_s = np.linalg.norm(skew(start[:, 0]) @ true_m_s) + _NOISE_M_S
            roll_rad2 = float(variances[4:].max() / across_m_s**2)
            variances[1:3] += roll_rad2 * np.sum((end[:, 0] - start[:, 0]) ** 2)
            apart[:, 0], variances[0] = self._roll(before.time_s, starts, variances[0] + roll_rad2)
            self._ends = now.time_s, starts @ turn, roll_rad2
        values = np.hstack([apart, true_m_s @ starts - gained_m_s])
        # An explanation that enlarges the force enlarges its vibration, and a roll's with it.
        more_m2_s2 = np.maximum(vibrations[:, 1] - vibration[1], 0.0)
        by_roll = (before.fix.line_enu is not None) * 2 / true_m_s.dot(true_m_s)
        variances = variances + np.outer(more_m2_s2, [by_roll, 0, 0, 1, 1, 1])
        up, reached = starts[:, 2] @ axes[2], starts[0] @ turn[0] @ axes.T
        attitude = rotation(apart_rad(reached, now.fix)) @ reached
        return Residuals(values / interval_s, variances / interval_s**2, up, attitude)

    def _roll(self, time_s: float, starts: Floats, variance_rad2: float) -> tuple[Floats, float]:
        """Return how far each start is rolled from the end of the comparison before."""
        if self._ends is None or self._ends[0] != time_s:
            return np.zeros(len(starts)), _UNSEEN
        apart = self._ends[1].swapaxes(1, 2) @ starts
        roll_rad = np.arctan2(apart[:, 2, 1], apart[:, 1, 1]) * ~self._lacks_gravity
        return roll_rad, variance_rad2 + self._ends[2]


def axes_of(fix: Attitude) -> Floats:
    """Return the comparison's axes, as columns in the body frame."""
    if fix.line_enu is None:
        return IDENTITY
    return np.asarray(triads((fix.line_enu @ fix.enu_from_body)[None], UP[None])[0])


def _integrated(readings: Floats, step_s: float) -> tuple[Floats, Floats]:
    """Return T (H, 3, 3) and dv (H, 3) of rates and forces (H, parts, 2, 3)."""
    halves = rotation(readings[:, :, 0].reshape(-1, 3) * step_s / 2).reshape(-1, _PARTS, 3, 3)
    turn, gained_m_s = np.broadcast_to(IDENTITY, halves[:, 0].shape), np.zeros((len(halves), 3))
    for half, force in zip(halves.swapaxes(0, 1), readings[:, :, 1].swapaxes(0, 1), strict=True):
        middle = turn @ half
        gained_m_s += step_s * np.einsum("hij,hj->hi", middle, force)
        turn = middle @ half
    return turn, gained_m_s


def _means(history: History, edges_s: Floats) -> Floats:
    """Return the mean rates and forces (H, parts, 2, 3) between these times (H, parts + 1)."""
    durations_s, rows, *_ = history.span(edges_s.min(), edges_s.max())
    bounds_s = np.cumsum([edges_s.min(), *durations_s])
    return means_between(bounds_s, rows[:, [0, 1, 2, 4, 5, 6]], edges_s).reshape(-1, _PARTS, 2, 3)


def _variances(before: Observation, now: Observation, readings: Floats, axes: Floats) -> Floats:
    """Return those (6,) of a sound IMU's residuals of turn and of velocity."""
    assert before.fix and now.fix
    interval_s, start = now.time_s - before.time_s, before.fix.enu_from_body @ axes
    one, other = before.velocities[0], now.velocities[0]
    turned_rad = np.linalg.norm(apart_rad(before.fix.enu_from_body, now.fix))
    gained_m_s = np.linalg.norm(other.enu_m_s - one.enu_m_s)
    rate_rad_s, force_m_s2 = np.linalg.norm(readings[-1] - readings[0], axis=1)
    spin_rad_s = float(np.linalg.norm(readings[-1, 0]))
    rate_rad_s, spin_rad_s = min(rate_rad_s, _MAX_RAD_S), min(spin_rad_s, _MAX_RAD_S)

    fixes_rad2 = sum(
        _seen_variances_rad2(fix, fix.enu_from_body @ axes) for fix in (before.fix, now.fix)
    )
    turn_rad2 = fixes_rad2 + _NOISE_RAD**2
    turn_rad2 += (_SHARE * turned_rad) ** 2 + (_TIMING_S * rate_rad_s) ** 2

    timing_s = _TIMING_S + max(one.age_s, other.age_s)
    swing_m_s = priors.PLACE_M * (rate_rad_s + turned_rad * spin_rad_s)
    swing_m_s += math.dist(one.position_body_m, other.position_body_m) * turned_rad / interval_s
    velocity = (start.T @ (one.covariance_m2_s2 + other.covariance_m2_s2) @ start).diagonal()
    velocity = velocity + 2 * VELOCITY_SIGMA_M_S**2 + _NOISE_M_S**2
    velocity += (_SHARE * gained_m_s) ** 2 + swing_m_s**2
    velocity += timing_s**2 * (force_m_s2**2 + (gained_m_s * turned_rad / interval_s) ** 2)
    velocity += (priors.GRAVITY_M_S2 * interval_s) ** 2 * np.max(fixes_rad2)
    return np.concatenate([turn_rad2, velocity])


def _seen_variances_rad2(fix: Attitude, enu_from_axes: Floats) -> Floats:
    variances_rad2 = (enu_from_axes.T @ fix.covariance_enu_rad2 @ enu_from_axes).diagonal()
    return np.asarray(variances_rad2 * [fix.line_enu is None, 1, 1])
