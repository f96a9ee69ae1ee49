"""RTCM 3's frames, and the fields of the message in one."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cwls_attitude.formats.streams.framing import Framing
from cwls_attitude.gnss.arrays import Ints
from cwls_attitude.gnss.errors import InputError

HEADER_BYTES = CRC_BYTES = 3
_MAX_FRAME_BYTES = HEADER_BYTES + 1023 + CRC_BYTES
_CRC24Q = 0x1864CFB

Fields = dict[str, Any]  # By pyrtcm's names, such as DF004, or DF400_01 for the first of a group.


def bits_at(payload: bytes, start: int, count: int) -> int:
    """Return an unsigned field, counted from the first byte's highest bit; zeros past the end."""
    end_byte = (start + count + 7) // 8
    number = int.from_bytes(payload[:end_byte].ljust(end_byte, b"\0"), "big")
    return number >> 8 * end_byte - start - count & (1 << count) - 1


def field_reader() -> Callable[[bytes], Fields]:
    """Return what unpacks a payload, and raises ValueError for one that is too short."""
    try:
        import pyrtcm
    except ImportError as error:
        raise InputError("reading RTCM 3 needs pyrtcm: pip install pyrtcm") from error

    def fields_of(payload: bytes) -> Fields:
        try:
            return dict(vars(pyrtcm.RTCMMessage(payload=payload)))
        except (pyrtcm.RTCMTypeError, pyrtcm.RTCMMessageError) as error:
            raise ValueError(str(error)) from error

    return fields_of


def _frame_bytes(header: bytes) -> int:
    return HEADER_BYTES + int.from_bytes(header[1:], "big") + CRC_BYTES


def _is_intact(frame: bytes) -> bool:
    """A CRC is linear: that of a frame is the sum of its bytes' own, and 0 if it is intact."""
    places = np.arange(len(frame) - 1, -1, -1)
    return not np.bitwise_xor.reduce(_remainders()[places, np.frombuffer(frame, np.uint8)])


@functools.cache
def _remainders() -> Ints:
    """Return each byte's remainder, indexed by the number of bytes behind it and by its value."""
    powers = [1]
    while len(powers) < 8 * _MAX_FRAME_BYTES:
        doubled = powers[-1] << 1
        powers.append(doubled ^ _CRC24Q if doubled >> 24 else doubled)
    table = np.zeros((_MAX_FRAME_BYTES, 1), dtype=np.int64)
    for bit in range(8):
        table = np.hstack([table, table ^ np.array(powers[bit::8])[:, None]])
    return table


FRAMING = Framing("RTCM 3", b"\xd3", HEADER_BYTES, _MAX_FRAME_BYTES, _frame_bytes, _is_intact)
