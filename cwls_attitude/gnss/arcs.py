"""Short stretches of many orbits as cubics, so that an epoch costs one matrix product."""

from __future__ import annotations

import numpy as np

from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.broadcast import propagate
from cwls_attitude.gnss.earth import GRAVITY_M3_S2, SPIN_RAD_S
from cwls_attitude.gnss.glonass import channels_of
from cwls_attitude.gnss.signals import SPEED_OF_LIGHT_M_S
from cwls_attitude.gnss.time import GpsTime

ARC_S = 120.0  # A cubic this long stays within 2 cm and 0.5 mm/s of the broadcast orbit.

# The columns of a state. Velocity and acceleration are inertial, along the Earth-fixed axes of
# that instant. The clock is that of L1, in metres.
POSITION, VELOCITY, ACCELERATION = slice(0, 3), slice(3, 6), slice(6, 9)
CLOCK, CLOCK_DRIFT = 9, 10


class Arcs:
    """The satellites `satellite_id`, in rising order, for `ARC_S` seconds from `start`.

    `channel` is each one's GLONASS frequency channel, and 0 in other systems.
    """

    def __init__(self, satellite_id: Ints, elements: Floats, start: GpsTime) -> None:
        self.satellite_id = satellite_id
        self.start = start
        self.channel = channels_of(elements)
        self._row = np.full(1 << 16, len(satellite_id), dtype=np.int16)
        self._row[satellite_id] = np.arange(len(satellite_id))
        self._coefficients = _fit(elements, start).reshape(4, -1)

    def rows(self, satellite_id: Ints) -> Ints:
        """Return each satellite's row; one past the last for a satellite without an orbit."""
        return self._row[satellite_id].astype(np.int64)

    def at(self, time: GpsTime, offset_s: float = 0.0) -> Floats:
        """Return all states at `time + offset_s`, one row a satellite."""
        t = (time - self.start) + offset_s
        states: Floats = np.array((1.0, t, t * t, t * t * t)).dot(self._coefficients)
        return states.reshape(-1, CLOCK_DRIFT + 1)


def _fit(elements: Floats, start: GpsTime) -> Floats:
    """Return Hermite coefficients, indexed by power, satellite and column of the state."""
    count = len(elements)
    ends = propagate(np.vstack([elements, elements]), start, np.repeat([0.0, ARC_S], count))
    clock_m = SPEED_OF_LIGHT_M_S * (ends.clock_bias_s - ends.group_delay_s)
    drift_m_s = SPEED_OF_LIGHT_M_S * ends.clock_drift_s_s
    first, last = np.column_stack([ends.position_ecef_m, clock_m]).reshape(2, count, 4)
    first_rate, last_rate = np.column_stack([ends.velocity_ecef_m_s, drift_m_s]).reshape(
        2, count, 4
    )
    slope = (last - first) / ARC_S
    square = (3 * slope - 2 * first_rate - last_rate) / ARC_S
    cube = (first_rate + last_rate - 2 * slope) / ARC_S**2
    value = np.array([first, first_rate, square, cube])
    rate = np.array([first_rate, 2 * square, 3 * cube, np.zeros_like(cube)])
    position = value[..., :3]
    pull = -GRAVITY_M3_S2 / np.linalg.norm(first[:, :3], axis=1, keepdims=True) ** 3
    velocity = rate[..., :3] + position @ SPIN_RAD_S
    return np.concatenate(
        [position, velocity, pull * position, value[..., 3:], rate[..., 3:]], axis=2
    )
