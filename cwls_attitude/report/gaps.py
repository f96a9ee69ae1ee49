"""The times for which a recording has no epoch at all."""

from __future__ import annotations

import itertools
import statistics
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from cwls_attitude.estimator.solution import Solution

GAP_REMEDY = "check the receivers' power, their links and the logger"

_GAP_STEPS = 1.5  # One lost epoch makes two usual steps, and jitter far less.
_WINDOW = 16  # The usual step is the median among so many epochs.


class Stretch(NamedTuple):
    """An epoch at `time_s`, the time that it stands for, and the gap from there to the next."""

    time_s: float
    solution: Solution
    own_s: float
    gap_s: float


class GapFinder:
    """Takes epochs with their seconds, and gives each back some epochs later, as a `Stretch`.

    A gap is long beside both the steps before it and those after, so a change of rate is none.
    """

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, Solution]] = deque()
        self._earlier_s: deque[float] = deque(maxlen=_WINDOW)
        self._ahead_s = 0.0  # The median step among the waiting epochs.

    def add(self, time_s: float, solution: Solution) -> list[Stretch]:
        """Take in an epoch, and return the oldest if that is settled now."""
        self._waiting.append((time_s, solution))
        if len(self._waiting) < _WINDOW:
            return []
        self._learn_step()
        return [self._oldest()]

    def finish(self) -> Iterator[Stretch]:
        """Yield the rest."""
        self._learn_step()
        while self._waiting:
            yield self._oldest()

    def _learn_step(self) -> None:
        pairs = itertools.pairwise(time_s for time_s, _ in self._waiting)
        if steps_s := [later - earlier for earlier, later in pairs if later > earlier]:
            self._ahead_s = statistics.median_low(steps_s)

    def _oldest(self) -> Stretch:
        time_s, solution = self._waiting.popleft()
        usual_s = max(self._ahead_s, statistics.median_low(self._earlier_s or [0.0]))
        step_s = max(self._waiting[0][0] - time_s, 0.0) if self._waiting else usual_s
        own_s = usual_s if step_s > _GAP_STEPS * usual_s else step_s
        self._earlier_s.append(step_s)
        return Stretch(time_s, solution, own_s, step_s - own_s)
