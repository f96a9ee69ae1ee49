"""A clock's offset from GNSS time, from the epochs that arrived soonest by it.

    arrival = GNSS time + offset + delay,    delay >= 0

So the lowest arrivals bound the offset (Olson, "A passive solution to the sensor synchronization
problem", IROS 2010). A delay that every epoch has had from the start cannot be told from it.
"""

from __future__ import annotations

from collections import deque

JITTER_NS = 250_000_000  # Arrivals that lie further apart do not confirm each other.

_WINDOW_NS = 10_000_000_000  # Holds a prompt epoch, and a millisecond of a poor crystal's drift.
_LONE_NS = 20_000_000  # The most that a single early arrival moves the offset.


class Soonest:
    """`offset_ns` falls with earlier arrivals, but rises only as a clock of this `drift` could.

    So a delay stays a delay however long it lasts, unless it grows more slowly than that. `drift`
    is in seconds a second. No clock is read, so a replay gives the same results.
    """

    def __init__(self, drift: float) -> None:
        self._drift = drift
        self._window: deque[tuple[int, int]] = deque()  # GNSS times, and arrivals less those.
        self._checked = 0, 0  # The same for the last check of the drift, with the lowest arrival.
        self._early_ns: int | None = None  # An arrival that waits to be confirmed.
        self.offset_ns = 0

    def continues(self, gps_ns: int) -> bool:
        """Tell whether an epoch follows others, as the first does not, nor one after a loop."""
        return bool(self._window) and gps_ns > self._window[-1][0]

    def set(self, gps_ns: int, offset_ns: int) -> None:
        """Start from this offset, at an epoch."""
        self._window = deque([(gps_ns, offset_ns)])
        self._checked, self._early_ns, self.offset_ns = (gps_ns, offset_ns), None, offset_ns

    def add(self, gps_ns: int, arrival_ns: int) -> None:
        """Take the earliest arrival of an epoch that `continues`."""
        window, offset_ns, early_ns = self._window, arrival_ns - gps_ns, self._early_ns
        self._early_ns = offset_ns if offset_ns < self.offset_ns - JITTER_NS else None
        if early_ns is None and self._early_ns is not None:
            return  # Its time tag or its stamp may be wild.
        if offset_ns < self.offset_ns:
            is_second = early_ns is not None and self._early_ns is not None
            other_ns = early_ns if early_ns is not None and is_second else self._lowest_ns()
            self.offset_ns = min(self.offset_ns, max(offset_ns, other_ns - _LONE_NS))
        window.append((gps_ns, offset_ns))
        while gps_ns - window[0][0] > _WINDOW_NS:
            window.popleft()
        if gps_ns - self._checked[0] >= _WINDOW_NS:
            self._follow_drift(gps_ns)

    def delay_ns(self, gps_ns: int, arrival_ns: int) -> int:
        """Return how much later than the soonest an epoch arrived."""
        return max(arrival_ns - gps_ns - self.offset_ns, 0)

    def _lowest_ns(self) -> int:
        return min(offset_ns for _, offset_ns in self._window)

    def _follow_drift(self, gps_ns: int) -> None:
        """Under a lasting delay, the drift is what the lowest arrivals have moved, if it can be."""
        (checked_ns, before_ns), lowest_ns = self._checked, self._lowest_ns()
        most_ns = round(self._drift * (gps_ns - checked_ns))
        if before_ns - self.offset_ns > JITTER_NS:
            self.offset_ns += lowest_ns - before_ns if abs(lowest_ns - before_ns) <= most_ns else 0
        elif lowest_ns - self.offset_ns < JITTER_NS + most_ns:
            self.offset_ns += min(max(lowest_ns - self.offset_ns, 0), most_ns)
        self._checked = gps_ns, lowest_ns
