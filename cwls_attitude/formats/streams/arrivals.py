"""When each byte of a live stream arrived, and where an epoch's output began."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

_MAX_READS = 1 << 16  # The longest frame, read byte by byte.
_PAUSE_NS = 25_000_000  # Longer than a USB adapter holds bytes back.


class _Burst(NamedTuple):
    """Bytes without a pause, from the place `start` on, and the pause before them."""

    start: int
    pause_ns: int


class _Read(NamedTuple):
    start: int
    end: int
    stamp_ns: int
    byte_s: float
    max_age_s: float
    burst: _Burst

    def arrival_ns(self, place: int) -> int:
        age_s = min((self.end - 1 - place) * self.byte_s, self.max_age_s)
        return max(self.stamp_ns - round(age_s * 1e9), 0)


class Arrivals:
    """The latest reads, by their place in the stream. A stamp of 0 stands for none."""

    def __init__(self) -> None:
        self.total_bytes = 0
        self._reads: deque[_Read] = deque(maxlen=_MAX_READS)
        self._epoch_at = self._orbits_to = 0

    def add(self, size: int, stamp_ns: int, byte_s: float, max_age_s: float) -> None:
        """Note a read. Its bytes came `byte_s` apart, but none more than `max_age_s` before it."""
        start, self.total_bytes = self.total_bytes, self.total_bytes + size
        read = _Read(start, self.total_bytes, stamp_ns, byte_s, max_age_s, _Burst(start, 0))
        if self._reads:
            before = self._reads[-1]
            pause_ns = read.arrival_ns(start) - before.stamp_ns
            is_new = abs(pause_ns) > _PAUSE_NS
            read = read._replace(burst=_Burst(start, pause_ns) if is_new else before.burst)
        self._reads.append(read)

    def note_orbit(self) -> None:
        """Note that the last read ended an orbit. Those come at any time, and begin no epoch."""
        self._orbits_to = self.total_bytes

    def stamp_ns(self, place: int) -> int:
        """Return the arrival of a recent byte."""
        return self._read_of(place).arrival_ns(place)

    def epoch_stamp_ns(self, place: int) -> int:
        """Return the arrival of an epoch's first byte, given where its measurements start.

        Other messages of the epoch may lead them. Those count only after a clear pause, one that
        is longer than their lead: on a busier line they may be the end of the epoch before.
        """
        burst, own_ns = self._read_of(place).burst, self.stamp_ns(place)
        is_new, self._epoch_at = burst.start > self._epoch_at, place
        if not is_new:  # On a line that never pauses, its start is thousands of reads back.
            return own_ns
        first_ns = self.stamp_ns(min(max(burst.start, self._orbits_to), place))
        return first_ns if 0 <= own_ns - first_ns <= burst.pause_ns else own_ns

    def _read_of(self, place: int) -> _Read:
        return next((each for each in reversed(self._reads) if each.start <= place), self._reads[0])
