"""Systems, bands and carrier frequencies, named as in RINEX 3.04, section 5.1.

A system is the ASCII code of its RINEX letter, a band is the RINEX digit, and an attribute is the
ASCII code of the tracking letter: the signal `G05 1C` is system 71, PRN 5, band 1, attribute 67.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Bytes, Floats, Ints

SPEED_OF_LIGHT_M_S = 299_792_458.0
_STRONG_DBHZ = 42.0  # Below this, thermal noise rules a carrier's change from epoch to epoch.

GPS, GALILEO, BEIDOU, QZSS, GLONASS, SBAS, NAVIC = b"GECJRSI"
KEPLERIAN_SYSTEMS = "GECJ"
USED_SYSTEMS = KEPLERIAN_SYSTEMS + "R"
SYSTEM_NAMES = {
    "G": "GPS", "E": "Galileo", "C": "BeiDou", "J": "QZSS", "R": "GLONASS", "S": "SBAS",
    "I": "NavIC",
}  # fmt: skip

# System letter, RINEX band, MHz, and the name that selects it in the `bands` setting.
_CARRIERS = (
    ("G", 1, 1575.42, "L1"), ("G", 2, 1227.60, "L2"), ("G", 5, 1176.45, "L5"),
    ("J", 1, 1575.42, "L1"), ("J", 2, 1227.60, "L2"), ("J", 5, 1176.45, "L5"),
    ("J", 6, 1278.75, "L6"),
    ("E", 1, 1575.42, "L1"), ("E", 7, 1207.14, "L2"), ("E", 5, 1176.45, "L5"),
    ("E", 8, 1191.795, "L5"), ("E", 6, 1278.75, "L6"),
    ("C", 2, 1561.098, "L1"), ("C", 1, 1575.42, "L1"), ("C", 7, 1207.14, "L2"),
    ("C", 5, 1176.45, "L5"), ("C", 8, 1191.795, "L5"), ("C", 6, 1268.52, "L6"),
    ("R", 1, 1602.0, "L1"), ("R", 2, 1246.0, "L2"),
)  # fmt: skip
CARRIER_COUNT = len(_CARRIERS)
NO_BAND = 255  # Stands for the band of a signal whose wavelength is that of none.
# From one GLONASS channel to the next, both carriers rise by this share (GLONASS ICD 5.1, 3.3.1.1).
CHANNEL_STEP = 0.5625 / 1602
BAND_NAMES = ("L1", "L2", "L5", "L6")


def _index_table() -> Ints:
    table = np.full((256, 256), CARRIER_COUNT)
    for index, (letter, band, _, _) in enumerate(_CARRIERS):
        table[ord(letter), band] = index
    return table


_INDEX = _index_table()
_WAVELENGTH_M = SPEED_OF_LIGHT_M_S / (np.array([*(c[2] for c in _CARRIERS), np.nan]) * 1e6)[_INDEX]


def carrier_index(system: Ints, band: Ints) -> Ints:
    """Number the carriers that are used from 0; any other gets `CARRIER_COUNT`."""
    return _INDEX[system, band]


def wavelength_m(system: Bytes | Ints, band: Bytes | Ints, channel: Floats | None = None) -> Floats:
    """Return each signal's carrier wavelength; NaN for systems and bands that are not used.

    `channel` is each one's GLONASS channel, and 0 in other systems. Without it, all have channel 0.
    """
    centre_m: Floats = _WAVELENGTH_M[system, band]
    return centre_m if channel is None else centre_m / (1 + CHANNEL_STEP * channel)


def carrier_table(systems: str, bands: Iterable[str]) -> Bools:
    """Return a table, indexed `[system, band]`, that is true for the chosen carriers."""
    table = np.zeros((256, 256), dtype=bool)
    names = set(bands)
    for letter, band, _, name in _CARRIERS:
        table[ord(letter), band] = letter in systems and name in names
    return table


def bands_of(system: int) -> list[int]:
    """Return the RINEX digits of a system's carriers."""
    return [band for letter, band, _, _ in _CARRIERS if ord(letter) == system]


def satellite_name(system: int, prn: int) -> str:
    """Return a name such as `G05`."""
    return f"{chr(system)}{prn:02d}"


def signal_name(band: int, attribute: int) -> str:
    """Return a name such as `1C`."""
    return f"{band}{chr(attribute)}"


def strength(cn0_dbhz: Floats) -> Floats:
    """Return each signal's inverse variance beside a strong one's. An unknown C/N0 is strong."""
    below_db = np.where(cn0_dbhz > 0, np.minimum(cn0_dbhz - _STRONG_DBHZ, 0.0), 0.0)
    return np.asarray(10 ** (below_db / 10))
