"""The IMU table: one row a sample, in the IMU's own frame, as we write it and as loggers do."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from cwls_attitude.formats.files.parts import Parts
from cwls_attitude.formats.files.tables import TableFile, table_files
from cwls_attitude.formats.imu.header import COLUMNS as COLUMNS
from cwls_attitude.formats.imu.hints import TableHints
from cwls_attitude.formats.imu.rows import FORMAT_NAME as FORMAT_NAME
from cwls_attitude.formats.imu.rows import has_header, samples_in
from cwls_attitude.formats.reading import Reading
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import WEEK_S, GpsTime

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
    """Tell whether a file, or one of several, has the header of an IMU's."""
    reading = Reading(path)
    with Parts(reading) as parts, contextlib.suppress(InputError):
        files = table_files(reading, parts)
        return any(has_header(file.content(reading)) for file in files)
    return False


def read_imu_table(reading: Reading, hints: TableHints | None = None) -> Iterator[ImuSample]:
    """Yield the samples in SI units. Their times are Unix time, and only grow.

    The table may be packed, in several files, or as a spreadsheet saved it. `reading.near` gives it
    a week or a day if it has none. Rows that are damaged or out of order are counted in `reading`,
    and what was assumed is remarked on. A file with no sample raises InputError, on iteration, and
    so does one whose header and `hints` leave anything open.
    """
    reading.format_name, hints = FORMAT_NAME, hints or TableHints()
    with Parts(reading) as parts:
        files = _by_time(table_files(reading, parts), reading, hints)
        rows = itertools.chain.from_iterable(samples_in(file, reading, hints) for file in files)
        yield from _in_order(rows, reading)


def _by_time(files: list[TableFile], reading: Reading, hints: TableHints) -> list[TableFile]:
    if len(files) == 1:
        return files
    starts_ns: dict[TableFile, int] = {}
    problems: list[str] = []  # Those of IMU tables first.
    for file in files:
        own = Reading(Path(file.name), reading.near)
        try:
            starts_ns[file] = next(samples_in(file, own, hints))[1].time_ns
        except InputError as error:
            problems.insert(0 if own.format_name else len(problems), str(error))
            cause = (
                "tables that cannot be read" if own.format_name else "files that are no IMU table"
            )
            reading.skip(cause, str(error) if own.format_name else file.name)
    if not starts_ns:
        raise reading.error(f"holds no IMU table that can be read ({problems[0]})")
    return sorted(starts_ns, key=starts_ns.__getitem__)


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
    """Add a week if the seconds have begun anew since `before_ns`, but the week has not moved."""
    return time_ns + _WEEK_NS if 0 < time_ns + _WEEK_NS - before_ns < _MAX_WRAP_NS else time_ns
