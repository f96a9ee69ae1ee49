"""Mend the week of the inputs that state one. `rtcm/weeks.py` finds that of the others.

GPS broadcasts its week in ten bits, and firmware takes the rest from its own release date. An era
of 1,024 weeks later, it is an era behind.
"""

from __future__ import annotations

import dataclasses

from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.gnss.time import DAY_S, ERA_WEEKS, WEEK_S, GpsTime

_SLACK_WEEKS = 26  # A node may run so long on the date of its navigation file.
# Navigation data move no later time: RTCM 3's orbits since then may themselves be an era ahead.
_MOVED_BEFORE = GpsTime.from_calendar(2013, 1, 1)
_DOUBTED_BEFORE = GpsTime.from_calendar(2008, 1, 1)  # Old firmware is likelier than so old a log.


def in_era(time: GpsTime, reading: Reading) -> GpsTime:
    """Return the time, moved by whole eras if that brings it to `reading.date` or `.anchor`."""
    known = reading.date or reading.anchor
    if known is None or abs(known.week - time.week) <= _SLACK_WEEKS:
        return time
    weeks = _whole_eras(known.week - time.week)
    may_move = reading.date or (weeks > 0 and time < _MOVED_BEFORE)
    return GpsTime(time.week + weeks, time.tow_s) if weeks and may_move else time


def mended(record: Record, reading: Reading) -> Record:
    """Return the record in its era, and remark on an epoch that was moved."""
    stated = time_of(record)
    if (time := in_era(stated, reading)) is stated:
        return record
    if isinstance(record, AntennaObservations):
        _remark_on_move(reading, stated, time)
    return shifted(record, time.week - stated.week)


def time_of(record: Record) -> GpsTime:
    """Return an epoch's tag, or an orbit's time of ephemeris."""
    return record.observations.time if isinstance(record, AntennaObservations) else record.toe


def shifted(record: Record, weeks: int) -> Record:
    """Return the record so many weeks later."""
    if isinstance(record, AntennaObservations):
        time = record.observations.time.weeks_later(weeks)
        return record._replace(observations=dataclasses.replace(record.observations, time=time))
    return record.weeks_later(weeks)


class FileDating:
    """Dates one input's records, in their order, and remarks on what is moved or in doubt.

    `reading.date` sets the week of the first epochs, up to a jump of their time. Orbits keep the
    week that the satellites sent.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._latest: GpsTime | None = None
        self._weeks = 0

    def dated(self, record: Record) -> Record:
        """Return the next record in its week."""
        record = mended(record, self._reading)
        time = time_of(record)
        if not isinstance(record, AntennaObservations):
            if self._latest and _whole_eras(time.week - self._latest.week) > 0:
                self._doubt(self._latest, f"its orbits are of {time.day}")
            return record
        if self._latest is None:
            self._begin(time)
        elif abs(time - self._latest) > WEEK_S / 2:
            self._weeks = 0
        self._latest = time
        return shifted(record, self._weeks) if self._weeks else record

    def _begin(self, stated: GpsTime) -> None:
        reading = self._reading
        if reading.date:
            time = reading.date.nearest(stated.tow_s)
            self._weeks = time.week - stated.week
            if self._weeks:
                _remark_on_move(reading, stated, time)
            if abs(time - reading.date) > DAY_S:  # Half a day is room for any time zone.
                text = f"begins on {time.day}: --date sets the week, but not the day of the week"
                reading.remarks["day"] = text
        elif stated < _DOUBTED_BEFORE and not (reading.anchor or "RINEX" in reading.format_name):
            later = stated.weeks_later(ERA_WEEKS)
            self._doubt(stated, f"old firmware gives that date for {later.day}")

    def _doubt(self, stated: GpsTime, cause: str) -> None:
        self._reading.remarks["week"] = (
            f"its week is in doubt: it states {stated.day}, but {cause}; give the day with --date"
        )


def _whole_eras(weeks: int) -> int:
    """Return the multiple of an era that these weeks are close to; else 0."""
    nearest = round(weeks / ERA_WEEKS) * ERA_WEEKS
    return nearest if abs(weeks - nearest) <= _SLACK_WEEKS else 0


def _remark_on_move(reading: Reading, stated: GpsTime, time: GpsTime) -> None:
    if "moved" not in reading.remarks:
        source = "--date" if reading.date else "the other data"
        reading.remarks["moved"] = (
            f"states {stated.day}, and is moved by {time.week - stated.week} weeks to {time.day}, "
            f"the week of {source}"
        )
