"""The last seconds of IMU samples, so that the filter can go back to an epoch that comes late."""

from __future__ import annotations

import bisect
from typing import NamedTuple

import numpy as np

from cwls_attitude.fusion.rotations import rotation
from cwls_attitude.gnss.arrays import Floats

RATE, FORCE = slice(0, 4), slice(4, 8)  # Of a row: each is three values and a one, for the bias.

_JERK_RAD_S3 = 10.0  # Of a lively platform. It only counts where samples are missing.
_SMOOTHING_S = 0.03  # Takes vibration out of the rate that is extrapolated.
_TREND_S, _JITTER_S = 0.1, 2.0  # The rate's departures from a mean over the first, over the second.


class Span(NamedTuple):
    """Stretches of time (n,), their mean rows (n, 8), and their integration's variance (3,)."""

    durations_s: Floats
    rows: Floats
    variance_rad2: Floats


class History:
    """Samples in the body frame. Between two of them their mean holds.

    `jitter_rad2_s2` (3,) is the variance of the rate's changes within a tenth of a second.
    """

    def __init__(self, time_s: float, row: Floats, gyro: Floats) -> None:
        self._times_s, self._means, self._changes = [time_s], [row], [np.zeros(3)]
        self._turns = [np.eye(3)]  # The body at each sample, in the body at the first.
        self._gyro = gyro
        self.latest = self.smooth = self._trend = row
        self.jitter_rad2_s2 = np.zeros(3)

    @property
    def end_s(self) -> float:
        """The latest sample's time."""
        return self._times_s[-1]

    def add(self, time_s: float, row: Floats) -> None:
        """Take in a later sample."""
        duration_s, change = time_s - self.end_s, row - self.latest
        mean = row - change / 2
        self._times_s.append(time_s)
        self._means.append(mean)
        self._changes.append(change[:3])
        self._turns.append(self._turns[-1].dot(self._step(mean, duration_s)))
        self.latest = row
        self.smooth = self.smooth + min(duration_s / _SMOOTHING_S, 1.0) * (row - self.smooth)
        departure = row - self._trend
        self._trend = self._trend + min(duration_s / _TREND_S, 1.0) * departure
        self.jitter_rad2_s2 += duration_s / _JITTER_S * (departure[:3] ** 2 - self.jitter_rad2_s2)

    def forget_before(self, time_s: float) -> None:
        """Drop what is no longer needed."""
        count = max(bisect.bisect_left(self._times_s, time_s) - 1, 0)
        for column in (self._times_s, self._means, self._changes, self._turns):
            del column[:count]

    def recalibrate(self, gyro: Floats, since_s: float) -> None:
        """Integrate the rates from this time on with another calibration (3, 4)."""
        self._gyro, times_s = gyro, self._times_s
        for index in range(max(bisect.bisect_right(times_s, since_s), 1), len(times_s)):
            step = self._step(self._means[index], times_s[index] - times_s[index - 1])
            self._turns[index] = self._turns[index - 1].dot(step)

    def turn_at(self, time_s: float) -> Floats:
        """Return the body's rotation at a time by the gyro alone, in some fixed frame."""
        if time_s == self.end_s:
            return self._turns[-1]
        index = bisect.bisect_left(self._times_s, time_s)
        mean = self._means[index] if index < len(self._means) else self.smooth
        index = min(index, len(self._means) - 1)
        return np.asarray(self._turns[index].dot(self._step(mean, time_s - self._times_s[index])))

    def span(self, start_s: float, end_s: float) -> Span:
        """Return the time between two instants. Outside the samples, the nearest rate goes on."""
        times_s = self._times_s
        first, last = bisect.bisect_right(times_s, start_s), bisect.bisect_left(times_s, end_s)
        last = max(first, last)
        edges_s = np.array([start_s, *times_s[first:last], end_s])
        durations_s = edges_s[1:] - edges_s[:-1]
        is_beyond = last == len(times_s)
        rows = np.array(self._means[first : last + 1] + [self.smooth] * is_beyond)
        changes = np.array(self._changes[first : last + 1] + [np.zeros(3)] * is_beyond)
        # A change between two samples may have come at any time between them.
        variance_rad2 = (durations_s**2).dot(changes**2) / 12
        gaps_s = np.diff(times_s[max(first - 1, 0) : last + 1]).max(initial=0.0)
        variance_rad2 += (_JERK_RAD_S3 / 12) ** 2 * gaps_s**5 * (end_s - start_s)
        return Span(durations_s, rows, variance_rad2 + self.variance_beyond_rad2(end_s))

    def mean(self, start_s: float, end_s: float) -> Floats:
        """Return the mean row between two instants."""
        durations_s, rows, _ = self.span(start_s, end_s)
        return np.asarray(durations_s.dot(rows) / (end_s - start_s))

    def variance_beyond_rad2(self, time_s: float) -> Floats:
        """Return the variance (3,) of extrapolating the turn to a time after the latest sample."""
        return np.asarray(2 * self.jitter_rad2_s2 * max(time_s - self.end_s, 0.0) ** 2)

    def _step(self, row: Floats, duration_s: float) -> Floats:
        return rotation(self._gyro.dot(row[RATE]) * duration_s)
