"""Passes over single samples that jump in time or in value, as with a flipped bit."""

from __future__ import annotations

import math
import operator

MAX_GAP_S = 0.5  # Between samples. What happened in a longer one cannot be guessed.
_MAX_BACK_S = 0.05  # Samples out of order. A clock that goes back further has been set.
_MAX_READING = 1e6  # In any unit, raw counts included.
_MEMORY_S = 2.0  # Of the running mean.
_GLITCH_SIGMAS = 10.0  # Of the change from one sample to the next.
_HARMLESS = (math.radians(0.1),) * 3 + (0.3,) * 3  # One sample's effect, in rad and in m/s.

Sample = tuple[float, list[float]]  # The time, and the rates and forces.


class Glitches:
    """Holds back a sample that jumps in time or in value, until the next one confirms it.

    `passed_over` counts those that none did, and those without numbers or a later time.
    """

    def __init__(self) -> None:
        self.passed_over = 0
        self._last: Sample | None = None
        self._held: Sample | None = None
        self._usual = [0.0] * 6  # The running mean of each value's change, in size.

    def doubts(self, time_s: float) -> bool:
        """Tell whether this is the time of a sample that is held back, as it went back in time."""
        return bool(self._held and self._last and time_s == self._held[0] < self._last[0])

    def confirmed(self, time_s: float, values: list[float]) -> list[Sample]:
        """Take a sample, and return those that may now be used."""
        sample, last, held = (time_s, values), self._last, self._held
        if not sum(map(abs, values)) < _MAX_READING or (last and _is_stale(sample, last)):
            self.passed_over += 1
            return []
        self._held = None
        changes = list(map(abs, map(operator.sub, values, last[1]))) if last else []
        if last is None or not self._jumps(time_s - last[0], changes):
            usable = [sample]
        elif held and 0 < time_s - held[0] <= MAX_GAP_S:
            usable = [held, sample]
        else:
            usable, self._held = [], sample
        self.passed_over += held is not None and len(usable) < 2
        if usable and last:
            gain = min(abs(time_s - last[0]) / _MEMORY_S, 1.0)
            pairs = zip(self._usual, changes, strict=True)
            self._usual = [usual + gain * (change - usual) for usual, change in pairs]
        self._last = sample if usable else last
        return usable

    def _jumps(self, interval_s: float, changes: list[float]) -> bool:
        if not 0 < interval_s <= MAX_GAP_S:
            return True
        for change, usual, harmless in zip(changes, self._usual, _HARMLESS, strict=True):
            if (change - _GLITCH_SIGMAS * usual) * interval_s > harmless:
                return True
        return False


def _is_stale(sample: Sample, last: Sample) -> bool:
    return -_MAX_BACK_S <= sample[0] - last[0] <= 0
