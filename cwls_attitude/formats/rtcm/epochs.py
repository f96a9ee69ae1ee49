"""Gather the messages of one instant into an epoch."""

from __future__ import annotations

import numpy as np

from cwls_attitude.formats.decoding.measurement import LockHistory
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.formats.rtcm.bursts import (
    ON_GPS_TIME,
    VOTERS,
    Burst,
    Bursts,
    SystemPart,
    extend,
    leader_of,
)
from cwls_attitude.formats.rtcm.measurements import MEASUREMENT_ROWS, SIGNAL_ROWS, merged
from cwls_attitude.formats.rtcm.msm import DAY_MS, WEEK_MS, Header
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import MAX_SIGNALS
from cwls_attitude.gnss.signals import GLONASS, SYSTEM_NAMES
from cwls_attitude.gnss.time import GpsTime

_STATION_PATIENCE = 64  # Messages in a row from other stations, before the first is given up.
_WAITING_BURSTS = 2  # Of a system whose time no other has confirmed, before it is believed.


class Epochs:
    """A burst makes an epoch, less the systems whose time disagrees with that of the others.

    If `prompt`, the epoch ends with its burst; else the bursts of one instant are joined. SBAS and
    NavIC only join epochs. GLONASS and BeiDou make their own once they have agreed with another
    system, or have been alone for a while.
    """

    def __init__(self, reading: Reading, prompt: bool) -> None:
        self._reading, self._prompt = reading, prompt
        self._bursts, self._locks = Bursts(), LockHistory()
        self._time: GpsTime | None = None
        self._is_open = False
        self._tables: list[Floats] = []
        self._waiting: dict[int, list[SystemPart]] = {}  # By system.
        self._agrees: dict[int, bool] = {}  # By system: with the others, when it last had any.
        self._station: int | None = None
        self._strangers = 0

    def add(self, header: Header, table: Floats, near: GpsTime, place: str) -> list[Record]:
        """Take a message from within half a week of `near`. Return the epochs that it ends."""
        if not self._is_our_station(header.station):
            self._reading.skip("MSM messages of another station", place)
            return []
        bursts = self._bursts.add(header, header.gps_day_ms(near), table, place)
        records = [record for burst in bursts for record in self._take(burst, near)]
        if header.tells_weekday and self._agrees.get(header.system, True):
            self._reading.near = near.nearest(header.time_ms / 1000)
        return records

    def finish(self) -> list[Record]:
        """Return the last epochs, and count what has joined none."""
        records: list[Record] = []
        if near := self._reading.near:
            records = [each for burst in self._bursts.finish() for each in self._take(burst, near)]
            firsts = {system: parts[0] for system, parts in self._waiting.items() if parts}
            if self._time is None and (leader := leader_of(firsts)):
                records += self._believe(leader.header.system, near)
        self._drop_waiting()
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

    def _take(self, burst: Burst, near: GpsTime) -> list[Record]:
        leader = leader_of(burst)
        if leader and len(burst) > 1:
            burst = self._agreeing(burst, leader)
        if leader and self._is_believed(leader):
            # A stream that is joined in the midst of a burst begins with a lone system.
            lone = [each for each in VOTERS if each in burst and self._waiting.get(each)]
            confirmed = lone if len(burst) > 1 else []
            records = [each for system in confirmed for each in self._believe(system, near)]
            records += self._epoch(_time_of(leader, near), burst)
            self._drop_waiting()
            return records
        for system, part in burst.items():
            if self._time and part.day_ms == _day_ms(self._time):
                self._join(part)
            else:
                self._waiting.setdefault(system, []).append(part)
        system = leader.header.system if leader else 0
        if len(self._waiting.get(system, ())) > _WAITING_BURSTS and system not in self._agrees:
            return self._believe(system, near)
        self._drop_waiting(_WAITING_BURSTS)
        return []

    def _agreeing(self, burst: Burst, leader: SystemPart) -> Burst:
        kept = {system: part for system, part in burst.items() if part.day_ms == leader.day_ms}
        for system, part in burst.items():
            if system not in kept:
                self._agrees[system] = False
                self._drop(part, leader.day_ms)
            elif len(kept) > 1:
                self._agrees[system] = True
        return kept

    def _is_believed(self, leader: SystemPart) -> bool:
        system = leader.header.system
        return system in ON_GPS_TIME or self._agrees.get(system, False)

    def _believe(self, system: int, near: GpsTime) -> list[Record]:
        """Make epochs of what has waited."""
        self._agrees[system] = True
        parts = self._waiting.pop(system)
        return [each for own in parts for each in self._epoch(_time_of(own, near), {system: own})]

    def _epoch(self, time: GpsTime, burst: Burst) -> list[Record]:
        records: list[Record] = []
        if time != self._time:
            records = self.close()
            self._time, self._is_open, self._tables = time, True, []
        self._reading.near = time
        for system, parts in self._waiting.items():
            for part in [each for each in parts if each.day_ms == _day_ms(time)]:
                if system not in burst:
                    parts.remove(part)
                    self._join(part)
        for part in burst.values():
            self._join(part)
        return records + self.close() if self._prompt else records

    def _join(self, part: SystemPart) -> None:
        if self._is_open:
            extend(self._tables, part.tables)
        elif merged([*self._tables, *part.tables]).size > merged(self._tables).size:
            self._bursts.trusts_marks = False
            self._reading.skip("MSM messages behind their epoch's last", part.place)

    def _drop_waiting(self, kept: int = 0) -> None:
        for parts in self._waiting.values():
            while len(parts) > kept:
                self._drop(parts.pop(0))

    def _drop(self, part: SystemPart, epoch_ms: int | None = None) -> None:
        system, place = part.header.system, part.place
        remedy = "update the receiver's " + ("leap seconds" if system == GLONASS else "firmware")
        if epoch_ms is not None:
            ahead_ms = (part.day_ms - epoch_ms + DAY_MS // 2) % DAY_MS - DAY_MS // 2
            place += f", {ahead_ms / 1000:+g} s from the other systems"
        name = SYSTEM_NAMES[chr(system)]
        cause = f"MSM messages of {name} whose time is no epoch's (if that lasts, {remedy})"
        self._reading.skip(cause, place, len(part.tables))

    def _is_our_station(self, station: int) -> bool:
        """Two stations' signals must never make one epoch."""
        self._strangers += 1
        if self._station is None or self._strangers > _STATION_PATIENCE:
            self._station = station
        if station == self._station:
            self._strangers = 0
        return station == self._station


def _time_of(part: SystemPart, near: GpsTime) -> GpsTime:
    tow_ms = part.header.time_ms
    if not part.header.tells_weekday:
        tow_ms = part.day_ms + DAY_MS * round((near.tow_s * 1000 - part.day_ms) / DAY_MS)
    return near.nearest(tow_ms % WEEK_MS / 1000)


def _day_ms(time: GpsTime) -> int:
    return round(time.tow_s * 1000) % DAY_MS
