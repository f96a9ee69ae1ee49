"""The RXM-RAW message of u-blox's generations 4 to 7, as the measurements of RXM-RAWX.

The source is the u-blox 6 receiver description. These receivers track L1 C/A only.
"""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cwls_attitude.formats.ubx import rawx

_HEADER = struct.Struct("<iHBx")  # Milliseconds of the week, week, measurements.
_MEASUREMENT = struct.Struct("<ddfBbbB")
_CODE_QUALITY, _PHASE_QUALITY, _LOCK_QUALITY = 4, 5, 6  # The least mesQI that vouches for each.
_LOCK_LOST, _HALF_CYCLE = 1, 2  # RINEX's loss-of-lock bits.
_FIRST_SBAS, _FIRST_QZSS = 120, 193


def satellite_of(number: int) -> tuple[int, int]:
    """Return the gnssId and svId that later receivers give a satellite."""
    if number >= _FIRST_QZSS:
        return rawx.QZSS_ID, number - _FIRST_QZSS + 1
    return rawx.SBAS_ID if number >= _FIRST_SBAS else rawx.GPS_ID, number


class RawUnpacker:
    """One receiver's epochs, in their order: a loss of lock is held until a phase can carry it."""

    def __init__(self) -> None:
        self._slipped: set[int] = set()

    def unpack(self, payload: bytes) -> tuple[int, float, NDArray[Any]]:
        """Return week, time of week and `MEASUREMENT` rows. Too few bytes raise struct.error."""
        tow_ms, week, count = _HEADER.unpack_from(payload)
        starts = (_HEADER.size + index * _MEASUREMENT.size for index in range(count))
        rows = [self._row(_MEASUREMENT.unpack_from(payload, start)) for start in starts]
        return week, tow_ms / 1000, np.array(rows, rawx.MEASUREMENT)

    def _row(self, fields: tuple[Any, ...]) -> tuple[Any, ...]:
        phase, code, doppler, number, quality, cn0, lock = fields
        if lock & _LOCK_LOST or quality < _LOCK_QUALITY:
            self._slipped.add(number)
        lock_ms = 0 if number in self._slipped else rawx.MAX_LOCK_MS
        if quality >= _PHASE_QUALITY and phase:
            self._slipped.discard(number)
        tracking = (
            rawx.CODE_VALID * (quality >= _CODE_QUALITY)
            + rawx.PHASE_VALID * (quality >= _PHASE_QUALITY)
            + rawx.HALF_RESOLVED * (not lock & _HALF_CYCLE)
        )
        return code, phase, doppler, *satellite_of(number), 0, lock_ms, max(cn0, 0), 0, tracking
