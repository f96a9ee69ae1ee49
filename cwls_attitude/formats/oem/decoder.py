"""Decode either maker's logs, given what sets them apart."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from cwls_attitude.formats.decoding.elements import InavFirst
from cwls_attitude.formats.oem.ephemerides import Parsed
from cwls_attitude.formats.oem.frames import TEXT_SYNC, Log, text_name
from cwls_attitude.formats.oem.ranges import ANTENNA_COUNT, Measurements, Numbering, Unpack
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.formats.rtcm.frames import FRAMING as RTCM_FRAMING
from cwls_attitude.formats.streams.framing import Framing, Splitter, decode_stream, frames_in
from cwls_attitude.gnss.ephemeris import GlonassEphemeris
from cwls_attitude.gnss.orbits import is_plausible

_LOOK_AHEAD_RECORDS = 500
_LATE_MAIN = "epochs of the main antenna, in a log that began with the second alone"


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
    remedy: str

    def name_of(self, frame: bytes) -> str:
        """Return a log's name; it may be empty if the log does not matter."""
        if frame.startswith(TEXT_SYNC):
            return text_name(frame)[0]
        return self.numbers.get(int.from_bytes(frame[4:6], "little"), "")

    def recognises(self, head: bytes) -> bool:
        """Tell a log by its measurements, or else by any frame.

        A receiver's RTCM 3 stream is not taken for a log for the other frames in between.
        """
        names = {self.name_of(frame) for frame in frames_in(self.framing, head)}
        if names & self.ranges.keys():
            return True
        return bool(names) and not any(frames_in(RTCM_FRAMING, head))


class LogDecoder:
    """A `StreamDecoder`. The main antenna is 0, and the second is 1."""

    def __init__(self, dialect: Dialect, reading: Reading) -> None:
        self._dialect, self._reading = dialect, reading
        self._splitter = Splitter(dialect.framing, reading)
        self._measurements = Measurements(dialect.numbering, reading)
        self._galileo = InavFirst()
        self._names = {*dialect.numbers.values(), *dialect.ranges}
        self._has_raw_data = False

    def feed(self, data: bytes) -> list[Record]:
        """Return the records that these bytes complete."""
        return [record for frame in self._splitter.feed(data) for record in self._records(frame)]

    def finish(self) -> list[Record]:
        """Return what is still held when the stream ends."""
        return [record for frame in self._splitter.finish() for record in self._records(frame)]

    def read(self, chunks: Iterator[bytes]) -> Iterator[Record]:
        """Yield a file's records. One with no raw data at all raises InputError.

        No header lists the antennas, so the first records are read ahead to count them. In a
        longer log of the main antenna, the second may yet come if the rig has one. A log of the
        second antenna alone is a log of one antenna, which is 0.
        """
        reading, records = self._reading, decode_stream(self, chunks)
        ahead = list(itertools.islice(records, _LOOK_AHEAD_RECORDS))
        records = itertools.chain(ahead, records)
        if self._measurements.logged == {1}:
            records = self._second_alone(records)
        elif len(ahead) == _LOOK_AHEAD_RECORDS:
            wanted = min(len(reading.topics), ANTENNA_COUNT)
            reading.antenna_count = max(reading.antenna_count, wanted)
        yield from records
        if not self._has_raw_data:
            maker, remedy = self._dialect.framing.name, self._dialect.remedy
            raise reading.error(f"is a {maker} log without raw data; {remedy}")

    def _second_alone(self, records: Iterator[Record]) -> Iterator[Record]:
        for record in records:
            self._reading.antenna_count = 1
            if not isinstance(record, AntennaObservations):
                yield record
            elif record.antenna:
                yield record._replace(antenna=0)
            else:
                self._reading.skip(_LATE_MAIN)

    def _records(self, frame: bytes) -> Iterable[Record]:
        if (name := self._dialect.name_of(frame)) not in self._names:
            return ()
        self._has_raw_data = True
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
