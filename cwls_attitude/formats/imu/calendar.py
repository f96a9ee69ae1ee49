"""Dates and times as text, to a nanosecond. A reading is in nanoseconds since its clock's 1970."""

from __future__ import annotations

import datetime
import re
from typing import NamedTuple

from cwls_attitude.gnss.time import DAY_S, GpsTime

NS = 10**9
GPS_ZONE, UTC_ZONE = "GPS", "UTC"
GPS_ORIGIN_NS = GpsTime(0, 0.0).to_unix_ns()

_UNIX_ORIGIN = datetime.date(1970, 1, 1)
_ZONE = r"Z|UTC|GMT|GPST?|[-+](?:[01]\d|2[0-3])(?::?[0-5]\d)?"
# ISO 8601, with the liberties that loggers take. Python 3.10 reads too little of it.
_TIME = re.compile(
    r"(?:(\d{4})[-/.]?(\d\d?)[-/.]?(\d\d?)[T _]+)?"
    rf"(\d\d?)(:?)(\d\d)\5(\d\d)(?:[.,](\d+))? *({_ZONE})?",
    re.IGNORECASE | re.ASCII,
)


class Written(NamedTuple):
    """A clock's reading. Without a date it is a time of day, and `zone` may be empty."""

    reading_ns: int
    has_date: bool
    zone: str


def parse_time(text: str) -> Written | None:
    """Read `2025-01-15T12:00:00.01Z` and the like; None if it is no time."""
    if not (found := _TIME.fullmatch(text)):
        return None
    year, month, day, hour, colon, minute, second, fraction, zone = found.groups("")
    if not (year or colon) or int(hour) > 23 or int(minute) > 59 or int(second) > 60:
        return None
    try:
        days = (datetime.date(int(year), int(month), int(day)) - _UNIX_ORIGIN).days if year else 0
    except ValueError:
        return None
    whole_s = days * DAY_S + int(hour) * 3600 + int(minute) * 60 + int(second)
    return Written(whole_s * NS + int(fraction[:9].ljust(9, "0")), bool(year), zone_of(zone))


def zone_of(text: str) -> str:
    """Return `GPS_ZONE`, `UTC_ZONE` or an offset such as `+02:00`; empty if it is none of them."""
    if not re.fullmatch(_ZONE, text := text.upper(), re.ASCII):
        return ""
    if text[0] in "+-":
        return f"{text[:3]}:{text[3:].lstrip(':') or '00'}"
    return GPS_ZONE if text.startswith(GPS_ZONE) else UTC_ZONE


def to_utc_ns(reading_ns: int, zone: str) -> int:
    """Return the Unix time of a clock's reading in a zone that `zone_of` gave."""
    if zone == UTC_ZONE:
        return reading_ns
    if zone == GPS_ZONE:
        return reading_ns - GpsTime(0, (reading_ns - GPS_ORIGIN_NS) // NS).leap_seconds * NS
    ahead_s = int(zone[1:3]) * 3600 + int(zone[4:]) * 60
    return reading_ns - (ahead_s if zone[0] == "+" else -ahead_s) * NS
