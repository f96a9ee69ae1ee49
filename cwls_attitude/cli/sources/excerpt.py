"""The part of a recording that `--start` and `--end` select."""

from __future__ import annotations

import argparse
import math
import re
from typing import NamedTuple

from cwls_attitude.formats.imu.calendar import GPS_ZONE, NS, Written, parse_time, to_utc_ns
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import DAY_S, WEEK_S, GpsTime

FORMS = (
    "seconds after the first epoch, WEEK:SECONDS, or [YYYY-MM-DDT]HH:MM:SS in GPS time or with Z "
    "or a time zone"
)
_UNROUND_NS = 12_000_000  # Receivers that do not steer their clocks tag epochs up to so far off.

Mark = float | GpsTime | Written  # A time in one of those forms.


def parse_mark(text: str) -> Mark:
    """Read a time in one of the `FORMS`; for argparse's `type`."""
    if re.fullmatch(r"\d{1,9}(\.\d*)?", text := text.strip(), re.ASCII):
        return float(text)
    found = re.fullmatch(r"(\d{3,4})[:,](\d{1,6}(\.\d*)?)", text, re.ASCII)
    if found and float(found[2]) <= WEEK_S:
        return GpsTime(int(found[1]), float(found[2]))
    if written := parse_time(text):
        return written
    raise argparse.ArgumentTypeError(f"expected {FORMS}, got {text!r}")


class Excerpt(NamedTuple):
    """From `start_ns` to `end_ns` of GNSS time as UTC, both included. By default, all."""

    start_ns: float = -math.inf
    end_ns: float = math.inf

    @classmethod
    def between(cls, start: Mark | None, end: Mark | None, first: GpsTime) -> Excerpt:
        """Return the part of a recording whose `first` epoch is at this time."""
        first_ns = first.to_unix_ns()
        start_ns = -math.inf if start is None else _utc_ns(start, first_ns)
        end_ns = math.inf if end is None else _utc_ns(end, first_ns)
        if end_ns < start_ns:
            raise InputError(f"--end lies {(start_ns - end_ns) / NS:g} s before --start")
        return cls(start_ns - _UNROUND_NS, end_ns + _UNROUND_NS)

    @property
    def is_whole(self) -> bool:
        """Whether nothing is left out."""
        return self == Excerpt()

    def holds(self, utc_ns: int) -> bool:
        """Tell whether this time is in the part."""
        return self.start_ns <= utc_ns <= self.end_ns


def _utc_ns(mark: Mark, first_ns: int) -> int:
    """A time of day is the first such from an hour before the recording on."""
    if isinstance(mark, GpsTime):
        return mark.to_unix_ns()
    if not isinstance(mark, Written):
        return first_ns + round(mark * NS)
    day_ns, earliest_ns = DAY_S * NS, first_ns - 3600 * NS
    if mark.has_date:
        return to_utc_ns(mark.reading_ns, mark.zone or GPS_ZONE)
    that_day_ns = to_utc_ns(first_ns // day_ns * day_ns + mark.reading_ns, mark.zone or GPS_ZONE)
    return earliest_ns + (that_day_ns - earliest_ns) % day_ns
