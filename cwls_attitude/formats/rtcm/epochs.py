"""Gather the messages of one instant into an epoch."""

from __future__ import annotations

import numpy as np

from cwls_attitude.formats.decoding.measurement import LockHistory
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.formats.rtcm.measurements import MEASUREMENT_ROWS, SIGNAL_ROWS, merged
from cwls_attitude.formats.rtcm.msm import DAY_MS, WEEK_MS, Header
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import MAX_SIGNALS
from cwls_attitude.gnss.signals import GLONASS
from cwls_attitude.gnss.time import GpsTime

_MAX_TABLES = 64  # Of one instant, before they are merged to save memory.
_STATION_PATIENCE = 64  # Messages in a row from other stations, before the first is given up.
_WAITING_INSTANTS = 2  # Of each system that only joins epochs.


class Epochs:
    """An epoch ends with a message of another time or, if `prompt`, with the one marked as last.

    Some receivers mark each system's last message; after that has cost a message, marks are
    ignored. GLONASS, SBAS and NavIC only join the epochs of other systems, by their time of day.
    GLONASS makes epochs of its own while there are no others.
    """

    def __init__(self, reading: Reading, prompt: bool) -> None:
        self._reading, self._prompt = reading, prompt
        self._locks = LockHistory()
        self._time: GpsTime | None = None
        self._is_open = False
        self._tables: list[Floats] = []
        self._waiting: dict[int, dict[int, list[Floats]]] = {}  # By system and ms of the GPS day.
        self._lone_glonass_instants = 0  # Since the last message that told its weekday.
        self._station: int | None = None
        self._strangers = 0

    def add(self, header: Header, table: Floats, near: GpsTime, place: str) -> list[Record]:
        """Take a message from within half a week of `near`. Return the epochs that it ends."""
        if not self._is_our_station(header.station):
            self._reading.skip("MSM messages of another station", place)
            return []
        records: list[Record] = []
        if header.tells_weekday:
            self._lone_glonass_instants = 0
            records = self._open(near.nearest(header.time_ms / 1000))
            self._add_to_epoch(table, place)
        elif self._time and (header.gps_day_ms(self._time) == _day_ms(self._time)):
            self._add_to_epoch(table, place)
        else:
            self._wait(header, table, near)
            if self._lone_glonass_instants > _WAITING_INSTANTS:
                records = self._glonass_epochs(near)
            self._drop_waiting(_WAITING_INSTANTS)
        return records + self.close() if header.is_last and self._prompt else records

    def finish(self) -> list[Record]:
        """Return the last epochs, and count what has joined none."""
        near = self._reading.near
        records = self._glonass_epochs(near) if near and self._time is None else []
        self._drop_waiting(0)
        return records + self.close()

    def close(self) -> list[Record]:
        """End the epoch that is open, and return it."""
        if self._time is None or not self._is_open:
            return []
        self._is_open = False
        table = merged(self._tables)
        signals, measured = table[SIGNAL_ROWS].astype(np.int64), table[MEASUREMENT_ROWS]
        if table.shape[1] > MAX_SIGNALS:
            self._reading.skip(f"epochs of more than {MAX_SIGNALS} signals")
        elif observations := self._locks.from_columns(self._time, signals, measured):
            return [AntennaObservations(0, observations)]
        else:
            self._reading.skip("epochs without signals")
        return []

    def _open(self, time: GpsTime) -> list[Record]:
        """Make the epoch of this time the current one, and return the one that this ends."""
        records: list[Record] = []
        if time != self._time:
            records = self.close()
            self._time, self._is_open, self._tables = time, True, []
            for instants in self._waiting.values():
                self._tables += instants.pop(_day_ms(time), [])
        self._reading.near = time
        return records

    def _add_to_epoch(self, table: Floats, place: str) -> None:
        if self._is_open:
            _append(self._tables, table)
        elif merged([*self._tables, table]).size > merged(self._tables).size:
            self._prompt = False
            self._reading.skip("MSM messages behind their epoch's last", place)

    def _wait(self, header: Header, table: Floats, near: GpsTime) -> None:
        instants, day_ms = self._waiting.setdefault(header.system, {}), header.gps_day_ms(near)
        self._lone_glonass_instants += header.system == GLONASS and day_ms not in instants
        _append(instants.setdefault(day_ms, []), table)

    def _glonass_epochs(self, near: GpsTime) -> list[Record]:
        records: list[Record] = []
        for day_ms in list(self._waiting.get(GLONASS, ())):
            tow_ms = day_ms + DAY_MS * round((near.tow_s * 1000 - day_ms) / DAY_MS)
            records += self._open(near.nearest(tow_ms % WEEK_MS / 1000))
        return records

    def _drop_waiting(self, kept: int) -> None:
        for system, instants in self._waiting.items():
            while len(instants) > kept:
                del instants[next(iter(instants))]
                self._reading.skip(f"MSM messages of {chr(system)} whose time is no epoch's")

    def _is_our_station(self, station: int) -> bool:
        """Two stations' signals must never make one epoch."""
        self._strangers += 1
        if self._station is None or self._strangers > _STATION_PATIENCE:
            self._station = station
        if station == self._station:
            self._strangers = 0
        return station == self._station


def _append(tables: list[Floats], table: Floats) -> None:
    tables.append(table)
    if len(tables) > _MAX_TABLES:
        tables[:] = [merged(tables)]


def _day_ms(time: GpsTime) -> int:
    return round(time.tow_s * 1000) % DAY_MS
