"""Successive results as sets of sentences, with the rate of turn."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.nmea.position_fields import Located
from cwls_attitude.formats.nmea.sentences import DEFAULT_SET, SentenceSet
from cwls_attitude.fusion.fused import Fused, FusedStatus
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.time import GpsTime

_MAX_STEP_S = 1.5  # Allows 1 Hz. Over a longer gap the mean rate says little of the present one.
_EARLY_NS = 2_000_000  # A sample that jitter has made so early still counts as due.
_MAX_RATES = 1000  # Between two sets of sentences. Only samples whose stamps have stuck are more.

Locate = Callable[[Fused], Located | None]


class Encoder:
    """Turns successive solutions into sentences. The rate of turn needs two fixes."""

    def __init__(self, chosen: SentenceSet = DEFAULT_SET) -> None:
        self._chosen = chosen
        self._last_fix: tuple[GpsTime, float] | None = None

    def encode(self, solution: Solution, located: Located | None = None) -> bytes:
        """Return this epoch's sentences."""
        if not solution.fixed or solution.attitude is None:
            return self._chosen.encode(located=located)
        heading_deg = solution.attitude.heading_deg
        rate_deg_min = self._rate_deg_min(solution.time, heading_deg)
        self._last_fix = solution.time, heading_deg
        return self._chosen.encode(solution.attitude, rate_deg_min, located=located)

    def _rate_deg_min(self, time: GpsTime, heading_deg: float) -> float | None:
        if self._last_fix is None:
            return None
        step_s = time - self._last_fix[0]
        turn_deg = (heading_deg - self._last_fix[1] + 180) % 360 - 180
        return 60 * turn_deg / step_s if 0 < step_s <= _MAX_STEP_S else None


class FusedEncoder:
    """Thins the IMU's samples to one set of sentences every `gap_s` of their time.

    The rate of turn is the gyro's mean over that time, as one sample would show the vibration.
    """

    def __init__(self, gap_s: float, chosen: SentenceSet = DEFAULT_SET) -> None:
        self._gap_ns, self._chosen = round(gap_s * 1e9) - _EARLY_NS, chosen
        self._sent_ns = 0
        self._rates_rad_s: deque[float] = deque(maxlen=_MAX_RATES)

    def encode(self, fused: Fused, locate: Locate | None = None) -> bytes:
        """Return the sentences if they are due and there is an attitude; else nothing."""
        attitude, rates_rad_s = fused.attitude, self._rates_rad_s
        if attitude is None or fused.inertial is None:
            rates_rad_s.clear()
            return b""
        rates_rad_s.append(_yaw_rate_rad_s(attitude.enu_from_body, fused.inertial.rate_rad_s))
        if abs(fused.time_ns - self._sent_ns) < self._gap_ns:
            return b""
        rate_deg_min = -60 * math.degrees(sum(rates_rad_s) / len(rates_rad_s))
        self._sent_ns = fused.time_ns
        rates_rad_s.clear()
        return self._chosen.encode(
            attitude,
            rate_deg_min if math.isfinite(rate_deg_min) else None,
            is_coasting=fused.status is FusedStatus.COASTING,
            located=locate(fused) if locate and self._chosen.needs_position else None,
        )


def _yaw_rate_rad_s(enu_from_body: Floats, rate_body_rad_s: Floats) -> float:
    """Return (q sin roll + r cos roll) / cos pitch; NaN within 6 degrees of pointing up or down."""
    _, up_y, up_z = enu_from_body[2].tolist()
    _, q, r = rate_body_rad_s.tolist()
    cos2_pitch = up_y**2 + up_z**2
    return float((q * up_y + r * up_z) / cos2_pitch) if cos2_pitch > 0.01 else math.nan
