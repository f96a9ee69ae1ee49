"""The messages that a receiver sends together, and which of them agree on the time."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass, field

from cwls_attitude.formats.rtcm.measurements import merged
from cwls_attitude.formats.rtcm.msm import Header
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS

# The systems that have a say in an epoch's time, the surest first. BeiDou's time is off by a
# constant, GLONASS's by the leap seconds, and receivers get either wrong.
ON_GPS_TIME = GPS, GALILEO, QZSS
VOTERS = (*ON_GPS_TIME, BEIDOU, GLONASS)
_MAX_TABLES = 64  # Of one instant, before they are merged to save memory.


@dataclass(eq=False)
class SystemPart:
    """One system's messages of one instant. `day_ms` is their time of day on the GPS scale."""

    header: Header
    day_ms: int
    place: str
    tables: list[Floats] = field(default_factory=list)


Burst = dict[int, SystemPart]  # By system, in the order of arrival.


class Bursts:
    """A burst ends with the message marked as last, or before a system's next instant.

    Some receivers mark each system's last message: then clear `trusts_marks`.
    """

    def __init__(self) -> None:
        self.trusts_marks = True
        self._open: Burst = {}

    def add(self, header: Header, day_ms: int, table: Floats, place: str) -> list[Burst]:
        """Take a message, and return the bursts that it ends."""
        ended: list[Burst] = []
        if (before := self._open.get(header.system)) and before.day_ms != day_ms:
            # The stream may have been joined in the midst of a burst.
            parts = reversed(self._open.values())
            newer = list(itertools.takewhile(lambda part: part.day_ms == day_ms, parts))
            begun = {each.header.system: self._open.pop(each.header.system) for each in newer[::-1]}
            ended, self._open = [self._open], begun
        part = self._open.setdefault(header.system, SystemPart(header, day_ms, place))
        extend(part.tables, [table])
        return ended + self.finish() if header.is_last and self.trusts_marks else ended

    def finish(self) -> list[Burst]:
        """End the burst that is open, and return it."""
        burst, self._open = self._open, {}
        return [burst] if burst else []


def leader_of(burst: Burst) -> SystemPart | None:
    """Return the surest system among most that agree on the time; None if none has a say."""
    voters = [burst[system] for system in VOTERS if system in burst]
    votes = Counter(part.day_ms for part in voters)
    return max(voters, key=lambda part: votes[part.day_ms], default=None)


def extend(tables: list[Floats], more: list[Floats]) -> None:
    """Add to an instant's tables, in bounded memory."""
    tables += more
    if len(tables) > _MAX_TABLES:
        tables[:] = [merged(tables)]
