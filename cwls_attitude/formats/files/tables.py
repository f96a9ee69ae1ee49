"""CSV tables, as programs write them and as spreadsheets save them again."""

from __future__ import annotations

import codecs
import csv
import io
import operator
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from cwls_attitude.formats.files.chunks import peek, stored_chunks, unpacked
from cwls_attitude.formats.files.parts import Parts, is_archive, is_pattern
from cwls_attitude.formats.reading import Reading

CUT_ROW = "last rows that are cut short"
DELIMITERS, SPACES = ",;\t|", " "  # The latter stands for any run of blanks.
MAX_TITLE_LINES = 100

_KEY = "gps_tow_s"  # Each of our tables has this column, so it marks a header.
_HEAD_BYTES = 512
_MAX_LINE_CHARACTERS = 8192
_DATE_AND_TIME = re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:)")
_NO_CONTENT = ' \t\n,;|"\x1a\xa0\ufeff'


class Row(NamedTuple):
    """A line's cells, in the order asked for and with decimal points. Missing ones are empty.

    If `problem` is set, the line cannot be divided into the header's columns, and has no cells.
    """

    line: int
    cells: Sequence[str]
    problem: str = ""


class TableFile(NamedTuple):
    """One file of an input. `content` unpacks it; only one of several can be read twice."""

    name: str
    content: Callable[[Reading], Iterator[bytes]]


def table_files(reading: Reading, parts: Parts) -> list[TableFile]:
    """Return the file itself, or those of a folder, a pattern or an archive."""
    if os.path.isdir(reading.path) or is_pattern(reading.path):
        parts.add_files()
    else:
        head, chunks = peek(unpacked(stored_chunks(reading.path, reading), reading), _HEAD_BYTES)
        if not is_archive(head):
            return [TableFile("", lambda _: chunks)]
        parts.add_archive(chunks)
    if any(part.name == "[Content_Types].xml" or part.name == "mimetype" for part in parts.found):
        raise reading.error("is a spreadsheet's own file; save it as CSV")
    if not parts.found:
        raise reading.error("holds or matches no file")
    return [TableFile(part.name, part.content) for part in parts.found]


def read_rows(
    chunks: Iterator[bytes], reading: Reading, columns: Sequence[str], kind: str, optional: str
) -> Iterator[Row]:
    """Yield a table's rows. Without a header that has `columns`, InputError names the `kind`.

    Title lines, blank rows, comments, further columns, quotes, UTF-16, tabs or semicolons with
    decimal commas, and the headers of joined tables change nothing. A last row that is cut short is
    counted as `CUT_ROW`. If the header ends with the `optional` column, empty cells beyond that are
    no padding: a stray delimiter may have pushed it there.
    """
    layout: Cutter | None = None
    for number, line in numbered_lines(chunks):
        if found := _header_in(line):
            if missing := [name for name in columns if name not in found[1]]:
                raise reading.error(f"line {number}: columns are missing: {', '.join(missing)}")
            if twice := [name for name in columns if found[1].count(name) > 1]:
                raise reading.error(f"line {number}: columns are there twice: {', '.join(twice)}")
            places = [found[1].index(name) for name in columns]
            layout = Cutter(found[0], len(found[1]), places, is_padded=found[1][-1] != optional)
        elif layout is None:
            if number > MAX_TITLE_LINES or len(line) > _MAX_LINE_CHARACTERS:
                break
        elif line.startswith("#"):
            continue
        elif row := layout.row(number, line):
            yield row
        else:
            reading.skip(CUT_ROW, f"line {number}")
    if layout is None:
        raise reading.error(
            f"expected {kind}, with the header {','.join(columns[:8])}"
            + ",..." * (len(columns) > 8)
        )


class Cutter:
    """Cuts the wanted cells, by their places, out of rows of `count` cells."""

    def __init__(
        self, delimiter: str, count: int, places: Sequence[int], is_padded: bool = True
    ) -> None:
        self._delimiter, self._count, self._kept = delimiter, count, count + (not is_padded)
        self._pick = operator.itemgetter(*places)

    def row(self, number: int, line: str) -> Row | None:
        """Return a line's row; None if the file ends within it."""
        if len(line) > _MAX_LINE_CHARACTERS:
            return Row(number, (), f"is longer than {_MAX_LINE_CHARACTERS} characters")
        cells = row_cells(line, self._delimiter, self._kept)
        lacking = self._count - len(cells)
        if lacking > 0 and not line.endswith("\n"):
            return None
        if lacking < 0 or (lacking and self._delimiter == SPACES):  # Those leave no gap.
            return Row(number, (), f"expected {self._count} cells, got {len(cells)}")
        cells += [""] * lacking
        return Row(number, self._pick(cells))


def _header_in(line: str) -> tuple[str, list[str]] | None:
    """Return a header's delimiter and names. NumPy writes it as a comment."""
    line = line.lower()
    if _KEY in line:
        for delimiter in DELIMITERS:
            names = cells_of(line.removeprefix("#"), delimiter)
            if _KEY in names and len(names) > 1:
                return delimiter, names
    return None


def cells_of(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without their quotes and the blanks around them."""
    if delimiter == SPACES:
        line = " ".join(line.split())
    if '"' in line:
        line = line.replace("\0", "?")  # Python 3.10's reader refuses that.
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def row_cells(line: str, delimiter: str, count: int) -> list[str]:
    """Return a row's cells with decimal points, and with no empty ones beyond `count`."""
    line = line if delimiter == "," else line.replace(",", ".")
    cells = cells_of(line, delimiter)
    if len(cells) > count and delimiter == SPACES:
        cells = cells_of(_DATE_AND_TIME.sub("T", line), delimiter)
    while len(cells) > count and not cells[-1]:
        cells.pop()
    return cells


def numbered_lines(chunks: Iterator[bytes]) -> Iterator[tuple[int, str]]:
    """Yield the lines that hold anything. Of an overlong one, only enough is kept to tell so."""
    number, rest = 0, ""
    for text in _texts(chunks):
        *lines, rest = (rest + text).split("\n")
        rest = rest[: _MAX_LINE_CHARACTERS + 1]
        for line in lines:
            number += 1
            if line.strip(_NO_CONTENT):
                yield number, line[:_MAX_LINE_CHARACTERS] + "\n"
    if rest.strip(_NO_CONTENT):
        yield number + 1, rest.rstrip("\x1a")


def _texts(chunks: Iterator[bytes]) -> Iterator[str]:
    head, chunks = peek(chunks, len(codecs.BOM_UTF16))
    is_utf16 = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    characters = codecs.getincrementaldecoder("utf-16" if is_utf16 else "utf-8")("replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    for chunk in chunks:  # Each of several joined files may have a byte-order mark.
        yield decoder.decode(chunk).replace("\ufeff", "").replace("\u2212", "-")
    yield decoder.decode(b"", final=True)
