"""Which week a stream is of. Observations do not say; 1013 and current ephemerides do."""

from __future__ import annotations

import dataclasses

from cwls_attitude.formats.decoding.elements import full_week
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rtcm.msm import Header
from cwls_attitude.formats.rtcm.votes import CURRENT_S, QUORUM, Election, Votes
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.glonass import time_near
from cwls_attitude.gnss.signals import GLONASS, GPS, QZSS
from cwls_attitude.gnss.time import DAY_S, ERA_WEEKS, WEEK_S, GpsTime

_ROLLS_OVER = GPS, QZSS
_DEFAULT_ERA_MIDDLE = 2559.5  # With no other clue, ten bits mean April 2019 to November 2038.
_FIRST_MSM = GpsTime.from_calendar(2013, 1, 1)  # RTCM 10403.2 brought them.
_POLL_MS = 60_000  # Within so long, a receiver has sent all its orbits.


class Calendar:
    """Finds `reading.near` if it is not given, and corrects its week if the stream proves it wrong.

    `reading.date` is never overruled. Stale orbits are commoner than a date that is too late, so
    one that is trusted and fits the day of the week is overruled only by a later one.
    Ephemerides are taken as `parse_ephemeris` gives them.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading, self._votes = reading, Votes()
        self._tow_s: float | None = None
        self._moscow_s: float | None = None  # All that a stream of GLONASS alone tells.
        self._date: GpsTime | None = None
        self._poll_begun: Header | None = None  # The first message after the first orbit.
        self._has_polled = self._has_news = self._is_elected = self._has_jumped = False

    def see_observations(self, header: Header, is_urgent: bool) -> None:
        """Note the stream's time, and weigh the orbits that have come since the last message."""
        if header.tells_weekday:
            self._tow_s, near = header.time_ms / 1000, self._reading.near
            self._has_jumped |= near is not None and abs(self._now_near(near) - near) > DAY_S
        elif header.system == GLONASS:
            self._moscow_s = header.time_ms / 1000
        if self._votes.full_weeks:
            first = self._poll_begun = self._poll_begun or header
            waited_ms = abs(header.time_ms - first.time_ms) * (header.system == first.system)
            self._has_polled |= waited_ms >= _POLL_MS
        self.settle(by_votes=is_urgent or self._has_polled)

    def see_date(self, date: GpsTime) -> None:
        """Note the time in message 1013. It overrules no week that is known."""
        self._date = date
        self._reading.near = self._reading.near or self._now_by_date()

    def see_ephemeris(self, ephemeris: Ephemeris) -> None:
        """Note what an ephemeris says of the week."""
        rolls_over = ephemeris.system in _ROLLS_OVER
        self._has_news |= self._votes.add(ephemeris.satellite_id, ephemeris.toe, rolls_over)

    def see_glonass(self, slot: int, sent: GpsTime) -> None:
        """Note when a GLONASS orbit was sent."""
        self._has_news |= self._votes.add(GLONASS << 8 | slot, sent, rolls_over=False)

    def settle(self, by_votes: bool) -> None:
        """Set `reading.near` by a current date or `by_votes`, or check it against new orbits."""
        near = self._reading.near = self._reading.near or self._now_by_date()
        has_time = self._tow_s is not None or self._moscow_s is not None
        if not (has_time and (self._has_news if near else by_votes)):
            return
        self._has_news = False
        if election := self._votes.elect(self._now_near, self._era_week()):
            if near is None or self._overrules(election, self._now_near(near)):
                self._reading.near, self._is_elected = election.now, True
            self._remark(election)

    def roughly_now(self) -> GpsTime | None:
        """Return the best guess of the present, also where there are no observations."""
        if near := self._reading.near:
            return near if self._tow_s is None else near.nearest(self._tow_s)
        return self._date or self._votes.latest(self._era_week())

    def dated(self, ephemeris: Ephemeris) -> Ephemeris:
        """Return the ephemeris in its full week.

        The week that is broadcast is that of sending, so around a week's end it can be one off.
        """
        toe, near = ephemeris.toe, self._reading.near
        if ephemeris.system in _ROLLS_OVER:
            toe = GpsTime(full_week(toe.week, ERA_WEEKS, self._era_week()), toe.tow_s)
        if near and not CURRENT_S < toe.tow_s < WEEK_S - CURRENT_S:
            now, slack_s = self._now_near(near), DAY_S / 2 if self._tow_s is None else 0
            current = now.nearest(toe.tow_s)
            if abs(current - now) <= CURRENT_S + slack_s and abs(current.week - toe.week) == 1:
                toe = current
        return dataclasses.replace(ephemeris, toe=toe, toc=toe.nearest(ephemeris.toc.tow_s))

    def _now_near(self, time: GpsTime) -> GpsTime:
        if self._tow_s is not None:
            return time.nearest(self._tow_s)
        return time if self._moscow_s is None else time_near(time, self._moscow_s)

    def _now_by_date(self) -> GpsTime | None:
        if self._date is None or (self._tow_s is None and self._moscow_s is None):
            return None
        now = self._now_near(self._date)
        return now if abs(now - self._date) <= CURRENT_S else None

    def _era_week(self) -> float:
        if known := self._reading.date:
            return known.week
        if near := self._reading.near:
            return self._votes.era_week(near.week, QUORUM)
        return self._votes.era_week(_DEFAULT_ERA_MIDDLE)

    def _overrules(self, election: Election, now: GpsTime) -> bool:
        """A stale navigation file or cache must not misdate a stream for good."""
        is_weak = election.votes < QUORUM or election.is_at_week_end
        if is_weak or _same_day(election.now, now) or self._reading.date:
            return False
        is_vouched = self._reading.trusts_near and not (self._is_elected or self._has_jumped)
        if election.now < now and (is_vouched or self._now_by_date() == now):
            return False
        self._reading.skip("weeks that the stream's own ephemerides contradict", str(now))
        return True

    def _remark(self, election: Election) -> None:
        assert self._reading.near, "it was given or elected"
        now, remarks = self._now_near(self._reading.near), self._reading.remarks
        remarks.pop("week", None)
        if cause := self._doubt(election, now):
            remedy = "check --date" if self._reading.date else "give --date or a navigation file"
            remarks["week"] = f"its week is in doubt: it is dated {now.day}, but {cause}; {remedy}"

    def _doubt(self, election: Election, now: GpsTime) -> str:
        if not (_same_day(election.now, now) or election.is_at_week_end):
            return f"its own orbits are of {election.now.day}"
        if not self._is_elected:
            return ""
        if election.is_at_week_end:
            return "at a week's end its orbits may state either week"
        if election.rivals >= election.votes:
            return "as many of its orbits, or more, are of an earlier week"
        if election.votes <= QUORUM:
            return "that rests on a few orbits, which may be stale"
        if not self._votes.full_weeks and (earlier := now.weeks_later(-ERA_WEEKS)) > _FIRST_MSM:
            return f"GPS's orbits state the same week for {earlier.day}"
        return ""


def _same_day(one: GpsTime, other: GpsTime) -> bool:
    return abs(one - other) < DAY_S / 2
