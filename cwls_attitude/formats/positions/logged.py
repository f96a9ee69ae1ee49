"""The receiver's own positions in a log."""

from __future__ import annotations

import contextlib
import functools

from cwls_attitude.formats.positions.frames import fix_in
from cwls_attitude.formats.positions.gga import GgaFinder, parse_gga
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.streams.live import SharedDate, StampedRecord
from cwls_attitude.formats.streams.mixture import ProtocolMix


class LogWithFixes(ProtocolMix):
    """Also puts the positions into `reading.fixes`: the maker's own, and until one comes, GGA's."""

    def __init__(self, reading: Reading, date: SharedDate) -> None:
        super().__init__(str(reading.path), date, is_live=False)
        self._fixes, self._gga, self._has_own = reading.fixes, GgaFinder(), False
        for share in self._shares:
            share.live.reading.after_frame = functools.partial(self._see, share.protocol.name)

    def feed(self, data: bytes, stamp_ns: int = 0) -> list[StampedRecord]:
        """Return the records that these bytes complete."""
        found = super().feed(data, stamp_ns)
        for sentence, _ in () if self._has_own else self._gga.feed(data):
            with contextlib.suppress(ValueError):
                self._fixes.append((parse_gga(sentence), 0))
        return found

    def _see(self, protocol: str, frame: bytes, _place: int) -> None:
        with contextlib.suppress(ValueError):
            if fix := fix_in(protocol, frame):
                self._fixes.append((fix, 0))
                self._has_own = True
