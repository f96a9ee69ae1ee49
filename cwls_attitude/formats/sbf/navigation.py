"""The decoded navigation blocks GPSNav, GALNav, BDSNav, QZSNav and GLONav."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

from cwls_attitude.formats.decoding.elements import elements_from, full_week, galileo_health
from cwls_attitude.formats.sbf.measurements import CHANNEL_OFFSET, NO_WEEK
from cwls_attitude.formats.sbf.numbering import SATELLITES
from cwls_attitude.gnss import glonass
from cwls_attitude.gnss.ephemeris import Ephemeris, GlonassEphemeris
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS
from cwls_attitude.gnss.time import BEIDOU_LAG_S, BEIDOU_WEEK_OFFSET, WEEK_S, GpsTime


class _Layout(NamedTuple):
    system: int
    week_modulus: int
    packing: str
    names: str


_KEPLER_PACKING = "I5fdfdfdIfdfdfd2f2H"
_KEPLER = (
    "toc af2 af1 af0 crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot idot"
    " toc_week toe_week"
)
_LNAV = f"<12xHB5xBxH2B2xf{_KEPLER_PACKING}", f"week sv_id health iodc issue iode3 delay {_KEPLER}"
_D1_D2 = f"<12xHB4xBxB2xf4x{_KEPLER_PACKING}", f"week sv_id health issue delay {_KEPLER}"
_INAV_FNAV = (
    "<12xH2B6d9f2I2fd4H4x2f",
    "week sv_id source sqrt_a m0 e i0 omega omega0 omega_dot idot delta_n cuc cus crc crs cic cis"
    " toe toc af2 af1 af0 toe_week toc_week issue status delay_e5a delay",
)
# By block number.
LAYOUTS = {
    5891: _Layout(GPS, 1024, *_LNAV),
    4095: _Layout(QZSS, 1024, *_LNAV),
    4081: _Layout(BEIDOU, 8192, *_D1_D2),
    4002: _Layout(GALILEO, 4096, *_INAV_FNAV),
}
GLONAV = 4004
_GLONAV = struct.Struct("<12xH2B3d8f4xIH3xB4xB")
_FNAV_SOURCE = 16
_NO_FLOAT = -2e10


def parse_ephemeris(number: int, block: bytes, near: GpsTime | None) -> tuple[Ephemeris, bool]:
    """Return the ephemeris, and whether it is Galileo's F/NAV.

    `near` stands in for a block's own week if that is not set. A block that is damaged or cannot
    be dated raises ValueError or struct.error.
    """
    layout = LAYOUTS[number]
    fields = dict(zip(layout.names.split(), struct.unpack_from(layout.packing, block), strict=True))
    fields["week"] = _week(fields["week"], near)
    if "iodc" in fields and not fields["issue"] == fields["iode3"] == fields["iodc"] & 0xFF:
        raise ValueError("subframes of two issues")
    system, prn = SATELLITES.get(fields["sv_id"], (0, 0))
    is_fnav = fields.get("source") == _FNAV_SOURCE
    delay_s = fields["delay_e5a" if is_fnav else "delay"]
    ephemeris = Ephemeris(
        system,
        prn,
        fields["issue"],
        _health(fields["status"]) if "status" in fields else fields["health"],
        _time(fields, "toe", layout),
        _time(fields, "toc", layout),
        group_delay_s=0.0 if delay_s == _NO_FLOAT else delay_s,
        **elements_from(fields),
    )
    if system != layout.system or not is_plausible(ephemeris):
        raise ValueError("not an orbit")
    return ephemeris, is_fnav


def parse_glonass(block: bytes, near: GpsTime | None) -> GlonassEphemeris:
    """Return the ephemeris in a GLONav block. Raises as `parse_ephemeris` does."""
    week, sv_id, frequency, *state_km, gamma, tau, toe_s, toe_week, bn, ln = _GLONAV.unpack_from(
        block
    )
    system, slot = SATELLITES.get(sv_id, (0, 0))
    if system != GLONASS or toe_week == NO_WEEK or toe_s >= WEEK_S:
        raise ValueError("no satellite or no time")
    toe = GpsTime(full_week(toe_week, 1024, _week(week, near)), toe_s)  # On the GPS scale.
    health = int(bool(bn >> 2 or ln))  # Only the highest of Bn's three bits tells the health.
    state = [1000 * each for each in state_km]
    ephemeris = glonass.ephemeris(slot, frequency - CHANNEL_OFFSET, health, toe, -tau, gamma, state)
    if not is_plausible(ephemeris):
        raise ValueError("not an orbit")
    return ephemeris


def _week(week: int, near: GpsTime | None) -> int:
    if week != NO_WEEK:
        return week
    if near is None:
        raise ValueError("no week")
    return near.week


def _time(fields: dict[str, Any], name: str, layout: _Layout) -> GpsTime:
    week, seconds = fields[f"{name}_week"], fields[name]
    if week == NO_WEEK or seconds >= WEEK_S:
        raise ValueError("no time")
    if layout.system == BEIDOU:
        week, seconds = week + BEIDOU_WEEK_OFFSET, seconds + BEIDOU_LAG_S
    return GpsTime(full_week(week, layout.week_modulus, fields["week"]), seconds)


def _health(status: int) -> int:
    """Each Galileo signal has four bits, of which the lowest says that the rest are known."""
    e1, e5b, e5a = (status >> at + 1 & 7 if status >> at & 1 else 0 for at in (0, 4, 8))
    return galileo_health(e1, e5a, e5b)
