"""The last seconds of IMU samples, so that the filters can go back to an epoch that comes late."""

from __future__ import annotations

import bisect
import math
import operator
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.measurements.steps import MAX_STEP_S
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.rotations import rotation

RATE, FORCE = slice(0, 4), slice(4, 8)  # Of a row: each is three values and a one, for the bias.
MAX_DELAY_S = 5.0  # Of an epoch behind the samples.

_KEPT_S = MAX_DELAY_S + MAX_STEP_S + 1.0  # With a margin for the clocks' offset.
_JERK_RAD_S3 = 10.0  # Of a lively platform. It only counts where samples are missing.
_SMOOTHING_S = 0.045  # A mean over this takes vibration out of the rate that is extrapolated.
_TREND_S, _JITTER_S = 0.1, 2.0  # The rate's changes within the first, over the second.
_ONE_AXIS_S = 0.03  # In so short a time a platform turns about one axis, and samples add up.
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
        for turn in rotation(increments[:, RATE].dot(gyro.T)):
            attitudes.append(attitudes[-1].dot(turn))
        stacked = np.array(attitudes).reshape(-1, 9)
        effects = ((stacked[1:] + stacked[:-1]).T.dot(increments) / 2).reshape(3, 3, 8)
        return attitudes[-1], effects[..., RATE].reshape(3, 12), effects[..., FORCE].reshape(3, 12)


class History:
    """Samples in the body frame. Between two of them their mean holds.

    Adding one only stores it, as there are hundreds a second. The rest is worked out on demand.
    """

    def __init__(self, time_s: float, row: Floats) -> None:
        self._times_s, self._rows = [time_s], np.tile(row, (64, 1))  # With room to grow.
        self._angles_rad = [[0.0, 0.0, 0.0]]  # The integral of the raw rates, up to each sample.
        self._rate_rad_s: list[float] = row[:3].tolist()  # The latest sample's.
        self._gaps_s = [0.0]  # How much of each interval may never have passed.
        self._gap_end_s, self._longest_s = -math.inf, _TREND_S
        self._smooth: Floats | None = None
        self._jitter = -math.inf, _NONE  # With the time at which it was found.

    @property
    def start_s(self) -> float:
        """The earliest sample's time."""
        return self._times_s[0]

    @property
    def end_s(self) -> float:
        """The latest sample's time."""
        return self._times_s[-1]

    @property
    def interval_s(self) -> float:
        """The mean time between samples."""
        return (self.end_s - self.start_s) / max(len(self._times_s) - 1, 1) or _TREND_S

    @property
    def latest(self) -> Floats:
        """The latest sample's row."""
        return np.asarray(self._rows[len(self._times_s) - 1])

    @property
    def smooth(self) -> Floats:
        """The mean of the latest few rows."""
        if self._smooth is None:
            self._smooth = self._mean(self.end_s - _SMOOTHING_S, self.end_s)
        return self._smooth

    @property
    def jitter_rad2_s2(self) -> Floats:
        """The variance (3,) of the rate's recent changes within a tenth of a second."""
        if self.end_s >= self._jitter[0] + _TREND_S:
            first = bisect.bisect_left(self._times_s, self.end_s - _JITTER_S)
            rates = self._rows[first : len(self._times_s), :3]
            lag = max(min(round(_TREND_S / self.interval_s), len(rates) - 1), 1)
            squares = (rates[lag:] - rates[:-lag]) ** 2
            self._jitter = self.end_s, squares.sum(axis=0) / max(len(squares), 1)
        return self._jitter[1]

    def add(self, time_s: float, row: Floats) -> None:
        """Take in a later sample."""
        duration_s = time_s - self._times_s[-1]
        if len(self._times_s) == len(self._rows):
            self._make_room()
        self._rows[len(self._times_s)], self._smooth = row, None
        self._times_s.append(time_s)
        before, self._rate_rad_s = self._rate_rad_s, row.tolist()[:3]
        steps = zip(self._angles_rad[-1], before, self._rate_rad_s, strict=True)
        self._angles_rad.append([angle + (a + b) * duration_s / 2 for angle, a, b in steps])
        is_gap = duration_s > _GAP * self._longest_s
        self._gaps_s.append(duration_s * is_gap)
        self._gap_end_s = time_s if is_gap else self._gap_end_s
        self._longest_s = max(duration_s, self._longest_s * (1 - duration_s / _JITTER_S))

    def span(self, start_s: float, end_s: float) -> Span:
        """Return the time between two instants."""
        first, last = self._between(start_s, end_s)
        edges_s = np.array([start_s, *self._times_s[first:last], end_s])
        durations_s, rows = edges_s[1:] - edges_s[:-1], self._means(first, last)
        sampled_s = durations_s[: len(self._times_s) - first]
        # A change between two samples may have come at any time between them. White vibration of
        # variance s adds s dt^2 with each sample, and gives the second differences a variance 6 s.
        # Half of that is taken, as a machine's vibration is far from white and mostly cancels.
        around = self._rows.take(np.arange(first - 2, first + len(sampled_s)), axis=0, mode="clip")
        changes = around[1:] - around[:-1]
        squares = np.maximum(changes[1:] ** 2, (changes[1:] - changes[:-1]) ** 2)
        variances = (sampled_s**2).dot(squares) / 12
        variance_rad2 = variances[:3] + self.variance_beyond_rad2(end_s)
        gaps_s = self._gaps_s[first : last + 1]
        longest_s = max(self.interval_s, *gaps_s, 0.0)
        variance_rad2 += (_JERK_RAD_S3 / 12) ** 2 * longest_s**5 * (end_s - start_s)
        if any(gaps_s):
            variance_rad2 += (sampled_s * gaps_s).dot(rows[: len(gaps_s), :3] ** 2) / _GAP_SIGMAS**2
        return Span(durations_s, rows, variance_rad2, variances[4:7])

    def turned(self, attitude: Floats, gyro: Floats, start_s: float, end_s: float) -> Floats:
        """Return an attitude of one time at a later or earlier one, by a calibration (3, 4)."""
        count = math.ceil(abs(end_s - start_s) / _ONE_AXIS_S)
        step_s, before = (end_s - start_s) / (count or 1), self._angles_at(start_s)
        for index in range(1, count + 1):
            after = self._angles_at(start_s + index * step_s)
            turn_rad = gyro.dot([*map(operator.sub, after, before), step_s])
            attitude, before = attitude.dot(rotation(turn_rad)), after
        return attitude

    def earlier(self, time_s: float) -> Floats:
        """Return a mean row from so long before a time that the two share no noise."""
        end_s = max(time_s - EARLIER_S, min(time_s, self.start_s + EARLIER_S / 2))
        return self._mean(end_s - EARLIER_S, end_s)

    def variance_beyond_rad2(self, time_s: float) -> Floats:
        """Return the variance (3,) of extrapolating the turn to a time after the latest sample."""
        beyond_s = time_s - self.end_s
        return 2 * beyond_s**2 * self.jitter_rad2_s2 if beyond_s > 0 else _NONE

    def unsure_rad2(self, since_s: float) -> Floats:
        """Return the variance (3,) that a gap in the samples has added since a recent time."""
        has_gap = self._gap_end_s > since_s
        return self.span(since_s, self.end_s).variance_rad2 if has_gap else _NONE

    def _make_room(self) -> None:
        """Drop what is no longer needed, and leave a quarter of the rest free."""
        count = max(bisect.bisect_left(self._times_s, self.end_s - _KEPT_S) - 1, 0)
        del self._times_s[:count], self._gaps_s[:count], self._angles_rad[:count]
        kept = self._rows[count:]
        self._rows = np.concatenate([kept, np.zeros((len(kept) // 4 + 1, 8))])

    def _angles_at(self, time_s: float) -> list[float]:
        """Return the integral of the raw rates up to any time."""
        times_s, angles_rad = self._times_s, self._angles_rad
        index = max(bisect.bisect_right(times_s, time_s + 1e-9) - 1, 0)
        if abs(beyond_s := time_s - times_s[index]) < 1e-9:
            return angles_rad[index]
        if beyond_s > 0 and index + 1 < len(times_s):
            share = beyond_s / (times_s[index + 1] - times_s[index])
            return [
                a + share * (b - a) for a, b in zip(*angles_rad[index : index + 2], strict=True)
            ]
        rates = (self.smooth if beyond_s > 0 else self._rows[0]).tolist()
        return [a + beyond_s * rate for a, rate in zip(angles_rad[index], rates, strict=False)]

    def _mean(self, start_s: float, end_s: float) -> Floats:
        """Return that of the samples in a time, or the nearest one's row."""
        last = max(bisect.bisect_right(self._times_s, end_s), 1)
        first = min(bisect.bisect_left(self._times_s, start_s), last - 1)
        return np.asarray(np.add.reduce(self._rows[first:last]) / (last - first))

    def _means(self, first: int, last: int) -> Floats:
        """Return the mean rows of the intervals that end at these samples and those between.

        Before the samples the first row holds, and after them the smooth one.
        """
        count = len(self._times_s)
        rows = self._rows[max(first - 1, 0) : min(last + 1, count)]
        means = (rows[1:] + rows[:-1]) / 2
        if first and last < count:
            return means
        return np.vstack([rows[: not first], means, *[self.smooth] * (last == count)])

    def _between(self, start_s: float, end_s: float) -> tuple[int, int]:
        """Return the first sample after one time, and the first that is not before another."""
        first = bisect.bisect_right(self._times_s, start_s)
        return first, max(first, bisect.bisect_left(self._times_s, end_s))


def means_between(bounds_s: Floats, rows: Floats, edges_s: Floats) -> Floats:
    """Return the means (..., G, C) between edges (..., G + 1) of rows (n, C) that hold in turn.

    `bounds_s` (n + 1,) are the times between which they do.
    """
    sums = np.cumsum(np.pad(rows * np.diff(bounds_s)[:, None], ((1, 0), (0, 0))), axis=0)
    at_edges = np.stack([np.interp(edges_s, bounds_s, column) for column in sums.T], axis=-1)
    return np.asarray(np.diff(at_edges, axis=-2) / np.diff(edges_s)[..., None])
