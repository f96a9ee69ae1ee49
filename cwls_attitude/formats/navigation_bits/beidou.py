"""BeiDou's D1 message, and D2 of its geostationary satellites (BDS-SIS-ICD-B1I 3.0, section 5)."""

from __future__ import annotations

from collections.abc import Sequence

from cwls_attitude.formats.navigation_bits.layout import GPS_UNITS, BitLayout, Bits, DamagedBits
from cwls_attitude.formats.navigation_bits.parts import OrbitPart, OrbitParts
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.kepler import is_beidou_geostationary
from cwls_attitude.gnss.signals import BEIDOU
from cwls_attitude.gnss.time import BEIDOU_LAG_S, BEIDOU_WEEK_OFFSET, GpsTime

PREAMBLE = 0b11100010010
D1_PERIOD_S, D2_PERIOD_S = 6, 3  # From one part to the next.

_UNITS = {
    **GPS_UNITS, "toe": 8.0, "toc": 8.0, "af0": 2**-33, "af1": 2**-50, "af2": 2**-66, "tgd": 1e-10,
    "crc": 2**-6, "crs": 2**-6, **dict.fromkeys(("cuc", "cus", "cic", "cis"), 2**-31),
}  # fmt: skip

# Subframes 1 to 3 without the parity bits; 38 bits are header.
D1 = BitLayout(
    {
        1: "_:38 health:1 _:9 week:13 toc:17 tgd:10 _:74 af2:11 af0:24 af1:22 issue:5",
        2: "_:38 delta_n:16 cuc:18 m0:32 e:32 cus:18 crc:18 crs:18 sqrt_a:32 toe:2",
        3: "_:38 toe:15 i0:32 cic:18 node_dot:24 cis:18 i_dot:14 node:32 omega:32",
    },
    _UNITS,
)
# The pages of subframe 1; the page number follows the header. Page 2 holds nothing that is used.
D2 = BitLayout(
    {
        1: "_:42 health:1 _:9 week:13 toc:17 tgd:10",
        3: "_:80 af0:24 af1:4",
        4: "_:42 af1:18 af2:11 issue:5 delta_n:16 cuc:14",
        5: "_:42 cuc:4 m0:32 cus:18 e:10",
        6: "_:42 e:22 sqrt_a:32 cic:10",
        7: "_:42 cic:8 cis:18 toe:17 i0:21",
        8: "_:42 i0:11 crc:18 crs:18 node_dot:19",
        9: "_:42 node_dot:5 node:32 omega:27",
        10: "_:42 omega:5 i_dot:14",
    },
    _UNITS,
)


class Beidou:
    """Joins the parts of one half minute of one signal: they carry no issue number to go by."""

    def __init__(self) -> None:
        self._parts: dict[tuple[int, int], OrbitParts] = {}

    def add(self, prn: int, signal: int, words: Sequence[int]) -> Ephemeris | None:
        """Take a subframe, and return the ephemeris that it completes."""
        if len(words) != 10 or (bits := _without_parity(words)).take(0, 11) != PREAMBLE:
            return None
        layout, period_s, number = D1, D1_PERIOD_S, bits.take(15, 3)
        if is_beidou_geostationary(BEIDOU, prn):
            layout, period_s, number = D2, D2_PERIOD_S, bits.take(38, 4) if number == 1 else 0
        start_s = bits.take(18, 20) - (number - 1) * period_s
        parts = self._parts.setdefault((prn, signal), OrbitParts(layout))
        parts.add(number, OrbitPart(bits, start_s, start_s))
        if (fields := parts.take_whole(start_s, start_s)) is None:
            return None
        if fields["toe"] != fields["toc"]:
            raise DamagedBits("the orbit and the clock are of two issues")
        sent = GpsTime(fields["week"] + BEIDOU_WEEK_OFFSET, start_s)
        return layout.ephemeris(BEIDOU, prn, fields, sent, BEIDOU_LAG_S)


def _without_parity(words: Sequence[int]) -> Bits:
    value = words[0] >> 4 & 0x3FFFFFF
    for word in words[1:]:
        value = value << 22 | word >> 8 & 0x3FFFFF
    return Bits(value, 224)
