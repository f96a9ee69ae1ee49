"""The tilt from gravity alone. No fix enters it, so it may help to judge fixes."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.attitude import UNKNOWN_ANGLE_VARIANCE_RAD2, Attitude
from cwls_attitude.fusion.history import History
from cwls_attitude.fusion.measurements import of_standstill
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import State
from cwls_attitude.gnss.arrays import Floats

_STEP_S = 0.25
# Without a heading, acceleration is noise. Its density is its square times how long it lasts.
_SHAKING_M2_S3, _MANOEUVRE_S = 0.2, 10.0
_USUAL_ACCELERATION_M_S2 = 0.7  # Where GNSS does not tell.
# Between two velocities. Over less, their noise would pass for acceleration.
_VELOCITIES_S = 0.95, 5.0


class Level:
    """A filter that never has a heading, and takes the force for gravity on average."""

    def __init__(self, state: State, history: History, settings: FusionSettings) -> None:
        self._state, self._history, self._settings = state, history, settings
        self._velocity: tuple[float, Floats] = -math.inf, np.zeros(3)  # With its time.
        self._acceleration_m_s2 = _USUAL_ACCELERATION_M_S2

    def see_velocity(self, time_s: float, velocity_m_s: Floats) -> None:
        """Learn how hard the platform accelerates, which says how far the force is from gravity."""
        before_s, before_m_s = self._velocity
        if time_s - before_s < _VELOCITIES_S[0]:
            return
        self._velocity, self._acceleration_m_s2 = (time_s, velocity_m_s), _USUAL_ACCELERATION_M_S2
        if time_s - before_s < _VELOCITIES_S[1]:
            self._acceleration_m_s2 = math.dist(velocity_m_s, before_m_s) / (time_s - before_s)

    def catch_up(self) -> None:
        """Follow the samples."""
        while self._history.end_s >= (end_s := self._state.time_s + _STEP_S):
            state = self._state.propagated(end_s, self._history, self._settings)
            self._state = self.levelled(state, _STEP_S)

    def levelled(self, state: State, interval_s: float) -> State:
        """Correct a state that has no heading by the velocity that it gained in this time."""
        is_known = state.time_s - self._velocity[0] < _VELOCITIES_S[1]
        size_m_s2 = self._acceleration_m_s2 if is_known else _USUAL_ACCELERATION_M_S2
        density_m2_s3 = _SHAKING_M2_S3 + size_m_s2**2 * _MANOEUVRE_S
        return state.corrected(of_standstill(state, density_m2_s3 * interval_s)).without_heading()

    def tilt_at(self, time_s: float) -> Attitude:
        """Return an attitude of unknown heading, at a time that the samples about cover."""
        state, turn_at = self._state, self._history.turn_at
        interval_s = time_s - state.time_s
        drift_rad2_s2 = state.rate_covariance(self._history.smooth)[:2, :2].trace() / 2
        covariance_rad2 = np.diag([0.0, 0.0, UNKNOWN_ANGLE_VARIANCE_RAD2])
        covariance_rad2[:2, :2] = state.covariance[:2, :2] + drift_rad2_s2 * interval_s**2 * np.eye(
            2
        )
        turn = turn_at(state.time_s).T.dot(turn_at(time_s))
        return Attitude(state.enu_from_body.dot(turn), covariance_rad2)
