"""The faults that show in an IMU's own values. They need no GNSS, so they show in an outage too."""

from __future__ import annotations

import math

from cwls_attitude.fusion import faults
from cwls_attitude.fusion.faults import Fault
from cwls_attitude.fusion.priors import GRAVITY_M_S2

_MEMORY_S = 2.0  # Of the running means.
_FROZEN_S = 0.2  # A driver that polls faster than its sensor repeats samples for less than this.
_CLIPPED_RAD = math.radians(3.0)  # Turned at one extreme value: more than a peak's rounding gives.
_ONE_COUNT_LESS = 1 - 1 / 1024  # Of the range, for the coarsest converters.
_LEAST_CHANCE, _UNLIKELY = 0.01, math.log(1e-9)  # Of one repeat, and of a run that is a fault.
_COARSE_CHANCE = 0.15  # Of a repeat. The first 0.2 s of a run alone bring it to 0.1.
_BUNCH = 3  # Where vibration dies down, a value changes so many times less often than on average.
_NEAR_ZERO_RAD_S = math.radians(1.0)  # A coarse gyro, or a driver, rounds so much to zero at rest.
_FORCE_RANGE = 0.4, 2.5  # Of gravity, in a running mean: from a hard descent to a steep turn.


class _Axis:
    """Follows the repeats of one of the gyro's values. A coarse or perfect gyro has many."""

    def __init__(self, name: str) -> None:
        self.name, self.value, self.held_s, self.repeats = name, 0.0, 0.0, 0
        self._before = self._largest = self._chance = 0.0

    def take(self, value: float, interval_s: float, gain: float) -> None:
        if value == self.value:
            self.repeats, self.held_s = self.repeats + 1, self.held_s + interval_s
        else:
            self._before, self.value, self.repeats, self.held_s = self.value, value, 0, 0.0
            self._largest = max(self._largest, abs(value))
        # A long run teaches only how coarse a coarse gyro is. In any other it is the fault itself.
        if self.held_s < _FROZEN_S or (self._chance > _COARSE_CHANCE and not self.is_clipped):
            self._chance += gain * (bool(self.repeats) - self._chance)

    @property
    def log_chance(self) -> float:
        """That of the present run of repeats."""
        return self.repeats * math.log(max(1 - (1 - self._chance) ** _BUNCH, _LEAST_CHANCE))

    @property
    def is_zeroed(self) -> bool:
        """Whether it has gone to zero from near there."""
        return not self.value and abs(self._before) < _NEAR_ZERO_RAD_S

    @property
    def is_clipped(self) -> bool:
        """Whether it stays at its largest value. The two signs' limits differ by a count."""
        size = abs(self.value)
        return size >= _ONE_COUNT_LESS * self._largest and size * self.held_s > _CLIPPED_RAD


class ValueCheck:
    """Takes every usable sample. `fault` is what is wrong with the latest, if anything."""

    def __init__(self) -> None:
        self.fault: Fault | None = None
        self._axes = _Axis("x"), _Axis("y"), _Axis("z")
        self._force_m_s2 = self._seen_s = 0.0  # A running mean, and the time that it spans.

    @property
    def stuck(self) -> Fault | None:
        """What the repeated values are, unless the gyro is just coarse or perfect."""
        frozen = [axis.name for axis in self._axes if axis.held_s >= _FROZEN_S]
        fewest = min(axis.repeats for axis in self._axes)
        for axis in self._axes:
            if axis.is_clipped and axis.repeats > fewest:
                return faults.saturated(axis.name, abs(axis.value))
        return faults.frozen(frozen) if frozen else None

    def take(self, values: list[float], interval_s: float) -> None:
        """Take in the rates and forces of a sample, `interval_s` after the one before."""
        self._seen_s = min(self._seen_s + interval_s, _MEMORY_S)
        gain = interval_s / self._seen_s if self._seen_s else 1.0
        self._force_m_s2 += gain * (math.hypot(*values[3:]) - self._force_m_s2)
        for axis, value in zip(self._axes, values, strict=False):
            axis.take(value, interval_s, gain)
        is_unlikely = sum(axis.log_chance for axis in self._axes if axis.repeats) < _UNLIKELY
        is_stuck = is_unlikely and not all(axis.is_zeroed for axis in self._axes)
        self.fault = self.stuck if is_stuck else None
        is_gravity = _FORCE_RANGE[0] < self._force_m_s2 / GRAVITY_M_S2 < _FORCE_RANGE[1]
        if not is_gravity and self._seen_s > _FROZEN_S:  # Vibration may rule the first samples.
            self.fault = faults.force_is_not_gravity(self._force_m_s2)
