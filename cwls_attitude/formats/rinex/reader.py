"""Recognise a RINEX file and hand it to the parser for its kind."""

from __future__ import annotations

import re
from collections.abc import Iterator

from cwls_attitude.formats.files.chunks import peek
from cwls_attitude.formats.reading import AntennaObservations, NothingUsable, Reading, Record
from cwls_attitude.formats.rinex.epochs import text_epochs
from cwls_attitude.formats.rinex.header import ObservationHeader
from cwls_attitude.formats.rinex.navigation import parse_navigation
from cwls_attitude.formats.rinex.observations import parse_epochs
from cwls_attitude.formats.rinex.text import (
    plain_head,
    split_header,
    split_label,
    text_blocks,
    version_fields,
)

_VERSION_LABEL, _COMPACT_LABEL = b"RINEX VERSION / TYPE", b"CRINEX VERS"
_START_BYTES = 4096
_VERSION = re.compile(r"[234](\.\d*)?")
# RINEX 2 has a type of navigation file for each system.
_SYSTEM_OF_TYPE = {"N": "G", "G": "R", "H": "S", "L": "E", "E": "E", "J": "J"}
_OTHER_TYPES = {"M": "meteorological", "C": "clock", "B": "SBAS broadcast"}


def recognises(head: bytes) -> bool:
    """Tell whether a file starts with a RINEX header, plain or Hatanaka-compressed."""
    return _VERSION_LABEL in plain_head(head[:_START_BYTES])


def read(chunks: Iterator[bytes], reading: Reading) -> Iterator[Record]:
    """Yield the epochs of an observation file, or the ephemerides of a navigation file."""
    head, blocks = peek(text_blocks(chunks, reading), _START_BYTES)
    if _COMPACT_LABEL in head.lstrip()[:80]:
        from cwls_attitude.formats.rinex.hatanaka import expand

        blocks = text_blocks(expand(blocks, reading), reading)
    lines, body = split_header(blocks, reading)
    version, kind, system = _parse_version(lines, reading)
    letter = kind[:1].upper()
    if letter == "O":
        reading.format_name = f"RINEX {version:.2f} observations"
        header = ObservationHeader(version)
        header.update(lines, reading)
        for observations in parse_epochs(text_epochs(body, header, len(lines), reading), reading):
            yield AntennaObservations(0, observations)
    elif letter in _SYSTEM_OF_TYPE:
        reading.format_name = f"RINEX {version:.2f} navigation"
        system = system[0] if system[:2] in ("E:", "C:", "J:") else _SYSTEM_OF_TYPE[letter]
        yield from parse_navigation(body, version, system.encode(), len(lines), reading)
    elif letter in _OTHER_TYPES:
        cause = f"is a RINEX {_OTHER_TYPES[letter]} file, with neither observations nor orbits"
        raise reading.error(cause, NothingUsable)
    else:
        raise reading.error(f"expected RINEX observation or navigation data, got {kind!r}")


def _parse_version(lines: list[bytes], reading: Reading) -> tuple[float, str, str]:
    """Return the version, and the words for the file's type and system."""
    for name, text in map(split_label, lines):
        if name.encode() == _VERSION_LABEL:
            version, kind, system = version_fields(text)
            if not _VERSION.fullmatch(version):
                raise reading.error(f"expected RINEX 2, 3 or 4, got {version!r}")
            return float(version), kind, system
    raise reading.error("the header's RINEX VERSION / TYPE line is out of its columns")
