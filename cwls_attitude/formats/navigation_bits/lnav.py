"""The legacy message of GPS and QZSS (IS-GPS-200, section 20.3.3; IS-QZSS-PNT, section 4.1)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from cwls_attitude.formats.navigation_bits.layout import GPS_UNITS, BitLayout, Bits
from cwls_attitude.formats.navigation_bits.parts import OrbitPart, OrbitParts
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.time import GpsTime

PREAMBLE = 0x8B

# Figure 20-1, without the parity bits. Each subframe starts with two words of header.
LAYOUT = BitLayout(
    {
        1: "_:24 tow:17 _:7 week:10 _:6 health:6 _:90 tgd:8 issue:8 toc:16 af2:8 af1:16 af0:22",
        2: "_:56 crs:16 delta_n:16 m0:32 cuc:16 e:32 cus:16 sqrt_a:32 toe:16",
        3: "_:48 cic:16 node:32 cis:16 i0:32 crc:16 omega:32 node_dot:24 _:8 i_dot:14",
    },
    GPS_UNITS,
)
ISSUE_AT = {1: 168, 2: 48, 3: 216}
_NO_GROUP_DELAY = -128


class Lnav:
    """Joins subframes 1 to 3 of one issue. Weeks come out modulo 1024."""

    def __init__(self) -> None:
        self._parts: dict[tuple[int, int], OrbitParts] = defaultdict(lambda: OrbitParts(LAYOUT))

    def add(self, system: int, prn: int, words: Sequence[int]) -> Ephemeris | None:
        """Take a subframe, and return the ephemeris that it completes."""
        value = 0
        for word in words:
            value = value << 24 | word >> 6 & 0xFFFFFF
        bits = Bits(value, 24 * len(words))
        if len(words) != 10 or bits.take(0, 8) != PREAMBLE:
            return None
        tow_s, number = 6 * bits.take(24, 17), bits.take(43, 3)
        if number not in ISSUE_AT:
            return None
        parts, issue = self._parts[system, prn], bits.take(ISSUE_AT[number], 8)
        parts.add(number, OrbitPart(bits, issue, tow_s))
        if (fields := parts.take_whole(issue, tow_s)) is None:
            return None
        if fields["tgd"] == _NO_GROUP_DELAY:
            fields["tgd"] = 0
        sent = GpsTime(fields["week"], 6 * fields["tow"])
        return LAYOUT.ephemeris(system, prn, fields, sent)
