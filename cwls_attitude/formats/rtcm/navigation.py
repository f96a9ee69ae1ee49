"""The ephemeris messages 1019, 1020, 1042, 1044, 1045 and 1046, and the date in 1013.

The ephemerides' fields have the sizes and units in which the satellites send them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from cwls_attitude.formats.decoding.elements import galileo_health
from cwls_attitude.formats.navigation_bits import beidou, inav
from cwls_attitude.formats.navigation_bits.glonass import Broadcast
from cwls_attitude.formats.navigation_bits.layout import GPS_UNITS, BitLayout, Bits
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GPS, QZSS
from cwls_attitude.gnss.time import BEIDOU_LAG_S, BEIDOU_WEEK_OFFSET, DAY_S, GpsTime

SYSTEM_PARAMETERS, GLONASS_ORBIT, FNAV = 1013, 1020, 1045


class Message(NamedTuple):
    """A message's system, the GPS week of its week 0, and its fields behind its number."""

    system: int
    first_week: int
    layout: BitLayout


def _orbit(harmonic_bits: int, time_bits: int) -> str:
    h = harmonic_bits
    return (
        f"crs:{h} delta_n:16 m0:32 cuc:{h} e:32 cus:{h} sqrt_a:32 toe:{time_bits} cic:{h} node:32"
        f" cis:{h} i0:32 crc:{h} omega:32 node_dot:24"
    )


def _layout(fields: str, units: Mapping[str, float] = GPS_UNITS) -> BitLayout:
    return BitLayout({1: f"_:12 {fields}"}, units)


_LNAV_CLOCK = "toc:16 af2:8 af1:16 af0:22"
_GPS = f"prn:6 week:10 _:6 i_dot:14 issue:8 {_LNAV_CLOCK} _:10 {_orbit(16, 16)} tgd:8 health:6"
_QZSS = f"prn:4 {_LNAV_CLOCK} issue:8 {_orbit(16, 16)} i_dot:14 _:2 week:10 _:4 health:6 tgd:8 _:11"
_BEIDOU = (
    "prn:6 week:13 _:4 i_dot:14 issue:5 toc:17 af2:11 af1:22 af0:24 _:5"
    f" {_orbit(18, 17)} tgd:10 _:10 health:1"
)
_GALILEO = f"prn:6 week:12 issue:10 _:8 i_dot:14 toc:14 af2:6 af1:21 af0:31 {_orbit(16, 14)}"
_GALILEO_UNITS = inav.LAYOUT.units
MESSAGES = {
    1019: Message(GPS, 0, _layout(_GPS)),
    1042: Message(BEIDOU, BEIDOU_WEEK_OFFSET, _layout(_BEIDOU, beidou.D1.units)),
    1044: Message(QZSS, 0, _layout(_QZSS)),
    FNAV: Message(GALILEO, inav.WEEK_OFFSET, _layout(f"{_GALILEO} tgd:10 e5a:3", _GALILEO_UNITS)),
    1046: Message(
        GALILEO, inav.WEEK_OFFSET, _layout(f"{_GALILEO} _:10 tgd:10 e5b:3 e1:3", _GALILEO_UNITS)
    ),
}
_GLONASS = _layout(
    "slot:6 channel:5 _:4 hour:5 minute:6 half_minute:1 bn:1 _:1 tb:7 vx:24 x:27 ax:5 vy:24 y:27"
    " ay:5 vz:24 z:27 az:5 _:1 gamma:11 _:2 ln:1 tau:22 _:15 day:11 _:2 has_cycle:1 _:43 cycle:5"
)
_CHANNEL_OFFSET = 7
_DATE = _layout("_:12 julian_day:16 utc_s:17")
_GPS_ORIGIN_JULIAN_DAY = 44_244  # As a modified Julian day.


def parse_ephemeris(number: int, payload: bytes) -> Ephemeris:
    """Return the ephemeris in the week that it states, which rolls over for GPS and QZSS.

    Raises ValueError if it cannot be an orbit.
    """
    system, first_week, layout = MESSAGES[number]
    fields = _fields(layout, payload)
    if system == GALILEO:
        fields["health"] = galileo_health(*(fields.get(name, 0) for name in ("e1", "e5a", "e5b")))
    toe = GpsTime(first_week + fields["week"], fields["toe"] * layout.units["toe"])
    lag_s = BEIDOU_LAG_S if system == BEIDOU else 0
    ephemeris = layout.ephemeris(system, fields["prn"], fields, toe, lag_s)
    if not is_plausible(ephemeris):
        raise ValueError("not an orbit")
    return ephemeris


def parse_glonass(payload: bytes) -> tuple[Broadcast, GpsTime | None]:
    """Return the orbit, and when it was sent if it tells. Raises ValueError if it is no orbit."""
    fields = _fields(_GLONASS, payload)
    broadcast = Broadcast.from_fields(fields, fields["channel"] - _CHANNEL_OFFSET)
    if not broadcast.is_plausible():
        raise ValueError("not an orbit")
    is_dated = fields["has_cycle"] and fields["cycle"] and broadcast.day
    return broadcast, broadcast.sent_in(fields["cycle"]) if is_dated else None


def parse_date(payload: bytes) -> GpsTime:
    """Return the time in message 1013. Raises ValueError if there is none."""
    fields = _fields(_DATE, payload)
    days = fields["julian_day"] - _GPS_ORIGIN_JULIAN_DAY
    if days < 7 or fields["utc_s"] > DAY_S:  # A receiver starts in week 0.
        raise ValueError("not a date")
    utc = GpsTime(0, days * DAY_S + fields["utc_s"])
    return utc + utc.leap_seconds


def _fields(layout: BitLayout, payload: bytes) -> dict[str, int]:
    if 8 * len(payload) < sum(size for _, size in layout.parts[1]):
        raise ValueError("the message is cut short")
    return layout.unpack([Bits(int.from_bytes(payload, "big"), 8 * len(payload))])
