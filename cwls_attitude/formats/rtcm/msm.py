"""One Multiple Signal Message: some of one system's signals at one instant (section 3.5.12)."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

from cwls_attitude.formats.decoding.measurement import Measurement, Signal, carrier_hz
from cwls_attitude.formats.rtcm.frames import Fields, bits_at
from cwls_attitude.gnss.signals import BEIDOU, GLONASS, SBAS, SPEED_OF_LIGHT_M_S
from cwls_attitude.gnss.time import BEIDOU_LAG_S, DAY_S, WEEK_S

# By the message number less its last digit, which is the MSM's level.
SYSTEMS = dict(zip(range(107, 114), b"GRESJCI", strict=True))

# Tables 3.5-91 to 3.5-108: the signals that follow one another from a place in the mask.
_RUNS = {
    "G": {2: "1C 1P 1W", 8: "2C 2P 2W", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    "R": {2: "1C 1P", 8: "2C 2P"},
    "E": {2: "1C 1A 1B 1X 1Z", 8: "6C 6A 6B 6X 6Z", 14: "7I 7Q 7X", 18: "8I 8Q 8X", 22: "5I 5Q 5X"},
    "S": {2: "1C", 22: "5I 5Q 5X"},
    "J": {2: "1C", 9: "6S 6L 6X", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    "C": {2: "2I 2Q 2X", 8: "6I 6Q 6X", 14: "7I 7Q 7X", 22: "5D 5P 5X 7D", 30: "1D 1P 1X"},
    "I": {8: "9A", 22: "5A"},
}
SIGNALS = {
    (ord(letter), place): (int(name[0]), ord(name[1]))
    for letter, runs in _RUNS.items()
    for first, names in runs.items()
    for place, name in enumerate(names.split(), start=first)
}
_MAX_CELLS = 64
_MOSCOW_AHEAD_MS = 3 * 3600 * 1000
_FIRST_SBAS_PRN = 20
# The values that mean "invalid": the lowest of a signed field, the highest of an unsigned one.
_NO_WHOLE_MS, _NO_CODE_MS, _NO_PHASE_MS = 255, -(2**-10), -(2**-8)
_NO_ROUGH_RATE_M_S, _NO_FINE_RATE_M_S = -8192, -1.63835
_TOP_LOCK, _TOP_FINE_LOCK = 15, 704


class Header(NamedTuple):
    """What places a message. `time_ms` is of the GPS week, but of the UTC day for GLONASS."""

    system: int
    level: int
    station: int
    time_ms: int
    is_last: bool


def parse_header(payload: bytes) -> Header:
    """Read the header, far quicker than the whole. Raises ValueError if it is impossible."""
    group, level = divmod(bits_at(payload, 0, 12), 10)
    system, time_ms = SYSTEMS[group], bits_at(payload, 24, 30)
    cells = bits_at(payload, 73, 64).bit_count() * bits_at(payload, 137, 32).bit_count()
    if system == GLONASS:
        time_ms = (bits_at(payload, 27, 27) - _MOSCOW_AHEAD_MS) % (DAY_S * 1000)
    if time_ms >= WEEK_S * 1000 or cells > _MAX_CELLS or 8 * len(payload) < 169 + cells:
        raise ValueError("not an MSM header")
    if system == BEIDOU:
        time_ms = (time_ms + BEIDOU_LAG_S * 1000) % (WEEK_S * 1000)
    return Header(system, level, bits_at(payload, 12, 12), time_ms, not bits_at(payload, 54, 1))


def parse_signals(header: Header, fields: Fields) -> dict[Signal, Measurement]:
    """Return the measurements of all signals that the standard names."""
    satellites, places = _set_bits(fields["DF394"], 64), _set_bits(fields["DF395"], 32)
    grid = list(itertools.product(enumerate(satellites, start=1), places))
    first_prn = _FIRST_SBAS_PRN if header.system == SBAS else 1
    measured = {}
    for cell, position in enumerate(_set_bits(fields["DF396"], len(grid)), start=1):
        (row, satellite), place = grid[position - 1]
        if (header.system, place) in SIGNALS:
            band, attribute = SIGNALS[header.system, place]
            signal = header.system, first_prn + satellite - 1, band, attribute
            measured[signal] = _measurement(header, fields, band, f"_{row:02d}", f"_{cell:02d}")
    return measured


def _measurement(header: Header, fields: Fields, band: int, row: str, cell: str) -> Measurement:
    is_fine = header.level >= 6
    names = (
        ("DF405", "DF406", "DF407", "DF408") if is_fine else ("DF400", "DF401", "DF402", "DF403")
    )
    code_ms, phase_ms, lock, cn0_dbhz = (fields[name + cell] for name in names)
    whole_ms = fields["DF397" + row]
    rough_ms = math.nan if whole_ms == _NO_WHOLE_MS else whole_ms + fields["DF398" + row]
    rough_ms = rough_ms or math.nan
    channel = fields.get("DF419" + row, 15)  # GLONASS's, plus 7; only MSM 5 and 7 have it.
    hz = carrier_hz(header.system, band, channel - 7 if channel <= 13 else math.nan)
    rate_m_s = _above(fields.get("DF399" + row, math.nan), _NO_ROUGH_RATE_M_S)
    rate_m_s += _above(fields.get("DF404" + cell, math.nan), _NO_FINE_RATE_M_S)
    return Measurement(
        (rough_ms + _above(code_ms, _NO_CODE_MS)) * SPEED_OF_LIGHT_M_S / 1000,
        (rough_ms + _above(phase_ms, _NO_PHASE_MS)) * hz / 1000,
        -rate_m_s * hz / SPEED_OF_LIGHT_M_S,
        cn0_dbhz or math.nan,
        bool(fields["DF420" + cell]),
        _lock_s(min(lock, _TOP_FINE_LOCK), is_fine),
        _lock_s(lock + 1, is_fine),
    )


def _lock_s(indicator: int, is_fine: bool) -> float:
    """Return the shortest lock time that an indicator stands for (tables 3.5-74 and 3.5-75)."""
    if indicator > (_TOP_FINE_LOCK if is_fine else _TOP_LOCK):
        return math.inf
    if not is_fine:
        return (16 << indicator) / 1000 if indicator else 0.0
    doublings = max(indicator // 32 - 1, 0)
    return (indicator - 32 * doublings << doublings) / 1000


def _above(value: float, invalid: float) -> float:
    return value if value > invalid else math.nan


def _set_bits(mask: int, width: int) -> list[int]:
    """Return the places of the ones, from 1 at the highest bit."""
    return [place for place in range(1, width + 1) if mask >> width - place & 1]
