"""A receiver's own position."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple


class Quality(enum.IntEnum):
    """The statuses of sensor_msgs/NavSatStatus. Differential and RTK fixes are `GROUND_BASED`."""

    NO_FIX = -1
    FIX = 0
    SBAS = 1
    GROUND_BASED = 2


class Fix(NamedTuple):
    """The main antenna's position, with its height above the ellipsoid. NaN is not known.

    `sigma_enu_m` is None if the receiver gives no accuracy, and `is_approximate` if it gives less
    than one for each axis. `tow_s` is the GPS time of week.
    """

    quality: Quality
    latitude_deg: float = math.nan
    longitude_deg: float = math.nan
    height_m: float = math.nan
    sigma_enu_m: tuple[float, float, float] | None = None
    is_approximate: bool = False
    tow_s: float = math.nan

    def checked(self) -> Fix:
        """Return it without the numbers that mean nothing. ValueError if it is not on Earth."""
        if self.quality is Quality.NO_FIX:
            return Fix(Quality.NO_FIX, tow_s=self.tow_s)
        if not (abs(self.latitude_deg) <= 90 and abs(self.longitude_deg) <= 180):
            raise ValueError("not a position")
        is_known = self.sigma_enu_m and all(0 < each < math.inf for each in self.sigma_enu_m)
        return self if is_known else self._replace(sigma_enu_m=None)


def split_horizontal(horizontal_m: float, vertical_m: float) -> tuple[float, float, float]:
    """Return the sigmas east, north and up, given that of the horizontal distance."""
    return horizontal_m / math.sqrt(2), horizontal_m / math.sqrt(2), vertical_m
