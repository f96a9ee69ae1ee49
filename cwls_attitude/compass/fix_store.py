"""A receiver's own positions, and which epoch each belongs to.

A receiver works a position out from an epoch's measurements. So a fix is stamped with that epoch's
GNSS time as UTC, or else about as its observations are.
"""

from __future__ import annotations

import bisect
from typing import NamedTuple

from cwls_attitude.gnss.position import Position

_KEPT = 10_000  # As many as epochs may wait in a replay.
_SAME_NS = 2_000_000  # A fix names its instant to a millisecond, by a clock that is off by one.
_MAX_APART_NS = 250_000_000  # Stamps of arrival: the time that an epoch takes on a slow line.
_FIRST_APART_NS = 50_000_000  # While the epochs' rate is not known: half an interval at 10 Hz.
_ON_UTC_NS = 1_500_000_000  # After a fix on UTC, no stamp is taken for one of arrival for so long.


class Match(NamedTuple):
    """An epoch's fix, or None if the receiver said that it has none, and by how much it is off."""

    position: Position | None
    apart_s: float


class FixStore:
    """Holds fixes by their stamps, until they or later ones are taken."""

    def __init__(self) -> None:
        self._fixes: dict[int, Position | None] = {}
        self._stamps_ns: list[int] = []  # Sorted.
        self._newest_ns = self._gap_ns = self._on_utc_ns = 0
        self.count = 0

    def add(self, stamp_ns: int, position: Position | None) -> None:
        """Take a fix."""
        self.count += 1
        if position and stamp_ns < self._newest_ns - _MAX_APART_NS:  # The clock was set back.
            self._drop(slice(bisect.bisect_left(self._stamps_ns, stamp_ns), None))
        if stamp_ns != self._newest_ns:
            self._gap_ns = self._newest_ns and stamp_ns - self._newest_ns
            self._newest_ns = stamp_ns
        if stamp_ns not in self._fixes:
            bisect.insort(self._stamps_ns, stamp_ns)
        self._fixes[stamp_ns] = position
        self._drop(slice(-_KEPT))

    def is_due(self, utc_ns: int, stamp_ns: int, interval_ns: int) -> bool:
        """Tell whether an epoch's fix is likely to be the next that comes."""
        found = self._find(utc_ns, stamp_ns, interval_ns)
        if found and abs(found[1]) <= _SAME_NS:
            return False
        next_ns = self._newest_ns + (self._gap_ns or interval_ns)
        reach_ns = min(_reach_ns(interval_ns), abs(self._gap_ns) // 2 or _MAX_APART_NS)
        return any(abs(next_ns - each_ns) <= reach_ns for each_ns in (utc_ns, stamp_ns))

    def take(self, utc_ns: int, stamp_ns: int, interval_ns: int) -> Match | None:
        """Return the fix of an epoch that came `interval_ns` after the last, if it has one."""
        found = self._find(utc_ns, stamp_ns, interval_ns)
        if found is None:
            return None
        found_ns, apart_ns = found
        if abs(found_ns - utc_ns) <= _SAME_NS:
            self._on_utc_ns = utc_ns
        match = Match(self._fixes[found_ns], apart_ns / 1e9)
        self._drop(slice(bisect.bisect_right(self._stamps_ns, found_ns)))
        return match

    def _drop(self, part: slice) -> None:
        for stamp_ns in self._stamps_ns[part]:
            del self._fixes[stamp_ns]
        del self._stamps_ns[part]

    def _find(self, utc_ns: int, stamp_ns: int, interval_ns: int) -> tuple[int, int] | None:
        """Return a fix's stamp, and by how much it misses. The observations' own stamp wins."""
        if stamp_ns and stamp_ns in self._fixes:
            return stamp_ns, 0
        if (found_ns := self._nearest(utc_ns, _SAME_NS)) is not None:
            return found_ns, 0
        if not stamp_ns or abs(utc_ns - self._on_utc_ns) < _ON_UTC_NS:
            return None
        found_ns = self._nearest(stamp_ns, _reach_ns(interval_ns))
        return None if found_ns is None else (found_ns, found_ns - stamp_ns)

    def _nearest(self, time_ns: int, reach_ns: int) -> int | None:
        index = bisect.bisect_left(self._stamps_ns, time_ns)
        around = self._stamps_ns[max(index - 1, 0) : index + 1]
        near = [ns for ns in around if abs(ns - time_ns) <= reach_ns]
        return min(near, key=lambda ns: abs(ns - time_ns), default=None)


def _reach_ns(interval_ns: int) -> int:
    return min(interval_ns // 2 or _FIRST_APART_NS, _MAX_APART_NS)
