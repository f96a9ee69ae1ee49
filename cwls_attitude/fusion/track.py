"""The filter over time: it runs on with the samples, and goes back for each epoch."""

from __future__ import annotations

import bisect
import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import Attitude, Turn
from cwls_attitude.fusion.fused import Inertial
from cwls_attitude.fusion.history import FORCE, RATE, History
from cwls_attitude.fusion.level import Level
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import (
    ACCELEROMETER,
    ANGLE,
    GYRO,
    MAX_OFFSET_S,
    OFFSET,
    TURNING,
    State,
    by_calibration,
)
from cwls_attitude.gnss.arrays import Floats

MAX_DELAY_S = 5.0  # Of an epoch behind the samples.
_STEP_S = 0.1  # Of the covariance. The attitude follows every sample.
_FORCE_SIGMA_M_S2 = 0.05  # Of one sample of a consumer accelerometer.


class Mark(NamedTuple):
    """A state at an epoch, and the gyro's own rotation then."""

    state: State
    turn: Floats


class Track:
    """Starts at a sample, with the IMU taken to be near `place_m` in the body frame."""

    def __init__(
        self, time_s: float, row: Floats, place_m: Floats, settings: FusionSettings
    ) -> None:
        self._settings = settings
        self._place_m = place_m
        # An epoch may lie just before the first sample.
        self._states = [State.first(time_s - MAX_OFFSET_S, row[4:7], place_m)]
        self.history = History(time_s, row, self.head.gyro)
        self.level = Level(self.head, self.history, settings)
        self._interval_s = _STEP_S  # The running mean of that between samples.
        self._catch_up()

    @property
    def head(self) -> State:
        """The latest state, at most a step behind the samples."""
        return self._states[-1]

    @property
    def start_s(self) -> float:
        """The earliest time to which the filter can go back."""
        return self._states[0].time_s

    def add(self, time_s: float, row: Floats) -> None:
        """Take in a later sample."""
        self._interval_s += 0.05 * (time_s - self.history.end_s - self._interval_s)
        self.history.add(time_s, row)
        if time_s >= self.head.time_s + _STEP_S:
            self._catch_up()

    def state_at(self, time_s: float) -> State:
        """Return the state at a time from `start_s` on."""
        index = bisect.bisect_right([state.time_s for state in self._states], time_s) - 1
        return self._states[index].propagated(time_s, self.history, self._settings)

    def fresh_state_at(self, time_s: float) -> State:
        """Return a state that knows nothing but the force of the last half second."""
        return State.first(time_s, self.history.mean(time_s - 0.5, time_s)[4:7], self._place_m)

    def put(self, state: State) -> None:
        """Go on from a corrected state. Epochs come in order, so no earlier one is needed."""
        self._states = [state]
        self.history.recalibrate(state.gyro, state.time_s)
        self._catch_up()

    def attitude(self, time_s: float, sees_offset: bool) -> Attitude:
        """Return that at a time near the latest sample's.

        If it `sees_offset`, the time was found by the clocks' offset, and has that one's error.
        """
        state, history = self.head, self.history
        enu_from_body = self._enu_from_fixed.dot(history.turn_at(time_s))
        interval_s, row = time_s - state.time_s, history.smooth[RATE]
        rate_rad_s = state.gyro.dot(row)
        effect = np.zeros((3, TURNING.stop))
        effect[0, 0] = effect[1, 1] = effect[2, 2] = 1.0
        effect[:, GYRO] = by_calibration(enu_from_body, interval_s * row)
        if sees_offset:
            effect[:, OFFSET] = enu_from_body.dot(rate_rad_s)
        turned_rad = math.sqrt(rate_rad_s.dot(rate_rad_s)) * interval_s
        noise_rad2 = history.variance_beyond_rad2(time_s)
        noise_rad2 += history.jitter_rad2_s2 * state.covariance[OFFSET, OFFSET]
        noise_rad2 += state.turn_variance_rad2(abs(interval_s), turned_rad, self._settings)
        covariance_rad2 = effect.dot(state.covariance[TURNING, TURNING]).dot(effect.T)
        return Attitude(
            enu_from_body, covariance_rad2 + (enu_from_body * noise_rad2).dot(enu_from_body.T)
        )

    def at_epoch(self, state: State) -> Attitude:
        """Return the attitude of a state at an epoch, which the offset's error moves in time."""
        effect = np.eye(3, TURNING.stop)
        rate_rad_s = state.gyro.dot(self.history.mean(state.time_s - _STEP_S, state.time_s)[RATE])
        effect[:, OFFSET] = state.enu_from_body.dot(rate_rad_s)
        covariance_rad2 = effect.dot(state.covariance[TURNING, TURNING]).dot(effect.T)
        jitter_rad2 = self.history.jitter_rad2_s2.max() * state.covariance[OFFSET, OFFSET]
        return Attitude(state.enu_from_body, covariance_rad2 + jitter_rad2 * np.eye(3))

    def inertial(self) -> Inertial:
        """Return the latest sample, calibrated."""
        state, row = self.head, self.history.latest
        rate, force = state.gyro.dot(row[RATE]), state.accelerometer.dot(row[FORCE])
        return Inertial(rate, self._rate_covariance, force, self._force_covariance)

    def mark(self, state: State) -> Mark:
        """Return what a later `turn` from this state needs."""
        return Mark(state, self.history.turn_at(state.time_s))

    def turn(self, before: Mark, now: State, coasted_s: float) -> Turn:
        """Return the turn from a mark to a state, by the gyro alone."""
        earlier = before.state
        turn = before.turn.T.dot(self.history.turn_at(now.time_s))
        if now.time_s - earlier.time_s < MAX_DELAY_S:
            covariance_rad2 = self._gyro_error_rad2(earlier.time_s, now, coasted_s)
        else:  # The samples are gone, but the attitude's covariance has gathered their errors.
            covariance_rad2 = now.enu_from_body.T.dot(now.covariance[ANGLE, ANGLE])
            covariance_rad2 = covariance_rad2.dot(now.enu_from_body)
        # An error of the earlier tilt moves the body as far as the turn has moved its axes.
        by_tilt = (turn.T - np.eye(3)).dot(earlier.enu_from_body[:2].T)
        covariance_rad2 += by_tilt.dot(earlier.covariance[:2, :2]).dot(by_tilt.T)
        return Turn(turn, covariance_rad2, earlier.enu_from_body[2])

    def _gyro_error_rad2(self, before_s: float, now: State, coasted_s: float) -> Floats:
        """Return the covariance of a turn that the samples still cover.

        The calibration's error is the same in all turns of the `coasted_s` since it was last
        corrected. Each gets a variance such that their sum has the right one.
        """
        interval_s = now.time_s - before_s
        durations_s, rows, variance_rad2 = self.history.span(before_s, now.time_s)
        rates = rows[:, RATE].dot(now.gyro.T)
        turned_rad = float(durations_s.dot(np.linalg.norm(rates, axis=1)))
        variance_rad2 += now.turn_variance_rad2(interval_s, turned_rad, self._settings)
        variance_rad2 += (rates[-1] - rates[0]) ** 2 * now.covariance[OFFSET, OFFSET]
        calibration = now.rate_covariance(durations_s.dot(rows) / interval_s)
        calibration *= interval_s * (2 * max(coasted_s, interval_s) - interval_s)
        return np.asarray(calibration + np.diag(variance_rad2))

    def _catch_up(self) -> None:
        states, history = self._states, self.history
        while history.end_s >= self.head.time_s + _STEP_S:
            state = self.head.propagated(self.head.time_s + _STEP_S, history, self._settings)
            if state.has_lost_heading:
                state = state.without_heading()
            elif not state.has_heading:
                state = self.level.levelled(state, _STEP_S)
                history.recalibrate(state.gyro, state.time_s)
            states.append(state)
        self.level.catch_up()
        while len(states) > 1 and states[1].time_s < history.end_s - MAX_DELAY_S:
            del states[0]
        history.forget_before(history.end_s - MAX_DELAY_S - 1.0)
        self._prepare_outputs()

    def _prepare_outputs(self) -> None:
        """Work out what stays the same for the samples of a step."""
        head, history = self.head, self.history
        self._enu_from_fixed = head.enu_from_body.dot(history.turn_at(head.time_s).T)
        white_rad2_s2 = math.radians(self._settings.gyro_noise_deg_sqrt_s) ** 2 / self._interval_s
        self._rate_covariance = head.rate_covariance(history.smooth) + white_rad2_s2 * np.eye(3)
        effect = by_calibration(np.eye(3), history.smooth[FORCE])
        calibration = effect.dot(head.covariance[ACCELEROMETER, ACCELEROMETER]).dot(effect.T)
        self._force_covariance = calibration + _FORCE_SIGMA_M_S2**2 * np.eye(3)
