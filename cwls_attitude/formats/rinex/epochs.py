"""Split the body of an observation file into epochs, each with one line a satellite."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex.header import ObservationHeader
from cwls_attitude.formats.rinex.layout import RinexLayout, layouts_of
from cwls_attitude.formats.rinex.text import filled, label, parse_time, split_records
from cwls_attitude.gnss.time import GpsTime

# An epoch line: the time (an event may leave it blank), the flag, and the number of what follows.
_TIME = rb"(?: [ \d]\d){4}[ \d]{3}\.[ \d]{7}"
_FLAG_AND_COUNT = rb"  (?P<flag>[0-6 ])(?P<count>[ \d]{2}\d)"
_EPOCH_LINE_3 = rb">(?P<time> \d{4}" + _TIME + rb"| {28})" + _FLAG_AND_COUNT
_EPOCH_LINE_2 = rb"(?P<time> [ \d]\d" + _TIME + rb"| {26}(?=  [2-5]))" + _FLAG_AND_COUNT
_POWER_FAILURE, _EXTERNAL_EVENT, _CYCLE_SLIPS = 1, 5, 6
_SATELLITES_A_LINE, _FIELDS_A_LINE, _LINE_BYTES = 12, 5, 80  # In RINEX 2.


class TextEpoch(NamedTuple):
    """An epoch not yet parsed. `satellites` are lines as in RINEX 3, whatever the version."""

    line: int
    time: GpsTime
    lock_lost: bool
    satellites: list[bytes]
    layouts: dict[int, RinexLayout]


def text_epochs(
    blocks: Iterable[bytes], header: ObservationHeader, header_lines: int, reading: Reading
) -> Iterator[TextEpoch]:
    """Yield the whole epochs, count the others, and follow changes of the header."""
    pattern = _EPOCH_LINE_3 if header.version >= 3 else _EPOCH_LINE_2
    epoch_line, start = re.compile(pattern), re.compile(b"\n" + pattern)
    layouts = layouts_of(header)
    for line, lines in split_records(blocks, start, header_lines, reading):
        parts = epoch_line.match(lines[0])
        assert parts, "a record starts with an epoch line"
        flag, count = int(parts["flag"].strip() or 0), int(parts["count"].replace(b" ", b""))
        lines, news = _split_off_header(lines)
        if flag <= _POWER_FAILURE:
            try:
                time = parse_time(parts["time"], header.time_system)
                satellites, strays = _satellite_lines(lines, count, header)
            except ValueError:
                reading.skip("damaged or incomplete epochs", f"line {line}")
            else:
                if strays:
                    reading.skip("stray lines", f"the epoch of line {line}", strays)
                yield TextEpoch(line, time, flag == _POWER_FAILURE, satellites, layouts)
        elif flag == _CYCLE_SLIPS:
            reading.skip("records of repaired cycle slips", f"line {line}")
        else:
            if flag == _EXTERNAL_EVENT:
                reading.skip("external events", f"line {line}")
            news = lines[1:] + news
        if news:
            header.update(news, reading)
            layouts = layouts_of(header)


def _split_off_header(lines: list[bytes]) -> tuple[list[bytes], list[bytes]]:
    """Files that were joined end to end have a header after an epoch."""
    last = next(filter(bytes.strip, reversed(lines)))
    if b"END OF HEADER" in last and label(last) == "END OF HEADER":
        for index, line in enumerate(lines):
            if index and label(line) == "RINEX VERSION / TYPE":
                return lines[:index], lines[index:]
    return lines, []


def _satellite_lines(
    lines: list[bytes], count: int, header: ObservationHeader
) -> tuple[list[bytes], int]:
    """Return the satellites' lines and the number of lines left over; ValueError if too few."""
    if header.version < 3:
        return _joined_lines(lines, count, -(-len(header.types["G"]) // _FIELDS_A_LINE))
    body = filled(lines[1:])
    if len(body) < count:
        raise ValueError("satellites are missing")
    return body[:count], len(body) - count


def _joined_lines(lines: list[bytes], count: int, lines_each: int) -> tuple[list[bytes], int]:
    """RINEX 2 names the satellites first, then wraps each one's fields over several lines."""
    name_lines = max(1, -(-count // _SATELLITES_A_LINE))
    listing = [index for index, line in enumerate(lines) if line.strip()][:name_lines]
    names = b"".join(lines[index][32:68].ljust(36) for index in listing)
    if len(names.rstrip()) != 3 * count:
        raise ValueError("the satellites listed are not those announced")
    body = lines[listing[-1] + 1 :]
    rows = _data_lines(body, count * lines_each)
    padded = [row[:_LINE_BYTES].ljust(_LINE_BYTES) for row in rows]
    satellites = [
        (names[3 * index : 3 * index + 1].strip() or b"G")
        + names[3 * index + 1 : 3 * index + 3]
        + b"".join(padded[index * lines_each : (index + 1) * lines_each])
        for index in range(count)
    ]
    return satellites, len(filled(body)) - len(filled(rows))


def _data_lines(body: list[bytes], count: int) -> list[bytes]:
    """A blank line is data in RINEX 2, so tell by their number which ones were added.

    Only its place ties a line to its satellite: an epoch that stays in doubt is refused.
    """
    if len(written := filled(body)) == count:
        return written
    if len(body) >= 2 * count and not filled(body[::2]):  # Double-spaced.
        body = body[1::2]
    after = filled(body[count:])
    if len(body) < count or (after and _looks_like_data(after[0])):
        raise ValueError("lines are missing or too many")
    return body[:count]


def _looks_like_data(line: bytes) -> bool:
    return b"." in line[10::16]
