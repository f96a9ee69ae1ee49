"""The stretches of a recording that have no fix, and their causes."""

from __future__ import annotations

import heapq
import itertools
import statistics
from collections import deque
from dataclasses import dataclass

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.report.texts import Cause, Causes
from cwls_attitude.report.trace import GAP, Trace

_GAP_REASON = "no antenna has any epoch: check the receivers' power, their links and the logger"
_GAP_STEPS = 1.5  # One lost epoch makes two usual steps, and jitter far less.
# The usual step is the median among so many epochs, before or after. It is the longer of the two,
# so that a change of rate is no gap.
_WINDOW = 16
_MAX_OUTAGES = 1000  # Only the longest are kept: a fix may come and go all day.


@dataclass(frozen=True)
class FixOutage:
    """From the first epoch without a fix to the next fix. `start_s` counts from the first epoch."""

    start_s: float
    duration_s: float
    causes: list[Cause]


class OutageLog:
    """Each epoch stands for the time up to the next one, but not for a gap.

    `causes` adds up all the outages, `count` counts them, and `warnings` adds up the epochs' own.
    They are complete after `finish`, and so is the `trace`.
    """

    def __init__(self) -> None:
        self.causes, self.warnings, self.trace = Causes(), Causes(), Trace()
        self.count, self.duration_s = 0, 0.0
        self._waiting: deque[tuple[float, Solution]] = deque()
        self._ahead_s = 0.0  # The median step among those.
        self._steps_s: deque[float] = deque(maxlen=_WINDOW)  # Before them.
        self._open: tuple[float, Causes] | None = None
        self._longest: list[tuple[float, int, FixOutage]] = []  # A heap.

    def add(self, time_s: float, solution: Solution) -> None:
        """Take in an epoch, so many seconds after the first."""
        self._waiting.append((time_s, solution))
        if len(self._waiting) >= _WINDOW:
            self._learn_step()
            self._settle_oldest()

    def finish(self) -> list[FixOutage]:
        """Return the longest outages, in the order of time."""
        self._learn_step()
        while self._waiting:
            self._settle_oldest()
        self._close()
        return sorted((each for *_, each in self._longest), key=lambda each: each.start_s)

    def _learn_step(self) -> None:
        pairs = itertools.pairwise(time_s for time_s, _ in self._waiting)
        if steps_s := [later - earlier for earlier, later in pairs if later > earlier]:
            self._ahead_s = statistics.median_low(steps_s)

    def _settle_oldest(self) -> None:
        time_s, solution = self._waiting.popleft()
        usual_s = max(self._ahead_s, statistics.median_low(self._steps_s or [0.0]))
        step_s = max(self._waiting[0][0] - time_s, 0.0) if self._waiting else usual_s
        own_s = usual_s if step_s > _GAP_STEPS * usual_s else step_s
        self._steps_s.append(step_s)
        self.duration_s += step_s
        self.trace.add(time_s, solution, own_s, step_s - own_s)
        for text in solution.warnings:
            self.warnings.add("warning", text, own_s)
        if solution.fixed:
            self._close()
        else:
            self._lose(time_s, solution.status.value, solution.reason, own_s)
        if own_s < step_s:
            self._lose(time_s + own_s, GAP, _GAP_REASON, step_s - own_s)

    def _lose(self, time_s: float, status: str, reason: str, duration_s: float) -> None:
        self._open = self._open or (time_s, Causes())
        for causes in self._open[1], self.causes:
            causes.add(status, reason, duration_s)

    def _close(self) -> None:
        if self._open is None:
            return
        start_s, causes, self._open = self._open[0], self._open[1].ranked(), None
        outage = FixOutage(start_s, sum(each.duration_s for each in causes), causes)
        self.count += 1
        keep = heapq.heappush if len(self._longest) < _MAX_OUTAGES else heapq.heappushpop
        keep(self._longest, (outage.duration_s, -self.count, outage))
