"""Whether the vehicle travels where its heading points. If not, the antennas may be swapped."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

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
_SETBACK = 3.0  # A second of travel to another side takes back so many, so shunting adds nothing.
_RAISING_SHARE, _CLEARING_SHARE = 0.75, 0.6  # Of the distance travelled.
_MEMORY_S = 180.0  # Of travel. Time at rest forgets nothing.

_FORWARD, _LEFT, _BACKWARD, _RIGHT = range(4)
_REMEDY = (
    "check which receiver each antenna's input is, and that the positions have x forward and y "
    "left; if the platform does travel that way, set travel_check to false"
)
_SIDEWAYS = "the heading stays about 90 deg {} of the direction of travel, so the antennas may be "
_CAUSES = {
    _BACKWARD: "the heading stays about 180 deg from the direction of travel, so the antennas may "
    "be swapped",
    _LEFT: _SIDEWAYS.format("right") + "turned or swapped",
    _RIGHT: _SIDEWAYS.format("left") + "turned or swapped",
}


class _Look(NamedTuple):
    """`side` is where the body travelled, or None. `lead_in_s` counts if the next look agrees."""

    time: GpsTime
    yaw_rad: float
    side: int | None = None
    lead_in_s: float = 0.0


class TravelCheck:
    """Adds up the time and the distance travelled toward each of the body's four sides.

    `warnings` holds a sentence once a side other than the front has had enough of both, and until
    it has lost its share of the distance.
    """

    def __init__(self, settings: Settings) -> None:
        self._is_on = settings.travel_check
        self._forget()

    def _forget(self) -> None:
        self.warnings: tuple[str, ...] = ()
        self._streaks_s, self._distances_m = np.zeros(4), np.zeros(4)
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
        side, speed_m_s = _travel(found[0], now.yaw_rad, rate_rad_s) if found else (None, 0.0)
        self._still_s += gap_s
        if side is None:
            self._epochs_to_skip = _REST_EPOCHS if self._still_s > _PAUSE_S else 0
            return now
        if side != last.side or gap_s > _MAX_GAP_S:
            return now._replace(side=side, lead_in_s=min(gap_s / 2, _MAX_LEAD_IN_S))
        self._count(side, gap_s + last.lead_in_s, speed_m_s)
        return now._replace(side=side)

    def _count(self, side: int, duration_s: float, speed_m_s: float) -> None:
        gains_s = np.where(np.arange(4) == side, duration_s, -_SETBACK * duration_s)
        self._streaks_s = (self._streaks_s + gains_s).clip(0.0, _PATIENCE_S)
        self._distances_m[side] += duration_s * speed_m_s
        kept = min(_MEMORY_S / (self._remembered_s + duration_s), 1.0)
        self._remembered_s, self._still_s = kept * (self._remembered_s + duration_s), 0.0
        self._distances_m *= kept
        most = int(self._distances_m.argmax())
        share = self._distances_m[most] / self._distances_m.sum()
        if most == _FORWARD or share < _CLEARING_SHARE:
            self.warnings = ()
        elif share >= _RAISING_SHARE and self._streaks_s[most] >= _PATIENCE_S:
            self.warnings = (f"{_CAUSES[most]}: {_REMEDY}",)


def _travel(velocity: Velocity, yaw_rad: float, rate_rad_s: float) -> tuple[int | None, float]:
    """Return the side and the speed of a travel that neither noise nor a turn explains."""
    east, north, _ = velocity.enu_m_s.tolist()
    yaw_rad -= rate_rad_s * velocity.age_s
    cos, sin = math.cos(yaw_rad), math.sin(yaw_rad)
    forward, left = cos * east + sin * north, cos * north - sin * east
    x_m, y_m, _ = velocity.position_body_m.tolist()
    along_m_s = abs(forward) - abs(rate_rad_s) * (abs(y_m) + _AXIS_ASIDE_M)
    across_m_s = abs(left) - abs(rate_rad_s) * (abs(x_m) + _AXIS_AHEAD_M)
    if not max(along_m_s, across_m_s) > velocity.least_speed_m_s:
        return None, 0.0
    if along_m_s > across_m_s:
        return _FORWARD if forward > 0 else _BACKWARD, abs(forward)
    return _LEFT if left > 0 else _RIGHT, abs(left)
