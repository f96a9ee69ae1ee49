"""A receiver's own position."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.earth import ecef_from_geodetic
from cwls_attitude.gnss.position import Position, PositionSource
from cwls_attitude.gnss.time import DAY_S, WEEK_S, GpsTime

_RTK_M = 0.03  # A NavSatFix does not say that the integers are fixed, but such a sigma does.
_MAX_HEIGHT_M, _MAX_SIGMA_M = 1e5, 1e4  # Beyond these, a number stands for "not known".


class Quality(enum.IntEnum):
    """The statuses of sensor_msgs/NavSatStatus. Differential and RTK fixes are `GROUND_BASED`."""

    NO_FIX = -1
    FIX = 0
    SBAS = 1
    GROUND_BASED = 2


# Each one's source, and its usual sigmas for a receiver that gives none.
_SOURCES = {
    Quality.FIX: (PositionSource.RECEIVER, (3.0, 3.0, 8.0)),
    Quality.SBAS: (PositionSource.SBAS, (1.0, 1.0, 3.0)),
    Quality.GROUND_BASED: (PositionSource.DIFFERENTIAL, (0.7, 0.7, 2.0)),
}


class ReceiverFix(NamedTuple):
    """The main antenna's position, with its height above the ellipsoid. NaN is not known.

    `sigma_enu_m` is None if the receiver gives no accuracy, and `is_approximate` if it gives less
    than one for each axis. `tow_s` is the GPS time of week, and `utc_day_s` GGA's time of day.
    """

    quality: Quality
    latitude_deg: float = math.nan
    longitude_deg: float = math.nan
    height_m: float = math.nan
    sigma_enu_m: tuple[float, float, float] | None = None
    is_approximate: bool = False
    tow_s: float = math.nan
    utc_day_s: float = math.nan

    def checked(self) -> ReceiverFix:
        """Return it without the numbers that mean nothing. ValueError if it is not on Earth."""
        if self.quality is Quality.NO_FIX:
            return ReceiverFix(Quality.NO_FIX, tow_s=self.tow_s, utc_day_s=self.utc_day_s)
        if not (abs(self.latitude_deg) <= 90 and abs(self.longitude_deg) <= 180):
            raise ValueError("not a position")
        is_known = self.sigma_enu_m and all(0 < each < math.inf for each in self.sigma_enu_m)
        return self if is_known else self._replace(sigma_enu_m=None)

    def utc_ns(self, near: GpsTime) -> int:
        """Return its time as UTC, in the week or on the day that is nearest; 0 if it has none."""
        if 0 <= self.tow_s <= WEEK_S:
            return near.nearest(self.tow_s).to_unix_ns()
        if not 0 <= self.utc_day_s <= DAY_S:
            return 0
        day_ns = round(self.utc_day_s * 1e9)
        return day_ns + round((near.to_unix_ns() - day_ns) / 1e9 / DAY_S) * DAY_S * 10**9

    def position(self) -> Position | None:
        """Return a checked fix as a point; None if there is no fix, or it has no height."""
        if self.quality is Quality.NO_FIX or not abs(self.height_m) < _MAX_HEIGHT_M:
            return None
        source, usual_m = _SOURCES[self.quality]
        sigma_m = self.sigma_enu_m or usual_m
        if max(sigma_m) > _MAX_SIGMA_M:
            return None
        if source is PositionSource.DIFFERENTIAL and max(sigma_m[:2]) <= _RTK_M:
            source = PositionSource.RTK
        angles_rad = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        ecef_m = ecef_from_geodetic(*angles_rad, self.height_m)
        is_approximate = self.is_approximate or self.sigma_enu_m is None
        return Position(ecef_m, np.diag(np.square(sigma_m)), source, is_approximate)


def split_horizontal(horizontal_m: float, vertical_m: float) -> tuple[float, float, float]:
    """Return the sigmas east, north and up, given that of the horizontal distance."""
    return horizontal_m / math.sqrt(2), horizontal_m / math.sqrt(2), vertical_m
