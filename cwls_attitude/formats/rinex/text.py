"""RINEX as text: one form whatever saved it, split into a header and records."""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator

from cwls_attitude.formats.files.chunks import peek
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.time import BEIDOU_LAG_S, GpsTime

MAX_LINE_BYTES = 8192
MAX_RECORD_BYTES = 4 << 20  # Of the header, or of one epoch.
# None stands for the leap seconds. RINEX's GLO is UTC, without Moscow's three hours.
LAG_BEHIND_GPS_S = {
    "GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": BEIDOU_LAG_S, "GLO": None, "UTC": None,
}  # fmt: skip

_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_NO_BREAK_SPACE = "\N{NO-BREAK SPACE}".encode()  # What copying from a web page leaves.
_ZERO_RUN = re.compile(rb"\0+")  # What a power cut leaves in a file.
_HEADER_END = re.compile(rb"^ *END OF HEADER[^\n]*", re.MULTILINE)
_LABEL = re.compile(  # Those that are read. They belong in column 61, but are often a little off.
    rb"(RINEX VERSION / TYPE|END OF HEADER|TIME OF FIRST OBS|# / TYPES OF OBSERV"
    rb"|SYS / # / OBS TYPES|SYS / SCALE FACTOR|WAVELENGTH FACT L1/2|GLONASS SLOT / FRQ #)"
    rb"(?!.*COMMENT)"
)
_FIRST_LABEL_COLUMN = 50
_TYPE_COLUMNS = 20


def plain_head(head: bytes) -> bytes:
    """Return a file's first bytes with no byte-order mark, one byte a character."""
    if head.startswith(_UTF16_MARKS):
        return head.decode("utf-16", "replace").encode("latin-1", "replace")
    return head.removeprefix(codecs.BOM_UTF8).replace(_NO_BREAK_SPACE, b" ")


def text_blocks(chunks: Iterator[bytes], reading: Reading) -> Iterator[bytes]:
    """Yield the text in blocks of whole lines, with a line feed alone between lines.

    A last line that lacks one is left so: in Compact RINEX nothing else shows that it is cut.
    """
    head, chunks = peek(chunks, MAX_LINE_BYTES)
    if head.startswith(_UTF16_MARKS):
        decoded = codecs.iterdecode(chunks, "utf-16", "replace")
        chunks = (text.encode("latin-1", "replace") for text in decoded)
    carriage_return = b"" if b"\n" in head[:MAX_LINE_BYTES] else b"\n"
    rest, lines_before = b"", 0
    for chunk in chunks:
        text = rest + chunk.replace(b"\r", carriage_return)
        if b"\xef" in text:
            text = text.replace(codecs.BOM_UTF8, b"")
        if b"\xa0" in text:
            text = text.replace(_NO_BREAK_SPACE, b" ")
        if b"\0" in text:
            text = _ZERO_RUN.sub(b"\n", text)
        lines_before += _count_checked_lines(text, lines_before, reading)
        end = text.rfind(b"\n") + 1
        rest = text[end:]
        yield text[:end]
    yield rest.rstrip(b"\x1a")  # Without DOS's end-of-file mark.


def _count_checked_lines(text: bytes, lines_before: int, reading: Reading) -> int:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = lines_before + text.count(b"\n", 0, start) + 1
            limit = f"the limit of {MAX_LINE_BYTES} characters"
            raise reading.error(f"line {line} is longer than {limit}")
        start = end + 1
    return text.count(b"\n")


def split_header(blocks: Iterator[bytes], reading: Reading) -> tuple[list[bytes], Iterator[bytes]]:
    """Return the header's lines, and the text after them from the header's last line feed on."""
    header = b""
    for block in blocks:
        if end := _HEADER_END.search(block):
            lines = (header + block[: end.end()]).split(b"\n")
            return lines, itertools.chain([block[end.end() :]], blocks)
        header += block
        if len(header) > MAX_RECORD_BYTES:
            break
    raise reading.error("the RINEX header has no END OF HEADER line; is the file cut short?")


def split_records(
    blocks: Iterable[bytes], start: re.Pattern[bytes], line: int, reading: Reading
) -> Iterator[tuple[int, list[bytes]]]:
    """Yield each record's line number and lines.

    `start` matches a line feed and the beginning of a record. The text begins with the line feed
    that ends line number `line`. What precedes the first record is skipped and counted.
    """
    for index, record in enumerate(_split_before(blocks, start, reading)):
        lines = record.split(b"\n")[1:]
        if index:
            yield line + 1, lines
        elif record.strip():
            reading.skip("stray lines", f"line {line + 1}", len(filled(lines)))
        line += len(lines)


def _split_before(
    blocks: Iterable[bytes], start: re.Pattern[bytes], reading: Reading
) -> Iterator[bytes]:
    text = b""
    for block in blocks:
        searched = max(len(text) - 1, 0)
        text += block
        begin = 0
        for match in start.finditer(text, searched):
            yield text[begin : match.start()]
            begin = match.start()
        text = text[begin:]
        if len(text) > MAX_RECORD_BYTES:
            raise reading.error(f"no RINEX record begins within {MAX_RECORD_BYTES >> 20} MB")
    yield text.removesuffix(b"\n")


def filled(lines: Iterable[bytes]) -> list[bytes]:
    """Return the lines that are not blank."""
    return list(filter(bytes.strip, lines))


def split_label(line: bytes) -> tuple[str, str]:
    """Return a header line's label and the text before it; two blanks if it is not one we read."""
    found = _LABEL.search(line, _FIRST_LABEL_COLUMN)
    return (found[1].decode(), line[: found.start()].decode("latin-1")) if found else ("", "")


def label(line: bytes) -> str:
    """Return the label of a header line that we read."""
    return split_label(line)[0]


def version_fields(text: str) -> tuple[str, str, str]:
    """Return the version, the file's type and the system, as RINEX VERSION / TYPE words them."""
    version, _, rest = text.strip().partition(" ")
    rest = rest.lstrip()
    kind = rest[:_TYPE_COLUMNS].partition("  ")[0]
    return version, kind.strip(), rest[len(kind) :].strip()


def parse_time(text: bytes, time_system: str = "GPS") -> GpsTime:
    """Read year, month, day, hour, minute and second. Raises ValueError for no such time."""
    *whole, second = text.split()
    year, month, day, hour, minute = map(int, whole)
    if 0 <= year < 100:  # RINEX 2's two digits stand for 1980 to 2079.
        year = 1980 + (year - 80) % 100
    in_day = 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= float(second) < 61
    if not (1980 <= year < 3000 and in_day):
        raise ValueError("no such time")
    lag_s = LAG_BEHIND_GPS_S[time_system]
    if lag_s is None:  # By the minute's start, so that second 60 comes out right.
        start = GpsTime.from_calendar(year, month, day, hour, minute)
        lag_s = (start + (start.leap_seconds + 1)).leap_seconds
    return GpsTime.from_calendar(year, month, day, hour, minute, float(second) + lag_s)
