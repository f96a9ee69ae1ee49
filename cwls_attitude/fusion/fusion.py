"""IMU samples and GNSS attitudes in, an attitude for each sample out, or the reason for none."""

from __future__ import annotations

import math
import statistics
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import UNKNOWN_ANGLE_VARIANCE_RAD2, Attitude, Turn
from cwls_attitude.fusion import correction, faults
from cwls_attitude.fusion.correction import Observation
from cwls_attitude.fusion.faults import Fault, Probation
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.fusion.history import RATE
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.measurements import Motion, apart_rad, window_s, with_unseen_angle
from cwls_attitude.fusion.sensor_check import SensorCheck
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import GYRO_BIAS, MAX_OFFSET_S, OFFSET, State
from cwls_attitude.fusion.track import MAX_DELAY_S, Track
from cwls_attitude.gnss.arrays import Floats

_MAX_GAP_S = 0.5  # Between samples. What happened in a longer one cannot be guessed.
_SILENCE_S = 1.0  # That an epoch may be ahead of the samples.
_MAX_WAITING = 256  # Epochs: more than that time holds at any receiver's rate.
_LATENCY_S = 0.5  # An epoch that is overdue by this, and half an interval, is taken to be missing.
_MIN_UP = 0.5  # Antennas that are tilted by over 60° lose the sky.
_DEGREES_FACTOR, _DEGREES_RAD_S = 8.0, math.radians(8.0)  # No scale error or bias is so large.


class Aids(NamedTuple):
    """What the IMU says of an epoch. Neither rests on the heading of an earlier fix."""

    tilt: Attitude | None = None
    turn: Turn | None = None


class Fusion:
    """Times are seconds from any origin. `place_m` is about where the IMU is in the body frame.

    `trusts_epochs` says that the epochs' times are GNSS time, so that an offset is the IMU's fault.
    Otherwise both clocks are of arrival, and the earlier one is the better.
    """

    def __init__(self, settings: FusionSettings, place_m: Floats) -> None:
        self.trusts_epochs = False
        self._settings, self._place_m = settings, place_m
        self._body_from_imu = settings.body_from_imu
        self._check, self._probation = SensorCheck(), Probation()
        self._track: Track | None = None
        self._sample_s = self._epoch_s = -math.inf
        self._waiting: deque[Observation] = deque(maxlen=_MAX_WAITING)
        self._intervals_s = deque([1.0], maxlen=5)
        self._timing: Fault | None = None  # What the last epoch showed of the IMU's stamps.
        self._doubt: Fault | None = None  # The last fix contradicted the state; the next decides.
        self._lapse = faults.NO_FIX  # Why there is no heading, while there is none.
        self._last_fix: Observation | None = None
        self._last_velocity: Observation | None = None
        self._corrected_s = -math.inf  # When a fix was last taken in.
        self._before: tuple[float, Floats] | None = None  # The gyro's own turn at the last epoch.
        self._expected: State | None = None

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
    def lacks_heading(self) -> bool:
        """Whether the next fix may have to start the filter."""
        return not (self._track and self._track.head.has_heading and not self._doubt)

    @property
    def fault(self) -> Fault | None:
        """What keeps the IMU out of use."""
        return self._timing or self._probation.fault_at(self._sample_s) or self._doubt

    def add(self, time_s: float, sample: ImuSample, probability: float, satellites: int) -> Fused:
        """Return the attitude at a sample. One that is not finite, or not later, is not used."""
        rate, force = sample.rate_rad_s, sample.force_m_s2
        if time_s < self._sample_s - _MAX_GAP_S:  # A replay has gone back.
            self._sample_s, self._probation, self._track = -math.inf, Probation(), None
        if time_s > self._sample_s and math.isfinite(rate.dot(rate) + force.dot(force)):
            self._take(time_s, sample)
        lapse = self._lapse_now(time_s)
        if lapse or self._track is None:
            status, reason, _ = lapse or self._lapse
            return Fused(sample.time_ns, status, reason)
        results = self._attitude(self._track), self._track.inertial()
        return Fused(sample.time_ns, self._status(), "", *results, probability, satellites)

    def aids(self, time_s: float) -> Aids:
        """Return what may help to solve the epoch at this time. Call it once for each epoch."""
        self._see_epoch(time_s)
        before, self._before, self._expected = self._before, None, None
        track, time_s = self._track, time_s + self.offset_s
        if not track or not track.start_s <= time_s <= self._sample_s + MAX_OFFSET_S or self.fault:
            return Aids()
        self._expected = state = track.state_at(time_s)
        self._before = time_s, track.history.turn_at(time_s)
        covariance_rad2 = np.diag([0.0, 0.0, UNKNOWN_ANGLE_VARIANCE_RAD2])
        covariance_rad2[:2, :2] = state.covariance[:2, :2]
        tilt = Attitude(state.enu_from_body, covariance_rad2)
        if not state.has_heading or before is None or not 0 < time_s - before[0] < MAX_DELAY_S:
            return Aids(tilt)
        return Aids(tilt, track.turn(before[1], before[0], state, time_s - self._corrected_s))

    def completed(self, fix: Attitude) -> Attitude:
        """Return the fix of the last `aids` with the angle that its antennas cannot see."""
        state, track = self._expected, self._track
        if fix.line_enu is None or state is None or track is None:
            return fix
        is_upright = state.has_heading or state.enu_from_body[2, 2] > _MIN_UP
        if not is_upright or correction.contradicts(fix, state, Motion.about(state, track.history)):
            return fix
        return with_unseen_angle(fix, state)

    def observe(self, observation: Observation) -> None:
        """Take in an epoch, now or once the samples have reached it."""
        if observation.fix or observation.velocities:
            self._waiting.append(observation)
            self._correct_due()

    def report(self) -> ImuReport:
        """Return the state as of the latest sample or epoch."""
        track, lapse = self._track, self._lapse_now(self._sample_s)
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
            math.sqrt(self._attitude(track).covariance_enu_rad2[2, 2]),
            max(self._sample_s - self._corrected_s, 0.0),
        )

    def _take(self, time_s: float, sample: ImuSample) -> None:
        interval_s, self._sample_s = time_s - self._sample_s, time_s
        if interval_s > _MAX_GAP_S:
            if self._track:
                self._lapse = faults.silent(interval_s)
            self._track, self._timing, interval_s = None, None, 0.0
        if fault := self._check.fault_of(sample, interval_s):
            self._fail(fault)
            return
        row = np.ones(8)
        row[:3] = self._body_from_imu.dot(sample.rate_rad_s)
        row[4:7] = self._body_from_imu.dot(sample.force_m_s2)
        if self._track is None:
            self._track = Track(time_s, row, self._place_m, self._settings)
            self._before = self._doubt = None
        else:
            self._track.add(time_s, row)
        self._correct_due()

    def _see_epoch(self, time_s: float) -> None:
        if time_s <= self._epoch_s:
            self._waiting.clear()
        elif math.isfinite(self._epoch_s):
            self._intervals_s.append(time_s - self._epoch_s)
        self._epoch_s, ahead_s, self._timing = time_s, self._sample_s - time_s, None
        if ahead_s > MAX_DELAY_S:
            self._timing = faults.off_the_clock(ahead_s)
        elif ahead_s < -_SILENCE_S:
            self._timing = faults.silent(-ahead_s if math.isfinite(ahead_s) else None)

    def _correct_due(self) -> None:
        """The result depends on the times alone, not on the order in which things arrived."""
        while self._waiting and (track := self._track):
            head = track.head
            time_s = self._waiting[0].time_s + head.offset_s
            if self._sample_s < time_s + window_s(head) * head.has_heading:
                return
            observation = self._waiting.popleft()
            if time_s >= track.start_s:
                self._correct(track, track.state_at(time_s), observation)

    def _correct(self, track: Track, state: State, observation: Observation) -> None:
        fix, motion = observation.fix, Motion.about(state, track.history)
        self._follow_acceleration(track, observation)
        if not state.has_heading:
            if fix:
                self._start(track, state, observation, motion)
        elif fix and correction.contradicts(fix, state, motion):
            fault = self._diagnosis(track, state, observation)
            if self._doubt:
                self._fail(fault)
                self._start(track, track.fresh_state_at(state.time_s), observation, motion)
            else:
                self._doubt = fault
        elif fix or not self._doubt:
            if observation.velocities:
                state = correction.with_velocity(state, observation.velocities[0], motion)
            if fix:
                state = correction.with_fix(state, fix, motion)
                self._corrected_s, self._doubt = state.time_s, None
            track.put(state)
            if not correction.is_plausible(state):
                self._fail(self._diagnosis(track, state, observation, is_lasting=True))
        self._last_fix = observation if fix else self._last_fix

    def _start(self, track: Track, state: State, observation: Observation, motion: Motion) -> None:
        """Give a state the heading of a fix, if gravity agrees with that."""
        fix = observation.fix
        assert fix is not None
        for each in (state, track.fresh_state_at(state.time_s)):
            is_upright = fix.line_enu is None or each.enu_from_body[2, 2] > _MIN_UP
            if is_upright and not correction.contradicts(fix, each, motion):
                track.put(correction.aligned(each, observation, motion))
                self._track, self._corrected_s, self._doubt = track, state.time_s, None
                self._lapse = faults.coasted_too_long(self._settings.max_coasting_sigma_deg)
                return
        self._fail(faults.badly_mounted("gravity is not where the antennas have it"))

    def _fail(self, fault: Fault) -> None:
        """Start anew, and keep the IMU out of use until it has behaved for a while."""
        self._probation.begin(fault, self._sample_s)
        self._lapse, self._track, self._before, self._doubt = fault, None, None, None

    def _diagnosis(
        self, track: Track, state: State, observation: Observation, is_lasting: bool = False
    ) -> Fault:
        """Name the likeliest cause of the IMU's and the antennas' disagreement."""
        fix, last = observation.fix, self._last_fix
        if self._check.is_still:
            return faults.frozen()
        if fix and last and last.fix and 0 < observation.time_s - last.time_s < MAX_DELAY_S:
            interval_s = observation.time_s - last.time_s
            durations_s, rows, _ = track.history.span(state.time_s - interval_s, state.time_s)
            gyro_rad = float(np.linalg.norm(durations_s.dot(rows[:, RATE])[:3]))
            antennas_rad = float(np.linalg.norm(apart_rad(last.fix.enu_from_body, fix)))
            if gyro_rad > max(_DEGREES_FACTOR * antennas_rad, _DEGREES_RAD_S * interval_s):
                return faults.in_degrees()
        is_repeat = self._probation.is_repeat(FusedStatus.WRONG_HOLD, self._sample_s)
        if fix is None or is_lasting or is_repeat:
            return faults.badly_mounted("the IMU does not move as the antennas do")
        return faults.wrong_hold(float(np.linalg.norm(apart_rad(state.enu_from_body, fix))))

    def _follow_acceleration(self, track: Track, now: Observation) -> None:
        """Tell the track how hard the platform accelerates, over a second or more."""
        last = self._last_velocity
        if not now.velocities or (last and 0 <= now.time_s - last.time_s < 0.95):
            return
        self._last_velocity, track.acceleration_m_s2 = now, None
        if last and 0 < now.time_s - last.time_s < MAX_DELAY_S:
            change_m_s = now.velocities[0].enu_m_s - last.velocities[0].enu_m_s
            track.acceleration_m_s2 = math.hypot(*change_m_s.tolist()) / (now.time_s - last.time_s)

    def _lapse_now(self, time_s: float) -> Fault | None:
        """Return why there is no attitude, if there is none."""
        if fault := self.fault:
            is_behind = fault.status is FusedStatus.IMU_SILENT and self._track is not None
            has_caught_up = is_behind and time_s > self._epoch_s - _SILENCE_S
            if not has_caught_up:
                return fault
        if time_s > self._sample_s + _MAX_GAP_S:
            return faults.silent(time_s - self._sample_s if self._track else None)
        if self._track is None or not self._track.head.has_heading:
            return self._lapse
        limit_deg = self._settings.max_coasting_sigma_deg
        if self._track.head.covariance[2, 2] > math.radians(limit_deg) ** 2:
            return faults.coasted_too_long(limit_deg) if self._is_coasting() else None
        return None

    def _is_coasting(self) -> bool:
        due_s = 1.5 * statistics.median(self._intervals_s) + _LATENCY_S
        return self._sample_s - self._corrected_s > due_s

    def _status(self) -> FusedStatus:
        return FusedStatus.COASTING if self._is_coasting() else FusedStatus.FUSED

    def _attitude(self, track: Track) -> Attitude:
        return track.attitude(self.trusts_epochs or self.offset_s > 0, self.trusts_epochs)
