"""RTCM 3's frames, and single fields of the message in one."""

from __future__ import annotations

from cwls_attitude.formats.streams.crc24q import MAX_BYTES, crc24q
from cwls_attitude.formats.streams.framing import Framing

HEADER_BYTES = CRC_BYTES = 3


def bits_at(payload: bytes, start: int, count: int) -> int:
    """Return an unsigned field, counted from the first byte's highest bit; zeros past the end."""
    end_byte = (start + count + 7) // 8
    number = int.from_bytes(payload[:end_byte].ljust(end_byte, b"\0"), "big")
    return number >> 8 * end_byte - start - count & (1 << count) - 1


def _frame_bytes(header: bytes) -> int:
    return HEADER_BYTES + int.from_bytes(header[1:], "big") + CRC_BYTES


def _is_intact(frame: bytes) -> bool:
    return not crc24q(frame)


FRAMING = Framing("RTCM 3", b"\xd3", HEADER_BYTES, MAX_BYTES, _frame_bytes, _is_intact)
