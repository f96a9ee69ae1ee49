"""The fields that say when and where, as NMEA 0183 writes them. They are empty if unknown."""

from __future__ import annotations

import datetime
import math
from typing import NamedTuple

from cwls_attitude.gnss.position import Position, PositionSource, Sky

_KNOTS_PER_M_S, _KM_H_PER_M_S = 3600 / 1852, 3.6
_MINUTE_DIGITS = 7  # 0.2 mm, as receivers with RTK print it.
_MAX_HDOP, _MAX_SATELLITES = 99.9, 99  # What the fields hold.
_UNIX_ORIGIN = datetime.datetime(1970, 1, 1)

# Autopilots go by GGA's quality alone, so an RTK fix keeps its own only while the body's sigma,
# with the lever arm's share, is under these. Then come the quality and the mode of RMC and VTG.
_FIXED_M, _FLOAT_M = 0.1, 0.5
_AUTONOMOUS, _DIFFERENTIAL, _FIXED, _FLOAT = ("1", "A"), ("2", "D"), ("4", "D"), ("5", "D")


class Located(NamedTuple):
    """The body's position at an instant, and the sky that was last seen."""

    utc_ns: int
    position: Position
    sky: Sky | None


class PositionFields(NamedTuple):
    """Texts for the sentences. One with commas fills several fields."""

    time: str = ""
    date: str = ""
    day_month_year: str = ",,"
    place: str = ",,,"
    quality: str = "0"
    mode: str = "N"
    satellites: str = "00"
    hdop: str = ""
    altitude: str = ""
    geoid: str = ""
    knots: str = ""
    km_h: str = ""
    course: str = ""
    errors: str = ",,,,,"

    @classmethod
    def of(cls, located: Located | None, geoid_height_m: float) -> PositionFields:
        """A position needs a velocity: autopilots read an empty speed as zero, or as the last."""
        if located is None or located.position.velocity_m_s is None or located.sky is None:
            return cls()
        position, centiseconds = located.position, (located.utc_ns + 5_000_000) // 10_000_000
        utc = _UNIX_ORIGIN + datetime.timedelta(seconds=centiseconds // 100)
        latitude_deg, longitude_deg, height_m = position.geodetic
        east_m_s, north_m_s, _ = located.position.velocity_m_s.tolist()
        speed_m_s = math.hypot(east_m_s, north_m_s)
        return cls(
            f"{utc:%H%M%S}.{centiseconds % 100:02}",
            f"{utc:%d%m%y}",
            f"{utc:%d,%m,%Y}",
            f"{_angle(latitude_deg, 2, 'NS')},{_angle(longitude_deg, 3, 'EW')}",
            *_grade(position),
            satellites=f"{min(len(located.sky.satellite_id), _MAX_SATELLITES):02}",
            hdop=f"{min(_MAX_HDOP, located.sky.horizontal_dilution()):.1f}",
            altitude=f"{height_m - round(geoid_height_m, 2):.3f}",
            geoid=f"{geoid_height_m:.2f}",
            knots=f"{speed_m_s * _KNOTS_PER_M_S:.3f}",
            km_h=f"{speed_m_s * _KM_H_PER_M_S:.3f}",
            course=f"{round(math.degrees(math.atan2(east_m_s, north_m_s)), 2) % 360:.2f}",
            errors=_errors(position),
        )


def _angle(angle_deg: float, width: int, sides: str) -> str:
    """Round first, so that 59.99999999 minutes become the next degree."""
    unit = 10**_MINUTE_DIGITS
    degrees, rest = divmod(round(abs(angle_deg) * 60 * unit), 60 * unit)
    minutes, part = divmod(rest, unit)
    return f"{degrees:0{width}}{minutes:02}.{part:0{_MINUTE_DIGITS}},{sides[angle_deg < 0]}"


def _grade(position: Position) -> tuple[str, str]:
    source, sigma_m = position.source, math.sqrt(position.covariance_m2.diagonal()[:2].max())
    if source in (PositionSource.SINGLE_POINT, PositionSource.RECEIVER):
        return _AUTONOMOUS
    if source is PositionSource.RTK and sigma_m <= _FIXED_M:
        return _FIXED
    return _FLOAT if source is not PositionSource.SBAS and sigma_m <= _FLOAT_M else _DIFFERENTIAL


def _errors(position: Position) -> str:
    """Return GST's ellipse, with its major axis from north, and the sigmas north, east and up."""
    (east_m2, both_m2, _), (_, north_m2, _), (_, _, up_m2) = position.covariance_m2.tolist()
    mean_m2, half_m2 = (east_m2 + north_m2) / 2, math.hypot((north_m2 - east_m2) / 2, both_m2)
    axis_deg = math.degrees(math.atan2(2 * both_m2, north_m2 - east_m2)) / 2 % 180
    variances_m2 = mean_m2 + half_m2, max(mean_m2 - half_m2, 0.0), north_m2, east_m2, up_m2
    major, minor, *sigmas = (f"{math.sqrt(each):.3f}" for each in variances_m2)
    return ",".join([major, minor, f"{axis_deg:.1f}", *sigmas])
