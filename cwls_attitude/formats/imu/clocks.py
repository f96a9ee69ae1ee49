"""From the cells of a table's time columns to Unix time, for each way of writing it."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

from cwls_attitude.formats.imu import units
from cwls_attitude.formats.imu.calendar import (
    GPS_ORIGIN_NS,
    GPS_ZONE,
    NS,
    UTC_ZONE,
    parse_time,
    to_utc_ns,
)
from cwls_attitude.formats.imu.hints import (
    CLOCK_FLAG,
    COLUMNS_FLAG,
    START_FLAG,
    UNIT_FLAGS,
    TableHints,
    Untold,
)
from cwls_attitude.formats.imu.names import ColumnName
from cwls_attitude.formats.imu.time_columns import is_time_of_week, is_week, words_of
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import DAY_S, WEEK_S, GpsTime

_MAX_WEEK = 9999
_MAX_COUNT = 1e20  # Nanoseconds since 1970 have 19 digits.
# A count of so many seconds is a date between 1989 and 2100. No logger runs for so long.
_DATES_S = 6e8, 4.1e9
_UNIT_NAMES = {NS: "s", 10**6: "ms", 10**3: "us", 1: "ns"}

Cells = Sequence[str]
_Read = Callable[[Cells], int]


class TableClock(NamedTuple):
    """`read` gives the Unix time of a row's time cells. `assumed` says what the header does not."""

    read: _Read
    assumed: str = ""


def number(name: ColumnName, text: str) -> float:
    """Return a cell's value. InputError names the column."""
    if not is_number(text):
        raise InputError(f"{name.text}: expected a number, got {text[:40]!r}")
    return float(text)


def is_number(text: str) -> bool:
    """Tell a cell that holds a finite number."""
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def clock_of(
    names: Sequence[ColumnName], rows: Sequence[Cells], hints: TableHints, near: GpsTime | None
) -> TableClock:
    """Return the clock of one or two time columns, given their first cells, or raise Untold.

    `near` gives the week or the day to a table that has none.
    """
    words = {word for name in names for word in words_of(name)}
    named = UTC_ZONE if words & {"utc", "unix", "posix", "epoch", "since1970"} else ""
    zone = hints.zone or named or (GPS_ZONE if words & {"gps", "gpst"} else "")
    last = [float(row[-1]) for row in rows if is_number(row[-1])]
    if 2 * len(last) <= len(rows):
        return _calendar(names[-1], rows, zone, hints, near)
    unit_ns = hints.time_unit_ns or _unit_ns(names[-1])
    if len(names) == 2 and (is_week(names[0]) or unit_ns != 1):
        return TableClock(_in_weeks(names, statistics.median(last), unit_ns, hints.zone))
    if len(names) == 2:
        counts = [float(row[0]) for row in rows if is_number(row[0])]
        return _counter(names, statistics.median(counts or [0]), NS, zone, hints, near)
    return _counter(names, statistics.median(last), unit_ns, zone, hints, near)


def _unit_ns(name: ColumnName) -> int | None:
    if "itow" in words_of(name):  # u-blox's.
        return 10**6
    return next(filter(None, map(units.time_ns, [name.brackets, *name.words[::-1]])), None)


def _calendar(
    name: ColumnName, rows: Sequence[Cells], zone: str, hints: TableHints, near: GpsTime | None
) -> TableClock:
    first = next(filter(None, (parse_time(" ".join(row)) for row in rows)), None)
    if first is None or hints.start_ns is not None:
        wanted = "a count" if first else "a count or as in ISO 8601"
        raise Untold({f"a time that is {wanted} (it has {rows[0][-1][:40]!r})": COLUMNS_FLAG})
    gaps = {} if zone or first.zone else {f"the time zone of {name.text}": CLOCK_FLAG}
    gaps |= {} if first.has_date or near else {f"the day of {name.text}": "--date"}
    if gaps:
        raise Untold(gaps)

    def read(cells: Cells) -> int:
        written = parse_time(text := " ".join(cells))
        own_zone = hints.zone or (written and written.zone) or zone
        if not (written and own_zone and written.has_date == first.has_date):
            raise InputError(f"{name.text}: expected a time like the others, got {text[:40]!r}")
        return to_utc_ns(written.reading_ns + (0 if written.has_date else day_ns), own_zone)

    day_ns = near.to_unix_ns() // (DAY_S * NS) * DAY_S * NS if near else 0
    if near and not first.has_date:
        return TableClock(_unrolled(read, DAY_S * NS, near), f"a time of day near {near}")
    return TableClock(read)


def _in_weeks(names: Sequence[ColumnName], usual: float, unit_ns: int | None, zone: str) -> _Read:
    if unit_ns is None and usual >= 2 * WEEK_S:
        raise Untold({f"the unit of {names[-1].text}": UNIT_FLAGS["time"]})

    def read(cells: Cells) -> int:
        week = number(names[0], cells[0])
        if not (0 <= week <= _MAX_WEEK and week.is_integer()):
            raise InputError(f"{names[0].text}: expected 0 to {_MAX_WEEK}, got {cells[0]!r}")
        tow_ns = number(names[-1], cells[1]) * (unit_ns or NS)
        if not -WEEK_S < tow_ns / NS < 2 * WEEK_S:  # A logger may count on past the week's end.
            raise InputError(f"{names[-1].text}: expected 0 to {WEEK_S} s, got {cells[1]!r}")
        return to_utc_ns(GPS_ORIGIN_NS + int(week) * WEEK_S * NS + round(tow_ns), zone or GPS_ZONE)

    return read


def _counter(
    names: Sequence[ColumnName],
    usual: float,
    unit_ns: int | None,
    zone: str,
    hints: TableHints,
    near: GpsTime | None,
) -> TableClock:
    """A count from a given start, from the week's, or from the origin of GPS or Unix time."""
    name, start_ns = names[0], hints.start_ns
    no_unit = {} if unit_ns else {f"the unit of {name.text}": UNIT_FLAGS["time"]}
    if start_ns is not None:
        if unit_ns is None:
            raise Untold(no_unit)
        return TableClock(lambda cells: start_ns + _count_ns(names, cells, unit_ns))
    tried_ns = [unit_ns] if unit_ns else _UNIT_NAMES
    if own_ns := next((n for n in tried_ns if _DATES_S[0] < usual * n / NS < _DATES_S[1]), 0):
        origin_ns, kind = (GPS_ORIGIN_NS, "GPS") if zone == GPS_ZONE else (0, "Unix")
        return TableClock(
            lambda cells: to_utc_ns(origin_ns + _count_ns(names, cells, own_ns), zone or UTC_ZONE),
            "" if zone and unit_ns else f"{kind} time in {_UNIT_NAMES[own_ns]}, by its size",
        )
    if len(names) > 1 or not (is_time_of_week(name) or zone == GPS_ZONE):
        raise Untold({f"when {name.text} began": START_FLAG, **no_unit})
    read = _in_weeks(names, usual, unit_ns, hints.zone)
    if near is None:
        raise Untold({f"the week of {name.text}": "--date"})
    unrolled = _unrolled(lambda cells: read([str(near.week), *cells]), WEEK_S * NS, near)
    return TableClock(unrolled, f"a time of the GPS week near {near}")


def _count_ns(names: Sequence[ColumnName], cells: Cells, unit_ns: int) -> int:
    """A float holds too few digits. A second cell has the nanoseconds."""
    for name, text in zip(names, cells, strict=True):
        if abs(number(name, text)) > _MAX_COUNT:
            raise InputError(f"{name.text}: expected a time, got {text[:40]!r}")
    parts = zip(cells, (unit_ns, 1), strict=False)
    return sum(round(Decimal(text) * ns) for text, ns in parts if float(text))


def _unrolled(read: _Read, period_ns: int, near: GpsTime) -> _Read:
    """Add the days or weeks that bring each time closest to the one before."""
    latest_ns = near.to_unix_ns()

    def read_on(cells: Cells) -> int:
        nonlocal latest_ns
        time_ns = read(cells)
        latest_ns = time_ns + round((latest_ns - time_ns) / period_ns) * period_ns
        return latest_ns

    return read_on
