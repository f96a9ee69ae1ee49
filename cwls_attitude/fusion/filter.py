"""The filters, from a first sample to a gap or a fault: what they take from epochs, and give."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import Attitude, Turn
from cwls_attitude.estimator.measurements.steps import MIN_STEP_S
from cwls_attitude.fusion import correction, faults
from cwls_attitude.fusion.alignment import aligned
from cwls_attitude.fusion.correction import OUTLIER
from cwls_attitude.fusion.drift import Drift
from cwls_attitude.fusion.faults import Fault
from cwls_attitude.fusion.float_filter import FloatFilter
from cwls_attitude.fusion.history import History
from cwls_attitude.fusion.measurements import (
    LocalMotion,
    WeighedFix,
    of_step,
    window_s,
    with_unseen_angle,
)
from cwls_attitude.fusion.observation import Observation
from cwls_attitude.fusion.priors import MAX_OFFSET_S, OFFSET_S
from cwls_attitude.fusion.rotations import apart_rad
from cwls_attitude.fusion.settings import MAX_HEADING_SIGMA_DEG, FusionSettings
from cwls_attitude.fusion.state import OFFSET, State
from cwls_attitude.fusion.track import Track
from cwls_attitude.gnss.arrays import Floats

_PAUSE_S = 1.5  # After a wrong hold, while the estimator finds its integers anew.


class Aids(NamedTuple):
    """What the IMU says of an epoch. Only `held` rests on earlier fixes."""

    tilt: Attitude | None = None
    turn: Turn | None = None
    held: Attitude | None = None


class Filter:
    """A float filter, and from the first fix on a `track`. Epochs' times are on their own clock.

    `ending` says why there is no track. `doubt` is set while the last fix contradicts the track,
    and the next one is to decide. `corrected_s` is when a fix was last taken in. `has_started` is
    whether there has been a track, in this filter or in one before it.
    """

    def __init__(
        self, history: History, place_m: Floats, settings: FusionSettings, has_started: bool
    ) -> None:
        self.track: Track | None = None
        self.ending: Fault | None = None
        self.doubt: Fault | None = None
        self.corrected_s, self.has_started = -math.inf, has_started
        self._history, self._settings = history, settings
        self._float = FloatFilter(history, place_m, settings)
        self._drift = Drift(history.end_s, settings)
        self._accepted: deque[Observation] = deque(maxlen=4)  # The fixes of the last step.
        self._moving: Observation | None = None  # An epoch with a velocity, about a second ago.
        self._asked: tuple[State, Attitude | None] | None = None  # By the last `aids`.
        self._paused_s = self._doubted_s = -math.inf
        self._misfit = np.zeros(0)  # That of the last step.

    @property
    def offset_s(self) -> float:
        """How much later the IMU's stamps are than the epochs', as far as is known."""
        return self.track.head.offset_s if self.track else 0.0

    def catch_up(self) -> None:
        """Follow the samples."""
        self._float.catch_up()
        if self.track:
            self.track.catch_up()
            if self.track.head.has_lost_heading:
                self.track, self.ending = None, faults.coasted_too_long(MAX_HEADING_SIGMA_DEG)

    def aids(self, epoch_s: float) -> Aids:
        """Return what may help to solve an epoch. Call it once for each."""
        time_s, track, self._asked = epoch_s + self.offset_s, self.track, None
        if not self._float.state.time_s <= time_s <= self._history.end_s + MAX_OFFSET_S:
            return Aids()
        offset_s2 = track.head.covariance[OFFSET, OFFSET] if track else OFFSET_S**2
        floating, tilt, turn = self._float.aids(time_s, offset_s2)
        held = track.attitude(time_s, sees_offset=True) if track and not self.doubt else None
        self._asked = floating, held
        return Aids(tilt, turn, held)

    def completed(self, observation: Observation, fix: Attitude, interval_s: float) -> Attitude:
        """Return the fix of the last `aids` with the angle that its antennas cannot see."""
        if fix.line_enu is None or self._asked is None or self.doubt:
            return fix
        (floating, held), track = self._asked, self.track
        if held is None or track is None:
            first = observation._replace(fix=fix)
            started = aligned(floating, first, self._moving, self._history, self.has_started)
            return with_unseen_angle(fix, started.attitude) if isinstance(started, State) else fix
        if not correction.is_near(fix, held):
            return fix
        if observation.velocities and floating.time_s >= track.start_s:
            # The track takes this epoch only with later samples, and the fix cannot wait for those.
            state = track.state_at(floating.time_s)
            motion = LocalMotion.about(state, self._history)
            held = correction.with_velocity(
                state, observation.velocities, motion, interval_s
            ).attitude
        return with_unseen_angle(fix, held)

    def lead_s(self) -> float:
        """Return how far beyond an epoch the samples should reach. A first fix cannot wait."""
        return self.offset_s + window_s(self.track.head) if self.track else 0.0

    def correct(self, observation: Observation, interval_s: float) -> Fault | None:
        """Take in an epoch that the samples have reached. Return a fault of the IMU that it shows.

        One step that does not fit may be a slip, and a fix may have wrong integers. Two steps that
        are off to the same side are the gyro's fault, and so is a fix that the carriers bear out.
        """
        time_s = observation.time_s + self.offset_s
        if time_s < max(self._float.state.time_s, self.track.start_s if self.track else -math.inf):
            return None
        if observation.step and time_s - observation.step.interval_s < self._history.start_s - 0.1:
            observation = observation._replace(step=None)
        misfit = self._float.see(observation, time_s)
        if self.track:
            misfit, fault = self._follow(self.track, observation, time_s, interval_s)
        else:
            fault = self._start(observation)
        since_s = observation.time_s - self._moving.time_s if self._moving else math.inf
        if observation.velocities and since_s >= MIN_STEP_S:
            self._moving = observation
        if misfit is not None:
            before, self._misfit = self._misfit, misfit
            if len(before) == len(misfit) and before.dot(misfit) > 0:
                return faults.DISAGREES
        return fault

    def _follow(
        self, track: Track, observation: Observation, time_s: float, interval_s: float
    ) -> tuple[Floats | None, Fault | None]:
        """Correct the track. Return the misfit of a step, and any fault that the new state has."""
        state = stepped = track.state_at(time_s)
        motion, misfit = LocalMotion.about(state, self._history), None
        fix = observation.fix and WeighedFix(observation.fix, state)
        if observation.step:
            step = of_step(state, observation.step, self._history, self._settings)
            stepped, misfit = correction.with_step(state, step)
        if fix and correction.contradicts(fix, state, motion):
            if observation.step and self._is_borne_out(observation, state):
                return None, faults.DISAGREES
            self._contradicted(state, fix.fix)
            return np.zeros(0), None  # A wrong track would misjudge the step.
        if self.doubt and not fix:
            return misfit, None
        state = state if fix else stepped  # Two fixes hold the step between them already.
        state = correction.with_velocity(state, observation.velocities, motion, interval_s)
        if fix:
            # A fix that is as expected shows that it was the step that was off.
            if misfit is not None and state.surprise(fix.measurement(state, motion)) < OUTLIER:
                misfit = np.zeros(0)
            state = correction.with_fix(state, fix, motion, interval_s)
            self.corrected_s, self.doubt = time_s, None
            self._accepted.append(observation)
        track.put(self._drift.learned(state) if fix else state)
        return misfit, correction.implausibility(state, motion)

    def _is_borne_out(self, now: Observation, state: State) -> bool:
        """Tell whether a step leads from an accepted fix far nearer to this one than to a state."""
        assert now.fix and now.step
        for before in self._accepted:
            if before.fix and now.steps_from(before):
                body_m = now.step.baseline_body_m
                end_m = before.fix.enu_from_body.dot(body_m) + now.step.enu_m
                to_fix_m, to_state_m = (
                    math.dist(each.enu_from_body.dot(body_m), end_m) for each in (now.fix, state)
                )
                return to_fix_m < to_state_m / 2
        return False

    def _contradicted(self, state: State, fix: Attitude) -> None:
        """A fix against the track leaves both in doubt. Another, a step later, ends it."""
        fault = faults.wrong_hold(float(np.linalg.norm(apart_rad(state.enu_from_body, fix))))
        self._doubted_s = self._doubted_s if self.doubt else state.time_s
        if state.time_s - self._doubted_s >= MIN_STEP_S:
            self.track, self.ending, self._paused_s = None, fault, state.time_s + _PAUSE_S
        self.doubt = fault

    def _start(self, observation: Observation) -> Fault | None:
        """Give the float filter's state the heading of a fix, if gravity agrees with that."""
        state = self._float.state
        if observation.fix and state.time_s >= self._paused_s:
            started = aligned(state, observation, self._moving, self._history, self.has_started)
            self.doubt = None
            if isinstance(started, Fault):
                if started.status.is_fault:
                    return started
                self.ending = started
            else:
                self.track = Track(started, self._history, self._settings)
                self._drift = Drift(state.time_s, self._settings)
                self._accepted.append(observation)
                self.corrected_s, self.has_started, self.ending = state.time_s, True, None
        return correction.implausibility(state, LocalMotion.about(state, self._history))
