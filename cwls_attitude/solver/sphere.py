"""The minima of the cost for one baseline, on the sphere of its length."""

from __future__ import annotations

import numpy as np

from cwls_attitude.solver.arrays import Floats, Ints, dots
from cwls_attitude.solver.effort import Effort
from cwls_attitude.solver.lattice import integer_sets, near_sphere
from cwls_attitude.solver.minima import REWRAPS, Candidates, distinct
from cwls_attitude.solver.problem import Problem

_NEWTON_STEPS = 30


def sphere_minima(problem: Problem, effort: Effort) -> Candidates:
    """Return the distinct minima that pass the gate."""
    gate = effort.gate(problem.freedom)
    return settle_on_sphere(problem, integer_sets(problem, effort), gate)


def settle_on_sphere(problem: Problem, integers: Floats, gate: float) -> Candidates:
    """Refine each set of integers, and wrap again until they agree with their points."""
    length_m = float(problem.lengths_m[0])
    found = []
    for attempt in range(REWRAPS):
        free_m, free_cost = problem.free_fit(integers)
        allowance = gate - free_cost
        near = near_sphere(free_m, problem.covariance_m2, allowance, length_m)
        if not near.any():
            break
        source, points_m = onto_sphere(free_m[near], problem.information, length_m, gate)
        integers = integers[near][source]
        wrapped = problem.integers_at(points_m)
        settled = (wrapped == integers).all(axis=1) | (attempt == REWRAPS - 1)
        cost = problem.cost(points_m, wrapped)
        found.append(Candidates(points_m, wrapped, cost).select(settled & (cost <= gate)))
        if settled.all():
            break
        integers = wrapped[~settled]
    return distinct(problem, found)


def onto_sphere(
    free_m: Floats, information: Floats, length_m: float, gate: float
) -> tuple[Ints, Floats]:
    """Return the points of the sphere nearest to the free points, in the metric `information`.

    Where the weakest axis is weak enough there is a second local minimum, mirrored along it. The
    first result gives the free point that each point came from.
    """
    strengths, axes = np.linalg.eigh(information)
    free = free_m @ axes / length_m
    free[:, 0] = np.copysign(np.maximum(np.abs(free[:, 0]), 1e-9), free[:, 0])
    pulls, gaps = free * strengths, strengths - strengths[0]
    points = _secular_root(pulls, gaps, (np.abs(pulls) - gaps).max(axis=1))
    source = np.arange(len(free))

    others = pulls[:, 1:] / np.maximum(gaps[1:], 1e-9 * strengths[0])
    twins = np.flatnonzero(
        (dots(others, others) < 1) & (pulls[:, 0] * free[:, 0] * length_m**2 < gate)
    )
    if len(twins):
        with np.errstate(all="ignore"):
            mirrored = _secular_root(pulls[twins], gaps, -np.abs(pulls[twins, 0]))
        real = (np.abs(dots(mirrored, mirrored) - 1) < 1e-6) & (mirrored * free[twins] > 0)[:, 1]
        real &= mirrored[:, 0] * free[twins, 0] < 0
        source, points = np.append(source, twins[real]), np.concatenate([points, mirrored[real]])
    return source, points @ axes.T * (length_m / np.sqrt(dots(points, points)))[:, None]


def _secular_root(pulls: Floats, gaps: Floats, shift: Floats) -> Floats:
    """Find where `pulls / (gaps + shift)` has length one, by Newton's method from outside.

    The shift moves away from zero. If the length stops falling before it is one, the result is NaN.
    """
    for _ in range(_NEWTON_STEPS):
        divisor = gaps + shift[:, None]
        points: Floats = pulls / divisor
        square = dots(points, points)
        excess = np.sqrt(square) - 1
        if not np.count_nonzero(excess > 1e-8):
            break
        slope = dots(points, points / divisor)
        shift = np.where(slope * shift > 0, shift + excess * square / slope, np.nan)
    return points
