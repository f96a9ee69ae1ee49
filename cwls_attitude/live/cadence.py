"""Thins a stream of IMU samples to a rate, by their own times."""

from __future__ import annotations

import math


class Cadence:
    """At most `rate_hz` in the long run; 0 passes all. Jitter costs no sample at an equal rate."""

    def __init__(self, rate_hz: float) -> None:
        self.gap_ns = round(1e9 / rate_hz) if rate_hz else 0
        self._due_ns: float = -math.inf

    def passes(self, time_ns: int) -> bool:
        """Tell whether the next sample is due."""
        gap_ns = self.gap_ns
        if time_ns < self._due_ns - 2 * gap_ns:  # Time went back.
            self._due_ns = -math.inf
        if time_ns < self._due_ns:
            return False
        self._due_ns = max(self._due_ns, time_ns - gap_ns // 2) + gap_ns
        return True
