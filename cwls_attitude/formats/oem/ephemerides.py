"""The decoded ephemerides that both makers lay out alike. Angles are in radians.

Each function returns the ephemeris, and whether it is Galileo's F/NAV. A damaged log, or one that
cannot be dated, raises ValueError.
"""

from __future__ import annotations

import math
from typing import Any

from cwls_attitude.formats.decoding.elements import galileo_health
from cwls_attitude.formats.navigation_bits.layout import ELEMENTS
from cwls_attitude.formats.oem.frames import Log
from cwls_attitude.formats.oem.layout import LogLayout
from cwls_attitude.formats.oem.ranges import GLONASS_PRN_OFFSET, QZSS_PRN_OFFSET
from cwls_attitude.gnss import glonass
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GPS, QZSS
from cwls_attitude.gnss.time import BEIDOU_LAG_S, WEEK_S, GpsTime

Parsed = tuple[Ephemeris, bool]
Fields = dict[str, Any]

_ORBIT = "delta_n m0 e omega cuc cus crc crs cic cis i0 i_dot node node_dot"
GPS_LIKE = f"u4 prn; f8 tow; u4 health issue _ week sent_week; f8 toe a {_ORBIT}; u4 _; f8 toc tgd"
_GPS = LogLayout(f"{GPS_LIKE} af0 af1 af2")
_GALILEO = LogLayout(
    "u4 prn; b4 has_fnav has_inav; u1 e1 e5a e5b e1_dvs e5a_dvs e5b_dvs _ _; u4 issue toe;"
    f"f8 sqrt_a {_ORBIT}; u4 fnav_toc; f8 fnav_af0 fnav_af1 fnav_af2; u4 toc;"
    "f8 af0 af1 af2 fnav_tgd tgd"
)
_STATE = "x y z vx vy vz ax ay az"
_GLONASS = LogLayout(
    "u2 prn frequency; u1 _ _; u2 week; u4 toe_ms _; u2 _; u1 _ _; u4 _ health;"
    f"f8 {_STATE} tau _ gamma"
)
_GLONASS_CHANNEL_OFFSET = 7
_GPS_PRN_COUNT = 32  # Unicore numbers QZSS on from here.
_LNAV_HEALTH = 0x3F  # NovAtel keeps the alert flag above it.


def gps(log: Log) -> Parsed:
    """Read GPSEPHEM or GPSEPH."""
    fields = _GPS.one(log.body)
    if fields["prn"] <= _GPS_PRN_COUNT:
        return gps_like(GPS, fields)
    offset = QZSS_PRN_OFFSET if fields["prn"] > QZSS_PRN_OFFSET else _GPS_PRN_COUNT
    return gps_like(QZSS, fields | {"prn": fields["prn"] - offset})


def qzss(log: Log) -> Parsed:
    """Read QZSSEPHEMERIS, which counts satellites from 193, or QZSSEPH, which counts from 1."""
    fields = _GPS.one(log.body)
    return gps_like(QZSS, fields | {"prn": fields["prn"] % QZSS_PRN_OFFSET})


def gps_like(system: int, fields: Fields) -> Parsed:
    """Convert the fields of `GPS_LIKE` and a clock.

    `week` should be that of `toe`. If it is also the week of sending, the time of sending decides.
    """
    sent_s = fields["tow"] if fields["week"] == fields["sent_week"] else fields["toe"]
    if not 0 <= sent_s <= WEEK_S:
        raise ValueError("no time")
    fields = fields | {"sqrt_a": math.sqrt(fields["a"]), "health": fields["health"] & _LNAV_HEALTH}
    return keplerian(system, fields, GpsTime(fields["week"], 0) + sent_s), False


def galileo(log: Log) -> Parsed:
    """Read GALEPHEMERIS or GALEPH. Of its two clocks, that of I/NAV is taken if it is there."""
    fields = _GALILEO.one(log.body)
    if not (fields["has_inav"] or fields["has_fnav"]):
        raise ValueError("no clock")
    if not fields["has_inav"]:
        fields |= {name: fields[f"fnav_{name}"] for name in ("toc", "af0", "af1", "af2", "tgd")}
    return galileo_like(fields, log.time), not fields["has_inav"]


def galileo_like(fields: Fields, near: GpsTime | None) -> Ephemeris:
    """Convert a Galileo log's fields, which have no week. Signals that it lacks count as well."""
    signals = (
        (fields.get(name, 0) & 3) << 1 | fields.get(f"{name}_dvs", 0) & 1
        for name in ("e1", "e5a", "e5b")
    )
    return keplerian(GALILEO, fields | {"health": galileo_health(*signals)}, near)


def keplerian(system: int, fields: Fields, near: GpsTime | None) -> Ephemeris:
    """Return the ephemeris whose times lie nearest to `near`. BeiDou's are in its own seconds."""
    if near is None or not (0 <= fields["toe"] < WEEK_S and 0 <= fields["toc"] < WEEK_S):
        raise ValueError("no time")
    if fields["issue"] >= 1 << 10:  # Galileo's is the widest.
        raise ValueError("no issue")
    lag_s = BEIDOU_LAG_S if system == BEIDOU else 0
    toe = near.nearest(fields["toe"])
    times = toe + lag_s, toe.nearest(fields["toc"]) + lag_s
    elements = {name: fields[symbol] for symbol, name in ELEMENTS.items()}
    return Ephemeris(system, fields["prn"], fields["issue"], fields["health"], *times, **elements)


def glonass_state(least_unhealthy: int, log: Log) -> Parsed:
    """Read GLOEPHEMERIS or GLOEPH, whose health is bad from `least_unhealthy` on."""
    fields = _GLONASS.one(log.body)
    ephemeris = glonass.ephemeris(
        fields["prn"] - GLONASS_PRN_OFFSET,
        fields["frequency"] - _GLONASS_CHANNEL_OFFSET,
        int(fields["health"] >= least_unhealthy),
        GpsTime(fields["week"], round(fields["toe_ms"] / 1000)),
        -fields["tau"],
        fields["gamma"],
        [fields[name] for name in _STATE.split()],
    )
    return ephemeris, False
