"""The filter from its first sample to its first fault: what it takes from epochs, and gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import Attitude, Turn, Velocity
from cwls_attitude.fusion import correction, faults
from cwls_attitude.fusion.correction import Observation
from cwls_attitude.fusion.faults import Fault
from cwls_attitude.fusion.measurements import Motion, apart_rad, window_s, with_unseen_angle
from cwls_attitude.fusion.state import MAX_OFFSET_S, State
from cwls_attitude.fusion.track import Mark, Track
from cwls_attitude.fusion.units import is_in_degrees

_MIN_UP = 0.5  # Antennas that are tilted by over 60° lose the sky.

# Names the cause of a jump of the fixes by this angle, or with None of a lasting disagreement.
Diagnosis = Callable[[float | None], Fault]


class Aids(NamedTuple):
    """What the IMU says of an epoch. Only `held` rests on the heading of earlier fixes."""

    tilt: Attitude | None = None
    turn: Turn | None = None
    held: Attitude | None = None


class Filter:
    """Times of epochs are on their own clock. `was_upright` is known of the IMU from before.

    `doubt` is set while the last fix contradicts the state, and the next one is to decide.
    `corrected_s` is when a fix was last taken in. `is_too_steep` is true of the last fix's line.
    """

    def __init__(self, track: Track, diagnosis: Diagnosis, was_upright: bool) -> None:
        self.track, self.was_upright = track, was_upright
        self.doubt: Fault | None = None
        self.corrected_s, self.is_too_steep = -math.inf, False
        self._diagnosis = diagnosis
        self._fix_before: Observation | None = None
        self._mark: Mark | None = None  # Of the last epoch, if it had aids.

    def aids(self, epoch_s: float, is_trusted: bool) -> Aids:
        """Return what may help to solve an epoch. Call it once for each."""
        before, self._mark, track = self._mark, None, self.track
        time_s = epoch_s + track.head.offset_s
        if not (is_trusted and track.start_s <= time_s <= track.history.end_s + MAX_OFFSET_S):
            return Aids()
        state, tilt, turn = track.state_at(time_s), track.level.tilt_at(time_s), None
        self._mark = track.mark(state)
        if not state.has_heading:
            return Aids(tilt)
        if before and before.state.time_s < time_s:
            turn = track.turn(before, state, time_s - self.corrected_s)
        return Aids(tilt, turn, track.at_epoch(state))

    def completed(
        self, fix: Attitude, velocities: Sequence[Velocity], interval_s: float
    ) -> Attitude:
        """Return the fix of the last `aids` with the angle that its antennas cannot see."""
        if fix.line_enu is None or self._mark is None:
            return fix
        state = self._mark.state
        motion = Motion.about(state, self.track.history)
        if not self._agrees(fix, state, motion):
            return fix
        if state.has_heading:
            state = correction.with_velocity(state, velocities, motion, interval_s)
        return with_unseen_angle(fix, state)

    def has_reached(self, epoch_s: float) -> bool:
        """Tell whether the samples reach far enough beyond an epoch. A first fix does not wait."""
        head = self.track.head
        return (
            self.track.history.end_s >= epoch_s + head.offset_s + window_s(head) * head.has_heading
        )

    def correct(self, observation: Observation, interval_s: float) -> Fault | None:
        """Take in an epoch that the samples have reached. Return a fault that ends this filter."""
        track, fix = self.track, observation.fix
        time_s = observation.time_s + track.head.offset_s
        if time_s < track.start_s:
            return None
        state = track.state_at(time_s)
        motion = Motion.about(state, track.history)
        if observation.velocities:
            track.level.see_velocity(observation.time_s, observation.velocities[0].enu_m_s)
        before, self._fix_before = self._fix_before, observation if fix else self._fix_before
        is_far = bool(fix and state.has_heading and correction.contradicts(fix, state, motion))
        if state.has_heading and not is_far and (fix or not self.doubt):
            state = self._updated(state, observation, motion, interval_s)
            if correction.is_plausible(state, motion):
                return None
        elif fix is None:
            return None
        if fix and is_in_degrees(track.history, time_s, observation, before):
            return faults.in_degrees()
        if not state.has_heading:
            return self._start(state, observation, motion)
        return self._contradicted(state, fix) if fix and is_far else self._diagnosis(None)

    def _updated(
        self, state: State, observation: Observation, motion: Motion, interval_s: float
    ) -> State:
        state = correction.with_velocity(state, observation.velocities, motion, interval_s)
        if observation.fix:
            state = correction.with_fix(state, observation.fix, motion, interval_s)
            self.corrected_s, self.doubt = state.time_s, None
        self.track.put(state)
        return state

    def _contradicted(self, state: State, fix: Attitude) -> Fault | None:
        """One fix against the state leaves both in doubt. A second one overrules the state."""
        is_second = self.doubt is not None
        self.doubt = self._diagnosis(float(np.linalg.norm(apart_rad(state.enu_from_body, fix))))
        return self.doubt if is_second else None

    def _start(self, state: State, observation: Observation, motion: Motion) -> Fault | None:
        """Give a state the heading of a fix, if gravity agrees with that."""
        assert observation.fix is not None
        states = state, self.track.fresh_state_at(state.time_s)
        agreeing = [each for each in states if self._agrees(observation.fix, each, motion)]
        if not agreeing:
            return faults.badly_mounted("gravity is not where the antennas have it")
        state = correction.aligned(agreeing[0], observation, motion)
        self.is_too_steep = state.has_lost_heading
        if not self.is_too_steep:
            self.track.put(state)
            self.corrected_s, self.was_upright, self.doubt = state.time_s, True, None
        return None

    def _agrees(self, fix: Attitude, state: State, motion: Motion) -> bool:
        """An IMU that is upside down about the antennas' line shows only in their having a sky."""
        is_inverted = fix.line_enu is not None and state.enu_from_body[2, 2] < _MIN_UP
        is_possible = self.was_upright or not is_inverted
        return is_possible and not correction.contradicts(fix, state, motion)
