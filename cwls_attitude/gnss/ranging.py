"""The path of a signal from a moving satellite to a receiver on the turning Earth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arcs import ACCELERATION, POSITION, VELOCITY
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.earth import SPIN_RAD_S
from cwls_attitude.gnss.signals import SPEED_OF_LIGHT_M_S

_ONES = np.ones(3)


class Paths(NamedTuple):
    """Ranges, and unit vectors towards where each satellite was when it sent the signal."""

    range_m: Floats
    line_of_sight_ecef: Floats


def trace(states: Floats, receiver_ecef_m: Floats) -> Paths:
    """Follow each signal back from the receiver, to within 3 mm.

    `states` are rows of `Arcs.at` at the instant of reception. Stepping back along the inertial
    velocity allows for the time of flight and the Earth's rotation at once. Leading axes broadcast.
    """
    apart_m = states[..., POSITION] - receiver_ecef_m
    flight_s = np.sqrt((apart_m * apart_m).dot(_ONES)) / SPEED_OF_LIGHT_M_S
    apart_m -= flight_s[..., None] * states[..., VELOCITY]
    range_m = np.sqrt((apart_m * apart_m).dot(_ONES))
    return Paths(range_m, apart_m / range_m[..., None])


def range_rate_m_s(states: Floats, receiver_ecef_m: Floats, paths: Paths) -> Floats:
    """Return how fast each range grows for a receiver at rest on the Earth."""
    flight_s = paths.range_m[..., None] / SPEED_OF_LIGHT_M_S
    velocity_m_s = states[..., VELOCITY] - flight_s * states[..., ACCELERATION]
    receding_m_s = (velocity_m_s * paths.line_of_sight_ecef).dot(_ONES)
    following_m_s = (receiver_ecef_m.dot(SPIN_RAD_S) * paths.line_of_sight_ecef).dot(_ONES)
    rate_m_s: Floats = (receding_m_s - following_m_s) / (1 + receding_m_s / SPEED_OF_LIGHT_M_S)
    return rate_m_s
