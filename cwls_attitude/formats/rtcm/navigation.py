"""The ephemeris messages 1019, 1042, 1044, 1045 and 1046."""

from __future__ import annotations

from typing import NamedTuple

from cwls_attitude.formats.decoding.elements import elements_from, galileo_health
from cwls_attitude.formats.rtcm.frames import Fields
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GPS, QZSS
from cwls_attitude.gnss.time import BEIDOU_LAG_S, BEIDOU_WEEK_OFFSET, WEEK_S, GpsTime

FNAV = 1045


class Layout(NamedTuple):
    """A message's system, the GPS week of its week 0, and each quantity's data field number."""

    system: int
    first_week: int
    numbers: dict[str, int]


def _run(first: int, names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


_ORBIT = "crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot"
_GPS = {"prn": 9, "issue": 71, "week": 76, "idot": 79} | _run(
    81, f"toc af2 af1 af0 iodc {_ORBIT} delay health"
)
_BEIDOU = _run(488, f"prn week urai idot issue toc af2 af1 af0 aodc {_ORBIT} delay delay2 health")
_QZSS = _run(429, f"prn toc af2 af1 af0 issue {_ORBIT} idot codes week ura health delay")
_GALILEO = {"prn": 252} | _run(289, "week issue") | _run(292, f"idot toc af2 af1 af0 {_ORBIT}")
LAYOUTS = {
    1019: Layout(GPS, 0, _GPS),
    1042: Layout(BEIDOU, BEIDOU_WEEK_OFFSET, _BEIDOU),
    1044: Layout(QZSS, 0, _QZSS),
    FNAV: Layout(GALILEO, 1024, _GALILEO | {"delay": 312}),
    1046: Layout(GALILEO, 1024, _GALILEO | {"delay": 313}),
}


def parse_ephemeris(number: int, fields: Fields) -> Ephemeris:
    """Return the ephemeris in the week that it states, which rolls over for GPS and QZSS.

    Raises ValueError if it cannot be an orbit.
    """
    system, first_week, numbers = LAYOUTS[number]
    values = {name: fields[f"DF{field:03d}"] for name, field in numbers.items()}
    lag_s, delay_unit_s = (BEIDOU_LAG_S, 1e-9) if system == BEIDOU else (0, 1.0)
    toe = GpsTime(first_week + values["week"], values["toe"])
    ephemeris = Ephemeris(
        system,
        values["prn"],
        values["issue"],
        _galileo_health(fields) if system == GALILEO else values["health"],
        toe + lag_s,
        toe.nearest(values["toc"]) + lag_s,
        group_delay_s=values["delay"] * delay_unit_s,
        **elements_from(values),
    )
    if max(values["toe"], values["toc"]) >= WEEK_S or not is_plausible(ephemeris):
        raise ValueError("not an orbit")
    return ephemeris


def _galileo_health(fields: Fields) -> int:
    pairs = ("DF287", "DF288"), ("DF314", "DF315"), ("DF316", "DF317")
    return galileo_health(*(fields.get(hs, 0) << 1 | fields.get(dvs, 0) for hs, dvs in pairs))
