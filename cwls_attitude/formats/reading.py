"""What every file reader is given, and what it gives back."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.time import GpsTime


class AntennaObservations(NamedTuple):
    """One epoch of one of a file's antennas. The main or only antenna is 0."""

    antenna: int
    observations: Observations


Record = Ephemeris | AntennaObservations


@dataclass
class Reading:
    """One pass over one file: the hints that a reader may need, and what it notes on the way.

    `near` dates the formats that have no week number. `topics` (one an antenna) and
    `ephemeris_topic` say where to look in a bag. The reader sets `format_name` before its first
    record, and `antenna_count` if the file can hold several antennas. `bytes_read` counts the file
    as stored, for progress. `skipped` counts what was passed over, by cause. `glonass_channels`
    gives each slot's channel to the formats that lack it; it may be shared, and grow meanwhile.
    """

    path: Path
    near: GpsTime | None = None
    topics: tuple[str, ...] = ()
    ephemeris_topic: str = ""
    glonass_channels: dict[int, int] = field(default_factory=dict, kw_only=True)
    format_name: str = ""
    antenna_count: int = 1
    bytes_read: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    _first_place: dict[str, str] = field(default_factory=dict, repr=False)

    def skip(self, cause: str, place: str = "", count: int = 1) -> None:
        """Count input that is passed over, as in `skip("damaged epochs", "line 12")`."""
        self.skipped[cause] += count
        self._first_place.setdefault(cause, place)

    def warnings(self) -> list[str]:
        """Return one sentence for each cause of skipping."""
        places = {cause: f" (first at {at})" for cause, at in self._first_place.items() if at}
        return [
            f"{self.path}: skipped {cause}: {count}{places.get(cause, '')}"
            for cause, count in self.skipped.items()
        ]

    def error(self, cause: str) -> InputError:
        """Return the error to raise when the file cannot be used."""
        return InputError(f"{self.path}: {cause}")


class FileFormat(Protocol):
    """The two functions of a module that reads a format."""

    def recognises(self, path: Path, head: bytes) -> bool:
        """Tell the format by a file's first bytes, after gzip. A folder has no bytes."""

    def read(self, chunks: Iterator[bytes], reading: Reading) -> Iterator[Record]:
        """Yield all records in the file's order. `chunks` starts at the first byte, after gzip."""
