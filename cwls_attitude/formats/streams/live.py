"""What live inputs need beyond files: a date that they share, and a stamp for each epoch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.gnss.time import DAY_S, WEEK_S, GpsTime

_Piece = TypeVar("_Piece")


class SharedDate:
    """Roughly the present, for the inputs that lack a full week number. Never from a wall clock.

    Observations keep it current. Set `is_confirmed` while the orbits fit the observations.
    The inputs also share `glonass_channels`, by slot, for the formats that lack them.
    """

    def __init__(self) -> None:
        self.near: GpsTime | None = None
        self.is_confirmed = False
        self.glonass_channels: dict[int, int] = {}

    def suggest(self, toe: GpsTime) -> None:
        """Take the date of an ephemeris, if there is none, or only one that may be stale."""
        if self.near is None or (not self.is_confirmed and abs(toe - self.near) > WEEK_S / 2):
            self.near = toe


class LiveReading:
    """One input's `Reading`. It borrows the shared date, and keeps it current if `sets_date`."""

    def __init__(self, name: str, date: SharedDate) -> None:
        self.reading = Reading(Path(name), glonass_channels=date.glonass_channels)
        self.sets_date = True
        self._date = date

    @property
    def skipped(self) -> Counter[str]:
        """What was passed over, by cause."""
        return self.reading.skipped

    def decode(self, decoder: Callable[[_Piece], list[Record]], piece: _Piece) -> list[Record]:
        """Pass a message, or some bytes, to a decoder that was made with `reading`."""
        reading, shared = self.reading, self._date.near
        if shared and (reading.near is None or abs(shared - reading.near) > DAY_S):
            reading.near = shared
        before = reading.near
        records = decoder(piece)
        if reading.near is not before and self.sets_date:
            self._date.near = reading.near
        for record in records:
            reading.note_channel(record)
        return records

    def stamp_ns(self, time: GpsTime, latest_stamp_ns: int) -> int:
        """Return the stamp of an epoch just decoded, given that of the piece that released it.

        An epoch that had to wait, as RTCM 3 does for its week, is dated back by the wait. 0 stands
        for no stamp.
        """
        waited_s = max((self.reading.near or time) - time, 0.0)
        return max(latest_stamp_ns - round(waited_s * 1e9), 0)
