"""The last seconds of IMU samples, so that the filters can go back to an epoch that comes late."""

from __future__ import annotations

import bisect
import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.measurements.steps import MAX_STEP_S
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.rotations import rotation, turns

RATE, FORCE = slice(0, 4), slice(4, 8)  # Of a row: each is three values and a one, for the bias.
MAX_DELAY_S = 5.0  # Of an epoch behind the samples.

_KEPT_S = MAX_DELAY_S + MAX_STEP_S + 1.0  # With a margin for the clocks' offset.
_JERK_RAD_S3 = 10.0  # Of a lively platform. It only counts where samples are missing.
_SMOOTHING_S = 0.03  # Takes vibration out of the rate that is extrapolated.
_TREND_S, _JITTER_S = 0.1, 2.0  # The rate's departures from a mean over the first, over the second.
EARLIER_S = 1.0  # Epochs come at least so often, and take out the noise from before them.
_GAP = 2.2  # Times the longest recent interval: more than one lost sample, or a burst, makes.
_GAP_SIGMAS = 3.0  # A gap may be a step of the clock, in which nothing turned. That is so unlikely.
_NONE = np.zeros(3)


class Span(NamedTuple):
    """Stretches of time (n,), their mean rows (n, 8), and the variances (3,) of their integrals."""

    durations_s: Floats
    rows: Floats
    variance_rad2: Floats
    variance_m2_s2: Floats

    @property
    def mean(self) -> Floats:
        """The mean row."""
        return np.asarray(self.durations_s.dot(self.rows) / self.durations_s.sum())

    def integrated(self, attitude: Floats, gyro: Floats) -> tuple[Floats, Floats, Floats]:
        """Turn an attitude through the span, with the gyro's calibration (3, 4).

        Return the last attitude, and how each term of the gyro's and of the accelerometer's
        calibration (3, 12) enters the turn and the velocity, in that attitude's outer frame.
        """
        increments = self.rows * self.durations_s[:, None]
        attitudes = [attitude]
        for turn in turns(increments[:, RATE].dot(gyro.T)):
            attitudes.append(attitudes[-1].dot(turn))
        stacked = np.array(attitudes).reshape(-1, 9)
        effects = ((stacked[1:] + stacked[:-1]).T.dot(increments) / 2).reshape(3, 3, 8)
        return attitudes[-1], effects[..., RATE].reshape(3, 12), effects[..., FORCE].reshape(3, 12)


class History:
    """Samples in the body frame. Between two of them their mean holds.

    `jitter_rad2_s2` (3,) is the variance of the rate's changes within a tenth of a second.
    `interval_s` is the running mean of the time between samples.
    """

    def __init__(self, time_s: float, row: Floats) -> None:
        self._times_s, self._means, self._changes = [time_s], [row], [np.zeros(8)]
        self._gaps_s = [0.0]  # How much of each interval may never have passed.
        self._gap_end_s = -math.inf
        self._slow = [row]  # Running means over half a second.
        self.latest = self.smooth = self._trend = row
        self.jitter_rad2_s2 = np.zeros(3)
        self.interval_s = self._longest_s = _TREND_S

    @property
    def start_s(self) -> float:
        """The earliest sample's time."""
        return self._times_s[0]

    @property
    def end_s(self) -> float:
        """The latest sample's time."""
        return self._times_s[-1]

    def add(self, time_s: float, row: Floats) -> None:
        """Take in a later sample."""
        duration_s, change = time_s - self.end_s, row - self.latest
        self._times_s.append(time_s)
        self._means.append(row - change / 2)
        self._changes.append(change)
        self._gaps_s.append(duration_s * (duration_s > _GAP * self._longest_s))
        self._gap_end_s = time_s if self._gaps_s[-1] else self._gap_end_s
        self._longest_s = max(duration_s, self._longest_s * (1 - duration_s / _JITTER_S))
        self.interval_s += 0.05 * (duration_s - self.interval_s)
        gain = min(duration_s / min(time_s - self.start_s, EARLIER_S / 2), 1.0)
        self._slow.append(self._slow[-1] + gain * (row - self._slow[-1]))
        self.latest = row
        self.smooth = self.smooth + min(duration_s / _SMOOTHING_S, 1.0) * (row - self.smooth)
        departure = row - self._trend
        self._trend = self._trend + min(duration_s / _TREND_S, 1.0) * departure
        self.jitter_rad2_s2 += duration_s / _JITTER_S * (departure[:3] ** 2 - self.jitter_rad2_s2)
        if time_s - self.start_s > _KEPT_S + 1.0:
            count = bisect.bisect_left(self._times_s, time_s - _KEPT_S) - 1
            for column in (self._times_s, self._means, self._changes, self._gaps_s, self._slow):
                del column[:count]

    def turned(self, attitude: Floats, gyro: Floats, start_s: float, end_s: float) -> Floats:
        """Return an attitude of one time at a later or earlier one, by a calibration (3, 4)."""
        edges_s, rows = self._pieces(min(start_s, end_s), max(start_s, end_s))
        if end_s < start_s:
            edges_s, rows = edges_s[::-1], rows[::-1]
        for before_s, after_s, row in zip(edges_s, edges_s[1:], rows, strict=False):
            attitude = attitude.dot(rotation(gyro.dot(row[RATE]) * (after_s - before_s)))
        return attitude

    def span(self, start_s: float, end_s: float) -> Span:
        """Return the time between two instants."""
        (first, last), (edges, means) = self._between(start_s, end_s), self._pieces(start_s, end_s)
        edges_s, rows = np.array(edges), np.array(means)
        durations_s = edges_s[1:] - edges_s[:-1]
        sampled_s = durations_s[: len(self._times_s) - first]
        # A change between two samples may have come at any time between them. White vibration of
        # variance s adds s dt^2 with each sample, and gives the second differences a variance 6 s.
        # Half of that is taken, as a machine's vibration is far from white and mostly cancels.
        changes = np.array(self._changes[max(first - 1, 0) : last + 1]).reshape(-1, 8)
        bends = changes[1:] - changes[:-1] if first else changes
        variances = (sampled_s**2).dot(np.maximum(changes[bool(first) :] ** 2, bends**2)) / 12
        variance_rad2 = variances[:3] + self.variance_beyond_rad2(end_s)
        longest_s = np.diff(self._times_s[max(first - 1, 0) : last + 1]).max(initial=0.0)
        variance_rad2 += (_JERK_RAD_S3 / 12) ** 2 * longest_s**5 * (end_s - start_s)
        if any(gaps_s := self._gaps_s[first : last + 1]):
            variance_rad2 += (sampled_s * gaps_s).dot(rows[: len(gaps_s), :3] ** 2) / _GAP_SIGMAS**2
        return Span(durations_s, rows, variance_rad2, variances[4:7])

    def earlier(self, time_s: float) -> Floats:
        """Return a mean row from so long before a time that the two share no noise."""
        earlier_s = max(time_s - EARLIER_S, min(time_s, self.start_s + EARLIER_S / 2))
        return self._slow[max(bisect.bisect_right(self._times_s, earlier_s) - 1, 0)]

    def variance_beyond_rad2(self, time_s: float) -> Floats:
        """Return the variance (3,) of extrapolating the turn to a time after the latest sample."""
        return np.asarray(2 * self.jitter_rad2_s2 * max(time_s - self.end_s, 0.0) ** 2)

    def unsure_rad2(self, since_s: float) -> Floats:
        """Return the variance (3,) that a gap in the samples has added since a recent time."""
        has_gap = self._gap_end_s > since_s
        return self.span(since_s, self.end_s).variance_rad2 if has_gap else _NONE

    def _pieces(self, start_s: float, end_s: float) -> tuple[list[float], list[Floats]]:
        """Return the edges and mean rows of a time. Outside the samples, the nearest goes on."""
        first, last = self._between(start_s, end_s)
        rows = self._means[first : last + 1] + [self.smooth] * (last == len(self._times_s))
        return [start_s, *self._times_s[first:last], end_s], rows

    def _between(self, start_s: float, end_s: float) -> tuple[int, int]:
        """Return the first sample after one time, and the first that is not before another."""
        first = bisect.bisect_right(self._times_s, start_s)
        return first, max(first, bisect.bisect_left(self._times_s, end_s))
