"""A receiver's or the body's position as sensor_msgs/NavSatFix."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cwls_attitude.formats.positions.fix import Fix, Quality
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.position import Position, PositionSource

NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"

_UNKNOWN, _APPROXIMATED, _DIAGONAL_KNOWN, _KNOWN = 0, 1, 2, 3
_QUALITIES = {
    PositionSource.SINGLE_POINT: Quality.FIX,
    PositionSource.RECEIVER: Quality.FIX,
    PositionSource.SBAS: Quality.SBAS,
    PositionSource.DIFFERENTIAL: Quality.GROUND_BASED,
    PositionSource.RTK: Quality.GROUND_BASED,
}
_SERVICE_GPS = 1  # Not every message tells the systems, and some users refuse a fix without any.


def make_fix(make: Callable[..., Any], header: Any, fix: Fix) -> Any:
    """Return the message, built by `make` as those of `formats.topics.messages` are."""
    known = _APPROXIMATED if fix.is_approximate else _DIAGONAL_KNOWN
    covariance_m2 = np.diag(np.square(fix.sigma_enu_m or (0.0, 0.0, 0.0)))
    return _make(make, header, fix, covariance_m2, known if fix.sigma_enu_m else _UNKNOWN)


def make_body_fix(make: Callable[..., Any], header: Any, position: Position | None) -> Any:
    """Return the same for the body. Without a position it says that there is no fix."""
    if position is None:
        return make_fix(make, header, Fix(Quality.NO_FIX))
    fix = Fix(_QUALITIES[position.source], *position.geodetic)
    known = _APPROXIMATED if position.is_approximate else _KNOWN
    return _make(make, header, fix, position.covariance_m2, known)


def read_fix(message: Any) -> Fix:
    """Convert a driver's message. InputError if it claims a fix that is not on Earth."""
    quality = Quality(min(max(int(message.status.status), Quality.NO_FIX), Quality.GROUND_BASED))
    known, variances_m2 = message.position_covariance_type, message.position_covariance[::4]
    east_m, north_m, up_m = (math.sqrt(max(each, 0.0)) for each in variances_m2)
    place = message.latitude, message.longitude, message.altitude
    sigma_m = None if known == _UNKNOWN else (east_m, north_m, up_m)
    try:
        return Fix(quality, *place, sigma_m, known == _APPROXIMATED).checked()
    except ValueError:
        raise InputError(f"latitude {place[0]} and longitude {place[1]} are no place") from None


def _make(make: Callable[..., Any], header: Any, fix: Fix, covariance: Floats, known: int) -> Any:
    return make(
        NAV_SAT_FIX,
        header=header,
        status=make("sensor_msgs/msg/NavSatStatus", status=int(fix.quality), service=_SERVICE_GPS),
        latitude=fix.latitude_deg,
        longitude=fix.longitude_deg,
        altitude=fix.height_m,
        position_covariance=covariance.flatten(),
        position_covariance_type=known,
    )
