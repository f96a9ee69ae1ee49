"""The body of an MSM of level 4 to 7: each field for all satellites or cells in turn."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.formats.decoding.measurement import Measurement, Signal, carrier_hz
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rtcm.msm import Cells, Header, cells_of
from cwls_attitude.gnss.arrays import Bytes, Floats
from cwls_attitude.gnss.signals import GLONASS, SPEED_OF_LIGHT_M_S

_TOP_LOCK, _TOP_FINE_LOCK = 15, 704
_CHANNEL_OFFSET, _TOP_CHANNEL = 7, 6  # Higher values of the field mean "not known".
_NO_CHANNEL = "GLONASS phases of unknown channel (switch on message 1020, or MSM 5 or 7)"


class _Field(NamedTuple):
    name: str
    weights: Floats  # The value of each bit.
    invalid: float | None


def _unsigned(name: str, size: int, unit: float = 1.0, invalid: float | None = None) -> _Field:
    return _Field(name, unit * 2.0 ** np.arange(size - 1, -1, -1), invalid)


def _signed(name: str, size: int, unit: float = 1.0) -> _Field:
    """The lowest value means "invalid"."""
    weights = _unsigned(name, size, unit).weights
    weights[0] *= -1
    return _Field(name, weights, float(weights[0]))


_WHOLE, _PART = _unsigned("whole_ms", 8, invalid=255), _unsigned("part_ms", 10, 2**-10)
_RANGES, _HALF_CYCLE = [_WHOLE, _PART], _unsigned("half_cycle", 1)
_RANGES_AND_RATES = [_WHOLE, _unsigned("channel", 4), _PART, _signed("rough_rate_m_s", 14)]
_COARSE = [
    *(_signed("code_ms", 15, 2**-24), _signed("phase_ms", 22, 2**-29), _unsigned("lock", 4)),
    *(_HALF_CYCLE, _unsigned("cn0_dbhz", 6, invalid=0)),
]
_FINE = [
    *(_signed("code_ms", 20, 2**-29), _signed("phase_ms", 24, 2**-31), _unsigned("lock", 10)),
    *(_HALF_CYCLE, _unsigned("cn0_dbhz", 10, 2**-4, invalid=0)),
]
_FINE_RATE, _FINE_RATE_M_S = _signed("fine_rate", 15), 1e-4
# By level: the fields of a satellite, and those of a cell.
_LAYOUTS = {
    4: (_RANGES, _COARSE),
    5: (_RANGES_AND_RATES, [*_COARSE, _FINE_RATE]),
    6: (_RANGES, _FINE),
    7: (_RANGES_AND_RATES, [*_FINE, _FINE_RATE]),
}
LEVELS = tuple(_LAYOUTS)


def parse_signals(
    header: Header, payload: bytes, reading: Reading, place: str
) -> dict[Signal, Measurement]:
    """Return the measurements, and count the rest. A payload too short raises ValueError."""
    cells = cells_of(header.system, header.masks)
    of_satellite, of_cell = _LAYOUTS[header.level]
    bits = np.unpackbits(np.frombuffer(payload, np.uint8))[cells.start_bit :]
    satellites, bits = _unpack(bits, of_satellite, len(cells.prns))
    fields, _ = _unpack(bits, of_cell, cells.total)
    for cause, count in cells.unknown.items():
        reading.skip(cause, place, count)
    if cells.unknown:
        fields = {name: values[cells.known] for name, values in fields.items()}
    hz = cells.hz
    if header.system == GLONASS:
        hz = _glonass_hz(cells, satellites.get("channel"), reading.glonass_channels)
        if lost := int(np.count_nonzero(np.isnan(hz) & ~np.isnan(fields["phase_ms"]))):
            reading.skip(_NO_CHANNEL, place, lost)
    fields |= {name: values[cells.rows] for name, values in satellites.items()}
    columns = _columns(fields, hz, _FINE_LOCKS_S if header.level >= 6 else _LOCKS_S)
    return dict(zip(cells.signals, map(Measurement._make, zip(*columns, strict=True)), strict=True))


def _unpack(bits: Bytes, layout: list[_Field], count: int) -> tuple[dict[str, Floats], Bytes]:
    """Return `count` values of each field, NaN where invalid, and the bits that follow."""
    fields = {}
    for name, weights, invalid in layout:
        size = count * len(weights)
        if len(bits) < size:
            raise ValueError("the message is cut short")
        values = fields[name] = bits[:size].reshape(count, len(weights)).dot(weights)
        if invalid is not None:
            values[values == invalid] = np.nan
        bits = bits[size:]
    return fields, bits


def _glonass_hz(cells: Cells, sent: Floats | None, channels: dict[int, int]) -> Floats:
    """Only MSM 5 and 7 tell the channels. What they tell is kept in `channels`."""
    if sent is not None:
        told = zip(cells.prns, (sent - _CHANNEL_OFFSET).astype(int).tolist(), strict=True)
        channels.update((slot, channel) for slot, channel in told if channel <= _TOP_CHANNEL)
    carriers = ((band, channels.get(slot, math.nan)) for _, slot, band, _ in cells.signals)
    return np.array([carrier_hz(GLONASS, band, channel) for band, channel in carriers])


def _columns(fields: dict[str, Floats], hz: Floats, locks_s: Floats) -> list[list[float]]:
    """Return the fields of `Measurement`, a list of each."""
    rough_ms = fields["whole_ms"] + fields["part_ms"]
    rough_ms[rough_ms == 0] = np.nan
    rough_rate_m_s, fine_rate = (
        fields.get(name, np.nan) for name in ("rough_rate_m_s", "fine_rate")
    )
    columns = (
        (rough_ms + fields["code_ms"]) * SPEED_OF_LIGHT_M_S / 1000,
        (rough_ms + fields["phase_ms"]) * hz / 1000,
        hz * -(rough_rate_m_s + fine_rate * _FINE_RATE_M_S) / SPEED_OF_LIGHT_M_S,
        fields["cn0_dbhz"],
        fields["half_cycle"] > 0,
        *locks_s[:, fields["lock"].astype(np.int64)],
    )
    return [column.tolist() for column in columns]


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
