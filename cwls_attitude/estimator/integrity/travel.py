"""Whether the vehicle travels where its heading points. If not, the antennas may be swapped."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

from cwls_attitude.estimator.attitude import UPRIGHT_SINE, Attitude, Velocity
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.time import GpsTime

_SPACING_S = 0.9  # One look a second, however the time tags jitter.
_REST_EPOCHS = 10  # A velocity costs a twentieth of an epoch, so at rest it is taken seldom.
_PAUSE_S = 10.0  # A shorter stop is no rest: the next leg of a shunt may be short as well.
# How far the body's origin may lie from the axis of a turn: half the width of a large vehicle,
# which adds to the forward speed, and half its length, which adds to the sideways speed.
_AXIS_ASIDE_M, _AXIS_AHEAD_M = 2.0, 5.0
_MAX_GAP_S = 21.0  # Between two looks that agree, the vehicle is taken to have kept on.
_MAX_LEAD_IN_S = _REST_EPOCHS / 2  # Half the wait between two looks at rest, at 1 Hz.
_PATIENCE_S = 45.0  # Longer than vehicles usually reverse, and within a minute.
_SETBACK = 3.0  # A second of travel another way takes back so many, so shunting adds nothing.
_SAME_WAY_RAD = math.radians(45.0)
_RAISING_SHARE, _CLEARING_SHARE = 0.75, 0.6  # Of the distance travelled.
_MEMORY_S = 180.0  # Of travel. Time at rest forgets nothing.

_REMEDY = (
    "check which receiver each antenna's input is, and that the positions have x forward and y "
    "left; if the platform does travel that way, set travel_check to false"
)


class _Look(NamedTuple):
    """`way` is the body's velocity as forward + i left, if it travelled.

    `lead_in_s` counts if the next look agrees.
    """

    time: GpsTime
    yaw_rad: float
    way: complex = 0j
    lead_in_s: float = 0.0


class TravelCheck:
    """Adds up, in the body frame, the travel that is not about forward.

    `warnings` holds a sentence once that has kept one direction for long enough and for most of
    the distance, and until it has lost that share.
    """

    def __init__(self, settings: Settings) -> None:
        self._is_on = settings.travel_check
        self._forget()

    def _forget(self) -> None:
        self.warnings: tuple[str, ...] = ()
        self._streak_s, self._distance_m, self._astray_m = 0.0, 0.0, 0j
        self._remembered_s, self._still_s = 0.0, _PAUSE_S
        self._last: _Look | None = None
        self._epochs_to_skip = 0

    def reconfigure(self, settings: Settings) -> None:
        """Switch the check on or off. Off, it forgets what it has seen."""
        self._is_on = settings.travel_check
        if not self._is_on:
            self._forget()

    def observe(
        self, time: GpsTime, attitude: Attitude | None, velocities: Callable[[], list[Velocity]]
    ) -> None:
        """Take in an epoch. `velocities` is called about once a second, and less often at rest."""
        self._epochs_to_skip -= 1
        if self._epochs_to_skip > 0 or attitude is None or not self._is_on:
            return
        if self._last is not None and 0 <= time - self._last.time < _SPACING_S:
            return
        if attitude.line_enu is None or abs(attitude.line_enu[2]) < UPRIGHT_SINE:
            east, north, _ = attitude.enu_from_body[:, 0].tolist()
            self._last = self._look(_Look(time, math.atan2(north, east)), velocities)

    def _look(self, now: _Look, velocities: Callable[[], list[Velocity]]) -> _Look:
        last = self._last
        if last is None or (gap_s := now.time - last.time) <= 0:
            return now
        rate_rad_s = math.remainder(now.yaw_rad - last.yaw_rad, math.tau) / gap_s
        found = velocities()
        way = _travel(found[0], now.yaw_rad, rate_rad_s) if found else 0j
        self._still_s += gap_s
        if not way:
            self._epochs_to_skip = _REST_EPOCHS if self._still_s > _PAUSE_S else 0
            return now
        if not _is_same_way(way, last.way) or gap_s > _MAX_GAP_S:
            return now._replace(way=way, lead_in_s=min(gap_s / 2, _MAX_LEAD_IN_S))
        self._count(way, gap_s + last.lead_in_s)
        return now._replace(way=way)

    def _count(self, way: complex, duration_s: float) -> None:
        is_astray = not _is_same_way(way, 1)
        self._astray_m += is_astray * duration_s * way
        goes_on = is_astray and _is_same_way(way, self._astray_m)
        self._streak_s += duration_s if goes_on else -_SETBACK * duration_s
        self._streak_s = min(max(self._streak_s, 0.0), _PATIENCE_S)
        kept = min(_MEMORY_S / (self._remembered_s + duration_s), 1.0)
        self._remembered_s, self._still_s = kept * (self._remembered_s + duration_s), 0.0
        self._distance_m = kept * (self._distance_m + duration_s * abs(way))
        self._astray_m *= kept
        share = abs(self._astray_m) / self._distance_m
        if share < _CLEARING_SHARE:
            self.warnings = ()
        elif share >= _RAISING_SHARE and self._streak_s >= _PATIENCE_S:
            self.warnings = (_in_words(math.degrees(cmath.phase(self._astray_m))),)


def _is_same_way(one: complex, other: complex) -> bool:
    return bool(other) and abs(cmath.phase(one / other)) < _SAME_WAY_RAD


def _in_words(travel_left_deg: float) -> str:
    side = "right" if travel_left_deg > 0 else "left"
    return (
        f"the heading stays about {abs(travel_left_deg):.0f} deg {side} of the direction of "
        f"travel, so the antennas may be turned or swapped: {_REMEDY}"
    )


def _travel(velocity: Velocity, yaw_rad: float, rate_rad_s: float) -> complex:
    """Return the velocity in the body, or zero if noise or a turn may explain it."""
    east, north, _ = velocity.enu_m_s.tolist()
    way = complex(east, north) / cmath.rect(1, yaw_rad - rate_rad_s * velocity.age_s)
    x_m, y_m, _ = velocity.position_body_m.tolist()
    along_m_s = abs(way.real) - abs(rate_rad_s) * (abs(y_m) + _AXIS_ASIDE_M)
    across_m_s = abs(way.imag) - abs(rate_rad_s) * (abs(x_m) + _AXIS_AHEAD_M)
    if not max(along_m_s, across_m_s) > velocity.least_speed_m_s:
        return 0j
    return way if across_m_s > 0 else complex(way.real)
