"""The 24-bit checksum of RTCM 3 frames and Galileo pages (Galileo OS SIS ICD, section 5.1.9.4)."""

from __future__ import annotations

import functools

import numpy as np

from cwls_attitude.gnss.arrays import Ints

MAX_BYTES = 1029  # The longest RTCM 3 frame.
_POLYNOMIAL = 0x1864CFB
_ROW_STARTS = 256 * np.arange(MAX_BYTES)


def crc24q(data: bytes) -> int:
    """Return the checksum of at most `MAX_BYTES`. It is 0 for data that end in their checksum."""
    entries = _ROW_STARTS[: len(data)] + np.frombuffer(data[::-1], np.uint8)
    return int(np.bitwise_xor.reduce(_table().take(entries)))


@functools.cache
def _table() -> Ints:
    """The checksum is linear: tabulate each byte value's share at each distance from the end."""
    shares, share = [], 1 << 23
    for _ in range(8 * MAX_BYTES):
        share = share << 1 ^ (_POLYNOMIAL if share >> 23 else 0)
        shares.append(share)
    table = np.zeros((MAX_BYTES, 1), np.int64)
    for bit_shares in np.array(shares, np.int64).reshape(-1, 8).T:
        table = np.hstack([table, table ^ bit_shares[:, None]])
    return table.ravel()
