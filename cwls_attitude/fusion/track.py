"""The filter over time: it runs on with the samples, and goes back for each epoch."""

from __future__ import annotations

import bisect
import math

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.fusion.fused import Inertial, Lineage
from cwls_attitude.fusion.history import FORCE, MAX_DELAY_S, RATE, History
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import ACCELEROMETER, GYRO, OFFSET, TURNING, State, by_calibration
from cwls_attitude.gnss.arrays import Floats

_STEP_S = 0.25  # Of the covariance. The attitude follows every sample.
_FORCE_SIGMA_M_S2 = 0.05  # Of one sample of a consumer accelerometer.
_OWN_ERROR = np.eye(3, TURNING.stop)


class Track:
    """Starts from a state that has a heading. Call `catch_up` after each sample."""

    def __init__(self, state: State, history: History, settings: FusionSettings) -> None:
        self._history, self._settings = history, settings
        self._covariances: tuple[Floats, Floats] | None = None  # Of a sample's rate and force.
        self.put(state)

    @property
    def head(self) -> State:
        """The latest state, at most a step behind the samples."""
        return self._states[-1]

    @property
    def start_s(self) -> float:
        """The earliest time to which the filter can go back."""
        return self._states[0].time_s

    def put(self, state: State) -> None:
        """Go on from a corrected state. Epochs come in order, so no earlier one is needed."""
        self._states = [state]
        self._start_step()
        self.catch_up()

    def catch_up(self) -> None:
        """Follow the samples."""
        states, history = self._states, self._history
        if history.end_s < self.head.time_s + _STEP_S:
            return
        while history.end_s >= (end_s := self.head.time_s + _STEP_S):
            states.append(self.head.propagated(end_s, history, self._settings))
        while len(states) > 1 and states[1].time_s < history.end_s - MAX_DELAY_S:
            del states[0]
        self._start_step()

    def state_at(self, time_s: float) -> State:
        """Return the state at a time from `start_s` on."""
        index = bisect.bisect_right([state.time_s for state in self._states], time_s) - 1
        return self._states[index].propagated(time_s, self._history, self._settings)

    def attitude(self, time_s: float, sees_offset: bool) -> Attitude:
        """Return that at a time near the latest sample's.

        If it `sees_offset`, the time was found by the clocks' offset, and has that one's error.
        """
        return self.estimate(time_s, sees_offset)[0]

    def estimate(self, time_s: float, sees_offset: bool) -> tuple[Attitude, Lineage]:
        """Return the same, and what it stems from."""
        state, history = self.head, self._history
        enu_from_body = self._rotation_at(time_s)
        interval_s, row = time_s - state.time_s, history.smooth[RATE]
        rate_rad_s = state.gyro.dot(row)
        effect = _OWN_ERROR.copy()
        effect[:, GYRO] = by_calibration(enu_from_body, interval_s * row)
        if sees_offset:
            effect[:, OFFSET] = enu_from_body.dot(rate_rad_s)
        turned_rad = math.sqrt(rate_rad_s.dot(rate_rad_s)) * interval_s
        shown_rad2 = history.variance_beyond_rad2(time_s) + history.unsure_rad2(state.time_s)
        noise_rad2 = state.turn_variance_rad2(
            abs(interval_s), turned_rad, self._settings, shown_rad2
        )
        noise_rad2 += history.jitter_rad2_s2 * state.covariance[OFFSET, OFFSET]
        covariance_rad2 = effect.dot(state.covariance[TURNING, TURNING]).dot(effect.T)
        covariance_rad2 += (enu_from_body * noise_rad2).dot(enu_from_body.T)
        return Attitude(enu_from_body, covariance_rad2), Lineage(state, effect)

    def inertial(self) -> Inertial:
        """Return the latest sample, calibrated."""
        state, row = self.head, self._history.latest
        self._covariances = self._covariances or self._sample_covariances()
        rate, force = state.gyro.dot(row[RATE]), state.accelerometer.dot(row[FORCE])
        return Inertial(rate, self._covariances[0], force, self._covariances[1])

    def _start_step(self) -> None:
        """Drop what was worked out for the samples since the head before."""
        self._reached = self.head.time_s, self.head.enu_from_body
        self._covariances = None

    def _rotation_at(self, time_s: float) -> Floats:
        """Go on, or back, by the gyro from the time last asked for that the samples had reached."""
        (start_s, attitude), history, gyro = self._reached, self._history, self.head.gyro
        end_s = min(time_s, history.end_s)
        attitude = history.turned(attitude, gyro, start_s, end_s)
        self._reached = end_s, attitude
        return attitude if end_s == time_s else history.turned(attitude, gyro, end_s, time_s)

    def _sample_covariances(self) -> tuple[Floats, Floats]:
        head, history = self.head, self._history
        white_rad2_s2 = math.radians(self._settings.gyro_noise_deg_sqrt_s) ** 2 / history.interval_s
        effect = by_calibration(np.eye(3), history.smooth[FORCE])
        calibration = effect.dot(head.covariance[ACCELEROMETER, ACCELEROMETER]).dot(effect.T)
        return (
            head.rate_covariance(history.smooth) + white_rad2_s2 * np.eye(3),
            calibration + _FORCE_SIGMA_M_S2**2 * np.eye(3),
        )
