"""Recognise RTCM 3, and decode it from a file or live."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from cwls_attitude.formats.decoding.elements import InavFirst
from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.rtcm import msm, navigation
from cwls_attitude.formats.rtcm.epochs import Epochs
from cwls_attitude.formats.rtcm.frames import (
    CRC_BYTES,
    FRAMING,
    HEADER_BYTES,
    bits_at,
    field_reader,
)
from cwls_attitude.formats.rtcm.weeks import Calendar
from cwls_attitude.formats.streams.framing import Splitter, decode_stream, frames_in
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import GLONASS

# So many messages wait for a week number. Live, decoding them must not take long.
MAX_WAITING_LIVE, MAX_WAITING_IN_FILE = 512, 32_768

_MSM = {10 * group + level for group in msm.SYSTEMS for level in (4, 5, 6, 7)}
_TOO_COARSE = {*range(1001, 1005), *(10 * g + level for g in msm.SYSTEMS for level in (1, 2, 3))}
_NOT_READ = "observation messages that are not read (switch on MSM 4, 5, 6 or 7)"
_UNDATED = "MSM messages of unknown week (RTCM 3 needs an ephemeris, a navigation file or --date)"


class RtcmDecoder:
    """A `StreamDecoder`. Raises InputError if pyrtcm is not installed.

    If `live`, records come as early as they can. If not, they wait where that makes them surer.
    """

    def __init__(self, reading: Reading, live: bool = True) -> None:
        self._reading, self._live = reading, live
        self._fields_of = field_reader()
        self._splitter = Splitter(FRAMING, reading)
        self._calendar = Calendar(reading)
        self._epochs = Epochs(reading, prompt=live)
        self._galileo = InavFirst()
        self._capacity = MAX_WAITING_LIVE if live else MAX_WAITING_IN_FILE
        self._messages: deque[tuple[msm.Header, bytes, str]] = deque()
        self._ephemerides: deque[tuple[Ephemeris, bool]] = deque()

    def feed(self, data: bytes) -> list[Record]:
        """Return the records that these bytes complete."""
        return self._records(self._splitter.feed(data))

    def finish(self) -> list[Record]:
        """Return what is still held when the stream ends."""
        records = self._records(self._splitter.finish())
        return [*records, *self._release(capacity=0), *self._epochs.close()]

    def _records(self, frames: Iterable[bytes]) -> list[Record]:
        records: list[Record] = []
        for frame in frames:
            try:
                self._take(frame[HEADER_BYTES:-CRC_BYTES])
            except ValueError:
                self._reading.skip("damaged RTCM 3 messages", self._splitter.place)
            records += self._release(self._capacity)
        return records

    def _take(self, payload: bytes) -> None:
        number = bits_at(payload, 0, 12)
        if number in _MSM:
            header = msm.parse_header(payload)
            self._messages.append((header, payload, self._splitter.place))
            if header.system != GLONASS:
                self._calendar.see_observations(header.time_ms / 1000)
        elif number in navigation.LAYOUTS:
            ephemeris = navigation.parse_ephemeris(number, self._fields_of(payload))
            self._ephemerides.append((ephemeris, number == navigation.FNAV))
            self._calendar.see_ephemeris(ephemeris)
        elif number in _TOO_COARSE:
            self._reading.skip(_NOT_READ, self._splitter.place)

    def _release(self, capacity: int) -> Iterator[Record]:
        """Yield what can be dated, and make room."""
        is_urgent = self._live or len(self._messages) + len(self._ephemerides) > capacity
        self._calendar.settle(by_ten_bits=is_urgent)
        while self._ephemerides and (self._reading.near or is_urgent):
            ephemeris, is_fnav = self._ephemerides.popleft()
            yield from self._galileo.filter(self._calendar.dated(ephemeris), is_fnav)
        while self._messages and (near := self._reading.near):
            header, payload, place = self._messages.popleft()
            try:
                measured = msm.parse_signals(header, self._fields_of(payload))
            except ValueError:
                self._reading.skip("damaged RTCM 3 messages", place)
            else:
                yield from self._epochs.add(header, measured, near, place)
        while len(self._messages) > capacity:
            self._reading.skip(_UNDATED, self._messages.popleft()[2])


def recognises(path: Path, head: bytes) -> bool:
    """Tell whether a file's first bytes hold an intact frame."""
    return any(frames_in(FRAMING, head))


def read(chunks: Iterator[bytes], reading: Reading) -> Iterator[Record]:
    """Yield a log's records."""
    return decode_stream(RtcmDecoder(reading, live=False), chunks)
