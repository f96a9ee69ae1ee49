"""The body of an MSM of level 4 to 7: each field for all satellites or cells in turn."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cwls_attitude.formats.decoding.measurement import carrier_hz
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rtcm.msm import Cells, Header, cells_of
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.signals import GLONASS, SPEED_OF_LIGHT_M_S

# A table has a column for each signal. Its rows are the fields of `Signal`, those of
# `Measurement`, and the message's level.
SIGNAL_ROWS, MEASUREMENT_ROWS, _LEVEL_ROW = slice(0, 4), slice(4, 11), 11
_KEY_WEIGHTS = 256.0 ** np.arange(4)
_TOP_LOCK, _TOP_FINE_LOCK = 15, 704
_CHANNEL_OFFSET, _TOP_CHANNEL = 7, 6  # Higher values of the field mean "not known".
_NO_CHANNEL = "GLONASS phases of unknown channel (switch on message 1020, or MSM 5 or 7)"
_WINDOW_BITS = 32  # A field has at most 24 bits, so it lies within four bytes.


class _Field(NamedTuple):
    name: str
    size: int
    unit: float = 1.0
    invalid: int = -1  # The bits that mean "invalid", as an unsigned number.
    sign_bit: int = 0


def _signed(name: str, size: int, unit: float = 1.0) -> _Field:
    return _Field(name, size, unit, 1 << size - 1, 1 << size - 1)


_WHOLE, _PART = _Field("whole_ms", 8, invalid=255), _Field("part_ms", 10, 2**-10)
_RANGES, _HALF_CYCLE = [_WHOLE, _PART], _Field("half_cycle", 1)
_RANGES_AND_RATES = [_WHOLE, _Field("channel", 4), _PART, _signed("rough_rate_m_s", 14)]
_COARSE = [
    *(_signed("code_ms", 15, 2**-24), _signed("phase_ms", 22, 2**-29), _Field("lock", 4)),
    *(_HALF_CYCLE, _Field("cn0_dbhz", 6, invalid=0)),
]
_FINE = [
    *(_signed("code_ms", 20, 2**-29), _signed("phase_ms", 24, 2**-31), _Field("lock", 10)),
    *(_HALF_CYCLE, _Field("cn0_dbhz", 10, 2**-4, invalid=0)),
]
_FINE_RATE = _signed("fine_rate_m_s", 15, 1e-4)
# By level: the fields of a satellite, and those of a cell.
_LAYOUTS = {
    4: (_RANGES, _COARSE),
    5: (_RANGES_AND_RATES, [*_COARSE, _FINE_RATE]),
    6: (_RANGES, _FINE),
    7: (_RANGES_AND_RATES, [*_FINE, _FINE_RATE]),
}
LEVELS = tuple(_LAYOUTS)


class _Unpacker:
    """Takes all fields of all known cells at once, from any message of one level and masks."""

    def __init__(self, level: int, cells: Cells) -> None:
        self.cells = cells
        of_satellite, of_cell = _LAYOUTS[level]
        groups = (of_satellite, cells.satellites, cells.rows), (of_cell, cells.total, cells.known)
        starts, self._end_bit = [], cells.start_bit
        for fields, count, wanted in groups:
            for field in fields:
                starts.append(self._end_bit + field.size * wanted)
                self._end_bit += field.size * count
        self._names, *columns = zip(*of_satellite, *of_cell, strict=True)
        sizes, self._units, self._invalid, self._sign_bits = (np.array(c)[:, None] for c in columns)
        self._first_bytes, first_bits = np.divmod(starts, 8)
        self._shifts, self._masks = _WINDOW_BITS - first_bits - sizes, (1 << sizes) - 1

    def unpack(self, payload: bytes) -> dict[str, Floats]:
        """Return each field's value for each cell; NaN where invalid."""
        if 8 * len(payload) < self._end_bit:
            raise ValueError("the message is cut short")
        windows: Ints = np.ndarray(len(payload), ">u4", payload + bytes(3), strides=(1,))
        numbers = windows[self._first_bytes].astype(np.int64) >> self._shifts & self._masks
        values = ((numbers ^ self._sign_bits) - self._sign_bits) * self._units
        values[numbers == self._invalid] = np.nan
        return dict(zip(self._names, values, strict=True))


@functools.lru_cache(maxsize=128)  # Masks change only when a signal comes or goes.
def _unpacker(system: int, level: int, masks: tuple[int, int, int]) -> _Unpacker:
    return _Unpacker(level, cells_of(system, masks))


def parse_signals(header: Header, payload: bytes, reading: Reading, place: str) -> Floats:
    """Return the table of signals, and count the rest. A payload too short raises ValueError."""
    unpacker = _unpacker(header.system, header.level, header.masks)
    cells, fields = unpacker.cells, unpacker.unpack(payload)
    for cause, count in cells.unknown.items():
        reading.skip(cause, place, count)
    hz = cells.hz
    if header.system == GLONASS:
        hz = _glonass_hz(cells, fields.get("channel"), reading.glonass_channels)
        if lost := int(np.count_nonzero(np.isnan(hz) & ~np.isnan(fields["phase_ms"]))):
            reading.skip(_NO_CHANNEL, place, lost)
    table = np.empty((_LEVEL_ROW + 1, len(hz)))
    table[SIGNAL_ROWS], table[_LEVEL_ROW] = cells.signals, header.level
    table[MEASUREMENT_ROWS] = _measured(
        fields, hz, _FINE_LOCKS_S if header.level >= 6 else _LOCKS_S
    )
    return table


def merged(tables: Sequence[Floats]) -> Floats:
    """Join tables. Of a signal that occurs twice, keep the higher level, or else the later one."""
    table = np.concatenate(tables, axis=1)
    keys = _KEY_WEIGHTS.dot(table[SIGNAL_ROWS])
    order = np.lexsort((table[_LEVEL_ROW], keys))
    return table[:, np.sort(order[np.diff(keys[order], append=-1) != 0])]


def _glonass_hz(cells: Cells, sent: Floats | None, channels: dict[int, int]) -> Floats:
    """Only MSM 5 and 7 tell the channels. What they tell is kept in `channels`."""
    _, slots, bands, _ = cells.signals.tolist()
    if sent is not None:
        told = zip(slots, (sent - _CHANNEL_OFFSET).astype(int).tolist(), strict=True)
        channels.update((slot, channel) for slot, channel in told if channel <= _TOP_CHANNEL)
    known = (channels.get(slot, math.nan) for slot in slots)
    return np.array([carrier_hz(GLONASS, *each) for each in zip(bands, known, strict=True)])


def _measured(fields: dict[str, Floats], hz: Floats, locks_s: Floats) -> list[Floats]:
    """Return the fields of `Measurement`."""
    rough_ms = fields["whole_ms"] + fields["part_ms"]
    rough_ms[rough_ms == 0] = np.nan
    rate_m_s = fields.get("rough_rate_m_s", np.nan) + fields.get("fine_rate_m_s", np.nan)
    return [
        (rough_ms + fields["code_ms"]) * SPEED_OF_LIGHT_M_S / 1000,
        (rough_ms + fields["phase_ms"]) * hz / 1000,
        hz * -rate_m_s / SPEED_OF_LIGHT_M_S,
        fields["cn0_dbhz"],
        fields["half_cycle"],
        *locks_s.take(fields["lock"].astype(np.int64), axis=1),
    ]


def _lock_table(shortest_ms: list[int], size: int) -> Floats:
    """Return the shortest and the longest lock time of each indicator. Reserved ones are long."""
    edges_s = np.array([*shortest_ms, math.inf]) / 1000
    indicators = np.minimum(np.arange(1 << size), len(shortest_ms) - 1)
    return np.array([edges_s[indicators], edges_s[indicators + 1]])


def _fine_lock_ms(indicator: int) -> int:
    doublings = max(indicator // 32 - 1, 0)
    return indicator - 32 * doublings << doublings


# Tables 3.5-74 and 3.5-75.
_LOCKS_S = _lock_table([0, *(32 << doublings for doublings in range(_TOP_LOCK))], 4)
_FINE_LOCKS_S = _lock_table(list(map(_fine_lock_ms, range(_TOP_FINE_LOCK + 1))), 10)
