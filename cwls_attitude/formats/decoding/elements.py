"""What the ephemerides that a receiver has decoded for us share."""

from __future__ import annotations

import math
from collections.abc import Iterable

from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.signals import GALILEO
from cwls_attitude.gnss.time import GpsTime

# The formats' layouts name the elements by the symbols of IS-GPS-200, table 20-III.
_PLAIN = {
    "af0": "clock_bias_s", "af1": "clock_drift_s_s", "af2": "clock_drift_rate_s_s2",
    "sqrt_a": "sqrt_semi_major_axis_sqrt_m", "e": "eccentricity", "cuc": "cuc_rad",
    "cus": "cus_rad", "crc": "crc_m", "crs": "crs_m", "cic": "cic_rad", "cis": "cis_rad",
}  # fmt: skip
_IN_SEMICIRCLES = {
    "m0": "mean_anomaly_rad", "delta_n": "mean_motion_difference_rad_s",
    "omega": "perigee_argument_rad", "i0": "inclination_rad", "idot": "inclination_rate_rad_s",
    "omega0": "node_longitude_rad", "omega_dot": "node_rate_rad_s",
}  # fmt: skip


def elements_from(fields: dict[str, float]) -> dict[str, float]:
    """Return the orbit and clock under the names and in the units of `Ephemeris`."""
    angles = {name: fields[symbol] * math.pi for symbol, name in _IN_SEMICIRCLES.items()}
    return angles | {name: fields[symbol] for symbol, name in _PLAIN.items()}


def galileo_health(e1: int, e5a: int, e5b: int) -> int:
    """Return RINEX's field. Each signal has its data validity in bit 0, and its health above."""
    return e1 | e5a << 3 | e5b << 6


def full_week(week: int, modulus: int, near_week: float) -> int:
    """Undo the roll-over of a week number."""
    return week + round((near_week - week) / modulus) * modulus


class InavFirst:
    """Galileo sends each orbit twice, with different clocks. F/NAV must not displace I/NAV."""

    def __init__(self) -> None:
        self._inav_toe: dict[int, GpsTime] = {}

    def filter(self, ephemeris: Ephemeris, is_fnav: bool) -> Iterable[Ephemeris]:
        """Return the ephemeris, unless its I/NAV twin has come before."""
        if ephemeris.system == GALILEO and not is_fnav:
            self._inav_toe[ephemeris.prn] = ephemeris.toe
        is_twin = is_fnav and self._inav_toe.get(ephemeris.prn) == ephemeris.toe
        return () if is_twin else (ephemeris,)
