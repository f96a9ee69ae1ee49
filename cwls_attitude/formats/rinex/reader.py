"""Recognise a RINEX file and hand it to the parser for its kind."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from cwls_attitude.formats.files.chunks import peek
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.formats.rinex.epochs import text_epochs
from cwls_attitude.formats.rinex.header import ObservationHeader
from cwls_attitude.formats.rinex.navigation import parse_navigation
from cwls_attitude.formats.rinex.observations import parse_epochs
from cwls_attitude.formats.rinex.text import label, plain_head, split_header, text_blocks

_VERSION_LABEL, _COMPACT_LABEL = b"RINEX VERSION / TYPE", b"CRINEX VERS"
_START_BYTES = 4096
_VERSION = re.compile(rb" *([234](?:\.\d*)?)\s")
# RINEX 2 has a type of navigation file for each system.
_SYSTEM_OF_TYPE = {b"N": b"G", b"G": b"R", b"H": b"S", b"L": b"E", b"E": b"E", b"J": b"J"}


def recognises(path: Path, head: bytes) -> bool:
    """Tell whether a file starts with a RINEX header, plain or Hatanaka-compressed."""
    return _VERSION_LABEL in plain_head(head[:_START_BYTES])


def read(chunks: Iterator[bytes], reading: Reading) -> Iterator[Record]:
    """Yield the epochs of an observation file, or the ephemerides of a navigation file."""
    head, blocks = peek(text_blocks(chunks, reading), _START_BYTES)
    if _COMPACT_LABEL in head.lstrip()[:80]:
        from cwls_attitude.formats.rinex.hatanaka import expand

        blocks = text_blocks(expand(blocks, reading), reading)
    lines, body = split_header(blocks, reading)
    first = next((line for line in lines if label(line) == _VERSION_LABEL), None)
    if first is None:
        raise reading.error("the header's RINEX VERSION / TYPE line is out of its columns")
    version, kind = _parse_version(first, reading), first[20:21].upper()
    if kind == b"O":
        reading.format_name = f"RINEX {version:.2f} observations"
        header = ObservationHeader(version)
        header.update(lines, reading)
        for observations in parse_epochs(text_epochs(body, header, len(lines), reading), reading):
            yield AntennaObservations(0, observations)
    elif kind in _SYSTEM_OF_TYPE:
        reading.format_name = f"RINEX {version:.2f} navigation"
        system = first[40:41] if first[40:42] in (b"E:", b"C:", b"J:") else _SYSTEM_OF_TYPE[kind]
        yield from parse_navigation(body, version, system, len(lines), reading)
    else:
        found = first[20:40].decode("latin-1").strip()
        raise reading.error(f"expected RINEX observation or navigation data, got {found!r}")


def _parse_version(line: bytes, reading: Reading) -> float:
    if match := _VERSION.match(line):
        return float(match[1])
    raise reading.error(f"expected RINEX 2, 3 or 4, got {line[:20].decode('latin-1').strip()!r}")
