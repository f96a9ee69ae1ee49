"""A receiver's position as sensor_msgs/NavSatFix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cwls_attitude.formats.positions.fix import Fix

NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"

_UNKNOWN, _APPROXIMATED, _DIAGONAL_KNOWN = 0, 1, 2
_SERVICE_GPS = 1  # Not every message tells the systems, and some users refuse a fix without any.


def make_fix(make: Callable[..., Any], header: Any, fix: Fix) -> Any:
    """Return the message, built by `make` as those of `formats.topics.messages` are."""
    known = _APPROXIMATED if fix.is_approximate else _DIAGONAL_KNOWN
    return make(
        NAV_SAT_FIX,
        header=header,
        status=make("sensor_msgs/msg/NavSatStatus", status=int(fix.quality), service=_SERVICE_GPS),
        latitude=fix.latitude_deg,
        longitude=fix.longitude_deg,
        altitude=fix.height_m,
        position_covariance=np.diag(np.square(fix.sigma_enu_m or (0.0, 0.0, 0.0))).ravel(),
        position_covariance_type=known if fix.sigma_enu_m else _UNKNOWN,
    )
