"""What an observation file's header says about its records."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.rinex.text import label
from cwls_attitude.gnss.time import BEIDOU_LAG_S

MAX_TYPES = 255  # Of one system.
ALL_SYSTEMS = "GRECJSI"

_LAG_BEHIND_GPS_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": BEIDOU_LAG_S}
_DEFAULT_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}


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

    @property
    def lag_behind_gps_s(self) -> int:
        """What to add to a time tag to bring it to the GPS scale."""
        return _LAG_BEHIND_GPS_S[self.time_system]

    def update(self, lines: Iterable[bytes], reading: Reading) -> None:
        """Take in header lines. Raises InputError if the records could not be read by them."""
        for name, text in _entries(lines):
            try:
                self._take(name, text)
            except ValueError as error:
                raise reading.error(f"bad header line {name}: {error}") from error
        if not self.types:
            raise reading.error("the RINEX header lists no observation types")
        if self.time_system not in _LAG_BEHIND_GPS_S:
            raise reading.error(
                f"unsupported time system {self.time_system!r} in TIME OF FIRST OBS; expected "
                f"{', '.join(_LAG_BEHIND_GPS_S)}. Export the file in GPS time"
            )

    def _take(self, name: str, text: str) -> None:
        # SYS / PHASE SHIFT is not here: it reports what the writer has already applied.
        if name == "RINEX VERSION / TYPE":
            self.time_system = _DEFAULT_TIME_SYSTEM.get(text[40], "GPS")
            self.scales.clear()
        elif name == "TIME OF FIRST OBS":
            self.time_system = text[43:60].strip().upper() or self.time_system
        elif name == "SYS / # / OBS TYPES" and self.version >= 3:
            self.types[text[0]] = _listed_types(text[1:])
        elif name == "# / TYPES OF OBSERV" and self.version < 3:
            self.types = dict.fromkeys(ALL_SYSTEMS, _listed_types(text))
        elif name == "SYS / SCALE FACTOR":
            self._take_scale(text[0], int(text[1:6]), text[10:].split())
        elif name == "WAVELENGTH FACT L1/2":
            factors = text[:6].strip(), text[6:12].strip()
            self.half_cycle_bands |= {band for band in (1, 2) if factors[band - 1] == "2"}

    def _take_scale(self, system: str, factor: int, types: list[str]) -> None:
        if factor < 1:
            raise ValueError(f"expected a factor of 1, 10, 100 or 1000, got {factor}")
        self.scales.update({(system, name): factor for name in types or [""]})


_CONTINUED = ("SYS / # / OBS TYPES", "# / TYPES OF OBSERV", "SYS / SCALE FACTOR")


def _entries(lines: Iterable[bytes]) -> list[tuple[str, str]]:
    """Return each label with its text, continuation lines joined to their first."""
    entries: list[tuple[str, list[str]]] = []
    unfinished: dict[str, list[str]] = {}
    for line in lines:
        name, text = label(line).decode("latin-1"), line[:60].decode("latin-1")
        if name in _CONTINUED and name in unfinished and text[:6].isspace():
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
