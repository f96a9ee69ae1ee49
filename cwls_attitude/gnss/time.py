"""GPS time, the only time scale used inside the package."""

from __future__ import annotations

import bisect
import datetime
from collections.abc import Iterable
from dataclasses import dataclass

WEEK_S = 604_800
DAY_S = 86_400
ERA_WEEKS = 1024  # The week number that GPS and QZSS broadcast then begins anew.
BEIDOU_WEEK_OFFSET = 1356  # BDS-SIS-ICD-B1I 3.0, section 3.3: BDT starts on 2006-01-01 UTC,
BEIDOU_LAG_S = 14  # when GPS time was 14 s ahead of UTC.

_ORIGIN = datetime.datetime(1980, 1, 6)
_ORIGIN_UNIX_S = 315_964_800
_NS = 1_000_000_000

# IERS Bulletin C: the months at whose start GPS - UTC grew by a second.
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7),
    (1993, 7), (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7),
    (2015, 7), (2017, 1),
)  # fmt: skip
_LEAPS_GPS_S = [
    (datetime.datetime(year, month, 1) - _ORIGIN).days * DAY_S + count
    for count, (year, month) in enumerate(_LEAP_MONTHS, start=1)
]


@dataclass(frozen=True, order=True)
class GpsTime:
    """An instant as a full GPS week (no roll-over) and seconds into it.

    Seconds outside the week are carried into `week`. `a - b` is in seconds, `a + seconds` a time.
    """

    week: int
    tow_s: float

    def __post_init__(self) -> None:
        if type(self.week) is int and type(self.tow_s) is float and 0 < self.tow_s < WEEK_S:
            return
        weeks, tow_s = divmod(float(self.tow_s), WEEK_S)
        if tow_s == WEEK_S:  # A tiny negative value rounds up to a whole week.
            weeks, tow_s = weeks + 1, 0.0
        object.__setattr__(self, "week", int(self.week) + int(weeks))
        object.__setattr__(self, "tow_s", tow_s)

    def __add__(self, seconds: float) -> GpsTime:
        return GpsTime(self.week, self.tow_s + seconds)

    def __sub__(self, other: GpsTime) -> float:
        return (self.week - other.week) * WEEK_S + (self.tow_s - other.tow_s)

    def __str__(self) -> str:
        rounded = GpsTime(self.week, round(self.tow_s, 3)).to_datetime()
        return rounded.isoformat(" ", "milliseconds") + " GPST"

    @classmethod
    def from_calendar(
        cls, year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0
    ) -> GpsTime:
        """Convert a date and time on the GPS scale. An impossible date raises ValueError."""
        week, weekday = divmod((datetime.datetime(year, month, day) - _ORIGIN).days, 7)
        return cls(week, weekday * DAY_S + hour * 3600 + minute * 60 + second)

    def to_datetime(self) -> datetime.datetime:
        """Return the date and time on the GPS scale, to a microsecond."""
        return _ORIGIN + datetime.timedelta(weeks=self.week, seconds=self.tow_s)

    @property
    def day(self) -> str:
        """The date on the GPS scale, as YYYY-MM-DD."""
        return self.to_datetime().date().isoformat()

    def weeks_later(self, weeks: int) -> GpsTime:
        """Return the same seconds of another week, with no loss of precision."""
        return GpsTime(self.week + weeks, self.tow_s)

    @property
    def leap_seconds(self) -> int:
        """GPS time minus UTC at this instant."""
        return bisect.bisect_right(_LEAPS_GPS_S, self.week * WEEK_S + self.tow_s)

    def to_unix_ns(self) -> int:
        """Return the instant as UTC, in nanoseconds since 1970."""
        whole_s = _ORIGIN_UNIX_S + self.week * WEEK_S - self.leap_seconds
        return whole_s * _NS + round(self.tow_s * _NS)

    @classmethod
    def from_unix_ns(cls, unix_ns: int) -> GpsTime:
        """Convert UTC, in nanoseconds since 1970. A leap second reads as the one after it."""
        whole_s, part_ns = divmod(unix_ns - _ORIGIN_UNIX_S * _NS, _NS)
        leaps = sum(whole_s + count >= at_s for count, at_s in enumerate(_LEAPS_GPS_S, start=1))
        week, tow_s = divmod(whole_s + leaps, WEEK_S)
        return cls(week, tow_s + part_ns / _NS)

    def nearest(self, tow_s: float) -> GpsTime:
        """Return the instant with these seconds of week that lies closest to this one."""
        return GpsTime(self.week + round((self.tow_s - tow_s) / WEEK_S), tow_s)


def middle_of(times: Iterable[GpsTime]) -> GpsTime | None:
    """Return the median, which a stray record does not move; None if there are no times."""
    ordered = sorted(times, key=lambda time: (time.week, time.tow_s))
    return ordered[(len(ordered) - 1) // 2] if ordered else None
