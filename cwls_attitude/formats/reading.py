"""What every file reader is given, and what it gives back."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cwls_attitude.formats.positions.fix import ReceiverFix
from cwls_attitude.gnss.ephemeris import Ephemeris, GlonassEphemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.time import GpsTime

_KEPT_FIXES = 20_000  # More than are read ahead of the epochs. Most commands never take them.


class AntennaObservations(NamedTuple):
    """One epoch of one of a file's antennas. The main or only antenna is 0."""

    antenna: int
    observations: Observations


Record = Ephemeris | AntennaObservations


class NothingUsable(InputError):
    """A file that is empty, or of a known kind that holds nothing of use. It may be left out."""


@dataclass
class Reading:
    """One pass over one file: the hints that a reader may need, and what it notes on the way.

    `near` dates the formats that have no week number, and follows the epochs. Unless `trusts_near`,
    it may be of another recording. `date` is the user's, which nothing overrules, and `anchor` a
    time of other data, such as a navigation file: both mend a week that has rolled over.
    `remarks` holds, by subject, what was assumed or is in doubt.

    `topics` (one an antenna) and
    `ephemeris_topic` say where to look in a bag. The reader sets `format_name` before its first
    record, and `antenna_count` if the file can hold several antennas. `bytes_read` counts the file
    as stored, for progress. `skipped` counts what was passed over, by cause. `glonass_channels`
    gives each slot's channel to the formats that lack it; it may be shared, and grow meanwhile.
    `needs_date` is set if the file has a protocol without a week number. `left_out` is the
    warning about a file that was not needed. `after_frame` is given each frame of a stream, and the
    place of its first byte, once the decoder has dealt with it. `fixes` gathers the main antenna's
    own positions, each with its stamp or 0, for the caller to take.
    """

    path: Path
    near: GpsTime | None = None
    topics: tuple[str, ...] = ()
    ephemeris_topic: str = ""
    date: GpsTime | None = field(default=None, kw_only=True)
    anchor: GpsTime | None = field(default=None, kw_only=True)
    trusts_near: bool = field(default=True, kw_only=True)
    remarks: dict[str, str] = field(default_factory=dict, kw_only=True)
    glonass_channels: dict[int, int] = field(default_factory=dict, kw_only=True)
    needs_date: bool = field(default=False, kw_only=True)
    left_out: str = field(default="", kw_only=True)
    after_frame: Callable[[bytes, int], None] | None = field(default=None, kw_only=True)
    fixes: deque[tuple[ReceiverFix, int]] = field(
        default_factory=lambda: deque(maxlen=_KEPT_FIXES), kw_only=True, repr=False
    )
    format_name: str = ""
    antenna_count: int = 1
    bytes_read: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    _first_place: dict[str, str] = field(default_factory=dict, repr=False)

    def skip(self, cause: str, place: str = "", count: int = 1) -> None:
        """Count input that is passed over, as in `skip("damaged epochs", "line 12")`."""
        self.skipped[cause] += count
        self._first_place.setdefault(cause, place)

    def take_skipped(self, other: Reading, where: str = "") -> None:
        """Move here what another reading has counted; `where` names the part that it read."""
        for cause, count in other.skipped.items():
            place = ", ".join(filter(None, [where, other._first_place.get(cause)]))
            self.skip(cause, place, count)
        other.skipped.clear()

    def note_channel(self, record: Record) -> None:
        """Take the channel of a GLONASS ephemeris into `glonass_channels`."""
        if isinstance(record, GlonassEphemeris):
            self.glonass_channels[record.prn] = record.channel

    def skipped_text(self) -> str:
        """Return the counts as clauses that can end a message."""
        return "".join(f"; skipped {cause}: {count}" for cause, count in self.skipped.items())

    def warnings(self) -> list[str]:
        """Return one sentence for each remark, and for each cause of skipping."""
        places = {cause: f" (first at {at})" for cause, at in self._first_place.items() if at}
        counts = [
            f"{self.path}: skipped {cause}: {count}{places.get(cause, '')}"
            for cause, count in self.skipped.items()
        ]
        return [self.left_out] if self.left_out else [*self.remark_texts(), *counts]

    def remark_texts(self) -> list[str]:
        """Return the remarks as sentences."""
        return [f"{self.path}: {text}" for text in self.remarks.values()]

    def error(self, cause: str, kind: type[InputError] = InputError) -> InputError:
        """Return the error to raise when the file cannot be used."""
        return kind(f"{self.path}: {cause}")
