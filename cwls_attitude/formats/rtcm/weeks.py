"""Which week a stream is of. Observations do not say; 1013 and current ephemerides do."""

from __future__ import annotations

import dataclasses
from collections import Counter

from cwls_attitude.formats.decoding.elements import full_week
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rtcm.msm import Header
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.glonass import time_near
from cwls_attitude.gnss.signals import GLONASS, GPS, QZSS
from cwls_attitude.gnss.time import WEEK_S, GpsTime

_ROLLS_OVER, _ROLL_OVER_WEEKS = (GPS, QZSS), 1024
_DEFAULT_ERA_MIDDLE = 2559.5  # With no other clue, ten bits mean April 2019 to November 2038.
_CURRENT_S = 4 * 3600  # An ephemeris this close to the observations' time of week is current.
_OVERRULING_SATELLITES = 3


class Calendar:
    """Finds `reading.near` if it is not given, and corrects its week if the stream proves it wrong.

    Ephemerides are taken as `parse_ephemeris` gives them.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._tow_s: float | None = None
        self._moscow_s: float | None = None  # All that a stream of GLONASS alone tells.
        self._date: GpsTime | None = None
        self._clues: dict[int, Ephemeris] = {}
        self._known_week: float = _DEFAULT_ERA_MIDDLE
        self._dissent: dict[int, int] = {}  # The weeks of the latest satellites that disagreed.

    def see_observations(self, header: Header) -> None:
        """Note the stream's time."""
        if header.tells_weekday:
            self._tow_s = header.time_ms / 1000
        elif header.system == GLONASS:
            self._moscow_s = header.time_ms / 1000

    def see_date(self, date: GpsTime) -> None:
        """Note a time that a message states in full. It overrules no week that is known."""
        self._date = date

    def roughly_now(self) -> GpsTime | None:
        """Return the best guess of the present, also where there are no observations."""
        if near := self._reading.near:
            return near if self._tow_s is None else near.nearest(self._tow_s)
        clue = next(iter(self._clues.values()), None)
        return self._date or (self.dated(clue).toe if clue else None)

    def see_ephemeris(self, ephemeris: Ephemeris) -> None:
        """Note what an ephemeris says of the week."""
        self._clues[ephemeris.satellite_id] = ephemeris
        if ephemeris.system not in _ROLLS_OVER:
            self._known_week = ephemeris.toe.week
        near, tow_s = self._reading.near, self._tow_s
        if near and tow_s is not None and abs(ephemeris.toe.tow_s - tow_s) <= _CURRENT_S:
            self._check(near.nearest(tow_s), ephemeris)

    def settle(self, by_ten_bits: bool) -> None:
        """Set `reading.near` by a current date, or else by most of the current ephemerides."""
        if not self._reading.near:
            self._reading.near = self._now_by_date() or self._now_by_votes(by_ten_bits)

    def _now_by_date(self) -> GpsTime | None:
        date, now = self._date, None
        if date and self._tow_s is not None:
            now = date.nearest(self._tow_s)
        elif date and self._moscow_s is not None:
            now = time_near(date, self._moscow_s)
        return now if date and now and abs(now - date) <= _CURRENT_S else None

    def _now_by_votes(self, by_ten_bits: bool) -> GpsTime | None:
        if self._tow_s is None:
            return None
        votes = Counter(
            self._week(each)
            for each in self._clues.values()
            if (by_ten_bits or each.system not in _ROLLS_OVER)
            and abs(each.toe.nearest(self._tow_s) - each.toe) <= _CURRENT_S
        )
        return GpsTime(votes.most_common(1)[0][0], self._tow_s) if votes else None

    def dated(self, ephemeris: Ephemeris) -> Ephemeris:
        """Return the ephemeris in its full week.

        The week that is broadcast is that of sending, so around a week's end it can be one off.
        """
        toe, near = GpsTime(self._week(ephemeris), ephemeris.toe.tow_s), self._reading.near
        if near and self._tow_s is not None and not _CURRENT_S < toe.tow_s < WEEK_S - _CURRENT_S:
            now = near.nearest(self._tow_s)
            current = now.nearest(toe.tow_s)
            if abs(current - now) <= _CURRENT_S and abs(current.week - toe.week) == 1:
                toe = current
        return dataclasses.replace(ephemeris, toe=toe, toc=toe.nearest(ephemeris.toc.tow_s))

    def _week(self, ephemeris: Ephemeris) -> int:
        if ephemeris.system not in _ROLLS_OVER:
            return ephemeris.toe.week
        near_week = self._reading.near.week if self._reading.near else self._known_week
        return full_week(ephemeris.toe.week, _ROLL_OVER_WEEKS, near_week)

    def _check(self, now: GpsTime, ephemeris: Ephemeris) -> None:
        """A stale ephemeris, date or navigation file must not misdate a stream for good."""
        week = self._week(ephemeris)
        if week == now.week:
            if ephemeris.system not in _ROLLS_OVER or self._known_week_fits(now):
                self._dissent.clear()
            return
        if week == now.week - 1 and ephemeris.toe.tow_s <= _CURRENT_S:
            return  # It may have been sent just before the week began.
        self._dissent[ephemeris.satellite_id] = week
        if list(self._dissent.values()).count(week) >= _OVERRULING_SATELLITES:
            self._reading.near = GpsTime(week, now.tow_s)
            self._reading.skip("weeks that the stream's own ephemerides contradict", str(now))
            self._dissent.clear()

    def _known_week_fits(self, now: GpsTime) -> bool:
        """Ten bits that agree cannot vouch for the era."""
        return abs(self._known_week - now.week) < _ROLL_OVER_WEEKS / 2
