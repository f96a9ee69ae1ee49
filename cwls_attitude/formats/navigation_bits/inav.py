"""Galileo's I/NAV message on E1-B and E5b (Galileo OS SIS ICD, sections 4.3 and 5.1)."""

from __future__ import annotations

from collections import defaultdict

from cwls_attitude.formats.navigation_bits.layout import GPS_UNITS, BitLayout, Bits, DamagedBits
from cwls_attitude.formats.navigation_bits.parts import OrbitPart, OrbitParts
from cwls_attitude.formats.streams.crc24q import crc24q
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import GALILEO
from cwls_attitude.gnss.time import WEEK_S, GpsTime

WEEK_OFFSET = 1024  # Galileo's week 0 is this GPS week. Its 12 bits last until 2078.
HALF_PAGE_BITS = 114  # Without the tail.

# Word types 1 to 4. Each starts with its type and the issue, IODnav.
LAYOUT = BitLayout(
    {
        1: "_:6 issue:10 toe:14 m0:32 e:32 sqrt_a:32",
        2: "_:16 node:32 i0:32 omega:32 i_dot:14",
        3: "_:16 node_dot:24 delta_n:16 cuc:16 cus:16 crc:16 crs:16",
        4: "_:16 prn:6 cic:16 cis:16 toc:14 af0:31 af1:21 af2:6",
    },
    GPS_UNITS | {"toe": 60.0, "toc": 60.0, "af0": 2**-34, "af1": 2**-46, "af2": 2**-59}
    | {"tgd": 2**-32},
)  # fmt: skip
# Word type 5 belongs to no issue.
STATUS = BitLayout({5: "_:57 tgd:10 e5b_hs:2 e1b_hs:2 e5b_dvs:1 e1b_dvs:1 week:12 tow:20"}, {})
_HEALTH_SHIFTS = {"e1b_dvs": 0, "e1b_hs": 1, "e5b_dvs": 6, "e5b_hs": 7}  # RINEX 3.04, table A8.
_STATUS_PERIOD_S, _MAX_STATUS_AGE_S = 30, 300


class Inav:
    """Joins word types 1 to 4 of one issue, and word type 5, which gives their date and health.

    Words that follow a satellite's word 5 wait for its next one, which shows that they came
    without a long gap. If that fails to come, the one before serves: see `overdue`.
    """

    def __init__(self) -> None:
        self._parts: dict[int, OrbitParts] = defaultdict(lambda: OrbitParts(LAYOUT))
        self._issue: dict[int, int] = {}
        # Words 1 to 4 carry no time. They get that of the latest word 5, or wait for the first.
        self._tow_s: int | None = None
        self._early: dict[tuple[int, int], Bits] = {}
        self._unused_status: dict[int, dict[str, int]] = {}

    def add(self, prn: int, even: int, odd: int) -> Ephemeris | None:
        """Take a page's two halves, and return the ephemeris that it completes."""
        word = _word_of(Bits(even, HALF_PAGE_BITS), Bits(odd, HALF_PAGE_BITS))
        if word is None:
            return None
        number = word.take(0, 6)
        if number in LAYOUT.parts:
            self._keep(prn, number, word)
        return self._complete(prn, STATUS.unpack([word])) if number in STATUS.parts else None

    def overdue(self, is_last: bool) -> list[int]:
        """Return the satellites whose next word 5 has not come in time, or never will."""
        statuses = self._unused_status.items()
        return [prn for prn, each in statuses if is_last or self._age_s(each) > _STATUS_PERIOD_S]

    def complete_overdue(self, prn: int) -> Ephemeris | None:
        """Return the ephemeris of an overdue satellite, if its words are all there."""
        status = self._unused_status.pop(prn)
        fields = self._take_whole(prn) if self._age_s(status) <= _MAX_STATUS_AGE_S else None
        if fields is None or fields["toe"] != fields["toc"]:
            return None
        return _ephemeris(prn, fields, status)

    def _age_s(self, status: dict[str, int]) -> int:
        return ((self._tow_s or 0) - status["tow"] + _STATUS_PERIOD_S) % WEEK_S - _STATUS_PERIOD_S

    def _take_whole(self, prn: int) -> dict[str, int] | None:
        return self._parts[prn].take_whole(self._issue.get(prn, -1), self._tow_s or 0)

    def _keep(self, prn: int, number: int, word: Bits) -> None:
        if self._tow_s is None:
            self._early[prn, number] = word
        else:
            self._issue[prn] = word.take(6, 10)
            self._parts[prn].add(number, OrbitPart(word, self._issue[prn], self._tow_s))

    def _complete(self, prn: int, status: dict[str, int]) -> Ephemeris | None:
        self._tow_s = status["tow"]
        while self._early:
            key, word = self._early.popitem()
            self._keep(*key, word)
        self._unused_status.pop(prn, None)
        if (fields := self._take_whole(prn)) is not None:
            return _ephemeris(prn, fields, status)
        self._unused_status[prn] = status
        return None


def _ephemeris(prn: int, fields: dict[str, int], status: dict[str, int]) -> Ephemeris:
    if fields["prn"] != prn:
        raise DamagedBits("the words are those of another satellite")
    health = sum(status[name] << shift for name, shift in _HEALTH_SHIFTS.items())
    sent = GpsTime(status["week"] + WEEK_OFFSET, status["tow"])
    return LAYOUT.ephemeris(GALILEO, prn, fields | status | {"health": health}, sent)


def _word_of(even: Bits, odd: Bits) -> Bits | None:
    """Return a nominal page's 128 bits of data, or None for an alert page."""
    if even.take(1, 1) or odd.take(1, 1):
        return None
    checked = even.value << 106 | odd.take(0, 106)
    if even.take(0, 1) or not odd.take(0, 1) or crc24q(checked.to_bytes(28, "big")):
        raise DamagedBits("the page fails its checksum")
    return Bits(even.take(2, 112) << 16 | odd.take(2, 16), 128)
