"""Ways in which a wheeled vehicle moves. The body's origin is on the axle that is not steered."""

from __future__ import annotations

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from cwls_attitude.sim import Pose
from cwls_attitude.sim.motion import rotation_from_rpy

_STEP_S, _RAMP_S = 0.1, 2.0


class Manoeuvre:
    """A `Trajectory` on level ground. Each leg is (seconds, speed in m/s, turn rate in °/s)."""

    def __init__(self, *legs: tuple[float, float, float]) -> None:
        durations_s, speeds_m_s, rates_deg_s = np.transpose(legs)
        ends_s = np.cumsum(durations_s)
        self.duration_s = float(ends_s[-1])
        knots_s = np.column_stack([ends_s - durations_s + _RAMP_S, ends_s]).ravel()
        times_s = np.arange(-1.0, self.duration_s + 1.0, _STEP_S)
        speed_m_s, rate_deg_s = (
            np.interp(times_s, knots_s, np.repeat(each, 2)) for each in (speeds_m_s, rates_deg_s)
        )
        yaw_rad = 1.0 + cumulative_trapezoid(np.radians(rate_deg_s), times_s, initial=0)
        way_m = cumulative_trapezoid(speed_m_s * np.exp(1j * yaw_rad), times_s, initial=0)
        self._spline = CubicSpline(times_s, np.column_stack([yaw_rad, way_m.real, way_m.imag]))

    def __call__(self, elapsed_s: float) -> Pose:
        yaw_rad, east_m, north_m = self._spline(elapsed_s).tolist()
        return Pose(rotation_from_rpy(0.0, 0.0, yaw_rad), (east_m, north_m, 0.0))


MANOEUVRES = {
    "slow robot": Manoeuvre((20, 0.5, 0), (20, 0.5, 3), (30, 0.5, 0)),
    "reversing 30 s first": Manoeuvre((5, 0, 0), (30, -1.5, 0), (5, 0, 0), (70, 8, 0)),
    "reversing 90 s later": Manoeuvre((60, 5, 2), (90, -1.5, 0)),
    "shunting": Manoeuvre(*[(15, -1, 5), (4, 0, 0), (10, 1, 5), (4, 0, 0)] * 5),
    "standing": Manoeuvre((150, 0, 0)),
    "turning on the spot": Manoeuvre((75, 0, 10), (75, 0, 40)),
}
