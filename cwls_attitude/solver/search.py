"""The search for the cost's lowest minima, sized to the problem."""

from __future__ import annotations

import numpy as np

from cwls_attitude.solver.arrays import Floats
from cwls_attitude.solver.effort import MARGIN, Effort
from cwls_attitude.solver.minima import Candidates, Minima, distinct
from cwls_attitude.solver.problem import Problem
from cwls_attitude.solver.rigid import RigidSearch, settle_on_rotations
from cwls_attitude.solver.rotations import placed, rotations_of
from cwls_attitude.solver.sphere import settle_on_sphere, sphere_minima

_MAX_WIDENINGS = 24
_CROWDED_PAIRINGS = 10_000
_CROWDED_MARGIN = 9.0  # Enough when the best is in doubt anyway: dearer minima add little.
_DOUBTFUL = 0.5


def minima_within_gate(problem: Problem, effort: Effort) -> Minima:
    """Return the minima that fit the noise model. There may be none."""
    gate = effort.gate(problem.freedom)
    if problem.line_body is None:
        return _rigid_minima(problem, effort, gate)
    if problem.body_m.shape[1] == 1:
        return Minima(sphere_minima(problem, effort), gate, effort.complete)
    line, spread = problem.along_line()
    found = _spread_out(problem, sphere_minima(line, effort), spread)
    return Minima(found.select(found.cost <= gate), gate, effort.complete)


def lowest_minima(problem: Problem, effort: Effort) -> Minima:
    """Return the lowest minimum, however badly it fits, and those within the margin above it."""
    best = None
    for _ in range(_MAX_WIDENINGS):
        minima = minima_within_gate(problem, effort)
        cost, gate = minima.candidates.cost, effort.gate(problem.freedom)
        if len(cost):
            best = minima
            if cost[0] + MARGIN <= gate or minima.ceiling < gate:
                return minima
        if not effort.complete and best is not None:
            break
        effort.scale *= (cost[0] + MARGIN + 1) / gate if len(cost) else 2.5
    if best is None:
        start_m = placed(np.eye(3)[None], problem.body_m)
        return Minima(refined_from(problem, start_m), 0.0, False)
    return Minima(best.candidates, best.ceiling, False)


def refined_from(problem: Problem, points_m: Floats) -> Candidates:
    """Return the local minima that refining and wrapping reach from these points (n, 3A)."""
    integers = problem.integers_at(points_m)
    if problem.line_body is None:
        return settle_on_rotations(problem, rotations_of(problem, points_m), integers, np.inf)
    if problem.body_m.shape[1] == 1:
        return settle_on_sphere(problem, integers, 1e300)
    line, spread = problem.along_line()
    return _spread_out(problem, settle_on_sphere(line, integers, 1e300), spread)


def _spread_out(problem: Problem, found: Candidates, spread: Floats) -> Candidates:
    points_m = found.points_m @ spread
    cost = problem.cost(points_m, found.integers)
    return distinct(problem, [Candidates(points_m, found.integers, cost)])


def _rigid_minima(problem: Problem, effort: Effort, gate: float) -> Minima:
    """In a crowd of minima, raise the ceiling only as far as the answer needs."""
    search = RigidSearch(problem, effort)
    if np.bincount(problem.phase.baseline).max() < 2:
        effort.complete = False  # No baseline has a crossing to start from.
    ceiling = gate
    if search.pairings > _CROWDED_PAIRINGS:
        ceiling = min(gate, effort.scale * (problem.freedom / 2 + _CROWDED_MARGIN))
    while True:
        minima = Minima(search.minima(ceiling), ceiling, effort.complete)
        cost = minima.candidates.cost
        if not len(cost):
            needed = 1.5 * ceiling
        else:
            needed = cost[0] + (_CROWDED_MARGIN if minima.probability < _DOUBTFUL else MARGIN)
        if needed <= ceiling or ceiling >= gate or not effort.complete:
            return minima
        ceiling = min(gate, needed + 1)
