"""Gather the messages of one instant into an epoch."""

from __future__ import annotations

from cwls_attitude.formats.decoding.measurement import LockHistory, Measurement, Signal
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.formats.rtcm.msm import Header
from cwls_attitude.gnss.observations import MAX_SIGNALS
from cwls_attitude.gnss.signals import GLONASS
from cwls_attitude.gnss.time import DAY_S, GpsTime

_Measured = dict[Signal, Measurement]
_STATION_PATIENCE = 64  # Messages in a row from other stations, before the first is given up.
_GLONASS_INSTANTS = 2
_LONE_GLONASS = "GLONASS messages that match no other system's epoch"


class Epochs:
    """An epoch ends with a message of another time or, if `prompt`, with the one marked as last.

    Some receivers mark each system's last message; after that has cost a message, marks are
    ignored. GLONASS, whose time hangs on leap seconds, only joins the epochs of other systems.
    """

    def __init__(self, reading: Reading, prompt: bool) -> None:
        self._reading, self._prompt = reading, prompt
        self._locks = LockHistory()
        self._time: GpsTime | None = None
        self._is_open = False
        self._measured: _Measured = {}
        self._levels: dict[Signal, int] = {}
        self._glonass: dict[int, _Measured] = {}  # By milliseconds of the UTC day.
        self._station: int | None = None
        self._strangers = 0

    def add(self, header: Header, measured: _Measured, near: GpsTime, place: str) -> list[Record]:
        """Take a message from within half a week of `near`. Return the epochs that it ends."""
        if not self._is_our_station(header.station):
            self._reading.skip("MSM messages of another station", place)
            return []
        records: list[Record] = []
        if header.system == GLONASS:
            self._add_glonass(header.time_ms, measured)
        else:
            if (time := near.nearest(header.time_ms / 1000)) != self._time:
                records = self.close()
                self._time, self._is_open, self._measured, self._levels = time, True, {}, {}
            self._reading.near = time
            self._merge(header.level, measured, place)
        return records + self.close() if header.is_last and self._prompt else records

    def close(self) -> list[Record]:
        """End the epoch that is open, and return it."""
        if self._time is None or not self._is_open:
            return []
        self._is_open = False
        utc_ms = round((self._time.tow_s - self._time.leap_seconds) * 1000) % (DAY_S * 1000)
        measured = self._measured | self._glonass.pop(utc_ms, {})
        if len(measured) > MAX_SIGNALS:
            self._reading.skip(f"epochs of more than {MAX_SIGNALS} signals")
        elif observations := self._locks.observations(self._time, measured):
            return [AntennaObservations(0, observations)]
        else:
            self._reading.skip("epochs without signals")
        return []

    def _merge(self, level: int, measured: _Measured, place: str) -> None:
        """Of a signal that is sent at two levels, keep the higher."""
        if not self._is_open:
            if measured.keys() - self._measured.keys():
                self._prompt = False
                self._reading.skip("MSM messages behind their epoch's last", place)
            return
        for signal, each in measured.items():
            if level >= self._levels.get(signal, 0):
                self._measured[signal], self._levels[signal] = each, level

    def _add_glonass(self, utc_ms: int, measured: _Measured) -> None:
        self._glonass.setdefault(utc_ms, {}).update(measured)
        if len(self._glonass) > _GLONASS_INSTANTS:
            del self._glonass[next(iter(self._glonass))]
            self._reading.skip(_LONE_GLONASS)

    def _is_our_station(self, station: int) -> bool:
        """Two stations' signals must never make one epoch."""
        self._strangers += 1
        if self._station is None or self._strangers > _STATION_PATIENCE:
            self._station = station
        if station == self._station:
            self._strangers = 0
        return station == self._station
