"""The tilt from gravity, and the gyro's calibration from the carriers' steps.

No integer enters this filter, so it may help to judge fixes. Its heading is arbitrary.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import UNKNOWN_ANGLE_VARIANCE_RAD2, Attitude, Step, Turn
from cwls_attitude.fusion.alignment import MAX_TILT_SIGMA_RAD, least_acceleration, levelled
from cwls_attitude.fusion.chord import Chord
from cwls_attitude.fusion.correction import with_step
from cwls_attitude.fusion.history import MAX_DELAY_S, RATE, History
from cwls_attitude.fusion.measurements import of_standstill, of_step
from cwls_attitude.fusion.observation import Observation
from cwls_attitude.fusion.priors import GRAVITY_M_S2, MAX_OFFSET_S
from cwls_attitude.fusion.rotations import UP
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import GYRO_BIAS, TILT, VELOCITY, YAW, Measurement, State
from cwls_attitude.gnss.arrays import Floats

_STEP_S = 0.5
# Without a heading, acceleration is noise. Its density is its square times how long it lasts.
_SHAKING_M2_S3, _MANOEUVRE_S = 0.2, 10.0
_USUAL_ACCELERATION_M_S2 = 0.7  # Where GNSS does not tell.
# Between two velocities. Over less, their noise would pass for acceleration.
_VELOCITIES_S = 0.95, 5.0


class _Mark(NamedTuple):
    """A state, and the body's rotation then by the gyro alone, in some fixed frame."""

    state: State
    fixed_from_body: Floats


class FloatFilter:
    """Follows the epochs, and the samples only when no epoch can come for them any more."""

    def __init__(self, history: History, place_m: Floats, settings: FusionSettings) -> None:
        self._history, self._settings = history, settings
        start_s = history.end_s - MAX_OFFSET_S  # An epoch may lie just before the first sample.
        first = State.first(start_s, *levelled(history, history.end_s), place_m)
        # The second is the first moved on to the last epoch, and is dropped when that one changes.
        self._head = self._ahead = _Mark(first, np.eye(3))
        self._asked: _Mark | None = None
        self._velocity: tuple[float, Floats] = -math.inf, np.zeros(3)  # With its time.
        self._acceleration = -math.inf, 0.0  # Its size in m/s², likewise.
        self._chord, self._stepped_s = Chord(), start_s

    @property
    def state(self) -> State:
        """That of the last epoch seen, or of the earliest time that one may still have."""
        return self._head.state

    def catch_up(self) -> None:
        """Follow the samples that the history is about to drop."""
        if self._history.end_s - MAX_DELAY_S > self.state.time_s + _STEP_S:
            self._move_to(self.state.time_s + _STEP_S)

    def see(self, observation: Observation, time_s: float) -> Floats | None:
        """Take in an epoch at this time of the IMU. Return the misfit of any step that it has."""
        if observation.velocities:
            self._see_velocity(time_s, observation.velocities[0].enu_m_s)
        step = observation.step
        self._move_to(time_s)
        if step is None or self.state.tilt_sigma_rad > MAX_TILT_SIGMA_RAD:
            return None
        return self._see_step(step)

    def aids(self, time_s: float, offset_s2: float) -> tuple[State, Attitude, Turn | None]:
        """Return the state at an epoch, its tilt, and the turn since the one last asked for.

        `offset_s2` is the variance of the clocks' offset.
        """
        state, fixed_from_body = self._ahead
        unlevelled_s = time_s - self.state.time_s
        if time_s - state.time_s > _STEP_S:
            now, unlevelled_s = self._moved(self._head, time_s), 0.0
        else:  # For so short a time the gyro alone will do, at a fraction of the cost.
            step = self._history.turned(np.eye(3), state.gyro, state.time_s, time_s)
            state = replace(state, time_s=time_s, enu_from_body=state.enu_from_body.dot(step))
            now = _Mark(state, fixed_from_body.dot(step))
        before, self._asked, self._ahead = self._asked, now, now
        drift_rad2_s2 = now.state.covariance.diagonal()[GYRO_BIAS].max()
        covariance_rad2 = np.diag(
            [*[drift_rad2_s2 * unlevelled_s**2] * 2, UNKNOWN_ANGLE_VARIANCE_RAD2]
        )
        covariance_rad2[TILT, TILT] += now.state.covariance[TILT, TILT]
        is_later = before is not None and before.state.time_s < time_s
        turn = self._turn(before, now, offset_s2) if before and is_later else None
        return now.state, Attitude(now.state.enu_from_body, covariance_rad2), turn

    def _move_to(self, time_s: float) -> None:
        self._head = self._ahead = self._moved(self._head, time_s)

    def _moved(self, mark: _Mark, time_s: float) -> _Mark:
        """Return a mark at a later time. The force is taken for gravity on average."""
        state, fixed_from_body = mark
        while (interval_s := min(time_s - state.time_s, _STEP_S)) > 1e-6:
            later = state.propagated(state.time_s + interval_s, self._history, self._settings)
            fixed_from_body = fixed_from_body.dot(state.enu_from_body.T).dot(later.enu_from_body)
            is_known = later.time_s - self._acceleration[0] < _VELOCITIES_S[1]
            force_m_s2 = later.values[VELOCITY] / interval_s + GRAVITY_M_S2 * UP
            unknown_m_s2 = max(_USUAL_ACCELERATION_M_S2, least_acceleration(force_m_s2))
            size_m_s2 = self._acceleration[1] if is_known else unknown_m_s2
            density_m2_s3 = _SHAKING_M2_S3 + size_m_s2**2 * _MANOEUVRE_S
            state = later.corrected(of_standstill(later, density_m2_s3 * interval_s))
            state = state.forgetting(VELOCITY, 0.0).forgetting(YAW, 0.0)
        return _Mark(state, fixed_from_body)

    def _see_velocity(self, time_s: float, velocity_m_s: Floats) -> None:
        """Learn how hard the platform accelerates, which says how far the force is from gravity."""
        before_s, before_m_s = self._velocity
        if time_s - before_s < _VELOCITIES_S[0]:
            return
        self._velocity = time_s, velocity_m_s
        if time_s - before_s < _VELOCITIES_S[1]:
            self._acceleration = time_s, math.dist(velocity_m_s, before_m_s) / (time_s - before_s)

    def _see_step(self, step: Step) -> Floats:
        """Without a heading, a step tells how far the baseline swung, and how far it rose."""
        state = self.state
        whole = of_step(state, step, self._history, self._settings)
        swing = self._chord.swing(state, step, whole)
        both = Measurement(
            np.append(swing.residual, whole.residual[2]),
            np.vstack([swing.design, whole.design[2]]),
            np.diag([swing.noise[0, 0], whole.noise[2, 2]]),
        )
        state, misfit = with_step(state, both)
        self._head = self._ahead = self._head._replace(state=state)
        self._stepped_s = state.time_s
        return misfit

    def _turn(self, before: _Mark, now: _Mark, offset_s2: float) -> Turn:
        """Return the turn between two marks.

        The calibration's error is the same in all turns since the carriers last gave a step. Each
        gets a variance such that their sum has the right one.
        """
        earlier, state = before.state, now.state
        turn = before.fixed_from_body.T.dot(now.fixed_from_body)
        interval_s = state.time_s - earlier.time_s
        span = self._history.span(max(earlier.time_s, state.time_s - MAX_DELAY_S), state.time_s)
        rates = span.rows[:, RATE].dot(state.gyro.T)
        # Where the samples are gone, the platform is taken to have moved as in those that are left.
        stretch = interval_s / span.durations_s.sum()
        turned_rad = stretch * float(span.durations_s.dot(np.linalg.norm(rates, axis=1)))
        shown_rad2 = stretch * span.variance_rad2
        variance_rad2 = state.turn_variance_rad2(interval_s, turned_rad, self._settings, shown_rad2)
        variance_rad2 += (rates[-1] - rates[0]) ** 2 * offset_s2
        coasted_s = max(state.time_s - self._stepped_s, interval_s)
        covariance_rad2 = (
            state.rate_covariance(span.mean) * interval_s * (2 * coasted_s - interval_s)
        )
        covariance_rad2 += np.diag(variance_rad2)
        if interval_s < MAX_DELAY_S:
            # An error of the earlier tilt moves the body as far as the turn has moved its axes.
            by_tilt = (turn.T - np.eye(3)).dot(earlier.enu_from_body[:2].T)
        else:  # Through an outage, gravity has kept the tilt better than the gyro alone.
            turn, up = earlier.enu_from_body.T.dot(state.enu_from_body), state.enu_from_body[2]
            by_tilt = state.enu_from_body[:2].T
            covariance_rad2 = up.dot(covariance_rad2).dot(up) * np.outer(up, up)
            covariance_rad2 += by_tilt.dot(state.covariance[TILT, TILT]).dot(by_tilt.T)
        covariance_rad2 += by_tilt.dot(earlier.covariance[TILT, TILT]).dot(by_tilt.T)
        return Turn(turn, covariance_rad2, earlier.enu_from_body[2])
