"""The offset of the stamps' clock from GNSS time, from the epochs that arrived soonest.

An arrival is the instant of measurement, plus that offset, plus a delay that is never negative. So
the lowest arrivals bound the offset (Olson, "A passive solution to the sensor synchronization
problem", IROS 2010). What delays every epoch of every input alike cannot be seen.
"""

from __future__ import annotations

import itertools
import operator
from collections import deque

_MS = 1_000_000
_DRIFT_PARTS = 10_000  # Old arrivals count as later by 100 ppm of their age: a poor crystal.
_WINDOW_NS, _WINDOW_EPOCHS = 10_000 * _MS, 5  # Arrivals are kept for the longer of these.
_STEP_NS = 250 * _MS  # Arrivals further apart are not jitter, and do not confirm each other.
_LONE_NS = 20 * _MS  # The most that a single early arrival moves later stamps.
_STEADY_NS = 50 * _MS
_SETTLE_NS, _SETTLE_EPOCHS = 500 * _MS, 3  # A step forwards must last for both of these.
_MAX_BACKLOG_NS = 3000 * _MS  # More than a receiver's buffer holds at any usable baud rate.


class ClockOffset:
    """Follows the arrivals of epochs. It reads no clock, so a replay gives the same results."""

    def __init__(self) -> None:
        self._times_ns: deque[int] = deque()
        self._offsets_ns: deque[int] = deque()
        self._floor_ns: int | None = None
        self._was_early = False

    def expected_ns(self, gps_ns: int) -> int | None:
        """Return when an epoch would arrive at the soonest; None until two arrivals agree."""
        if self._floor_ns is None or gps_ns <= self._times_ns[-1]:
            return None
        return _with_drift_ns(gps_ns) + self._floor_ns

    def instant_ns(self, gps_ns: int, arrival_ns: int) -> int:
        """Take an epoch's earliest arrival, and return its instant, which is never later."""
        if self._times_ns and gps_ns <= self._times_ns[-1]:  # A replay has gone back.
            self._start_anew(keep=0)
        offset_ns = arrival_ns - _with_drift_ns(gps_ns)
        is_early = self._floor_ns is not None and offset_ns < self._floor_ns - _STEP_NS
        is_suspect, self._was_early = is_early and not self._was_early, is_early
        if not is_suspect:
            self._add(gps_ns, offset_ns)
        if self._floor_ns is None:
            return arrival_ns
        return arrival_ns - max(offset_ns - self._floor_ns, 0)

    def _add(self, gps_ns: int, offset_ns: int) -> None:
        times_ns = self._times_ns
        times_ns.append(gps_ns)
        self._offsets_ns.append(offset_ns)
        while len(times_ns) > _WINDOW_EPOCHS and gps_ns - times_ns[0] > _WINDOW_NS:
            times_ns.popleft()
            self._offsets_ns.popleft()
        if since_step := self._epochs_since_step():
            self._start_anew(keep=since_step)
        lowest_ns = self._lowest_ns()
        if lowest_ns is not None and (
            self._floor_ns is None or lowest_ns <= self._floor_ns or not self._has_backlog()
        ):
            self._floor_ns = lowest_ns

    def _start_anew(self, keep: int) -> None:
        self._floor_ns = None
        while len(self._times_ns) > keep:
            self._times_ns.popleft()
            self._offsets_ns.popleft()

    def _lowest_ns(self) -> int | None:
        """Return the lowest offset that another one confirms."""
        for low_ns, next_ns in itertools.pairwise(sorted(self._offsets_ns)):
            if next_ns - low_ns < _STEP_NS:
                return max(low_ns, next_ns - _LONE_NS)
        return None

    def _has_backlog(self) -> bool:
        """Whether epochs may be queueing: a full line loses some, or else their delay changes."""
        times_ns, offsets_ns = list(self._times_ns), list(self._offsets_ns)
        steps_ns = list(map(operator.sub, times_ns[1:], times_ns))
        half = len(offsets_ns) // 2
        change_ns = abs(min(offsets_ns[half:]) - min(offsets_ns[:half]))
        return max(steps_ns) > 1.5 * min(steps_ns) or change_ns > _STEADY_NS

    def _epochs_since_step(self) -> int:
        """Return how many epochs show that the clock was set forwards; 0 if they do not.

        After a step all arrivals are later by the same amount. After a stall they catch up.
        """
        if self._floor_ns is None or self._offsets_ns[-1] - self._floor_ns < _STEP_NS:
            return 0
        recent = sum(self._times_ns[-1] - time_ns < _SETTLE_NS for time_ns in self._times_ns)
        count = max(recent + 1, _SETTLE_EPOCHS)
        if count >= len(self._times_ns):
            return 0
        before_ns, *since_ns = list(self._offsets_ns)[-count - 1 :]
        low_ns = min(since_ns)
        has_jumped = low_ns - max(before_ns, self._floor_ns) > _STEP_NS
        is_steady = max(since_ns) - low_ns < _STEADY_NS
        is_catching_up = since_ns[-1] < since_ns[0] - _STEADY_NS
        is_too_late = low_ns - self._floor_ns > _MAX_BACKLOG_NS and not is_catching_up
        return count if (has_jumped and is_steady) or is_too_late else 0


def _with_drift_ns(gps_ns: int) -> int:
    return gps_ns + gps_ns // _DRIFT_PARTS
