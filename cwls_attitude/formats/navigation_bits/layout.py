"""Where a broadcast message keeps its fields, and how they become an ephemeris."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.time import WEEK_S, GpsTime

# The interface documents' symbols, and the names of the same elements in an `Ephemeris`.
ELEMENTS = {
    "af0": "clock_bias_s", "af1": "clock_drift_s_s", "af2": "clock_drift_rate_s_s2",
    "tgd": "group_delay_s", "sqrt_a": "sqrt_semi_major_axis_sqrt_m", "e": "eccentricity",
    "m0": "mean_anomaly_rad", "delta_n": "mean_motion_difference_rad_s",
    "omega": "perigee_argument_rad", "i0": "inclination_rad", "i_dot": "inclination_rate_rad_s",
    "node": "node_longitude_rad", "node_dot": "node_rate_rad_s", "cuc": "cuc_rad",
    "cus": "cus_rad", "crc": "crc_m", "crs": "crs_m", "cic": "cic_rad", "cis": "cis_rad",
}  # fmt: skip
_SIGNED = ELEMENTS.keys() - {"sqrt_a", "e"}

# The value of each field's lowest bit (IS-GPS-200, tables 20-I and 20-III). Others differ in some.
GPS_UNITS = {
    "toe": 16.0, "toc": 16.0, "af0": 2**-31, "af1": 2**-43, "af2": 2**-55, "tgd": 2**-31,
    "sqrt_a": 2**-19, "e": 2**-33, "crc": 2**-5, "crs": 2**-5,
    **dict.fromkeys(("m0", "omega", "i0", "node"), 2**-31 * math.pi),
    **dict.fromkeys(("delta_n", "i_dot", "node_dot"), 2**-43 * math.pi),
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), 2**-29),
}  # fmt: skip


class Bits(NamedTuple):
    """`size` bits as one number; the first one sent is the highest."""

    value: int
    size: int

    def take(self, start: int, size: int) -> int:
        """Return `size` bits as an unsigned number. The first bit is at `start` 0."""
        return self.value >> (self.size - start - size) & (1 << size) - 1


class BitLayout:
    """The parts (subframes, words or pages) that make up an ephemeris, by their numbers.

    A part is written as its fields in order, each as `name:bits`, with `_` for what is not used.
    A name that occurs again continues the same field with lower bits.
    """

    def __init__(self, parts: Mapping[int, str], units: Mapping[str, float]) -> None:
        self.units = units
        self.parts = {
            number: [(field.split(":")[0], int(field.split(":")[1])) for field in text.split()]
            for number, text in parts.items()
        }

    def unpack(self, parts: Sequence[Bits]) -> dict[str, int]:
        """Return the fields' integers, given all parts in order."""
        fields: dict[str, int] = {}
        for (value, rest), layout in zip(parts, self.parts.values(), strict=True):
            for name, size in layout:
                rest -= size
                low = value >> rest & (1 << size) - 1
                if name in fields:
                    fields[name] = fields[name] << size | low
                else:
                    fields[name] = low - (low >> size - 1 << size) if name in _SIGNED else low
        return fields

    def ephemeris(
        self, system: int, prn: int, fields: dict[str, int], sent: GpsTime, lag_s: float = 0.0
    ) -> Ephemeris:
        """Scale the fields. `sent` is on the system's own scale, which is `lag_s` behind GPS."""
        toe_s, toc_s = (fields[name] * self.units[name] for name in ("toe", "toc"))
        if max(toe_s, toc_s) >= WEEK_S:
            raise DamagedBits("a reference time lies outside the week")
        toe, toc = sent.nearest(toe_s) + lag_s, sent.nearest(toc_s) + lag_s
        elements = {name: fields[symbol] * self.units[symbol] for symbol, name in ELEMENTS.items()}
        return Ephemeris(system, prn, fields["issue"], fields["health"], toe, toc, **elements)


class DamagedBits(ValueError):
    """The bits fail their checksum or contradict themselves."""
