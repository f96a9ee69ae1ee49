"""The sets of integers that put one baseline near its sphere.

One phase confines the baseline to a family of parallel circles. Two phases leave the crossings of
two families, and a third keeps those that lie near one of its own circles. Each further phase is
then predicted from those before it. All branches of a level are handled at once.
"""

from __future__ import annotations

import numpy as np

from cwls_attitude.solver.arrays import Bools, Floats, Ints, dots, quadratic
from cwls_attitude.solver.effort import Effort
from cwls_attitude.solver.problem import Problem

_MAX_LEVELS = 12
_NO_BRANCH_CYCLES = 0.12
_FEW_ROWS = 5  # So few leave many rivals, some with large residuals: branch on all.
_CHEAP_ROUNDING = 12_000  # Rounding this many numbers costs about as much as one more level.


def integer_sets(problem: Problem, effort: Effort) -> Floats:
    """Return the sets (n, M) that pass the gate."""
    tree = _Tree(problem, effort)
    while tree.needs_level():
        tree.branch()
    return problem.corrected(tree.rounded())


def near_sphere(
    points_m: Floats, covariance_m2: Floats, allowance: Floats, length_m: float
) -> Bools:
    """Tell which points may reach this length for a cost within their allowance."""
    room = np.maximum(allowance, 0.0)
    square_m2 = dots(points_m, points_m)
    reach_m2 = 2 * np.sqrt(np.abs(quadratic(points_m, covariance_m2)) * room)
    curve_m2 = covariance_m2.trace() * room
    return np.asarray(
        (square_m2 - reach_m2 <= length_m**2)
        & (square_m2 + reach_m2 + curve_m2 >= length_m**2)
        & (allowance >= 0)
    )


class _Tree:
    """The Gaussian of (baseline, ambiguities), conditioned on one more integer at each level.

    The covariance is the same for all branches. A branch's mean is `mean + surprises @ gains`.
    """

    def __init__(self, problem: Problem, effort: Effort) -> None:
        self.phase, self.effort = problem.phase, effort
        self.length_m = float(problem.lengths_m[0])
        lift = np.concatenate([np.eye(3), -self.phase.design])
        self.mean = np.concatenate([problem.prior_mean_m, problem.float_ambiguities])
        self.covariance = lift @ problem.prior_covariance_m2 @ lift.T
        self.covariance[3:, 3:] += self.phase.covariance
        self.safe_variance = problem.safe_sigma_cycles**2
        self.own_variance = 1 / self.phase.weight.diagonal()  # No other row can predict this.
        self.open = np.ones(len(self.phase.cycles), dtype=bool)
        self.gains = np.zeros((_MAX_LEVELS, len(self.mean)))
        self.surprises, self.cost = np.zeros((1, 0)), np.zeros(1)
        self.level = 0

    def needs_level(self) -> bool:
        if self.level == min(len(self.open), _MAX_LEVELS) or not len(self.cost):
            return False
        if len(self.open) <= _FEW_ROWS:
            return True
        worst = (self.covariance.diagonal()[3:] - self.own_variance).max() * self.effort.scale
        crowded = len(self.cost) * len(self.open) > _CHEAP_ROUNDING
        return bool(worst > self.safe_variance or crowded)

    def rounded(self) -> Floats:
        return np.asarray(np.rint(self.mean[3:] + self.surprises @ self.gains[: self.level, 3:]))

    def branch(self) -> None:
        row, level = self._next_row(), self.level
        column = self.covariance[3 + row].copy()
        variance = column[3 + row]
        self.gains[level] = column / variance
        self.covariance -= self.gains[level, :, None] * column
        self.open[row] = False

        gate = self.effort.gate(3 + max(level - 1, 0))
        centre = self.mean[3 + row] + self.surprises @ self.gains[:level, 3 + row]
        reach = np.sqrt(variance * (gate - self.cost))
        low, high = centre - reach, centre + reach
        if level <= 2:
            low, high = self._on_sphere(row, low, high, gate)
        if level == 2:
            low, high = self._at_crossings(centre, low, high, gate)
        parent, integer = self._integers_between(low, high)

        surprise = integer - centre[parent]
        self.cost = self.cost[parent] + surprise**2 / variance
        self.surprises = np.concatenate([self.surprises[parent], surprise[:, None]], axis=1)
        self.level += 1
        allowance = gate - self.cost
        keep = (
            near_sphere(self._points_m(), self.covariance[:3, :3], allowance, self.length_m)
            if level >= 2
            else allowance >= 0
        )
        self.cost, self.surprises = self.cost[keep], self.surprises[keep]

    def _next_row(self) -> int:
        """Take the row that pins the baseline best; after three, only if it does not branch."""
        variance = self.covariance.diagonal()[3:]
        choice = self.open
        if self.level >= 3:
            choice = choice & (variance * self.effort.scale < _NO_BRANCH_CYCLES**2)
            if len(self.cost) * len(self.open) > _CHEAP_ROUNDING or not choice.any():
                return int(np.where(self.open, variance, np.inf).argmin())
        return int((variance / self.phase.covariance.diagonal() * choice).argmax())

    def _points_m(self) -> Floats:
        return self.mean[:3] + self.surprises @ self.gains[: self.level, :3]

    def _on_sphere(self, row: int, low: Floats, high: Floats, gate: float) -> tuple[Floats, Floats]:
        """Keep the circles that lie on the sphere, or fall off it by no more than noise."""
        design, cycles = self.phase.design[row], self.phase.cycles[row]
        noise = (gate * self.phase.covariance[row, row]) ** 0.5
        span = (design @ design) ** 0.5 * self.length_m + noise
        return np.maximum(low, cycles - span), np.minimum(high, cycles + span)

    def _at_crossings(
        self, centre: Floats, low: Floats, high: Floats, gate: float
    ) -> tuple[Floats, Floats]:
        """Cut each interval to the two stretches where the line of two planes meets the sphere."""
        points_m, step_m = self._points_m(), self.gains[2, :3]
        step_m2 = max(float(step_m @ step_m), 1e-18)
        blur_m = np.sqrt(abs(self.covariance[:3, :3].trace()) * (gate - self.cost))
        along = points_m @ step_m / step_m2
        aside_m2 = dots(points_m, points_m) - along**2 * step_m2
        outer_m2 = (self.length_m + blur_m) ** 2 - aside_m2
        inner_m2 = np.maximum(self.length_m - blur_m, 0.0) ** 2 - aside_m2
        outer = np.sqrt(np.maximum(outer_m2, 0.0) / step_m2)
        inner = np.sqrt(np.maximum(inner_m2, 0.0) / step_m2) + 1e-9
        middle = centre - along
        lows = np.maximum(low, [middle - outer, middle + inner])
        highs = np.minimum(high, [middle - inner + 2e-9, middle + outer])
        return lows.ravel(), highs.ravel()

    def _integers_between(self, low: Floats, high: Floats) -> tuple[Ints, Floats]:
        """List the integers in each interval, with the branch that the interval belongs to."""
        first = np.ceil(low)
        counts = np.maximum(np.floor(high) - first + 1, 0).astype(np.int64)
        owner = np.arange(len(counts)) % len(self.cost)
        wanted = int(counts.sum())
        granted = self.effort.allow(wanted)
        if granted < wanted:
            order = np.argsort(self.cost[owner])
            before = np.cumsum(counts[order]) - counts[order]
            counts[order] = np.clip(granted - before, 0, counts[order])
        starts = first - (counts.cumsum() - counts)
        return owner.repeat(counts), starts.repeat(counts) + np.arange(granted)
