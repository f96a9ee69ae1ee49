"""The header of a Multiple Signal Message: its instant and its signals (section 3.5.12)."""

from __future__ import annotations

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np

from cwls_attitude.formats.decoding.measurement import carrier_hz
from cwls_attitude.formats.rtcm.frames import bits_at
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.glonass import MOSCOW_AHEAD_S
from cwls_attitude.gnss.signals import BEIDOU, GLONASS, NAVIC, SBAS
from cwls_attitude.gnss.time import BEIDOU_LAG_S, DAY_S, WEEK_S, GpsTime

# By the message number less its last digit, which is the MSM's level.
SYSTEMS = dict(zip(range(107, 114), b"GRESJCI", strict=True))
HEADER_BITS = 169  # Up to the mask of cells.
DAY_MS, WEEK_MS = DAY_S * 1000, WEEK_S * 1000

# Tables 3.5-91 to 3.5-108: the signals that follow one another from a place in the mask. QZSS's
# 1E is newer than they are, and makers have put it in two places.
_RUNS = {
    "G": {2: "1C 1P 1W", 8: "2C 2P 2W", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    "R": {2: "1C 1P", 8: "2C 2P"},
    "E": {2: "1C 1A 1B 1X 1Z", 8: "6C 6A 6B 6X 6Z", 14: "7I 7Q 7X", 18: "8I 8Q 8X", 22: "5I 5Q 5X"},
    "S": {2: "1C", 22: "5I 5Q 5X"},
    "J": {2: "1C 1E", 5: "1E", 9: "6S 6L 6X", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    "C": {2: "2I 2Q 2X", 8: "6I 6Q 6X", 14: "7I 7Q 7X", 22: "5D 5P 5X 7D", 30: "1D 1P 1X"},
    "I": {8: "9A", 22: "5A"},
}
SIGNALS = {
    (ord(letter), place): (int(name[0]), ord(name[1]))
    for letter, runs in _RUNS.items()
    for first, names in runs.items()
    for place, name in enumerate(names.split(), start=first)
}
# The last place in the mask that stands for a satellite.
_LAST_SATELLITE = dict(zip(b"GRESJCI", (63, 63, 50, 39, 10, 63, 14), strict=True))
_FIRST_SBAS_PRN = 20
_MAX_CELLS = 64
_TIME_BITS = 30


class Header(NamedTuple):
    """What places a message. `time_ms` is of the GPS week, but of the Moscow day for GLONASS.

    `masks` are those of satellites, signals and cells.
    """

    system: int
    level: int
    station: int
    time_ms: int
    is_last: bool
    masks: tuple[int, int, int]

    @property
    def tells_weekday(self) -> bool:
        """GLONASS's time hangs on leap seconds, and some receivers give SBAS a time of day."""
        return self.system not in (GLONASS, SBAS, NAVIC)

    def gps_day_ms(self, near: GpsTime) -> int:
        """Return the time of day on the GPS scale."""
        ahead_s = MOSCOW_AHEAD_S - near.leap_seconds if self.system == GLONASS else 0
        return (self.time_ms - 1000 * ahead_s) % DAY_MS


class Cells(NamedTuple):
    """What the masks mean. Of `total` cells, those at `known` hold `signals`, a column each.

    For each of those, `rows` gives its place among the `satellites`, and `hz` its carrier, NaN for
    GLONASS. `unknown` counts the other cells, by cause.
    """

    start_bit: int
    total: int
    satellites: int
    known: Ints
    signals: Ints
    rows: Ints
    hz: Floats
    unknown: Counter[str]


def parse_header(payload: bytes) -> Header:
    """Read the header, far quicker than the whole. Raises ValueError if it is impossible."""
    group, level = divmod(bits_at(payload, 0, 12), 10)
    system, satellites, signals = (
        SYSTEMS[group],
        bits_at(payload, 73, 64),
        bits_at(payload, 137, 32),
    )
    grid = satellites.bit_count() * signals.bit_count()
    if grid > _MAX_CELLS or 8 * len(payload) < HEADER_BITS + grid:
        raise ValueError("not an MSM header")
    time_ms = _time_ms(system, bits_at(payload, 24, _TIME_BITS))
    masks = satellites, signals, bits_at(payload, HEADER_BITS, grid)
    station, has_more = bits_at(payload, 12, 12), bits_at(payload, 54, 1)
    return Header(system, level, station, time_ms, not has_more, masks)


def cells_of(system: int, masks: tuple[int, int, int]) -> Cells:
    """Return the cells that a header's masks name."""
    satellites, places = _set_bits(masks[0], 64), _set_bits(masks[1], 32)
    prns = [each + _FIRST_SBAS_PRN - 1 if system == SBAS else each for each in satellites]
    grid = list(itertools.product(range(len(prns)), places))
    cells = [grid[position - 1] for position in _set_bits(masks[2], len(grid))]
    causes = [_why_unknown(system, satellites[row], place) for row, place in cells]
    known = [index for index, cause in enumerate(causes) if not cause]
    rows = [cells[index][0] for index in known]
    signals = [(system, prns[cells[i][0]], *SIGNALS[system, cells[i][1]]) for i in known]
    return Cells(
        *(HEADER_BITS + len(grid), len(cells), len(prns), np.array(known, np.int64)),
        np.array(signals, np.int64).reshape(-1, 4).T,
        np.array(rows, np.int64),
        np.array([carrier_hz(system, band) for _, _, band, _ in signals]),
        Counter(filter(None, causes)),
    )


def _time_ms(system: int, field: int) -> int:
    if system == GLONASS:
        return field % (1 << 27) % DAY_MS  # Above it is the day of the week, if known.
    lag_ms = 1000 * BEIDOU_LAG_S if system == BEIDOU else 0
    if field + lag_ms >= 1 << _TIME_BITS:  # GPS time less the lag, written as a negative number.
        field -= 1 << _TIME_BITS
    if field >= WEEK_MS + lag_ms:
        raise ValueError("a time outside the week")
    return (field + lag_ms) % WEEK_MS


def _why_unknown(system: int, satellite: int, place: int) -> str:
    if satellite > _LAST_SATELLITE[system]:
        return f"measurements of unknown satellites (MSM satellite {satellite} of {chr(system)})"
    if (system, place) not in SIGNALS:
        return f"measurements of unknown signals (MSM signal {place} of {chr(system)})"
    return ""


def _set_bits(mask: int, width: int) -> list[int]:
    """Return the places of the ones, from 1 at the highest bit."""
    return [place for place in range(1, width + 1) if mask >> width - place & 1]
