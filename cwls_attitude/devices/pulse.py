"""The count, the age and the rate of something that recurs."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import deque


class Pulse:
    """Keeps the latest times at which it happened, in seconds of any steady clock."""

    def __init__(self) -> None:
        self.count = 0
        self._times_s: deque[float] = deque(maxlen=16)

    def beat(self, now_s: float) -> None:
        """Note that it has happened."""
        self.count += 1
        self._times_s.append(now_s)

    def age_s(self, now_s: float) -> float:
        """Return the time since it last happened; infinite if it never has."""
        return now_s - self._times_s[-1] if self._times_s else math.inf

    def interval_s(self) -> float:
        """Return the usual interval of late; 0 if there is none yet."""
        steps_s = [after - before for before, after in itertools.pairwise(self._times_s)]
        return statistics.median_low(steps_s) if steps_s else 0.0

    def rate_hz(self, now_s: float) -> str:
        """Return the recent rate as the diagnostics show it. It falls during a silence."""
        if len(self._times_s) < 2:
            return "0.00"
        span_s = max(self._times_s[-1], now_s - self.interval_s()) - self._times_s[0]
        return f"{(len(self._times_s) - 1) / max(span_s, 1e-6):.2f}"
