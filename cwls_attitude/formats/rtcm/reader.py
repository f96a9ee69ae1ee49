"""Decode RTCM 3 from a file or live."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator

from cwls_attitude.formats.decoding.elements import InavFirst
from cwls_attitude.formats.navigation_bits.glonass import Broadcast
from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.rtcm import msm, navigation
from cwls_attitude.formats.rtcm.epochs import Epochs
from cwls_attitude.formats.rtcm.frames import CRC_BYTES, FRAMING, HEADER_BYTES, bits_at
from cwls_attitude.formats.rtcm.measurements import LEVELS, parse_signals
from cwls_attitude.formats.rtcm.weeks import Calendar
from cwls_attitude.formats.streams.framing import Splitter
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.time import WEEK_S, GpsTime

# So many messages wait for a week number. Live, decoding them must not take long.
MAX_WAITING_LIVE, MAX_WAITING_IN_FILE = 512, 32_768

_MSM = {10 * group + level for group in msm.SYSTEMS for level in LEVELS}
_NOT_READ = {
    **{10 * group + level: f"MSM {level}" for group in msm.SYSTEMS for level in (1, 2, 3)},
    **{number: f"legacy {number}" for number in (*range(1001, 1005), *range(1009, 1013))},
}
_UNDATED_ORBITS = "GLONASS ephemerides that nothing dates (give --date)"
_UNDATED = "MSM messages of unknown week (RTCM 3 needs an ephemeris, a navigation file or --date)"


class RtcmDecoder:
    """A `StreamDecoder`.

    If `live`, records come as early as they can. If not, they wait where that makes them surer.
    """

    def __init__(self, reading: Reading, live: bool = True) -> None:
        self._reading, self._live = reading, live
        self._splitter = Splitter(FRAMING, reading)
        self._calendar = Calendar(reading)
        self._epochs = Epochs(reading, prompt=live)
        self._galileo = InavFirst()
        self._capacity = MAX_WAITING_LIVE if live else MAX_WAITING_IN_FILE
        self._messages: deque[tuple[msm.Header, bytes, str]] = deque()
        self._ephemerides: deque[tuple[Ephemeris, bool]] = deque()
        self._glonass: deque[tuple[Broadcast, GpsTime | None]] = deque()

    def feed(self, data: bytes) -> list[Record]:
        """Return the records that these bytes complete."""
        return self._records(self._splitter.feed(data))

    def finish(self) -> list[Record]:
        """Return what is still held when the stream ends."""
        records = self._records(self._splitter.finish())
        self._calendar.settle(by_votes=True)
        return [*records, *self._release(capacity=0), *self._epochs.finish()]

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
            self._calendar.see_observations(header, self._is_urgent(self._capacity))
        elif number in navigation.MESSAGES:
            ephemeris = navigation.parse_ephemeris(number, payload)
            self._ephemerides.append((ephemeris, number == navigation.FNAV))
            self._calendar.see_ephemeris(ephemeris)
        elif number == navigation.GLONASS_ORBIT:
            broadcast, sent = navigation.parse_glonass(payload)
            self._glonass.append((broadcast, sent))
            self._reading.glonass_channels[broadcast.slot] = broadcast.channel
            if sent:
                self._calendar.see_glonass(broadcast.slot, sent)
        elif number == navigation.SYSTEM_PARAMETERS:
            self._calendar.see_date(date := navigation.parse_date(payload))
            if self._reading.near and abs(date - self._reading.near) > WEEK_S / 2:
                self._reading.skip("dates in message 1013 that contradict the week", str(date))
        elif name := _NOT_READ.get(number):
            cause = f"{name} messages, which are not read (switch on MSM 4, 5, 6 or 7)"
            self._reading.skip(cause, self._splitter.place)

    def _is_urgent(self, capacity: int) -> bool:
        waiting = len(self._messages) + len(self._ephemerides) + len(self._glonass)
        return self._live or waiting > capacity

    def _release(self, capacity: int) -> Iterator[Record]:
        """Yield what can be dated, and make room."""
        is_urgent = self._is_urgent(capacity)
        while self._ephemerides and (self._reading.near or is_urgent):
            ephemeris, is_fnav = self._ephemerides.popleft()
            yield from self._galileo.filter(self._calendar.dated(ephemeris), is_fnav)
        if self._glonass and (self._reading.near or is_urgent):
            yield from self._release_glonass(capacity)
        while self._messages and (near := self._reading.near):
            header, payload, place = self._messages.popleft()
            try:
                table = parse_signals(header, payload, self._reading, place)
            except ValueError:
                self._reading.skip("damaged RTCM 3 messages", place)
            else:
                yield from self._epochs.add(header, table, near, place)
        while len(self._messages) > capacity:
            self._reading.skip(_UNDATED, self._messages.popleft()[2])

    def _release_glonass(self, capacity: int) -> Iterator[Record]:
        now = self._calendar.roughly_now()
        while self._glonass and (now or len(self._glonass) > capacity):
            broadcast, sent = self._glonass.popleft()
            if near := now if self._reading.near else sent or now:
                yield broadcast.dated(near)
            else:
                self._reading.skip(_UNDATED_ORBITS)
