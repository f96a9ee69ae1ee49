"""Decode NovAtel's logs, from a file or live."""

from __future__ import annotations

import functools
from collections.abc import Iterable

from cwls_attitude.formats.novatel import navigation
from cwls_attitude.formats.oem import ephemerides, frames, ranges
from cwls_attitude.formats.oem.decoder import Dialect, LogDecoder
from cwls_attitude.formats.oem.frames import Log
from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.streams.framing import Framing

_SHORT, _SHORT_HEADER_BYTES = 0x13, 12  # The third byte, and the header, of inertial logs.
_NUMBERS = {
    43: "RANGE", 140: "RANGECMP", 7: "GPSEPHEM", 1336: "QZSSEPHEMERIS", 723: "GLOEPHEMERIS",
    1122: "GALEPHEMERIS", 1309: "GALINAVEPHEMERIS", 1310: "GALFNAVEPHEMERIS", 1696: "BDSEPHEMERIS",
    41: "RAWEPHEM", 25: "RAWGPSSUBFRAME", 1331: "QZSSRAWEPHEM", 1330: "QZSSRAWSUBFRAME",
    1273: "RANGECMP2", 1734: "RANGECMP3", 2050: "RANGECMP4", 2537: "RANGECMP5", 631: "RANGEGPSL1",
    792: "GLORAWEPHEM", 1124: "GALFNAVRAWEPHEMERIS", 1126: "GALINAVRAWEPHEMERIS",
    1695: "BDSRAWNAVSUBFRAME", 2371: "BDSBCNAV1EPHEMERIS", 2372: "BDSBCNAV2EPHEMERIS",
    2412: "BDSBCNAV3EPHEMERIS",
}  # fmt: skip
_IN_PLACE_OF = {
    "RANGEB or RANGECMPB": "RANGECMP2 RANGECMP3 RANGECMP4 RANGECMP5 RANGEGPSL1",
    "GLOEPHEMERISB": "GLORAWEPHEM",
    "GALINAVEPHEMERISB": "GALFNAVRAWEPHEMERIS GALINAVRAWEPHEMERIS",
    "BDSEPHEMERISB": "BDSRAWNAVSUBFRAME BDSBCNAV1EPHEMERIS BDSBCNAV2EPHEMERIS BDSBCNAV3EPHEMERIS",
}
_SIGNALS = {
    "G": "0:1C 5:2P 9:2W 14:5Q 16:1L 17:2S",
    "R": "0:1C 1:2C 5:2P 6:3Q",
    "S": "0:1C 6:5I",
    "E": "1:1C 2:1C 6:6B 7:6C 12:5Q 17:7Q 20:8Q",  # 1 is Bynav's.
    "C": "0:2I 1:7I 2:6I 4:2I 5:7I 6:6I 7:1P 9:5P 11:7D",
    "J": "0:1C 14:5Q 16:1L 17:2S 27:6L",
    "I": "0:5A",
}


def _frame_bytes(header: bytes) -> int:
    if header[2] == _SHORT:
        return _SHORT_HEADER_BYTES + header[3] + frames.CRC_BYTES
    return frames.novatel_frame_bytes(header, is_unicore=False)


FRAMING = Framing(
    "NovAtel",
    b"\xaa\x44",
    frames.NOVATEL_HEADER.size,
    frames.MAX_BINARY_BYTES,
    _frame_bytes,
    frames.is_intact,
    frames.text_framing(is_unicore=False),
)


def _parse(name: str, frame: bytes) -> Log:
    if frame.startswith(frames.TEXT_SYNC):
        header, body = frames.text_fields(frame)
        return Log(name, frames.text_name(frame)[1], frames.novatel_text_time(header), body)
    return frames.novatel_binary_log(name, frame)


_DIALECT = Dialect(
    FRAMING,
    _NUMBERS,
    _parse,
    ranges.Numbering(_SIGNALS, has_parity=True),
    ranges={"RANGE": (None, ranges.unpack_range), "RANGECMP": (None, ranges.unpack_compressed)},
    ephemerides={
        "GPSEPHEM": ephemerides.gps,
        "QZSSEPHEMERIS": ephemerides.qzss,
        "GALEPHEMERIS": ephemerides.galileo,
        "GALINAVEPHEMERIS": navigation.galileo_inav,
        "GALFNAVEPHEMERIS": navigation.galileo_fnav,
        "BDSEPHEMERIS": navigation.beidou,
        "GLOEPHEMERIS": functools.partial(ephemerides.glonass_state, 4),
    },
    unread={name: instead for instead, names in _IN_PLACE_OF.items() for name in names.split()},
)


class NovatelDecoder(LogDecoder):
    """The `StreamDecoder` of NovAtel's and Bynav's logs."""

    def __init__(self, reading: Reading) -> None:
        super().__init__(_DIALECT, reading)
        self._subframes = navigation.Subframes(reading)

    def finish(self) -> list[Record]:
        """Return what is still held when the stream ends."""
        return [*super().finish(), *self._subframes.finish()]

    def _decode(self, log: Log) -> Iterable[Record]:
        is_raw = log.name in navigation.SUBFRAME_LOGS
        return self._subframes.add(log) if is_raw else super()._decode(log)
