"""One file's rows as samples. Each header, as in tables joined end to end, has its own layout."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterable, Iterator

from cwls_attitude.formats.files.tables import (
    CUT_ROW,
    MAX_TITLE_LINES,
    SPACES,
    TableFile,
    numbered_lines,
)
from cwls_attitude.formats.imu.header import COLUMNS, TableHeader, header_in
from cwls_attitude.formats.imu.hints import COLUMNS_FLAG, TableHints
from cwls_attitude.formats.imu.layout import TableLayout, has_numbers, with_units
from cwls_attitude.formats.reading import Reading
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError

FORMAT_NAME = "IMU table"

_SAMPLED_ROWS = 15  # They tell the delimiter and the kind of time, even if some are damaged.
_COMMENT_MARKS = "#", "%", "//"

_Line = tuple[int, str]


def has_header(chunks: Iterator[bytes]) -> bool:
    """Tell by a file's first lines whether it is an IMU's table."""
    lines = itertools.islice(numbered_lines(chunks), MAX_TITLE_LINES + 1)
    headers = (header_in(line, number, TableHints()) for number, line in lines)
    return any(name.sensor for header in headers if header for name in header.names)


def samples_in(
    file: TableFile, reading: Reading, hints: TableHints
) -> Iterator[tuple[int, ImuSample]]:
    """Yield each sound row's line and sample. `reading.format_name` is set once a header shows."""
    found, first_problem = False, ""
    rows = _rows(numbered_lines(file.content(reading)), reading, hints)
    for header, group in itertools.groupby(rows, operator.itemgetter(0)):
        for number, sample in _section(header, (line for _, line in group), reading, hints):
            if isinstance(sample, ImuSample):
                found = True
                yield number, sample
            else:
                place = f"{file.name} line {number}: {sample}".lstrip()
                first_problem = first_problem or f" ({place})"
                reading.skip("damaged rows", place)
    if not found:
        raise reading.error(f"holds no IMU sample{reading.skipped_text()}{first_problem}")


def _rows(
    lines: Iterable[_Line], reading: Reading, hints: TableHints
) -> Iterator[tuple[TableHeader, _Line]]:
    """Yield each line below a header, after that header. Numbered columns need none."""
    header: TableHeader | None = None
    is_numbered = bool(hints.columns) and all(map(str.isdecimal, hints.columns))
    is_below = False
    for number, line in lines:
        is_comment = line.lstrip().startswith(_COMMENT_MARKS)
        found = header_in(line, number, hints)
        if found and not (header and is_comment and found.known < header.known):
            header, is_below, reading.format_name = found, True, FORMAT_NAME
        elif header and is_below and (found := with_units(header, line.lstrip("#%/ "))):
            header, is_below = found, False
        elif header is None and number > MAX_TITLE_LINES:
            break
        elif not is_comment and (header or (is_numbered and has_numbers(line))):
            header, is_below = header or TableHeader(number, SPACES, []), False
            yield header, (number, line)
    if header is None:
        raise reading.error(
            f"expected an IMU table, with a header such as {','.join(COLUMNS)}; for another header "
            f"or none, give {COLUMNS_FLAG}"
        )


def _section(
    header: TableHeader, lines: Iterator[_Line], reading: Reading, hints: TableHints
) -> Iterator[tuple[int, ImuSample | str]]:
    """Yield each row's line, and its sample or what is wrong with it."""
    first: list[_Line] = []
    for number, line in lines:
        if has_numbers(line):
            first = [(number, line), *itertools.islice(lines, _SAMPLED_ROWS - 1)]
            break
        yield number, f"expected a row of numbers, got {line.strip()[:40]!r}"
    if not first:
        return
    try:
        layout = TableLayout(header, [line for _, line in first], hints, reading.near)
    except InputError as error:
        raise reading.error(f"line {header.line}: {error}") from None
    reading.remarks.update(layout.remarks)
    for number, line in itertools.chain(first, lines):
        if (row := layout.cutter.row(number, line)) is None:
            reading.skip(CUT_ROW, f"line {number}")
            continue
        try:
            yield number, layout.sample(row)
        except InputError as error:
            yield number, str(error)
