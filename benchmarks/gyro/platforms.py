"""Random trips of five kinds of platform, as trajectories for the simulator."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from cwls_attitude.fusion.priors import GRAVITY_M_S2
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.sim import Pose
from cwls_attitude.sim.motion import rotation_from_rpy

_STEP_S, _MARGIN_S = 0.05, 2.0


class _Signals:
    """Draws smooth signals over one trip."""

    def __init__(self, random: np.random.Generator, duration_s: float) -> None:
        self.random = random
        self.times_s = np.arange(-_MARGIN_S, duration_s + _MARGIN_S, _STEP_S)

    def legs(self, low: float, high: float, leg_s: float, ramp_s: float, idle: float) -> Floats:
        """Values that hold for about `leg_s` and change over `ramp_s`. The share `idle` is zero."""
        count = round(3 * self.times_s[-1] / leg_s) + 3
        ends_s = np.cumsum(self.random.uniform(0.4, 1.6, count) * leg_s)
        values = self.random.uniform(low, high, count) * (self.random.random(count) >= idle)
        steps = values[ends_s.searchsorted(self.times_s)]
        return np.asarray(gaussian_filter1d(steps, ramp_s / _STEP_S / 2.5, mode="nearest"))

    def waves(self, size: float, period_s: float) -> Floats:
        """Three waves of about this period, with about this amplitude together."""
        periods_s = period_s * self.random.uniform(0.7, 1.4, (3, 1))
        phases = self.times_s / periods_s + self.random.random((3, 1))
        return np.asarray(size * np.sin(2 * np.pi * phases).sum(axis=0) / np.sqrt(3))

    def integral(self, rates: Floats) -> Floats:
        return np.asarray(cumulative_trapezoid(rates, self.times_s, initial=0))

    def yaw(self, rate_rad_s: Floats) -> Floats:
        return self.random.uniform(0, 2 * np.pi) + self.integral(rate_rad_s)

    def way(self, speed_m_s: Floats, course_rad: Floats, climb_rad: Floats | float) -> list[Floats]:
        level_m = self.integral(speed_m_s * np.cos(climb_rad) * np.exp(1j * course_rad))
        return [level_m.real, level_m.imag, self.integral(speed_m_s * np.sin(climb_rad))]


def _car(draw: _Signals) -> list[Floats]:
    speed_m_s = draw.legs(3, 22, 25, 9, idle=0.2)
    rate_rad_s = draw.legs(-1, 1, 7, 1.5, idle=0.5) * speed_m_s / (6 + speed_m_s**2 / 3)
    yaw, slope = draw.yaw(rate_rad_s), draw.waves(0.04, 60)
    roll = 0.01 * speed_m_s * rate_rad_s + draw.waves(0.001, 3) * speed_m_s
    return [roll, -slope, yaw, *draw.way(speed_m_s, yaw, slope)]


def _skid_steer(draw: _Signals) -> list[Floats]:
    speed_m_s = draw.legs(-0.7, 2, 10, 1, idle=0.3)
    yaw = draw.yaw(draw.legs(-0.8, 0.8, 5, 0.4, idle=0.6))
    roll, pitch = (draw.waves(0.02, 1.2) * speed_m_s + draw.waves(0.07, 40) for _ in range(2))
    return [roll, pitch, yaw, *draw.way(speed_m_s, yaw, -pitch)]


def _boat(draw: _Signals) -> list[Floats]:
    course = draw.yaw(draw.legs(-0.1, 0.1, 20, 4, idle=0.5))
    east, north, _ = draw.way(draw.legs(1, 8, 60, 15, idle=0.15), course, 0.0)
    east, north = (each + draw.random.uniform(-1, 1) * draw.times_s for each in (east, north))
    yaw = course + draw.waves(0.04, 7)
    return [draw.waves(0.17, 5), draw.waves(0.07, 4), yaw, east, north, draw.waves(0.5, 6)]


def _multirotor(draw: _Signals) -> list[Floats]:
    """Its thrust, along the body's z axis, makes all of the acceleration."""
    velocity_m_s = np.array([draw.legs(-top, top, 12, 5, idle=0.3) for top in (9, 9, 2)])
    east, north, up = np.gradient(velocity_m_s, _STEP_S, axis=1) + 0.1 * velocity_m_s
    yaw = draw.yaw(draw.legs(-1, 1, 5, 0.6, idle=0.7))
    level = (east + 1j * north) * np.exp(-1j * yaw)
    pitch = np.arctan2(level.real, up + GRAVITY_M_S2)
    roll = -np.arctan2(level.imag, np.hypot(level.real, up + GRAVITY_M_S2))
    return [roll, pitch, yaw, *draw.integral(velocity_m_s)]


def _aircraft(draw: _Signals) -> list[Floats]:
    """Its turns are coordinated, at up to 45° of bank, and it may start in one."""
    speed_m_s, climb = draw.legs(25, 50, 60, 20, idle=0), draw.legs(-0.1, 0.1, 30, 5, idle=0.5)
    roll = draw.legs(-np.pi / 4, np.pi / 4, 18, 2.5, idle=0.4) + draw.waves(0.03, 3)
    yaw = draw.yaw(-GRAVITY_M_S2 * np.tan(roll) / speed_m_s)
    return [roll, -climb - 0.05, yaw, *draw.way(speed_m_s, yaw, climb)]


class Platform(NamedTuple):
    """Roll, pitch, yaw, east, north and up over time, and the white vibration of each sample."""

    signals: Callable[[_Signals], list[Floats]]
    rate_vibration_deg_s: float
    force_vibration_m_s2: float


PLATFORMS = {
    "car": Platform(_car, 0.3, 0.4),
    "skid steer": Platform(_skid_steer, 0.6, 1.5),
    "boat": Platform(_boat, 0.2, 0.3),
    "multirotor": Platform(_multirotor, 1.0, 3.0),
    "aircraft": Platform(_aircraft, 0.5, 1.0),
}


class Trip:
    """A `Trajectory` of one of the `PLATFORMS`."""

    def __init__(self, platform: str, random: np.random.Generator, duration_s: float) -> None:
        draw = _Signals(random, duration_s)
        self._spline = CubicSpline(draw.times_s, np.transpose(PLATFORMS[platform].signals(draw)))

    def __call__(self, elapsed_s: float) -> Pose:
        roll, pitch, yaw, east, north, up = self._spline(elapsed_s).tolist()
        return Pose(rotation_from_rpy(roll, pitch, yaw), (east, north, up))
