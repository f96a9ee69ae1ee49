"""The IMU table: one CSV row a sample, in the IMU's own frame and in GPS time."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from cwls_attitude.formats.files.parts import Parts
from cwls_attitude.formats.files.tables import Row, TableFile, has_columns, read_rows, table_files
from cwls_attitude.formats.reading import Reading
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import WEEK_S, GpsTime

COLUMNS = (
    "gps_week", "gps_tow_s", "gx_rad_s", "gy_rad_s", "gz_rad_s", "ax_m_s2", "ay_m_s2", "az_m_s2",
)  # fmt: skip
FORMAT_NAME = "IMU table"

_MAX_WEEK = 9999
_WEEK_NS = WEEK_S * 10**9
_MAX_WRAP_NS = 3600 * 10**9  # A step back by a week, less at most this, is the week's end.
_LOOK_AHEAD = 8  # So many rows in a row may have a time far ahead, and cost only themselves.


def write_imu_table(file: TextIO, samples: Iterable[ImuSample]) -> None:
    """Write the header and a row for each sample. Times are rounded to a microsecond."""
    file.write(",".join(COLUMNS) + "\n")
    for sample in samples:
        time = GpsTime.from_unix_ns(round(sample.time_ns, -3))
        cells = (
            f"{time.week},{time.tow_s:.6f}",
            *(f"{rate:.8f}" for rate in sample.rate_rad_s.tolist()),
            *(f"{force:.6f}" for force in sample.force_m_s2.tolist()),
        )
        file.write(",".join(cells) + "\n")


def is_imu_table(path: Path) -> bool:
    """Tell whether a file, or one of several, has a header with a column of an IMU's."""
    reading = Reading(path)
    with Parts(reading) as parts, contextlib.suppress(InputError):
        files = table_files(reading, parts)
        return any(has_columns(file.content(reading), COLUMNS[2:]) for file in files)
    return False


def read_imu_table(reading: Reading) -> Iterator[ImuSample]:
    """Yield the samples, whose times are GPS time as UTC and only grow.

    The table may be packed, in several files, or as a spreadsheet saved it. Rows that are damaged
    or out of order are counted in `reading`. A file with no sample raises InputError, on iteration.
    """
    reading.format_name = FORMAT_NAME
    with Parts(reading) as parts:
        files = _by_time(table_files(reading, parts), reading)
        rows = itertools.chain.from_iterable(_samples(file, reading) for file in files)
        yield from _in_order(rows, reading)


def _by_time(files: list[TableFile], reading: Reading) -> list[TableFile]:
    if len(files) == 1:
        return files
    starts_ns, problems = {}, []
    for file in files:
        try:
            starts_ns[file] = next(_samples(file, Reading(Path(file.name))))[1].time_ns
        except InputError as error:
            problems.append(str(error))
            reading.skip("files that are no IMU table", file.name)
    if not starts_ns:
        raise reading.error(f"holds no IMU table ({problems[0]})")
    return sorted(starts_ns, key=starts_ns.__getitem__)


def _samples(file: TableFile, reading: Reading) -> Iterator[tuple[int, ImuSample]]:
    """Yield each sound row's line and sample."""
    found, first_problem = False, ""
    for row in read_rows(file.content(reading), reading, COLUMNS, "an IMU table"):
        try:
            sample = _sample(row)
        except InputError as error:
            place = f"{file.name} line {row.line}: {error}".lstrip()
            first_problem = first_problem or f" ({place})"
            reading.skip("damaged rows", place)
        else:
            found = True
            yield row.line, sample
    if not found:
        raise reading.error(f"holds no IMU sample{reading.skipped_text()}{first_problem}")


def _sample(row: Row) -> ImuSample:
    if row.problem:
        raise InputError(row.problem)
    week, tow_s, *values = map(_number, COLUMNS, row.cells)
    if not (0 <= week <= _MAX_WEEK and week.is_integer()):
        raise InputError(f"gps_week: expected 0 to {_MAX_WEEK}, got {row.cells[0]!r}")
    if not -WEEK_S < tow_s < 2 * WEEK_S:  # A logger may count on past the week's end.
        raise InputError(f"gps_tow_s: expected 0 to {WEEK_S}, got {row.cells[1]!r}")
    time_ns = GpsTime(int(week), tow_s).to_unix_ns()
    return ImuSample(time_ns, np.array(values[:3]), np.array(values[3:]))


def _number(name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{name}: expected a number, got {text[:40]!r}")
    return value


def _in_order(rows: Iterator[tuple[int, ImuSample]], reading: Reading) -> Iterator[ImuSample]:
    """Leave out what is behind the last sample, and what is ahead of the samples to come."""
    ahead = deque(itertools.islice(rows, _LOOK_AHEAD))
    last_ns = -math.inf
    while ahead:
        ahead.extend(itertools.islice(rows, 1))
        line, sample = ahead.popleft()
        time_ns = _unwrapped_ns(sample.time_ns, last_ns)
        later_ns = _unwrapped_ns(ahead[-1][1].time_ns, time_ns) if ahead else time_ns
        if time_ns == last_ns:
            reading.skip("rows with the time of the row before", f"line {line}")
        elif time_ns < last_ns or last_ns < later_ns < time_ns:
            reading.skip("rows out of order", f"line {line}")
        else:
            last_ns = time_ns
            yield ImuSample(time_ns, sample.rate_rad_s, sample.force_m_s2)


def _unwrapped_ns(time_ns: int, before_ns: float) -> int:
    """Add a week if `gps_tow_s` has begun anew since `before_ns`, and `gps_week` has not moved."""
    return time_ns + _WEEK_NS if 0 < time_ns + _WEEK_NS - before_ns < _MAX_WRAP_NS else time_ns
