"""What an observation file's header says about its records."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex.text import LAG_BEHIND_GPS_S, split_label, version_fields
from cwls_attitude.gnss.glonass import CHANNELS

MAX_TYPES = 255  # Of one system.
ALL_SYSTEMS = "GRECJSI"

_DEFAULT_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}
_TIME_SYSTEM_ALIASES = {"BDS": "BDT", "GST": "GAL"}
_SLOT_AND_CHANNEL = re.compile(r"R([ \d]\d) +(-?\d{1,2})\b")


@dataclass
class ObservationHeader:
    """The header's state; event records may change it in mid-file.

    `types` maps a system's letter to its observation types; RINEX 2's one list is under every
    letter. `scales` maps (letter, type) to a divisor, with "" for all types. `half_cycle_bands`
    holds the GPS bands that RINEX 2 declares to come from a squaring receiver.
    """

    version: float
    time_system: str = "GPS"
    types: dict[str, list[str]] = field(default_factory=dict)
    scales: dict[tuple[str, str], int] = field(default_factory=dict)
    half_cycle_bands: set[int] = field(default_factory=set)

    def update(self, lines: Iterable[bytes], reading: Reading) -> None:
        """Take in header lines. Raises InputError if the records could not be read by them."""
        for name, text in _entries(lines):
            if name == "GLONASS SLOT / FRQ #":
                listed = [(int(slot), int(k)) for slot, k in _SLOT_AND_CHANNEL.findall(text)]
                reading.glonass_channels.update(each for each in listed if each[1] in CHANNELS)
            try:
                self._take(name, text)
            except ValueError as error:
                raise reading.error(f"bad header line {name}: {error}") from error
        if not self.types:
            raise reading.error("the RINEX header lists no observation types")
        if self.time_system not in LAG_BEHIND_GPS_S:
            raise reading.error(
                f"unsupported time system {self.time_system!r} in TIME OF FIRST OBS; expected "
                f"{', '.join(LAG_BEHIND_GPS_S)}. Export the file in GPS time"
            )

    def _take(self, name: str, text: str) -> None:
        # SYS / PHASE SHIFT is not here: it reports what the writer has already applied.
        if name == "RINEX VERSION / TYPE":
            self.time_system = _DEFAULT_TIME_SYSTEM.get(version_fields(text)[2][:1], "GPS")
            self.scales.clear()
        elif name == "TIME OF FIRST OBS":
            if named := re.search("[A-Z]{2,3}", text.upper()):
                self.time_system = _TIME_SYSTEM_ALIASES.get(named[0], named[0])
        elif name == "SYS / # / OBS TYPES" and self.version >= 3:
            self.types[text.lstrip()[:1]] = _listed_types(text.lstrip()[1:])
        elif name == "# / TYPES OF OBSERV" and self.version < 3:
            self.types = dict.fromkeys(ALL_SYSTEMS, _listed_types(text))
        elif name == "SYS / SCALE FACTOR":
            factor, *listed = text.lstrip()[1:].split()
            self._take_scale(text.lstrip()[0], int(factor), [t for t in listed if not t.isdigit()])
        elif name == "WAVELENGTH FACT L1/2":
            factors = text[:9].strip(), text[9:15].strip()
            self.half_cycle_bands |= {band for band in (1, 2) if factors[band - 1] == "2"}

    def _take_scale(self, system: str, factor: int, types: list[str]) -> None:
        if factor < 1:
            raise ValueError(f"expected a factor of 1, 10, 100 or 1000, got {factor}")
        self.scales.update({(system, name): factor for name in types or [""]})


_CONTINUED = ("SYS / # / OBS TYPES", "# / TYPES OF OBSERV", "SYS / SCALE FACTOR")
_CONTINUATION = re.compile(r" {4,}([A-Za-z]|$)")


def _entries(lines: Iterable[bytes]) -> list[tuple[str, str]]:
    """Return each label with its text, continuation lines joined to their first."""
    entries: list[tuple[str, list[str]]] = []
    unfinished: dict[str, list[str]] = {}
    for line in lines:
        name, text = split_label(line)
        if name in _CONTINUED and name in unfinished and _CONTINUATION.match(text):
            unfinished[name].append(text)
        else:
            unfinished[name] = [text]
            entries.append((name, unfinished[name]))
    return [(name, " ".join(parts)) for name, parts in entries]


def _listed_types(text: str) -> list[str]:
    count, *types = text.split()
    if int(count) != len(types):
        raise ValueError(f"{int(count)} types are announced, but {len(types)} are listed")
    if len(types) > MAX_TYPES:
        raise ValueError(f"a system may have {MAX_TYPES} types, got {len(types)}")
    return types
