"""Which fields of a satellite's line make up which signal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cwls_attitude.formats.rinex.header import ObservationHeader
from cwls_attitude.gnss.arrays import Bytes, Floats, Ints
from cwls_attitude.gnss.observations import HALF_CYCLE

KINDS = "CLDS"  # Pseudorange, phase, Doppler, signal strength.

# RINEX 2 names no tracking code. These are the usual ones, by system and type of pseudorange.
_RINEX2_SIGNALS = {
    "G": {"C1": "1C", "P1": "1W", "P2": "2W", "C2": "2X", "C5": "5X"},
    "R": {"C1": "1C", "P1": "1P", "P2": "2P", "C2": "2C"},
    "E": {"C1": "1X", "C5": "5X", "C6": "6X", "C7": "7X", "C8": "8X"},
    "J": {"C1": "1C", "C2": "2X", "C5": "5X", "C6": "6X"},
    "C": {"C1": "2I", "C6": "6I", "C7": "7I"},
    "S": {"C1": "1C", "C5": "5X"},
}


@dataclass(frozen=True, eq=False)
class Layout:
    """One system's signals, one row each.

    `fields` (signals, 4) is the place on the line of each of `KINDS`, or `field_count` if there is
    none. `scales` holds their divisors, and `flags` what holds for the whole file.
    """

    field_count: int
    band: Bytes
    attribute: Bytes
    fields: Ints
    scales: Floats
    flags: Bytes


def layouts_of(header: ObservationHeader) -> dict[int, Layout]:
    """Return the layout of each system that the header lists."""
    return {ord(system): _layout(header, system) for system in header.types}


def _layout(header: ObservationHeader, system: str) -> Layout:
    types = header.types[system]
    names = _names(types, system, header.version)
    signals = list(dict.fromkeys(name[1:] for name in names if name))
    fields = np.full((len(signals), len(KINDS)), len(types), dtype=np.int64)
    scales = np.ones(fields.shape)
    for place, name in enumerate(names):
        if name:
            cell = signals.index(name[1:]), KINDS.index(name[0])
            fields[cell] = place
            scales[cell] = header.scales.get(
                (system, types[place]), header.scales.get((system, ""), 1)
            )
    band = np.array([int(signal[0]) for signal in signals], dtype=np.uint8)
    attribute = np.array([ord(signal[1]) for signal in signals], dtype=np.uint8)
    squared = np.isin(band, list(header.half_cycle_bands)) & (system == "G")
    flags = (squared * HALF_CYCLE).astype(np.uint8)
    return Layout(len(types), band, attribute, fields, scales, flags)


def _names(types: list[str], system: str, version: float) -> list[str]:
    """Return each type's name as of RINEX 3.04, or "" for one that is not read."""
    if version < 3:
        return [_rinex2_name(name, types, _RINEX2_SIGNALS.get(system, {})) for name in types]
    names = [name if _is_known(name) else "" for name in types]
    return _with_b1i_in_band_2(names, version) if system == "C" else names


def _is_known(name: str) -> bool:
    return len(name) == 3 and name[0] in KINDS and "1" <= name[1] <= "9" and "A" <= name[2] <= "Z"


def _with_b1i_in_band_2(names: list[str], version: float) -> list[str]:
    """RINEX 3.02 put BeiDou's B1I in band 1, which 3.04 gave to B1C. Only 1X can be either."""
    x_is_b1i = version < 3.04 and not any(name[1:2] == "2" for name in names)
    b1i = ("1I", "1Q", "1X") if x_is_b1i else ("1I", "1Q")
    return [f"{name[0]}2{name[2]}" if name[1:] in b1i else name for name in names]


def _rinex2_name(name: str, types: list[str], signals: dict[str, str]) -> str:
    if name in signals:
        return "C" + signals[name]
    codes = [code for code in signals if code[1:] == name[1:]]
    if name[0] not in "LDS" or not codes:
        return ""
    listed = [code for code in codes if code in types]
    return name[0] + signals[(listed or codes)[0]]
