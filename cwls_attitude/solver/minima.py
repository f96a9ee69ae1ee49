"""Lists of local minima."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwls_attitude.solver.arrays import Bools, Floats, Ints, dots
from cwls_attitude.solver.problem import Problem

REWRAPS = 4  # The most rounds of refining and wrapping again.
_SAME_POINT_M = 0.03  # Minima with equal integers are one answer if they lie this close.


class Candidates(NamedTuple):
    """Points (n, 3A), their integers (n, M) and their costs (n,)."""

    points_m: Floats
    integers: Floats
    cost: Floats

    def select(self, which: Bools | Ints | slice) -> Candidates:
        """Return some of the candidates."""
        return Candidates(self.points_m[which], self.integers[which], self.cost[which])


@dataclass(frozen=True, eq=False)
class Minima:
    """A search's distinct minima, best first. All others cost more than `ceiling`.

    That holds only if `complete`; otherwise the work limit was reached.
    """

    candidates: Candidates
    ceiling: float
    complete: bool

    @property
    def probability(self) -> float:
        """The best minimum's share of exp(-cost / 2); zero if the search was cut short."""
        cost = self.candidates.cost
        return float(1 / np.exp((cost[0] - cost) / 2).sum()) if self.complete else 0.0


def fingerprints(integers: Floats) -> Ints:
    """Return one number for each row of integers, equal for equal rows and else almost never."""
    odd = np.full(integers.shape[1], 0x2545F4914F6CDD1D, dtype=np.int64).cumprod()
    return np.asarray(integers.astype(np.int64) @ odd)


def distinct(problem: Problem, lists: Sequence[Candidates]) -> Candidates:
    """Merge lists into one, best first, that holds each minimum once."""
    if not lists:
        rows, size = problem.phase.design.shape
        return Candidates(np.zeros((0, size)), np.zeros((0, rows)), np.zeros(0))
    found = (
        lists[0] if len(lists) == 1 else Candidates(*map(np.concatenate, zip(*lists, strict=True)))
    )
    if len(found.cost) < 2:
        return found
    marks = fingerprints(found.integers)
    order = np.lexsort((found.cost, marks))
    marks, points_m = marks[order], found.points_m[order]
    apart = np.ones(len(order), dtype=bool)
    for other in (marks.searchsorted(marks), np.arange(len(order)) - 1):
        step_m = points_m - points_m[other]
        apart &= dots(step_m, step_m) > _SAME_POINT_M**2
    keep = order[apart | np.append(True, marks[1:] != marks[:-1])]
    return found.select(keep[found.cost[keep].argsort()])
