"""IMU samples and GNSS attitudes in, an attitude for each sample out, or the reason for none."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cwls_attitude.estimator.attitude import Attitude, Velocity
from cwls_attitude.fusion import faults
from cwls_attitude.fusion.correction import Observation
from cwls_attitude.fusion.faults import Fault, Probation
from cwls_attitude.fusion.filter import Aids, Filter
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.pace import Pace
from cwls_attitude.fusion.sensor_check import SensorCheck, is_out_of_range
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import GYRO_BIAS, OFFSET
from cwls_attitude.fusion.track import Track
from cwls_attitude.gnss.arrays import Floats

_MAX_GAP_S = 0.5  # Between samples. What happened in a longer one cannot be guessed.
_MAX_UNUSED = 25  # Samples in a row. A driver may give one stamp to a burst of fewer.
_MAX_WAITING = 2000  # Epochs ahead of the samples, as they are in a fast replay.


class Fusion:
    """Checks the samples, and starts a new `Filter` after each fault.

    Times are seconds from any origin. `place_m` is about where the IMU is in the body frame.
    `trusts_epochs` says that the epochs' times are GNSS time, so that an offset is the IMU's fault.
    Otherwise both clocks are of arrival, and the earlier one is the better. `last_fix` is the
    probability and the count of satellites that the results carry.
    """

    def __init__(self, settings: FusionSettings, place_m: Floats) -> None:
        self.trusts_epochs, self.last_fix = False, (0.0, 0)
        self._settings, self._place_m = settings, place_m
        self._body_from_imu = settings.body_from_imu
        self._check, self._pace, self._probation = SensorCheck(), Pace(), Probation()
        self._filter: Filter | None = None
        self._ending = faults.NO_FIX  # What ended the filter before this one.
        self._waiting: deque[Observation] = deque(maxlen=_MAX_WAITING)
        self._was_upright = self._was_wild = False

    def follows(self, settings: FusionSettings) -> bool:
        """Take a new limit on coasting. Tell whether these settings are then all in force."""
        limit_deg = settings.max_coasting_sigma_deg
        self._settings = replace(self._settings, max_coasting_sigma_deg=limit_deg)
        return self._settings == settings

    @property
    def offset_s(self) -> float:
        """How much later the IMU's stamps are than the epochs', as far as is known."""
        return self._filter.track.head.offset_s if self._filter else 0.0

    @property
    def lacks_heading(self) -> bool:
        """Whether the next fix may have to start or overrule the filter."""
        return not (self._filter and self._filter.track.head.has_heading and not self._filter.doubt)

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
        if not is_finite or -_MAX_GAP_S <= interval_s <= 0 or (is_wild and not was_wild):
            self._pace.unused += 1
            return
        self._pace.see_sample(time_s)
        if interval_s < 0:  # A replay has gone back.
            self._probation = Probation()
        is_continued = 0 < interval_s <= _MAX_GAP_S
        if self._filter and not is_continued:
            self._filter, self._ending = None, faults.interrupted(interval_s)
        if fault := self._check.fault_of(sample, interval_s if is_continued else 0.0):
            self._fail(fault)
        else:
            self._filter_sample(time_s, sample)
            self._correct_due()

    def result(self, time_s: float, time_ns: int) -> Fused:
        """Return the attitude for a stamp near that of the latest sample."""
        lapse = faults.STUCK if self._pace.unused > _MAX_UNUSED else self._lapse()
        if abs(time_s - self._pace.sample_s) > _MAX_GAP_S:
            lapse = faults.silent(time_s - self._pace.sample_s)
        if lapse or self._filter is None:
            status, reason, _ = lapse or self._ending
            return Fused(time_ns, status, reason)
        time_s += self.offset_s if self.trusts_epochs else max(self.offset_s, 0.0)
        track, status = self._filter.track, self._status(self._filter)
        attitude = track.attitude(time_s, self.trusts_epochs)
        return Fused(time_ns, status, "", attitude, track.inertial(), *self.last_fix)

    def aids(self, time_s: float) -> Aids:
        """Return what may help to solve the epoch at this time. Call it once for each epoch."""
        if not self._pace.see_epoch(time_s):  # A replay has gone back.
            self._waiting.clear()
        return self._filter.aids(time_s, not self._exclusion()) if self._filter else Aids()

    def completed(self, fix: Attitude, velocities: Sequence[Velocity]) -> Attitude:
        """Return the fix of the last `aids` with the angle that its antennas cannot see."""
        return (
            self._filter.completed(fix, velocities, self._pace.interval_s) if self._filter else fix
        )

    def observe(self, time_s: float, fix: Attitude | None, velocities: Sequence[Velocity]) -> None:
        """Take in an epoch, now or once the samples have reached it."""
        if fix or velocities:
            self._waiting.append(Observation(time_s, fix, tuple(velocities)))
            self._correct_due()

    def report(self) -> ImuReport:
        """Return the state as of the latest sample or epoch."""
        running, lapse, now_s = self._filter, self.fault or self._lapse(), self._pace.sample_s
        if running is None or self.fault or not running.track.head.has_heading:
            status, reason, _ = lapse or self._ending
            return ImuReport(status, reason)
        status, reason, _ = lapse or Fault(self._status(running), "")
        state, attitude = running.track.head, running.track.attitude(now_s, self.trusts_epochs)
        return ImuReport(
            status,
            reason,
            -state.values[GYRO_BIAS],
            state.offset_s,
            math.sqrt(state.covariance[OFFSET, OFFSET]),
            math.sqrt(attitude.covariance_enu_rad2[2, 2]),
            max(now_s - running.corrected_s, 0.0),
        )

    def _filter_sample(self, time_s: float, sample: ImuSample) -> None:
        row = np.ones(8)
        row[:3] = self._body_from_imu.dot(sample.rate_rad_s)
        row[4:7] = self._body_from_imu.dot(sample.force_m_s2)
        if self._filter:
            self._filter.track.add(time_s, row)
            self._was_upright = self._filter.was_upright
        else:
            track = Track(time_s, row, self._place_m, self._settings)
            self._filter = Filter(track, self._diagnosis, self._was_upright)

    def _correct_due(self) -> None:
        """The result depends on the times alone, not on the order in which things arrived."""
        while self._waiting and self._filter and self._filter.has_reached(self._waiting[0].time_s):
            if fault := self._filter.correct(self._waiting.popleft(), self._pace.interval_s):
                self._fail(fault)

    def _fail(self, fault: Fault) -> None:
        """Start anew, and keep the IMU out of use until it has behaved for a while."""
        self._probation.begin(fault, self._pace.sample_s)
        self._filter, self._ending = None, fault

    def _diagnosis(self, jump_rad: float | None) -> Fault:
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
        doubt = self._filter.doubt if self._filter else None
        return self._probation.fault_at(self._pace.sample_s) or doubt

    def _lapse(self) -> Fault | None:
        """Return why there is no attitude, if there is none."""
        running, limit_deg = self._filter, self._settings.max_coasting_sigma_deg
        if running is None or running.corrected_s == -math.inf:
            is_too_steep = running is not None and running.is_too_steep
            return self.fault or (faults.TOO_STEEP if is_too_steep else self._ending)
        state = running.track.head
        is_vague = state.covariance[2, 2] > math.radians(limit_deg) ** 2
        if not state.has_heading or (is_vague and self._status(running) is FusedStatus.COASTING):
            return self.fault or faults.coasted_too_long(limit_deg)
        return self._exclusion()

    def _status(self, running: Filter) -> FusedStatus:
        is_coasting = self._pace.is_overdue(running.corrected_s)
        return FusedStatus.COASTING if is_coasting else FusedStatus.FUSED
