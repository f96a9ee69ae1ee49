"""The pace of a connection's bytes, and the load on a serial line."""

from __future__ import annotations

import math
from collections import deque

from cwls_attitude.devices.flow import WINDOW_S

BITS_PER_BYTE = 10  # With the start and stop bits.
FULL = 0.9  # The load, as a part of the baud rate, that leaves no room for orbits and replies.

_ADAPTER_S = 0.016  # So long a USB adapter may hold bytes back: FTDI's default latency timer.
_AHEAD_S = 0.06  # Bytes that are so far ahead of the baud rate were not paced by it,
_AHEAD_READS = 3  # if that happens so often. Once may be this computer's own hiccup.
_IMPOSSIBLE = 1.1  # With such a load, the baud rate means nothing.
_MIN_SPAN_S = 2.0


class Line:
    """A connection while it has one speed. `baud_rate` is None for TCP.

    A port's name does not tell whether its baud rate means anything, as it does not on a
    receiver's own USB port. Bytes that come faster than it allows do tell.
    """

    def __init__(self, baud_rate: int | None, now_s: float) -> None:
        self.baud_rate, self._opened_s = baud_rate, now_s
        self._reads: deque[tuple[float, int]] = deque()
        self._busy_to_s = -math.inf
        self._ahead_s = deque([-math.inf] * _AHEAD_READS, maxlen=_AHEAD_READS)

    def add(self, size: int, now_s: float, empty_s: float) -> tuple[float, float]:
        """Note a read from a port that was last known to be empty at `empty_s`.

        Return the time that each of its bytes took, 0 if unknown, and how old the first may be.
        """
        self._reads.append((now_s, size))
        self._forget(now_s)
        if not self.baud_rate:
            return 0.0, 0.0
        byte_s = BITS_PER_BYTE / self.baud_rate
        self._busy_to_s = max(self._busy_to_s, empty_s) + size * byte_s
        if self._busy_to_s > now_s + _AHEAD_S:
            self._ahead_s.append(now_s)
            self._busy_to_s = now_s
            return 0.0, 0.0
        return byte_s if self._is_paced(now_s) else 0.0, now_s - empty_s + _ADAPTER_S

    def used_baud(self, now_s: float) -> float:
        """Return the recent flow, as the baud rate that it would just fill."""
        self._forget(now_s)
        span_s = min(max(now_s - self._opened_s, _MIN_SPAN_S), WINDOW_S)
        return BITS_PER_BYTE * sum(size for _, size in self._reads) / span_s

    def is_overloaded(self, now_s: float, kept: float) -> bool:
        """Tell whether the line is too slow, given the part of the epochs that got through."""
        used = self.used_baud(now_s)
        if not self.baud_rate or used > _IMPOSSIBLE * self.baud_rate:
            return False
        if used > FULL * self.baud_rate and kept < 1:
            return True
        return used / kept >= FULL * self.baud_rate and self._is_paced(now_s)

    def _is_paced(self, now_s: float) -> bool:
        return self._ahead_s[0] < now_s - WINDOW_S

    def _forget(self, now_s: float) -> None:
        while self._reads and self._reads[0][0] < now_s - WINDOW_S:
            self._reads.popleft()
