"""When each byte of a live stream arrived."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

_MAX_READS = 1 << 16  # The longest frame, read byte by byte.


class _Read(NamedTuple):
    start: int
    end: int
    stamp_ns: int
    byte_s: float
    max_age_s: float


class Arrivals:
    """The latest reads, by their place in the stream."""

    def __init__(self) -> None:
        self.total_bytes = 0
        self._reads: deque[_Read] = deque(maxlen=_MAX_READS)

    def add(self, size: int, stamp_ns: int, byte_s: float, max_age_s: float) -> None:
        """Note a read. Its bytes came `byte_s` apart, but none more than `max_age_s` before it."""
        start, self.total_bytes = self.total_bytes, self.total_bytes + size
        self._reads.append(_Read(start, self.total_bytes, stamp_ns, byte_s, max_age_s))

    def stamp_ns(self, place: int) -> int:
        """Return the arrival of a recent byte. 0 stands for no stamp, as it does in a read."""
        read = next((each for each in reversed(self._reads) if each.start <= place), self._reads[0])
        age_s = min((read.end - 1 - place) * read.byte_s, read.max_age_s)
        return max(read.stamp_ns - round(age_s * 1e9), 0)
