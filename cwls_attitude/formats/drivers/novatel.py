"""novatel_oem7_driver's Oem7RawMsg, which holds one of the receiver's logs as it came."""

from __future__ import annotations

from typing import Any

from cwls_attitude.formats.novatel.reader import NovatelDecoder
from cwls_attitude.formats.reading import Record


class RawAdapter(NovatelDecoder):
    """An `Adapter`. One topic holds the orbits and both antennas: the main one is 0."""

    def convert(self, message: Any) -> list[Record]:
        """Return the epoch or ephemeris that this message completes."""
        return self.feed(bytes(message.message_data))
