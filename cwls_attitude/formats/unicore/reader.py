"""Decode Unicore's logs, from a file or live."""

from __future__ import annotations

import functools
import struct

from cwls_attitude.formats.oem import ephemerides, frames, ranges
from cwls_attitude.formats.oem.decoder import Dialect, LogDecoder
from cwls_attitude.formats.oem.frames import Log
from cwls_attitude.formats.oem.layout import LogLayout
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.streams.framing import Framing
from cwls_attitude.gnss.signals import BEIDOU

_HEADER = struct.Struct("<6xHBBHI8x")  # Body length, time system, time status, week, milliseconds.
_OWN = 0xB5  # The third byte of its own header. RANGE and RANGECMP have NovAtel's.
_GPS_TIME, _UNKNOWN_TIME = 0, 201
_OBSV = LogLayout("u2 _ prn; f8 code adr; u2 _ _; f4 doppler; u2 cn0 _; f4 lock; x4 status")
_BDSEPH = LogLayout(f"{ephemerides.GPS_LIKE} _ af0 af1 af2")
_NUMBERS = {
    12: "OBSVM", 13: "OBSVH", 138: "OBSVMCMP", 139: "OBSVHCMP", 106: "GPSEPH", 107: "GLOEPH",
    108: "BDSEPH", 109: "GALEPH", 110: "QZSSEPH", 2999: "BD3EPH", 43: "RANGE", 140: "RANGECMP",
}  # fmt: skip
# Signal 9 is L2C in place of L2P(Y) if the next bit is set, which makes it 41.
_SIGNALS = {
    "G": "0:1C 3:1L 11:1S 6:5I 14:5Q 17:2L 9:2W 41:2S",
    "R": "0:1C 5:2C 6:3I 7:3Q",
    "S": "0:1C 6:5I",
    "E": "1:1B 2:1C 12:5Q 17:7Q 18:6B 22:6C",
    "C": "0:2I 4:2Q 8:1P 23:1D 5:7Q 17:7I 12:5P 28:5D 6:6Q 21:6I 13:7D",
    "J": "0:1C 1:1E 3:1L 4:1Z 11:1S 6:5I 14:5Q 17:2L 9:2S 21:6S 27:6E",
    "I": "6:5A 14:5C",
}


def _frame_bytes(header: bytes) -> int:
    if header[2] != _OWN:
        return frames.novatel_frame_bytes(header, is_unicore=True)
    return _HEADER.size + int.from_bytes(header[6:8], "little") + frames.CRC_BYTES


FRAMING = Framing(
    "Unicore",
    b"\xaa\x44",
    frames.NOVATEL_HEADER.size,  # Also the least frame with its own header.
    frames.MAX_BINARY_BYTES,
    _frame_bytes,
    frames.is_intact,
    frames.text_framing(is_unicore=True),
)


def _parse(name: str, frame: bytes) -> Log:
    if not frame.startswith(frames.TEXT_SYNC):
        if frame[2] != _OWN:
            return frames.novatel_binary_log(name, frame)
        _, scale, status, week, tow_ms = _HEADER.unpack_from(frame)
        time = frames.time_of(week, tow_ms / 1000, scale == _GPS_TIME and status != _UNKNOWN_TIME)
        return Log(name, 0, time, frame[_HEADER.size : -frames.CRC_BYTES])
    header, body = frames.text_fields(frame)
    if not header[1].isdigit():  # A port's name: this is NovAtel's header.
        return Log(name, 0, frames.novatel_text_time(header), body)
    scale, status, week, tow_ms = header[2:6]
    is_known = scale == b"GPS" and status != b"UNKNOWN"
    return Log(name, 0, frames.time_of(int(week), float(tow_ms) / 1000, is_known), body)


def _beidou(log: Log) -> ephemerides.Parsed:
    """BDSEPH has the GPS week, with BeiDou's seconds."""
    return ephemerides.gps_like(BEIDOU, _BDSEPH.one(log.body))


_unpack_obsv = functools.partial(ranges.unpack_plain, _OBSV, 0.01)
_DIALECT = Dialect(
    FRAMING,
    _NUMBERS,
    _parse,
    ranges.Numbering(_SIGNALS, has_parity=False),
    ranges={
        "OBSVM": (0, _unpack_obsv),
        "OBSVH": (1, _unpack_obsv),
        "OBSVMCMP": (0, ranges.unpack_compressed),
        "OBSVHCMP": (1, ranges.unpack_compressed),
        "RANGE": (0, ranges.unpack_range),
        "RANGECMP": (0, ranges.unpack_compressed),
        "RANGEH": (1, ranges.unpack_range),
    },
    ephemerides={
        "GPSEPH": ephemerides.gps,
        "QZSSEPH": ephemerides.qzss,
        "GALEPH": ephemerides.galileo,
        "BDSEPH": _beidou,
        "GLOEPH": functools.partial(ephemerides.glonass_state, 1),
    },
    unread={"BD3EPH": "BDSEPHB"},
)


class UnicoreDecoder(LogDecoder):
    """The `StreamDecoder` of Unicore's logs. Only a log's name tells its antenna."""

    def __init__(self, reading: Reading) -> None:
        super().__init__(_DIALECT, reading)
