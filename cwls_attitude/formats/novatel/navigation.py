"""The ephemerides in layouts of NovAtel's own, and the raw subframes of GPS and QZSS."""

from __future__ import annotations

import dataclasses

from cwls_attitude.formats.navigation_bits import BitDecoder
from cwls_attitude.formats.oem.ephemerides import Parsed, galileo_like, keplerian
from cwls_attitude.formats.oem.frames import Log
from cwls_attitude.formats.oem.layout import LogLayout
from cwls_attitude.formats.oem.ranges import QZSS_PRN_OFFSET
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import BEIDOU, GPS, QZSS
from cwls_attitude.gnss.time import BEIDOU_WEEK_OFFSET, GpsTime

_HARMONICS = "cuc cus crc crs cic cis"
_BEIDOU = LogLayout(
    "u4 prn week; f8 _; u4 health; f8 tgd _; u4 _ toc; f8 af0 af1 af2; u4 issue toe;"
    f"f8 sqrt_a e omega delta_n m0 node node_dot i0 i_dot {_HARMONICS}"
)
_GALILEO = (
    "u2 issue; u1 _ _; u4 toe toc;"
    f"f8 m0 delta_n e sqrt_a i0 i_dot node omega node_dot {_HARMONICS} af0 af1 af2"
)
_INAV = LogLayout(f"u4 prn; u1 e5b e5b_dvs _ _ e1 e1_dvs _ _; {_GALILEO} _ tgd")
_FNAV = LogLayout(f"u4 prn; u1 e5a e5a_dvs _ _; {_GALILEO} tgd")

_THREE_SUBFRAMES = LogLayout("u4 prn _ _; V30 first second third")
SUBFRAME_LOGS = {
    "RAWEPHEM": (GPS, _THREE_SUBFRAMES),
    "QZSSRAWEPHEM": (QZSS, _THREE_SUBFRAMES),
    "RAWGPSSUBFRAME": (GPS, LogLayout("u4 _ prn _; V30 first")),
    "QZSSRAWSUBFRAME": (QZSS, LogLayout("u4 prn _; V30 first")),
}
_MAX_PRN = 32
_WORD_BYTES, _PARITY_BITS = 3, 6


def beidou(log: Log) -> Parsed:
    """Read BDSEPHEMERIS, which has BeiDou's own week."""
    fields = _BEIDOU.one(log.body)
    near = GpsTime(fields["week"] + BEIDOU_WEEK_OFFSET, fields["toe"])
    return keplerian(BEIDOU, fields | {"health": fields["health"] & 1}, near), False


def galileo_inav(log: Log) -> Parsed:
    """Read GALINAVEPHEMERIS."""
    return galileo_like(_INAV.one(log.body), log.time), False


def galileo_fnav(log: Log) -> Parsed:
    """Read GALFNAVEPHEMERIS."""
    return galileo_like(_FNAV.one(log.body), log.time), True


class Subframes:
    """Joins the subframes in `SUBFRAME_LOGS`, which come without parity bits."""

    def __init__(self, reading: Reading) -> None:
        # It counts into the same tallies. The logs' own times date it: they may be days old.
        self._reading = dataclasses.replace(reading)
        self._bits = BitDecoder(self._reading)

    def add(self, log: Log) -> list[Ephemeris]:
        """Return the ephemerides that a log completes. A damaged one raises ValueError."""
        system, layout = SUBFRAME_LOGS[log.name]
        fields = layout.one(log.body)
        prn = fields.pop("prn") - (QZSS_PRN_OFFSET if system == QZSS else 0)
        if not 0 < prn <= _MAX_PRN:
            raise ValueError("no such satellite")
        for data in fields.values():
            words = (data[at : at + _WORD_BYTES] for at in range(0, len(data), _WORD_BYTES))
            padded = [int.from_bytes(word, "big") << _PARITY_BITS for word in words]
            self._bits.add_lnav(system, prn, padded)
        self._reading.near = log.time or self._reading.near
        return self._bits.take()

    def finish(self) -> list[Ephemeris]:
        """Return the last ephemerides, and count those that could never be dated."""
        return self._bits.finish()
