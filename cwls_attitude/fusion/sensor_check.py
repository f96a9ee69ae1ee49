"""The faults that show in an IMU's own values."""

from __future__ import annotations

import math

from cwls_attitude.fusion.faults import Fault, force_is_not_gravity, frozen, in_degrees, saturated
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.state import GRAVITY_M_S2

_MAX_RATE_RAD_S, _MAX_FORCE_M_S2 = math.radians(2300.0), 32 * GRAVITY_M_S2  # The widest ranges.
_FROZEN_S = 0.2  # A driver that polls faster than its sensor repeats samples for less than this.
_CLIPPED_RAD = math.radians(3.0)  # Turned at one extreme value: more than a peak's rounding gives.
_LEAST_CHANCE, _UNLIKELY = 0.01, math.log(1e-9)  # Of one repeat, and of a run that is a fault.
_BUNCH = 3  # Where vibration dies down, a value changes so many times less often than on average.
_MEMORY_S = 2.0  # Of the running means.
_FORCE_RANGE = 0.5, 2.0  # Of gravity, in such a mean.


def is_out_of_range(sample: ImuSample) -> bool:
    """Tell whether a value is larger than any consumer IMU can give."""
    rate, force = (max(map(abs, values.tolist())) for values in sample[1:])
    return bool(rate > _MAX_RATE_RAD_S or force > _MAX_FORCE_M_S2)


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
        """That of the present run of repeats."""
        return self.repeats * math.log(max(1 - (1 - self._chance) ** _BUNCH, _LEAST_CHANCE))

    @property
    def is_at_limit(self) -> bool:
        """Whether it is at its largest value. The two signs' limits differ by a count."""
        return abs(self.value) >= 0.999 * self._largest


class SensorCheck:
    """Takes every sample. `suspicion` is a fault that a coarse gyro could also have mimicked."""

    def __init__(self) -> None:
        self._axes = _Axis(), _Axis(), _Axis()
        self._force_m_s2 = self._seen_s = 0.0  # A running mean, and the time that it spans.
        self.suspicion: Fault | None = None
        self._unsuspected_s = 0.0

    def fault_of(self, sample: ImuSample, interval_s: float) -> Fault | None:
        """Return what is wrong with a sample, `interval_s` after the one before."""
        self._seen_s = min(self._seen_s + interval_s, _MEMORY_S)
        gain = interval_s / self._seen_s if self._seen_s else 1.0
        force_m_s2, rate_rad_s = math.hypot(*sample.force_m_s2.tolist()), sample.rate_rad_s.tolist()
        if max(map(abs, rate_rad_s)) > _MAX_RATE_RAD_S:
            return in_degrees()
        if force_m_s2 > 2 * _MAX_FORCE_M_S2:
            return force_is_not_gravity(force_m_s2)
        self._force_m_s2 += gain * (force_m_s2 - self._force_m_s2)
        for axis, value in zip(self._axes, rate_rad_s, strict=True):
            axis.take(value, interval_s)
        is_gravity = _FORCE_RANGE[0] < self._force_m_s2 / GRAVITY_M_S2 < _FORCE_RANGE[1]
        if not is_gravity and self._seen_s > _FROZEN_S:  # Vibration may rule the first samples.
            return force_is_not_gravity(self._force_m_s2)
        return self._stuck(gain, interval_s)

    def _stuck(self, gain: float, interval_s: float) -> Fault | None:
        fewest = min(axis.repeats for axis in self._axes)
        sign, log_chance = None, 0.0
        if all(axis.held_s >= _FROZEN_S for axis in self._axes):
            is_zero = not any(axis.value for axis in self._axes)  # As a coarse one is at rest.
            sign, log_chance = frozen(), sum(axis.log_chance for axis in self._axes) * (not is_zero)
        clipped = [axis for axis in self._axes if axis.repeats > fewest and axis.is_at_limit]
        for name, axis in zip("xyz", self._axes, strict=True):
            if axis in clipped and abs(axis.value) * axis.held_s > _CLIPPED_RAD:
                sign, log_chance = saturated(name, abs(axis.value)), axis.log_chance
        self._unsuspected_s = 0.0 if sign else self._unsuspected_s + interval_s
        self.suspicion = sign or (self.suspicion if self._unsuspected_s < _MEMORY_S else None)
        if log_chance < _UNLIKELY:
            return sign
        for axis in self._axes:
            axis.learn(gain * (axis not in clipped))
        return None
