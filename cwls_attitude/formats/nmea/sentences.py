"""The sentences THS, HDT and ROT of NMEA 0183 (IEC 61162-1)."""

from __future__ import annotations

import functools
import operator

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.gnss.time import GpsTime

_TALKER = "GP"  # What satellite compasses send; equipment older than GN knows it too.
_MAX_STEP_S = 1.5  # Allows 1 Hz. Over a longer gap the mean rate says little of the present one.


def sentences(heading_deg: float | None = None, rate_deg_min: float | None = None) -> bytes:
    """Return THS, HDT and ROT. None gives an empty field and the mode V, for invalid.

    The heading is clockwise from true north, and the rate is negative in a turn to port.
    """
    heading = "" if heading_deg is None else f"{round(heading_deg, 3) % 360:.3f}"
    rate = "" if rate_deg_min is None else f"{round(rate_deg_min, 1) + 0.0:.1f}"  # Never -0.0.
    return (
        _framed(f"THS,{heading},{'A' if heading else 'V'}")
        + _framed(f"HDT,{heading},T")
        + _framed(f"ROT,{rate},{'A' if rate else 'V'}")
    )


def _framed(fields: str) -> bytes:
    body = (_TALKER + fields).encode("ascii")
    return b"$%s*%02X\r\n" % (body, functools.reduce(operator.xor, body))


class Encoder:
    """Turns successive solutions into sentences. The rate of turn needs two fixes."""

    def __init__(self) -> None:
        self._last_fix: tuple[GpsTime, float] | None = None

    def encode(self, solution: Solution) -> bytes:
        """Return this epoch's three sentences."""
        if not solution.fixed or solution.attitude is None:
            return sentences()
        heading_deg = solution.attitude.heading_deg
        rate_deg_min = self._rate_deg_min(solution.time, heading_deg)
        self._last_fix = solution.time, heading_deg
        return sentences(heading_deg, rate_deg_min)

    def _rate_deg_min(self, time: GpsTime, heading_deg: float) -> float | None:
        if self._last_fix is None:
            return None
        step_s = time - self._last_fix[0]
        turn_deg = (heading_deg - self._last_fix[1] + 180) % 360 - 180
        return 60 * turn_deg / step_s if 0 < step_s <= _MAX_STEP_S else None
