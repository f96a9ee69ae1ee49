"""How the IMU's samples and the epochs keep pace with each other."""

from __future__ import annotations

import math
import statistics
from collections import deque

from cwls_attitude.estimator.measurements.steps import MIN_STEP_S
from cwls_attitude.fusion import faults
from cwls_attitude.fusion.faults import Fault
from cwls_attitude.fusion.history import MAX_DELAY_S

_MAX_LEAD_S = 1.0  # Of an epoch over the samples.
_MAX_INTERVAL_S = 2.0  # Between sparser epochs the gyro counts as alone.
# The filter takes epochs no closer than this. The gyro is far better than they are over so short a
# time, and most of their errors last, so more would add load and little else.
_SPACING_S = MIN_STEP_S
_LATENCY_S = 0.5  # An epoch that is overdue by this, and half an interval, is taken to be missing.


class Pace:
    """`sample_s` is the latest sample's time, and `interval_s` the usual one between epochs.

    `unused` counts the samples that have come since, and were of no use.
    """

    def __init__(self) -> None:
        self.sample_s = self._epoch_s = -math.inf
        self.interval_s, self.unused = 1.0, 0
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._heard_s = math.inf  # The first epoch since the latest sample.
        self._ahead_s = 0.0  # The samples of the latest epoch, when that came.
        self._was_behind = False  # At the epoch before too, and yet samples have come since.

    def see_sample(self, time_s: float) -> None:
        """Take in a sample's time."""
        self.sample_s, self._heard_s, self.unused = time_s, math.inf, 0

    def see_epoch(self, time_s: float) -> bool:
        """Take in an epoch's time, and tell whether it is later than the one before."""
        interval_s, self._epoch_s = time_s - self._epoch_s, time_s
        self._was_behind = self._heard_s == math.inf and -math.inf < self._ahead_s < -_MAX_LEAD_S
        self._heard_s, self._ahead_s = min(self._heard_s, time_s), self.sample_s - time_s
        if 0 < interval_s < math.inf:
            self._intervals_s.append(interval_s)
            self.interval_s = statistics.median_low(self._intervals_s)
        return interval_s > 0

    @property
    def fault(self) -> Fault | None:
        """What is wrong with the samples' times, if anything."""
        behind_s = self._epoch_s - self.sample_s
        if behind_s > _MAX_LEAD_S and self._epoch_s - self._heard_s >= _MAX_LEAD_S / 2:
            return faults.silent(behind_s)
        if _MAX_LEAD_S < behind_s < math.inf and self._was_behind:
            return faults.off_the_clock(-behind_s)
        return faults.off_the_clock(self._ahead_s) if self._ahead_s > MAX_DELAY_S else None

    @property
    def spacing_s(self) -> float:
        """The usual time between the epochs that the filter takes."""
        return self.interval_s * math.ceil(_SPACING_S / self.interval_s)

    def is_due(self, time_s: float, last_s: float) -> bool:
        """Tell whether the filter should take an epoch, having last taken one at this time."""
        return not 0 <= time_s - last_s < _SPACING_S

    def is_overdue(self, last_s: float) -> bool:
        """Tell whether another epoch should have followed one at this time."""
        return self.sample_s - last_s > 1.5 * min(self.interval_s, _MAX_INTERVAL_S) + _LATENCY_S
