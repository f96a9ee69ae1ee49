"""IMU samples and GNSS attitudes in, an attitude for each sample out, or the reason for none."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.fusion import faults
from cwls_attitude.fusion.faults import Fault
from cwls_attitude.fusion.filter import Aids, Filter
from cwls_attitude.fusion.fused import Fused, FusedStatus, ImuReport
from cwls_attitude.fusion.health.glitches import MAX_GAP_S, Glitches
from cwls_attitude.fusion.health.health import ImuMonitor
from cwls_attitude.fusion.history import MAX_DELAY_S, History
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.observation import Observation
from cwls_attitude.fusion.pace import Pace
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import GYRO_BIAS, OFFSET
from cwls_attitude.gnss.arrays import Floats

_MAX_UNUSED = 25  # Samples in a row. A driver may give one stamp to a burst of fewer.
_NEWS_SIGMAS = 5.0  # A fix whose heading is so many times surer than the filter's cannot wait.
_MAX_WAITING = 2000  # Epochs ahead of the samples, as they are in a fast replay.


class Fusion:
    """Checks the samples, and runs a `Filter` while the IMU's `ImuMonitor` allows it.

    Times are seconds from any origin. `place_m` is about where the IMU is in the body frame. If
    they run `backwards`, they are the stamps with their sign changed.
    """

    def __init__(self, settings: FusionSettings, place_m: Floats, backwards: bool = False) -> None:
        self._settings, self._place_m = settings, place_m
        self._earlier = min if backwards else max  # Of an offset and zero: the earlier clock's.
        self._scales = settings.imu_gyro_scale + settings.imu_accel_scale
        self._row_from_values = np.zeros((8, 7))  # The values have a one appended.
        self._row_from_values[:3, :3] = self._row_from_values[4:7, 3:6] = settings.body_from_imu
        self._row_from_values[3::4, 6] = 1.0
        self._glitches, self._pace, self._health = Glitches(), Pace(), ImuMonitor(settings)
        self._history: History | None = None
        self._filter: Filter | None = None
        self._ending = faults.NO_FIX  # What ended the filter before this one.
        self._waiting: deque[Observation] = deque(maxlen=_MAX_WAITING)
        self._published = Observation(-math.inf)  # The last epoch whose fix was.
        self._taken_s = self._taken_fix_s = -math.inf  # The last epochs that the filter was given.
        self._held: Attitude | None = None  # The filter's attitude at the last epoch.
        self._has_started = self._is_gnss_time = False

    def follows(self, settings: FusionSettings) -> bool:
        """Take a new limit on coasting. Tell whether these settings are then all in force."""
        limit_deg = settings.max_coasting_sigma_deg
        self._settings = replace(self._settings, max_coasting_sigma_deg=limit_deg)
        return self._settings == settings

    @property
    def offset_s(self) -> float:
        """How much later the IMU's stamps are than the epochs', as far as is known."""
        return self._filter.offset_s if self._filter else 0.0

    @property
    def lacks_heading(self) -> bool:
        """Whether the next fix may have to start or overrule the filter."""
        return not (self._filter and self._filter.track and not self._filter.doubt)

    @property
    def fault(self) -> Fault | None:
        """What is wrong with the IMU, or between it and the fixes."""
        running = self._filter
        between = running and (running.doubt or running.ending)
        between = between if between and between.status.is_fault else None
        return self._pace.fault or self._health.fault or between

    def take(self, time_s: float, sample: ImuSample) -> None:
        """Take in a sample, unless it is no later than the last, has no numbers, or is a glitch."""
        readings = sample.rate_rad_s.tolist() + sample.force_m_s2.tolist()
        self._pace.unused += 1
        scaled = [value * scale for value, scale in zip(readings, self._scales, strict=True)]
        for confirmed in self._glitches.confirmed(time_s, scaled):
            self._add(*confirmed)

    def result(self, time_s: float, time_ns: int) -> Fused:
        """Return the attitude for a stamp near that of the latest sample."""
        lapse = faults.STUCK if self._pace.unused > _MAX_UNUSED else self._lapse()
        ahead_s = time_s - self._pace.sample_s
        if not -MAX_GAP_S - max(self.offset_s, 0.0) <= ahead_s <= MAX_GAP_S:
            lapse = faults.silent(ahead_s)
        elif self._glitches.doubts(time_s):
            lapse = faults.WENT_BACK
        if lapse or not (self._filter and (track := self._filter.track)):
            return Fused(time_ns, *(lapse or self._ending))
        time_s += self.offset_s if self._is_gnss_time else self._earlier(self.offset_s, 0.0)
        (attitude, lineage), fix = track.estimate(time_s, self._is_gnss_time), self._published
        status, inertial = self._status(self._filter), track.inertial()
        return Fused(
            time_ns, status, "", attitude, inertial, fix.probability, fix.satellites, lineage
        )

    def aids(self, time_s: float, is_gnss_time: bool) -> Aids:
        """Return what may help to solve the epoch at this time. Call it once for each epoch.

        If that `is_gnss_time`, an offset of the clocks is the IMU's fault. Otherwise both clocks
        are of arrival, and the earlier one is the better.
        """
        self._is_gnss_time = is_gnss_time
        if not self._pace.see_epoch(time_s):  # A replay has gone back.
            self._waiting.clear()
        aids = self._filter.aids(time_s) if self._filter else Aids()
        self._held = aids.held
        return aids

    def completed(self, observation: Observation, fix: Attitude) -> Attitude:
        """Return the fix of the last `aids` with the angle that its antennas cannot see."""
        return (
            self._filter.completed(observation, fix, self._pace.spacing_s) if self._filter else fix
        )

    def wants(self, time_s: float, fix: Attitude | None) -> bool:
        """Tell whether the filter needs the epoch of the last `aids`, and so its velocities."""
        if fix is None:
            return self._pace.is_due(time_s, self._taken_s)
        held_rad2 = self._held.covariance_enu_rad2[2, 2] if self._held else 0.0
        is_news = held_rad2 > _NEWS_SIGMAS**2 * fix.covariance_enu_rad2[2, 2]
        return self._pace.is_due(time_s, self._taken_fix_s) or self.lacks_heading or bool(is_news)

    def observe(self, observation: Observation) -> None:
        """Take in an epoch, now or once the samples have reached it. One with a step is needed."""
        time_s, fix = observation.time_s, observation.fix
        if observation.satellites:
            self._published = observation
        if observation.step or (self.wants(time_s, fix) and (fix or observation.velocities)):
            self._taken_s, self._taken_fix_s = time_s, time_s if fix else self._taken_fix_s
            self._waiting.append(observation)
            self._correct_due()

    def report(self) -> ImuReport:
        """Return the state as of the latest sample or epoch."""
        running, lapse, now_s = self._filter, self.fault or self._lapse(), self._pace.sample_s
        passed_over = self._glitches.passed_over
        if running is None or running.track is None or self.fault:
            return ImuReport(*(lapse or self._ending), passed_over=passed_over)
        state, attitude = running.track.head, running.track.attitude(now_s, self._is_gnss_time)
        return ImuReport(
            *(lapse or Fault(self._status(running), "")),
            -state.values[GYRO_BIAS],
            state.offset_s,
            math.sqrt(state.covariance[OFFSET, OFFSET]),
            math.sqrt(attitude.covariance_enu_rad2[2, 2]),
            max(now_s - self._fixed_s(running), 0.0),
            passed_over,
        )

    def _add(self, time_s: float, values: list[float]) -> None:
        interval_s, row = time_s - self._pace.sample_s, self._row_from_values.dot([*values, 1.0])
        self._pace.see_sample(time_s)
        if self._history and 0 < interval_s <= MAX_GAP_S:
            self._history.add(time_s, row)
        else:
            if self._history:
                self._filter, self._ending = None, faults.interrupted(interval_s)
            self._history, interval_s = History(time_s, row), 0.0
        self._health.take(values, interval_s)
        self._health.catch_up(self._history)
        if self._health.fault:
            self._filter, self._ending = None, faults.NO_FIX
        elif self._filter:
            self._filter.catch_up()
        else:
            self._filter = Filter(self._history, self._place_m, self._settings, self._has_started)
        self._correct_due()

    def _correct_due(self) -> None:
        """The result depends on the times alone, not on the order in which things arrived."""
        while self._waiting and (history := self._history):
            lead_s = self._filter.lead_s() if self._filter else 0.0
            if history.end_s < self._waiting[0].time_s + lead_s:
                return
            observation = self._waiting.popleft()
            if observation.time_s < history.end_s - MAX_DELAY_S:
                continue
            self._health.see(observation)
            if running := self._filter:
                if fault := running.correct(observation, self._pace.spacing_s):
                    self._filter = None
                    self._health.alarm(fault)
                self._has_started = running.has_started

    def _lapse(self) -> Fault | None:
        """Return why there is no attitude, if there is none."""
        running, limit_deg = self._filter, self._settings.max_coasting_sigma_deg
        if running is None or running.track is None:
            return self.fault or (running and running.ending) or self._ending
        is_vague = running.track.head.covariance[2, 2] > math.radians(limit_deg) ** 2
        if is_vague and self._status(running) is FusedStatus.COASTING:
            return self.fault or faults.coasted_too_long(limit_deg)
        return running.doubt

    def _fixed_s(self, running: Filter) -> float:
        """Return the time of the last fix: that taken in, or one so near that it was not needed."""
        published_s = self._published.time_s + self.offset_s
        return max(
            running.corrected_s, min(published_s, running.corrected_s + self._pace.spacing_s)
        )

    def _status(self, running: Filter) -> FusedStatus:
        is_coasting = self._pace.is_overdue(self._fixed_s(running))
        return FusedStatus.COASTING if is_coasting else FusedStatus.FUSED
