"""Which fields of a satellite's line make up which signal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cwls_attitude.formats.rinex.header import ObservationHeader
from cwls_attitude.gnss.arrays import Bytes, Floats, Ints
from cwls_attitude.gnss.observations import HALF_CYCLE

KINDS = "CLDS"  # Pseudorange, phase, Doppler, signal strength.

# RINEX 2 names no tracking code. These are the usual ones, by system and type of pseudorange, in
# the order of their claim to a band's phase. Version 2.12 gives the civil signals letters.
_RINEX2_SIGNALS = {
    "G": {
        "CA": "1C", "C1": "1C", "P1": "1W", "CB": "1X", "P2": "2W", "CC": "2X", "C2": "2X",
        "C5": "5X",
    },
    "R": {"CA": "1C", "C1": "1C", "P1": "1P", "P2": "2P", "CD": "2C", "C2": "2C"},
    "E": {"C1": "1X", "C5": "5X", "C6": "6X", "C7": "7X", "C8": "8X"},
    "J": {"CA": "1C", "C1": "1C", "CB": "1X", "CC": "2X", "C2": "2X", "C5": "5X", "C6": "6X"},
    "C": {"C1": "2I", "C6": "6I", "C7": "7I"},
    "S": {"CA": "1C", "C1": "1C", "C5": "5X"},
}  # fmt: skip
_CHANNEL_NUMBER = "X"  # The kind of a type that is no measurement.


@dataclass(frozen=True, eq=False)
class RinexLayout:
    """One system's signals, one row each.

    `fields` (signals, 4) is the place on the line of each of `KINDS`, or `field_count` if there is
    none. `scales` holds their divisors, and `flags` what holds for the whole file. `unread` has the
    name and place of the other types. Each of `shared` is a kind, and the signals that have one
    field for it: on each line it belongs to the first of them that has a pseudorange.
    """

    field_count: int
    band: Bytes
    attribute: Bytes
    fields: Ints
    scales: Floats
    flags: Bytes
    unread: dict[str, int]
    shared: list[tuple[int, list[int]]]


def layouts_of(header: ObservationHeader) -> dict[int, RinexLayout]:
    """Return the layout of each system that the header lists."""
    return {ord(system): _layout(header, system) for system in header.types}


def _layout(header: ObservationHeader, system: str) -> RinexLayout:
    types = header.types[system]
    names = _names(types, system, header.version)
    signals = list(dict.fromkeys(name[1:] for own in names for name in own))
    fields = np.full((len(signals), len(KINDS)), len(types), dtype=np.int64)
    scales = np.ones(fields.shape)
    for place, own in enumerate(names):
        for name in own:
            cell = signals.index(name[1:]), KINDS.index(name[0])
            fields[cell] = place
            scales[cell] = header.scales.get(
                (system, types[place]), header.scales.get((system, ""), 1)
            )
    band = np.array([int(signal[0]) for signal in signals], dtype=np.uint8)
    attribute = np.array([ord(signal[1]) for signal in signals], dtype=np.uint8)
    squared = np.isin(band, list(header.half_cycle_bands)) & (system == "G")
    flags = (squared * HALF_CYCLE).astype(np.uint8)
    unread = {
        name: place
        for place, name in enumerate(types)
        if place not in fields and not name.startswith(_CHANNEL_NUMBER)
    }
    shared = [
        (KINDS.index(own[0][0]), [signals.index(name[1:]) for name in own])
        for own in names
        if len(own) > 1
    ]
    return RinexLayout(len(types), band, attribute, fields, scales, flags, unread, shared)


def _names(types: list[str], system: str, version: float) -> list[list[str]]:
    """Return the names that each type may have as of RINEX 3.04; none if it is not read."""
    if version < 3:
        return [_rinex2_names(name, types, _RINEX2_SIGNALS.get(system, {})) for name in types]
    names = [name if _is_known(name) else "" for name in types]
    if system == "C":
        names = _with_b1i_in_band_2(names, version)
    return [[name] if name else [] for name in names]


def _is_known(name: str) -> bool:
    return len(name) == 3 and name[0] in KINDS and "1" <= name[1] <= "9" and "A" <= name[2] <= "Z"


def _with_b1i_in_band_2(names: list[str], version: float) -> list[str]:
    """RINEX 3.02 put BeiDou's B1I in band 1, which 3.04 gave to B1C. Only 1X can be either."""
    x_is_b1i = version < 3.04 and not any(name[1:2] == "2" for name in names)
    b1i = ("1I", "1Q", "1X") if x_is_b1i else ("1I", "1Q")
    return [f"{name[0]}2{name[2]}" if name[1:] in b1i else name for name in names]


def _rinex2_names(name: str, types: list[str], signals: dict[str, str]) -> list[str]:
    if name in signals:
        first = next(code for code in signals if code in types and signals[code] == signals[name])
        return ["C" + signals[name]] if name == first else []
    kind, band = name[0], name[1:]
    if kind not in "LDS" or not any(code[1:] == band for code in signals):
        return []
    if band.isalpha():
        return [kind + signals["C" + band]]
    taken = {signals[code] for code in signals if code[1].isalpha() and kind + code[1] in types}
    carrier = next(signals[code][0] for code in signals if code[1:] == band)
    codes = [code for code, own in signals.items() if own[0] == carrier and own not in taken]
    listed = [code for code in codes if code in types] or codes[:1]
    return list(dict.fromkeys(kind + signals[code] for code in listed))
