"""IMU samples and GNSS attitudes in, an attitude for each sample out, or the reason for none."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import Attitude, Turn, Velocity
from cwls_attitude.fusion import correction, faults
from cwls_attitude.fusion.correction import Observation
from cwls_attitude.fusion.faults import Fault, Probation
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.measurements import Motion, apart_rad, window_s, with_unseen_angle
from cwls_attitude.fusion.pace import Pace
from cwls_attitude.fusion.sensor_check import SensorCheck, is_out_of_range
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import GYRO_BIAS, MAX_OFFSET_S, OFFSET, State
from cwls_attitude.fusion.track import Mark, Track
from cwls_attitude.fusion.units import is_in_degrees
from cwls_attitude.gnss.arrays import Floats

_MAX_GAP_S = 0.5  # Between samples. What happened in a longer one cannot be guessed.
_MAX_UNUSED = 25  # Samples in a row. A driver may give one stamp to a burst of fewer.
_MAX_WAITING = 2000  # Epochs ahead of the samples, as they are in a fast replay.
_MIN_UP = 0.5  # Antennas that are tilted by over 60° lose the sky.


class Aids(NamedTuple):
    """What the IMU says of an epoch. Only `held` rests on the heading of earlier fixes."""

    tilt: Attitude | None = None
    turn: Turn | None = None
    held: Attitude | None = None


class Fusion:
    """Times are seconds from any origin. `place_m` is about where the IMU is in the body frame.

    `trusts_epochs` says that the epochs' times are GNSS time, so that an offset is the IMU's fault.
    Otherwise both clocks are of arrival, and the earlier one is the better. `last_fix` is the
    probability and the count of satellites that the results carry.
    """

    def __init__(self, settings: FusionSettings, place_m: Floats) -> None:
        self.trusts_epochs, self.last_fix = False, (0.0, 0)
        self._settings, self._place_m = settings, place_m
        self._body_from_imu = settings.body_from_imu
        self._check, self._pace, self._probation = SensorCheck(), Pace(), Probation()
        self._track: Track | None = None
        self._waiting: deque[Observation] = deque(maxlen=_MAX_WAITING)
        self._doubt: Fault | None = None  # The last fix contradicted the state; the next decides.
        self._lapse = faults.NO_FIX  # Why there is no heading, while there is none.
        self._fix_before: Observation | None = None
        self._corrected_s = -math.inf  # When a fix was last taken in.
        self._mark: Mark | None = None  # Of the last epoch, if the filter had a state for it.
        self._was_upright = self._was_wild = False

    def follows(self, settings: FusionSettings) -> bool:
        """Take a new limit on coasting. Tell whether these settings are then all in force."""
        limit_deg = settings.max_coasting_sigma_deg
        self._settings = replace(self._settings, max_coasting_sigma_deg=limit_deg)
        return self._settings == settings

    @property
    def offset_s(self) -> float:
        """How much later the IMU's stamps are than the epochs', as far as is known."""
        return self._track.head.offset_s if self._track else 0.0

    @property
    def lead_s(self) -> float:
        """How much later than a stamp the sample is stamped that was taken at its time."""
        return self.offset_s if self.trusts_epochs else max(self.offset_s, 0.0)

    @property
    def lacks_heading(self) -> bool:
        """Whether the next fix may have to start the filter."""
        return not (self._track and self._track.head.has_heading and not self._doubt)

    @property
    def fault(self) -> Fault | None:
        """What is wrong with the IMU, or between it and the fixes."""
        return self._exclusion() or self._pace.fault

    def take(self, time_s: float, sample: ImuSample) -> None:
        """Take in a sample, unless it is no later than the last, has no numbers, or is a glitch."""
        interval_s = time_s - self._pace.sample_s
        is_wild = _MAX_GAP_S < abs(interval_s) < math.inf or is_out_of_range(sample)
        was_wild, self._was_wild = self._was_wild, is_wild
        is_finite = math.isfinite(sum(sample.rate_rad_s.tolist() + sample.force_m_s2.tolist()))
        if is_finite and not -_MAX_GAP_S <= interval_s <= 0 and (was_wild or not is_wild):
            self._take(time_s, sample)
        else:
            self._pace.unused += 1

    def result(self, time_s: float, time_ns: int) -> Fused:
        """Return the attitude for a stamp near that of the latest sample."""
        track, lapse = self._track, self._lapse_now()
        if abs(time_s - self._pace.sample_s) > _MAX_GAP_S:
            lapse = faults.silent(time_s - self._pace.sample_s)
        elif self._pace.unused > _MAX_UNUSED:
            lapse = faults.STUCK
        if lapse or track is None:
            status, reason, _ = lapse or self._lapse
            return Fused(time_ns, status, reason)
        attitude = track.attitude(time_s + self.lead_s, self.trusts_epochs)
        return Fused(time_ns, self._status(), "", attitude, track.inertial(), *self.last_fix)

    def aids(self, time_s: float) -> Aids:
        """Return what may help to solve the epoch at this time. Call it once for each epoch."""
        if not self._pace.see_epoch(time_s):  # A replay has gone back.
            self._waiting.clear()
        before, self._mark = self._mark, None
        track, time_s = self._track, time_s + self.offset_s
        is_reached = track and track.start_s <= time_s <= self._pace.sample_s + MAX_OFFSET_S
        if not track or not is_reached or self._exclusion():
            return Aids()
        state = track.state_at(time_s)
        self._mark = track.mark(state)
        tilt = track.level.tilt_at(time_s)
        if not state.has_heading:
            return Aids(tilt)
        turn = None
        if before and before.state.time_s < time_s:
            turn = track.turn(before, state, time_s - self._corrected_s)
        return Aids(tilt, turn, track.at_epoch(state))

    def completed(self, fix: Attitude, velocities: Sequence[Velocity]) -> Attitude:
        """Return the fix of the last `aids` with the angle that its antennas cannot see."""
        if fix.line_enu is None or self._mark is None or self._track is None:
            return fix
        state, track = self._mark.state, self._track
        motion = Motion.about(state, track.history)
        if not self._agrees(fix, state, motion):
            return fix
        if state.has_heading:
            state = correction.with_velocity(state, velocities, motion, self._pace.interval_s)
        return with_unseen_angle(fix, state)

    def observe(self, time_s: float, fix: Attitude | None, velocities: Sequence[Velocity]) -> None:
        """Take in an epoch, now or once the samples have reached it."""
        if fix or velocities:
            self._waiting.append(Observation(time_s, fix, tuple(velocities)))
            self._correct_due()

    def report(self) -> ImuReport:
        """Return the state as of the latest sample or epoch."""
        track, lapse = self._track, self.fault or self._lapse_now()
        status, reason, _ = lapse or Fault(self._status(), "")
        if track is None or not track.head.has_heading or self.fault:
            return ImuReport(status, reason)
        state = track.head
        return ImuReport(
            status,
            reason,
            -state.values[GYRO_BIAS],
            state.offset_s,
            math.sqrt(state.covariance[OFFSET, OFFSET]),
            math.sqrt(
                track.attitude(self._pace.sample_s, self.trusts_epochs).covariance_enu_rad2[2, 2]
            ),
            max(self._pace.sample_s - self._corrected_s, 0.0),
        )

    def _take(self, time_s: float, sample: ImuSample) -> None:
        interval_s = time_s - self._pace.sample_s
        self._pace.see_sample(time_s)
        if interval_s < 0:  # A replay has gone back.
            self._probation = Probation()
        if not 0 < interval_s <= _MAX_GAP_S:
            self._lapse = faults.interrupted(interval_s) if self._track else self._lapse
            self._track, interval_s = None, 0.0
        if fault := self._check.fault_of(sample, interval_s):
            self._fail(fault)
            return
        row = np.ones(8)
        row[:3] = self._body_from_imu.dot(sample.rate_rad_s)
        row[4:7] = self._body_from_imu.dot(sample.force_m_s2)
        if self._track is None:
            self._track = Track(time_s, row, self._place_m, self._settings)
            self._mark = self._doubt = None
        else:
            self._track.add(time_s, row)
        self._correct_due()

    def _correct_due(self) -> None:
        """The result depends on the times alone, not on the order in which things arrived."""
        while self._waiting and (track := self._track):
            head = track.head
            time_s = self._waiting[0].time_s + head.offset_s
            if self._pace.sample_s < time_s + window_s(head) * head.has_heading:
                return
            observation = self._waiting.popleft()
            if time_s >= track.start_s:
                self._correct(track, track.state_at(time_s), observation)

    def _correct(self, track: Track, state: State, observation: Observation) -> None:
        fix, motion = observation.fix, Motion.about(state, track.history)
        if observation.velocities:
            track.level.see_velocity(observation.time_s, observation.velocities[0].enu_m_s)
        before, self._fix_before = self._fix_before, observation if fix else self._fix_before
        is_far = bool(fix and state.has_heading and correction.contradicts(fix, state, motion))
        if state.has_heading and not is_far and (fix or not self._doubt):
            state = self._update(track, state, observation, motion)
        is_off = not correction.is_plausible(state, motion)
        is_in_doubt = is_far or is_off or not state.has_heading
        if fix and is_in_doubt and is_in_degrees(track.history, state.time_s, observation, before):
            self._fail(faults.in_degrees())
        elif fix and not state.has_heading:
            self._start(track, state, observation, motion)
        elif fix and is_far:
            self._contradicted(track, state, observation, motion)
        elif is_off and state.has_heading:
            self._fail(self._diagnosis())

    def _update(
        self, track: Track, state: State, observation: Observation, motion: Motion
    ) -> State:
        interval_s = self._pace.interval_s
        state = correction.with_velocity(state, observation.velocities, motion, interval_s)
        if observation.fix:
            state = correction.with_fix(state, observation.fix, motion, interval_s)
            self._corrected_s, self._doubt = state.time_s, None
        track.put(state)
        return state

    def _contradicted(
        self, track: Track, state: State, observation: Observation, motion: Motion
    ) -> None:
        """One fix against the state leaves both in doubt. A second one overrules the state."""
        assert observation.fix is not None
        jump_rad = float(np.linalg.norm(apart_rad(state.enu_from_body, observation.fix)))
        if self._doubt:
            self._fail(self._diagnosis(jump_rad))
            self._start(track, track.fresh_state_at(state.time_s), observation, motion)
        else:
            self._doubt = self._diagnosis(jump_rad)

    def _start(self, track: Track, state: State, observation: Observation, motion: Motion) -> None:
        """Give a state the heading of a fix, if gravity agrees with that."""
        assert observation.fix is not None
        states = state, track.fresh_state_at(state.time_s)
        agreeing = [each for each in states if self._agrees(observation.fix, each, motion)]
        if not agreeing:
            self._fail(faults.badly_mounted("gravity is not where the antennas have it"))
        elif (state := correction.aligned(agreeing[0], observation, motion)).has_lost_heading:
            self._lapse = faults.TOO_STEEP
        else:
            track.put(state)
            self._track, self._corrected_s, self._was_upright = track, state.time_s, True
            self._lapse = faults.coasted_too_long(self._settings.max_coasting_sigma_deg)

    def _agrees(self, fix: Attitude, state: State, motion: Motion) -> bool:
        """An IMU that is upside down about the antennas' line shows only in their having a sky."""
        is_upside_down = fix.line_enu is not None and state.enu_from_body[2, 2] < _MIN_UP
        return (self._was_upright or not is_upside_down) and not correction.contradicts(
            fix, state, motion
        )

    def _fail(self, fault: Fault) -> None:
        """Start anew, and keep the IMU out of use until it has behaved for a while."""
        self._probation.begin(fault, self._pace.sample_s)
        self._lapse, self._track, self._mark, self._doubt = fault, None, None, None

    def _diagnosis(self, jump_rad: float | None = None) -> Fault:
        """Name the likeliest cause of a jump of the fixes, or else of a lasting disagreement."""
        if fault := self._pace.fault:
            return fault._replace(probation_s=faults.LASTING_S)
        if fault := self._check.suspicion:
            return fault
        # A stretch of wrong fixes has two jumps, so only a third speaks against the IMU.
        jumps = self._probation.recent(FusedStatus.WRONG_HOLD, self._pace.sample_s)
        if jump_rad is None or jumps >= 2:
            return faults.badly_mounted("the IMU does not move as the antennas do")
        return faults.wrong_hold(jump_rad)

    def _exclusion(self) -> Fault | None:
        """Return what keeps the IMU out of use."""
        return self._probation.fault_at(self._pace.sample_s) or self._doubt

    def _lapse_now(self) -> Fault | None:
        """Return why there is no attitude, if there is none."""
        track, limit_deg = self._track, self._settings.max_coasting_sigma_deg
        if track is None or not track.head.has_heading:
            return self.fault or self._lapse
        is_vague = track.head.covariance[2, 2] > math.radians(limit_deg) ** 2
        if is_vague and self._status() is FusedStatus.COASTING:
            return faults.coasted_too_long(limit_deg)
        return self._exclusion()

    def _status(self) -> FusedStatus:
        is_coasting = self._pace.is_overdue(self._corrected_s)
        return FusedStatus.COASTING if is_coasting else FusedStatus.FUSED
