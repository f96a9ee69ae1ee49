"""The checksum, the headers that both makers use, and a frame taken apart."""

from __future__ import annotations

import functools
import re
import struct
import zlib
from typing import NamedTuple

from cwls_attitude.formats.streams.framing import TextFraming
from cwls_attitude.gnss.time import WEEK_S, GpsTime

CRC_BYTES = 4
MAX_BINARY_BYTES = 32_768  # RANGE takes 24,456 for the 555 channels of an OEM7,
MAX_TEXT_BYTES = 65_536  # and about 50,000 as text.
TEXT_SYNC = b"#"
NOVATEL_HEADER = struct.Struct("<3xB2xB6xBHI8x")  # Length, type, time status, week, milliseconds.

_CRC_DIGITS = 8
_MAX_WEEK = 9999
_LONG = 0x12  # The third byte of NovAtel's full header.
_SOURCE, _RESPONSE = 0x1F, 0x80  # Of its type.
_UNKNOWN_TIME = 20
_RANGE_NUMBERS = (43, 140)  # RANGE and RANGECMP: the logs whose signals have the maker's numbers.
# Unicore's imitation of that header ends with the leap seconds, 18 since 2017. In their place
# stands the firmware's build: in the thousands with NovAtel, and 784 with a Bynav M20.
_LEAP_SECONDS = range(18, 64)
# As much of a text frame as there is: printable characters but # and *, then the checksum.
_TEXT_FRAME = re.compile(rb"#[ -\"$-)+-~]*(\*[0-9a-fA-F]{0,8})?")
_TEXT_NAME = re.compile(rb"#(\w{1,40})A(?:_(\d\d?))?,")
# Unicore's own header has a number where NovAtel's has a port. Its imitation of NovAtel's ends
# with the delay and the leap seconds, not with four hexadecimal digits and the firmware's build.
_UNICORE_HEADER = re.compile(rb"#\w+,(\d|[^;]*,\w{1,3},\d\d?;)")


class Log(NamedTuple):
    """One message. A text log's `body` is its fields. `time` is None unless it is known GPS time.

    `name` lacks the A or B of the format. `source` is the number that NovAtel appends as `_1`.
    """

    name: str
    source: int
    time: GpsTime | None
    body: bytes | list[bytes]


def crc32(data: bytes) -> int:
    """Return the checksum: zlib's polynomial, but with a zero start and no final inversion."""
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF


def is_intact(frame: bytes) -> bool:
    """Test a binary frame."""
    return crc32(frame) == 0


def novatel_frame_bytes(header: bytes, is_unicore: bool) -> int:
    """Return the length of a binary frame with NovAtel's full header; 0 if it is another's.

    Only measurements count as Unicore's: its other logs with this header read as NovAtel's do.
    """
    if header[2] != _LONG or header[3] < NOVATEL_HEADER.size:
        return 0
    number, body_bytes, last = struct.unpack_from("<4xH2xH16xH", header)
    is_imitation = number in _RANGE_NUMBERS and last in _LEAP_SECONDS
    return header[3] + body_bytes + CRC_BYTES if is_imitation == is_unicore else 0


def novatel_binary_log(name: str, frame: bytes) -> Log:
    """Take a frame with NovAtel's binary header apart. ValueError if it is no full log."""
    if frame[2] != _LONG or frame[6] & _RESPONSE:
        raise ValueError("not a log")
    header_bytes, kind, status, week, tow_ms = NOVATEL_HEADER.unpack_from(frame)
    time = time_of(week, tow_ms / 1000, status != _UNKNOWN_TIME)
    return Log(name, kind & _SOURCE, time, frame[header_bytes:-CRC_BYTES])


def text_framing(is_unicore: bool) -> TextFraming:
    """Return the framing of one maker's text logs."""
    frame_bytes = functools.partial(_text_bytes, is_unicore)
    return TextFraming(TEXT_SYNC, MAX_TEXT_BYTES, frame_bytes, _is_intact_text)


def text_name(frame: bytes) -> tuple[str, int]:
    """Return the name and source of a text log. The reply to a command has an empty name."""
    found = _TEXT_NAME.match(frame)
    return (found[1].decode(), int(found[2] or 0)) if found else ("", 0)


def text_fields(frame: bytes) -> tuple[list[bytes], list[bytes]]:
    """Return the fields of the header, the name first, and those of the body."""
    header, _, body = frame[1 : -_CRC_DIGITS - 1].partition(b";")
    return header.split(b","), body.split(b",")


def time_of(week: int, tow_s: float, is_known: bool) -> GpsTime | None:
    """Return a header's time, if it has one."""
    is_valid = is_known and 0 < week <= _MAX_WEEK and 0 <= tow_s < WEEK_S
    return GpsTime(week, tow_s) if is_valid else None


def novatel_text_time(header: list[bytes]) -> GpsTime | None:
    """Return the time in NovAtel's text header. A malformed one raises ValueError."""
    status, week, tow_s = header[4:7]
    return time_of(int(week), float(tow_s), status != b"UNKNOWN")


def _text_bytes(is_unicore: bool, data: bytes, start: int) -> int:
    found = _TEXT_FRAME.match(data, start)
    if found and len(found[1] or b"") > _CRC_DIGITS:
        return len(found[0]) if bool(_UNICORE_HEADER.match(found[0])) == is_unicore else 0
    return len(found[0]) + 1 if found and found.end() == len(data) else 0


def _is_intact_text(frame: bytes) -> bool:
    return crc32(frame[1 : -_CRC_DIGITS - 1]) == int(frame[-_CRC_DIGITS:], 16)
