"""What an epoch tells the filters."""

from __future__ import annotations

import math
from typing import NamedTuple

from cwls_attitude.estimator.attitude import Attitude, Step, Velocity

_SAME_TIME_S = 0.05  # Two stamps of one instant, by GNSS time and by arrival.


class Observation(NamedTuple):
    """What GNSS says about the instant `time_s` on its own clock. Only `fix` rests on integers.

    `probability` and `satellites` are those of a fix that was published, and else zero.
    """

    time_s: float
    fix: Attitude | None = None
    velocities: tuple[Velocity, ...] = ()
    step: Step | None = None
    probability: float = 0.0
    satellites: int = 0

    def steps_from(self, before: Observation) -> bool:
        """Tell whether it has a step that began at an earlier epoch."""
        start_s = self.time_s - self.step.interval_s if self.step else math.inf
        return abs(start_s - before.time_s) < _SAME_TIME_S
