"""Collect the parts of one satellite's message until all are there and of one issue."""

from __future__ import annotations

from typing import NamedTuple

from cwls_attitude.formats.navigation_bits.layout import BitLayout, Bits
from cwls_attitude.gnss.time import WEEK_S

_MAX_AGE_S = 4 * 3600  # An issue number may come round again after this; GPS's after 6 hours.


class OrbitPart(NamedTuple):
    """A subframe, word or page. Parts belong together only if `issue` is the same."""

    bits: Bits
    issue: int
    sent_tow_s: float


class OrbitParts:
    """The latest part of each number."""

    def __init__(self, layout: BitLayout) -> None:
        self._layout = layout
        self._latest: dict[int, OrbitPart] = {}

    def add(self, number: int, part: OrbitPart) -> None:
        """Keep a part, if the layout has one of this number."""
        if number in self._layout.parts:
            self._latest[number] = part

    def take_whole(self, issue: int, now_tow_s: float) -> dict[str, int] | None:
        """If all parts are recent and of this issue, return their fields and start afresh."""
        if len(self._latest) < len(self._layout.parts):
            return None
        parts = [self._latest[number] for number in self._layout.parts]
        if any(part.issue != issue or _is_stale(part.sent_tow_s, now_tow_s) for part in parts):
            return None
        self._latest.clear()
        return self._layout.unpack([part.bits for part in parts])


def _is_stale(sent_tow_s: float, now_tow_s: float) -> bool:
    return _MAX_AGE_S < (now_tow_s - sent_tow_s) % WEEK_S < WEEK_S - _MAX_AGE_S
