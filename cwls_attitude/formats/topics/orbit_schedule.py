"""When ephemerides go out on their topics, live or in a bag: first, and then again."""

from __future__ import annotations

import heapq
import itertools
from collections import deque

from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.time import GpsTime

REACH_S = 6 * 3600 + 600  # No ephemeris is used farther than this from its time.
ROUND_S = 25.0  # All orbits are promised within 30 s, which leaves room for delays.
_MAX_STEP_S = 1.0  # Of 200 satellites, eight then go at once, which a queue of ten holds.


class OrbitSchedule:
    """Says which ephemerides to send. Each satellite's current one is repeated in turn.

    As in `Orbits`, an ephemeris takes the place of one with the same satellite and time.
    """

    def __init__(self) -> None:
        self._order = itertools.count()
        self._upcoming: list[tuple[GpsTime, int, Ephemeris]] = []
        self._sent: dict[int, dict[GpsTime, Ephemeris]] = {}
        self._turns: deque[int] = deque()
        self._credit = 0.0

    def add(self, ephemeris: Ephemeris) -> None:
        """Hold an ephemeris until it is `due`."""
        heapq.heappush(self._upcoming, (ephemeris.toe, next(self._order), ephemeris))

    def due(self, now: GpsTime) -> list[Ephemeris]:
        """Return the ephemerides that have come within reach, and count them as sent."""
        due = {}
        while self._upcoming and self._upcoming[0][0] - now <= REACH_S:
            toe, _, ephemeris = heapq.heappop(self._upcoming)
            if now - toe <= REACH_S and self.note_sent(ephemeris):
                due[ephemeris.satellite_id, toe] = ephemeris
        return list(due.values())

    def note_sent(self, ephemeris: Ephemeris) -> bool:
        """Count an ephemeris as sent, and tell whether it was news."""
        if ephemeris.satellite_id not in self._sent:
            self._turns.append(ephemeris.satellite_id)
        own = self._sent.setdefault(ephemeris.satellite_id, {})
        is_news = own.pop(ephemeris.toe, None) != ephemeris
        own[ephemeris.toe] = ephemeris
        return is_news

    def repeats(self, now: GpsTime | None, step_s: float) -> list[Ephemeris]:
        """Return the few whose turn has come in the `step_s` since the last call.

        A longer step counts as a second. Without `now`, a satellite's latest is its current one.
        """
        self._credit += len(self._turns) * min(abs(step_s), _MAX_STEP_S) / ROUND_S
        count, self._credit = divmod(self._credit, 1.0)
        repeats = []
        for _ in range(int(count)):
            self._turns.rotate(-1)
            own = self._sent[self._turns[-1]]
            present = now or next(reversed(own))
            current = own[min(own, key=lambda toe: abs(present - toe))]
            for toe in [toe for toe in own if current.toe - toe > REACH_S]:
                del own[toe]
            if abs(present - current.toe) <= REACH_S:
                repeats.append(current)
        return repeats
