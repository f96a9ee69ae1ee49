"""Read any supported file as a stream. The content tells the format, never the name."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from cwls_attitude.formats import bags
from cwls_attitude.formats.bags.files import MCAP_MAGIC, SQLITE_MAGIC
from cwls_attitude.formats.decoding.dating import FileDating, mended
from cwls_attitude.formats.files.chunks import peek, stored_chunks, unpacked
from cwls_attitude.formats.files.foreign import what_it_is
from cwls_attitude.formats.files.parts import Parts, is_archive, is_pattern
from cwls_attitude.formats.files.series import read_series
from cwls_attitude.formats.reading import AntennaObservations, NothingUsable, Reading, Record
from cwls_attitude.formats.rinex import reader as rinex
from cwls_attitude.formats.streams.logs import read_log
from cwls_attitude.formats.streams.protocols import protocol_names
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.observations import Observations

_HEAD_BYTES = 1 << 16

Source = str | os.PathLike[str] | Reading


def read_records(source: Source) -> Iterator[Record]:
    """Yield a file's ephemerides and all its antennas' observations, in the file's order.

    A folder, an archive, or a pattern such as `rear-*.ubx` stands for the files of one receiver.
    Damaged parts are skipped; pass a `Reading` in place of the path to learn of them, or to give
    hints. An unusable file raises InputError, on iteration.
    """
    return _records(_as_reading(source), orbits_only=False)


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
    """Yield the orbits of the systems that are used. A file that holds none raises InputError."""
    reading = _as_reading(source)
    found = has_observations = False
    for record in _records(reading, orbits_only=True):
        if isinstance(record, Ephemeris):
            found = True
            yield record
        else:
            has_observations = True
    if not found and has_observations:
        raise reading.error("holds observations but no ephemeris; expected a navigation file")
    if not found:
        cause = "holds no GPS, Galileo, BeiDou, QZSS or GLONASS ephemeris"
        raise reading.error(cause + reading.skipped_text(), NothingUsable)


def read_navigation(reading: Reading) -> Iterator[Ephemeris]:
    """As `read_ephemerides`, but a needless file, such as an empty one, only gives a warning."""
    try:
        yield from read_ephemerides(reading)
    except NothingUsable as error:
        reading.skipped.clear()  # The message has it all.
        reading.left_out = f"{error}; the file is left out"


def why_no_observations(reading: Reading, has_ephemerides: bool) -> str:
    """Say what a file is that was read to its end and gave no epoch."""
    is_navigation = reading.format_name.endswith("navigation")
    if has_ephemerides and (is_navigation or not reading.skipped):
        return "is a navigation file: it holds ephemerides but no observations"
    if has_ephemerides:
        return "holds ephemerides but no observations" + reading.skipped_text()
    if is_navigation:
        return f"is a {reading.format_name} file with no usable ephemeris{reading.skipped_text()}"
    return "holds no observations" + reading.skipped_text()


def _as_reading(source: Source) -> Reading:
    return source if isinstance(source, Reading) else Reading(Path(source))


def _records(reading: Reading, orbits_only: bool) -> Iterator[Record]:
    dating = FileDating(reading)
    reading.near = reading.near or reading.date
    with Parts(reading) as parts:
        for stated in _opened(reading, parts, orbits_only):
            record = mended(stated, reading) if orbits_only else dating.dated(stated)
            if record is not stated and isinstance(reading, bags.BagReading):
                reading.copy_times(stated, record)
            reading.note_channel(record)
            yield record


def _opened(reading: Reading, parts: Parts, orbits_only: bool) -> Iterator[Record]:
    is_many = os.path.isdir(reading.path) or is_pattern(reading.path)
    stored = iter(()) if is_many else stored_chunks(reading.path, reading)
    head, chunks = peek(unpacked(stored, reading), _HEAD_BYTES)
    if bags.recognises(reading.path, head):
        reading.format_name = bags.FORMAT_NAME
        return bags.read(chunks, reading)
    if is_many:
        parts.add_files()
    elif is_archive(head):
        parts.add_archive(chunks)
        reading.bytes_read = 0
    else:
        return _parse(chunks, reading)
    if not parts.found and is_pattern(reading.path):
        raise reading.error("no file has this name or matches it")
    if not parts.found and is_many:
        raise reading.error("is a folder that holds no recording")
    return read_series(parts.found, _parse, reading, orbits_only)


def _parse(chunks: Iterator[bytes], reading: Reading) -> Iterator[Record]:
    head, chunks = peek(chunks, _HEAD_BYTES)
    reading.format_name = ""
    if rinex.recognises(head):
        reading.format_name = "RINEX"
        yield from rinex.read(chunks, reading)
        return
    if head.startswith((MCAP_MAGIC, SQLITE_MAGIC)):
        raise reading.error("is part of a bag; give the bag's own folder, unpacked")
    yield from read_log(chunks, reading)
    if reading.format_name:
        return
    if not head.strip(b"\xef\xbb\xbf \t\r\n"):
        raise reading.error("the file is empty" + reading.skipped_text(), NothingUsable)
    unknown = f"unknown format; expected RINEX, a ROS 2 bag, {protocol_names()}"
    raise reading.error(what_it_is(reading.path, head[:_HEAD_BYTES]) or unknown)
