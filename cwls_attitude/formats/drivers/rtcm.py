"""rtcm_msgs' Message, which holds bytes of an RTCM 3 stream."""

from __future__ import annotations

from typing import Any

from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.rtcm.reader import RtcmDecoder


class MessageAdapter:
    """An `Adapter`. A message should hold one frame, but any cut of the stream will do."""

    def __init__(self, reading: Reading) -> None:
        self._decoder = RtcmDecoder(reading)

    def convert(self, message: Any) -> list[Record]:
        """Return the epoch or ephemeris that this message completes, and those that waited."""
        return self._decoder.feed(bytes(message.message))

    def finish(self) -> list[Record]:
        """Return what is still held when the topic ends."""
        return self._decoder.finish()
