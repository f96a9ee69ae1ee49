"""What live inputs need beyond files: a date that they share, and a stamp for each epoch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from cwls_attitude.formats.decoding.dating import in_era, mended
from cwls_attitude.formats.reading import AntennaObservations, Reading, Record
from cwls_attitude.gnss.time import DAY_S, WEEK_S, GpsTime

_Piece = TypeVar("_Piece")


class StampedRecord(NamedTuple):
    """A record, and when it arrived."""

    record: Record
    stamp_ns: int


class SharedDate:
    """Roughly the present, for the inputs that lack a full week number. Never from a wall clock.

    Observations keep it current. Set `is_confirmed` while the orbits fit the observations.
    The inputs also share `glonass_channels`, by slot, for the formats that lack them. `given`,
    `anchor` and `remarks` are a `Reading`'s `date`, `anchor` and `remarks`.
    """

    def __init__(self) -> None:
        self.near: GpsTime | None = None
        self.is_confirmed = False
        self.given: GpsTime | None = None
        self.anchor: GpsTime | None = None
        self.glonass_channels: dict[int, int] = {}
        self.remarks: dict[str, str] = {}

    @classmethod
    def of(cls, reading: Reading) -> SharedDate:
        """Return the date that the protocols within one input share."""
        date = cls()
        date.near, date.given, date.anchor = reading.near, reading.date, reading.anchor
        date.is_confirmed = reading.trusts_near
        date.glonass_channels, date.remarks = reading.glonass_channels, reading.remarks
        return date

    def suggest(self, toe: GpsTime) -> None:
        """Take the date of an ephemeris, if there is none, or only one that may be stale."""
        if self.near is None or (not self.is_confirmed and abs(toe - self.near) > WEEK_S / 2):
            self.near = self.anchor = toe


class LiveReading:
    """One input's `Reading`. It borrows the shared date, and keeps it current if `sets_date`."""

    def __init__(self, name: str, date: SharedDate) -> None:
        self.reading = Reading(Path(name), date=date.given, remarks=date.remarks)
        self.reading.glonass_channels = date.glonass_channels
        self.sets_date = True
        self._date = date
        self._borrowed: GpsTime | None = None

    @property
    def skipped(self) -> Counter[str]:
        """What was passed over, by cause."""
        return self.reading.skipped

    def stamped(
        self, decoder: Callable[[_Piece], list[Record]], piece: _Piece, stamp_ns: int
    ) -> list[StampedRecord]:
        """Pass a message, or some bytes, to a decoder that was made with `reading`.

        An epoch that had to wait, as RTCM 3 does for its week, is dated back by the wait. 0 stands
        for no stamp.
        """
        self.borrow_date()
        records = [mended(record, self.reading) for record in decoder(piece)]
        self.share_date()
        for record in records:
            self.reading.note_channel(record)
        return [StampedRecord(each, max(stamp_ns - self._waited_ns(each), 0)) for each in records]

    def borrow_date(self) -> None:
        """Call it before `reading` is used to decode."""
        reading, shared = self.reading, self._date.near
        if shared and (reading.near is None or abs(shared - reading.near) > DAY_S):
            reading.near = shared
        reading.anchor, reading.trusts_near = self._date.anchor, self._date.is_confirmed
        self._borrowed = reading.near

    def share_date(self) -> None:
        """Call it afterwards."""
        reading = self.reading
        if reading.near and reading.near is not self._borrowed:
            reading.near = in_era(reading.near, reading)
            if self.sets_date:
                self._date.near = reading.near

    def _waited_ns(self, record: Record) -> int:
        if not (isinstance(record, AntennaObservations) and self.reading.near):
            return 0
        return round(max(self.reading.near - record.observations.time, 0.0) * 1e9)
