"""A receiver's position as sensor_msgs/NavSatFix."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cwls_attitude.formats.positions.fix import Quality, ReceiverFix
from cwls_attitude.gnss.errors import InputError

NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
SERVICE_GPS = 1  # Not every message tells the systems, and some users refuse a fix without any.


class CovarianceType(enum.IntEnum):
    """The message's `position_covariance_type`."""

    UNKNOWN = 0
    APPROXIMATED = 1
    DIAGONAL_KNOWN = 2
    KNOWN = 3


def make_fix(make: Callable[..., Any], header: Any, fix: ReceiverFix) -> Any:
    """Return the message, built by `make` as those of `formats.topics.messages` are."""
    known = CovarianceType.APPROXIMATED if fix.is_approximate else CovarianceType.DIAGONAL_KNOWN
    return make(
        NAV_SAT_FIX,
        header=header,
        status=make("sensor_msgs/msg/NavSatStatus", status=int(fix.quality), service=SERVICE_GPS),
        latitude=fix.latitude_deg,
        longitude=fix.longitude_deg,
        altitude=fix.height_m,
        position_covariance=np.diag(np.square(fix.sigma_enu_m or (0.0, 0.0, 0.0))).ravel(),
        position_covariance_type=int(known if fix.sigma_enu_m else CovarianceType.UNKNOWN),
    )


def read_fix(message: Any) -> ReceiverFix:
    """Convert a driver's message. InputError if it claims a fix that is not on Earth."""
    quality = Quality(min(max(int(message.status.status), Quality.NO_FIX), Quality.GROUND_BASED))
    known, variances_m2 = message.position_covariance_type, message.position_covariance[::4]
    east_m, north_m, up_m = (math.sqrt(max(each, 0.0)) for each in variances_m2)
    place = message.latitude, message.longitude, message.altitude
    sigma_m = None if known == CovarianceType.UNKNOWN else (east_m, north_m, up_m)
    try:
        return ReceiverFix(quality, *place, sigma_m, known == CovarianceType.APPROXIMATED).checked()
    except ValueError:
        raise InputError(f"latitude {place[0]} and longitude {place[1]} are no place") from None
