"""Decode either maker's logs, given what sets them apart."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from cwls_attitude.formats.decoding.elements import InavFirst
from cwls_attitude.formats.oem.ephemerides import Parsed
from cwls_attitude.formats.oem.frames import TEXT_SYNC, Log, text_name
from cwls_attitude.formats.oem.ranges import Numbering, RangeDecoder, Unpack
from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.streams.framing import Framing, Splitter
from cwls_attitude.gnss.ephemeris import GlonassEphemeris
from cwls_attitude.gnss.orbits import is_plausible


class Dialect(NamedTuple):
    """One maker's logs, by their names.

    `numbers` gives the name of each binary log that matters. `parse` takes a frame of this name
    apart. `ranges` gives a log's antenna, unless its source tells it, and how to unpack it.
    `unread` names, for each log that is not read, the one to switch on in its place.
    """

    framing: Framing
    numbers: Mapping[int, str]
    parse: Callable[[str, bytes], Log]
    numbering: Numbering
    ranges: Mapping[str, tuple[int | None, Unpack]]
    ephemerides: Mapping[str, Callable[[Log], Parsed]]
    unread: Mapping[str, str]

    def name_of(self, frame: bytes) -> str:
        """Return a log's name; it may be empty if the log does not matter."""
        if frame.startswith(TEXT_SYNC):
            return text_name(frame)[0]
        return self.numbers.get(int.from_bytes(frame[4:6], "little"), "")


class LogDecoder:
    """A `StreamDecoder`. The main antenna is 0, and the second is 1."""

    def __init__(self, dialect: Dialect, reading: Reading) -> None:
        self._dialect, self._reading = dialect, reading
        self._splitter = Splitter(dialect.framing, reading)
        self._measurements = RangeDecoder(dialect.numbering, reading)
        self._galileo = InavFirst()
        self._names = {*dialect.numbers.values(), *dialect.ranges}

    def feed(self, data: bytes) -> list[Record]:
        """Return the records that these bytes complete."""
        return [record for frame in self._splitter.feed(data) for record in self._records(frame)]

    def finish(self) -> list[Record]:
        """Return what is still held when the stream ends."""
        return [record for frame in self._splitter.finish() for record in self._records(frame)]

    def _records(self, frame: bytes) -> Iterable[Record]:
        if (name := self._dialect.name_of(frame)) not in self._names:
            return ()
        if instead := self._dialect.unread.get(name):
            self._reading.skip(f"{name} logs, which are not read (switch on {instead})")
            return ()
        try:
            return self._decode(self._dialect.parse(name, frame))
        except ValueError:
            self._reading.skip(f"damaged or incomplete {name} logs", self._splitter.place)
            return ()

    def _decode(self, log: Log) -> Iterable[Record]:
        if log.name in self._dialect.ranges:
            antenna, unpack = self._dialect.ranges[log.name]
            if antenna is None:
                antenna = log.source & 1  # Older receivers call their only antenna 2.
            return self._measurements.convert(log, antenna, unpack(log.body), self._splitter.place)
        ephemeris, is_fnav = self._dialect.ephemerides[log.name](log)
        if not is_plausible(ephemeris):
            raise ValueError("not an orbit")
        if isinstance(ephemeris, GlonassEphemeris):
            self._reading.glonass_channels[ephemeris.prn] = ephemeris.channel
        return self._galileo.filter(ephemeris, is_fnav)
