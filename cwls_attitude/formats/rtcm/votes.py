"""What a stream's own orbits say of its week: one vote a satellite."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from cwls_attitude.formats.decoding.elements import full_week
from cwls_attitude.gnss.time import DAY_S, ERA_WEEKS, GpsTime

CURRENT_S = 4 * 3600  # An ephemeris this close to the observations' time of week is current.
QUORUM = 3  # Fewer satellites may be damage, and overrule nothing.

_MAX_CLUES = 1024  # Several days of all satellites.
_SENT_EARLY_S = 3600  # A GPS or QZSS orbit for the week's first hour is first sent the week before.
_STALE_RATIO = 4  # Orbits can be stale but not early, so a later week wins against so many more.


class Election(NamedTuple):
    """The present according to `votes` satellites; `rivals` is the most for any other week.

    An orbit may state the week of its sending or that of its time. Near a week's end those differ,
    and if no other orbit votes, the result `is_at_week_end`.
    """

    now: GpsTime
    votes: int
    rivals: int
    is_at_week_end: bool


class Votes:
    """The times of the orbits that came lately."""

    def __init__(self) -> None:
        self._clues: dict[tuple[int, int, int], tuple[GpsTime, bool]] = {}
        self.full_weeks: dict[int, int] = {}  # By satellite, of those that tell their era.

    def add(self, satellite_id: int, time: GpsTime, rolls_over: bool) -> bool:
        """Note an orbit's time, whose week may have only ten bits. Tell whether it is news."""
        key = satellite_id, time.week, int(time.tow_s // DAY_S)
        is_news = self._clues.pop(key, None) != (time, rolls_over)
        self._clues[key] = time, rolls_over
        if len(self._clues) > _MAX_CLUES:
            del self._clues[next(iter(self._clues))]
        if not rolls_over:
            self.full_weeks[satellite_id] = time.week
        return is_news

    def era_week(self, otherwise: float, quorum: int = 1) -> float:
        """Return a week in the era that most orbits tell, if enough do."""
        weeks = self.full_weeks.values()
        return statistics.median_low(weeks) if len(weeks) >= quorum else otherwise

    def latest(self, era_week: float) -> GpsTime | None:
        """Return the time of the orbit that came last."""
        clue = next(reversed(self._clues.values()), None)
        return _in_full(*clue, era_week) if clue else None

    def elect(self, now_near: Callable[[GpsTime], GpsTime], era_week: float) -> Election | None:
        """Count the current orbits. `now_near` puts the stream's time closest to a given one."""
        sure: Counter[GpsTime] = Counter()
        unsure: Counter[GpsTime] = Counter()
        for time, rolls_over in self._clues.values():
            time = _in_full(time, rolls_over, era_week)
            if abs((now := now_near(time)) - time) <= CURRENT_S:
                is_early = rolls_over and time.tow_s < _SENT_EARLY_S
                (unsure if is_early or now.week != time.week else sure)[now] += 1
        if not (votes := sure or unsure):
            return None
        most = max(votes.values())
        least = min(most, max(QUORUM, most / _STALE_RATIO))
        now = max(each for each, count in votes.items() if count >= least)
        rivals = max((count for each, count in votes.items() if each != now), default=0)
        return Election(now, votes[now], rivals, is_at_week_end=not sure)


def _in_full(time: GpsTime, rolls_over: bool, era_week: float) -> GpsTime:
    return GpsTime(full_week(time.week, ERA_WEEKS, era_week), time.tow_s) if rolls_over else time
