"""The faults that show in an IMU's own values."""

from __future__ import annotations

import math

from cwls_attitude.fusion.faults import Fault, force_is_not_gravity, frozen, in_degrees, saturated
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.state import GRAVITY_M_S2

_MAX_RATE_RAD_S = math.radians(2300.0)  # No consumer gyro has a wider range.
_FROZEN_S = 0.2  # A driver that polls faster than its sensor repeats samples for less than this.
_CLIPPED_RAD = math.radians(3.0)  # Turned at one extreme value: more than a peak's rounding gives.
_LEAST_CHANCE, _UNLIKELY = 0.01, math.log(1e-9)  # Of one repeat, and of a run that is a fault.
_BUNCH = 3
_MEMORY_S = 2.0  # Of the running means.
_FORCE_RANGE = 0.5, 2.0  # Of gravity, in such a mean.


class _Axis:
    """Follows the repeats of one of the gyro's values. A coarse or perfect gyro has many."""

    def __init__(self) -> None:
        self.value, self.held_s, self.repeats = math.nan, 0.0, 0
        self._largest = self._chance = 0.0

    def take(self, value: float, interval_s: float) -> None:
        is_same, self.value = value == self.value, value
        self.repeats = (self.repeats + 1) * is_same
        self.held_s = (self.held_s + interval_s) * is_same
        self._largest = max(self._largest, abs(value))

    def learn(self, gain: float) -> None:
        self._chance += gain * (bool(self.repeats) - self._chance)

    @property
    def log_chance(self) -> float:
        """That of the present run of repeats, which come in bunches as vibration comes and goes."""
        return self.repeats * math.log(max(1 - (1 - self._chance) ** _BUNCH, _LEAST_CHANCE))

    @property
    def is_at_limit(self) -> bool:
        """Whether it is at its largest value. The two signs' limits differ by a count."""
        return abs(self.value) >= 0.999 * self._largest


class SensorCheck:
    """Takes every sample."""

    def __init__(self) -> None:
        self._axes = _Axis(), _Axis(), _Axis()
        self._force_m_s2 = self._seen_s = 0.0  # A running mean, and the time that it spans.

    @property
    def is_still(self) -> bool:
        """Whether the gyro has repeated all its values for a while, rightly or not."""
        return all(axis.held_s >= _FROZEN_S for axis in self._axes)

    def fault_of(self, sample: ImuSample, interval_s: float) -> Fault | None:
        """Return what is wrong with a sample, `interval_s` after the one before."""
        self._seen_s = min(self._seen_s + interval_s, _MEMORY_S)
        gain = interval_s / self._seen_s if self._seen_s else 1.0
        self._force_m_s2 += gain * (math.hypot(*sample.force_m_s2.tolist()) - self._force_m_s2)
        rate_rad_s = sample.rate_rad_s.tolist()
        for axis, value in zip(self._axes, rate_rad_s, strict=True):
            axis.take(value, interval_s)
        fault = self._stuck(gain)
        if max(map(abs, rate_rad_s)) > _MAX_RATE_RAD_S:
            return in_degrees()
        is_gravity = _FORCE_RANGE[0] < self._force_m_s2 / GRAVITY_M_S2 < _FORCE_RANGE[1]
        return fault if is_gravity else force_is_not_gravity(self._force_m_s2)

    def _stuck(self, gain: float) -> Fault | None:
        axes = self._axes
        # A coarse gyro may read zero at rest.
        is_frozen = self.is_still and sum(axis.log_chance for axis in axes) < _UNLIKELY
        if is_frozen and any(axis.value for axis in axes):
            return frozen()
        fewest = min(axis.repeats for axis in axes)
        for name, axis in zip("xyz", axes, strict=True):
            if axis.repeats == fewest or not axis.is_at_limit:
                axis.learn(gain)
            elif abs(axis.value) * axis.held_s > _CLIPPED_RAD and axis.log_chance < _UNLIKELY:
                return saturated(name, abs(axis.value))
        return None
