"""The stretches of a recording that have no fix, and their causes."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.report.gaps import GAP_REMEDY, GapFinder
from cwls_attitude.report.texts import Cause, Causes
from cwls_attitude.report.trace import GAP, Trace

_GAP_REASON = f"no antenna has any epoch: {GAP_REMEDY}"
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
        self._gaps = GapFinder()
        self._open: tuple[float, Causes] | None = None
        self._longest: list[tuple[float, int, FixOutage]] = []  # A heap.

    def add(self, time_s: float, solution: Solution) -> None:
        """Take in an epoch, so many seconds after the first."""
        for stretch in self._gaps.add(time_s, solution):
            self._settle(*stretch)

    def finish(self) -> list[FixOutage]:
        """Return the longest outages, in the order of time."""
        for stretch in self._gaps.finish():
            self._settle(*stretch)
        self._close()
        return sorted((each for *_, each in self._longest), key=lambda each: each.start_s)

    def _settle(self, time_s: float, solution: Solution, own_s: float, gap_s: float) -> None:
        self.duration_s += own_s + gap_s
        self.trace.add(time_s, solution, own_s, gap_s)
        for text in solution.warnings:
            self.warnings.add("warning", text, own_s)
        if solution.fixed:
            self._close()
        else:
            self._lose(time_s, solution.status.value, solution.reason, own_s)
        if gap_s:
            self._lose(time_s + own_s, GAP, _GAP_REASON, gap_s)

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
