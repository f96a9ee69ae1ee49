"""Read any supported file as a stream. The content tells the format, never the name."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from cwls_attitude.formats.files.chunks import peek, read_chunks
from cwls_attitude.formats.reading import AntennaObservations, FileFormat, Reading, Record
from cwls_attitude.formats.streams.protocols import by_rank
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.observations import Observations

# Each format's name and its module, a `FileFormat`. They are imported and tried in this order.
_FORMATS = {
    "RINEX": "cwls_attitude.formats.rinex.reader",
    "ROS 2 bag": "cwls_attitude.formats.bags",
    **{protocol.name: protocol.module for protocol in by_rank()},
}
_HEAD_BYTES = 1 << 16
_ARCHIVES = {b"\x1f\x9d": "compress (.Z)", b"PK\x03\x04": "zip", b"BZh": "bzip2", b"\xfd7zXZ": "xz"}

Source = str | os.PathLike[str] | Reading


def read_records(source: Source) -> Iterator[Record]:
    """Yield a file's ephemerides and all its antennas' observations, in the file's order.

    Damaged parts are skipped; pass a `Reading` in place of the path to learn of them, or to give
    hints. An unusable file raises InputError, on iteration.
    """
    reading = _as_reading(source)
    is_folder = os.path.isdir(reading.path)
    head, chunks = peek(iter(()) if is_folder else read_chunks(reading), _HEAD_BYTES)
    for name, module in _FORMATS.items():
        file_format = cast(FileFormat, importlib.import_module(module))
        if file_format.recognises(reading.path, head):
            reading.format_name = name
            yield from file_format.read(chunks, reading)
            return
    raise reading.error("is a folder that holds no recording" if is_folder else _why_unknown(head))


def read_observations(source: Source, antenna: int = 0) -> Iterator[Observations]:
    """Yield one antenna's epochs. A file that holds none raises InputError."""
    reading = _as_reading(source)
    found = has_ephemerides = False
    for record in read_records(reading):
        if not isinstance(record, AntennaObservations):
            has_ephemerides = True
        elif record.antenna == antenna:
            found = True
            yield record.observations
    if not found:
        raise reading.error(why_no_observations(reading, has_ephemerides))


def read_ephemerides(source: Source) -> Iterator[Ephemeris]:
    """Yield the GPS, Galileo, BeiDou and QZSS orbits. A file that holds none raises InputError."""
    reading = _as_reading(source)
    found = has_observations = False
    for record in read_records(reading):
        if isinstance(record, Ephemeris):
            found = True
            yield record
        else:
            has_observations = True
    if not found and has_observations:
        raise reading.error("holds observations but no ephemeris; expected a navigation file")
    if not found:
        raise reading.error("holds no GPS, Galileo, BeiDou or QZSS ephemeris" + _damage(reading))


def why_no_observations(reading: Reading, has_ephemerides: bool) -> str:
    """Say what a file is that was read to its end and gave no epoch."""
    if has_ephemerides and reading.skipped:
        return "holds ephemerides but no observations" + _damage(reading)
    if has_ephemerides:
        return "is a navigation file: it holds ephemerides but no observations"
    return "holds no observations" + _damage(reading)


def _as_reading(source: Source) -> Reading:
    return source if isinstance(source, Reading) else Reading(Path(source))


def _damage(reading: Reading) -> str:
    return "".join(f"; skipped {cause}: {count}" for cause, count in reading.skipped.items())


def _why_unknown(head: bytes) -> str:
    if not head.strip(b"\xef\xbb\xbf \t\r\n"):
        return "the file is empty"
    for magic, name in _ARCHIVES.items():
        if head.startswith(magic):
            return f"is packed with {name}; unpack it first (only gzip is read directly)"
    return f"unknown format; expected {', '.join(_FORMATS)}"
