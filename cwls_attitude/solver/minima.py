"""The lowest minima of the paper's cost, from the starting points that the estimator uses too."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.solver.arrays import IDENTITY, Floats, dots, inverse
from cwls_attitude.solver.circles import WorkLimit
from cwls_attitude.solver.fits import Errors
from cwls_attitude.solver.geometry import Geometry, Labels
from cwls_attitude.solver.phases import CodeFit, Phases
from cwls_attitude.solver.priors import Shape
from cwls_attitude.solver.problem import COLLINEAR_M, MARGIN, Problem
from cwls_attitude.solver.rotations import placed
from cwls_attitude.solver.search import search

_STARTS = 100, 300  # The most, for a line of antennas and for any other rig.
_SCORE_MARGIN = 6.0  # The lowest minimum's crossing is hardly ever further behind the best one.
_WIDER = 1, 4, 16  # Times both, for as long as the best minimum does not fit the noise.
_MISFIT_SIGMAS = 3.0  # Of the true minimum's cost.
_WAVELENGTH_M = 0.19  # The search's tolerances suit this one, so lengths are scaled to it.
_GRID_CYCLES = 4.0  # To a wavelength: of the planes that stand in where no phase sees an axis.
_NO_WEIGHT_CYCLES2 = 1e9
_SAME_POINT_M = 0.003  # Two descents to one minimum stop closer than this.


class Minima(NamedTuple):
    """Distinct rotations and their costs, best first; whether the work limit let all be seen."""

    rotations: Floats
    costs: Floats
    complete: bool


def lowest_minima(problem: Problem, work_limit: int) -> Minima:
    """Return the lowest minimum, however badly it fits, and those within the margin above it."""
    design = problem.phase.design
    stretch = _WAVELENGTH_M * math.sqrt(dots(design, design).mean()) or 1.0
    phases = _phases_of(problem, stretch)
    shape = Shape(stretch * problem.body_m, 1.0, stretch * COLLINEAR_M)
    freedom = max(len(design) - shape.angles, 0) + problem.body_m.size
    rotations, costs = IDENTITY[None], np.full(1, np.inf)
    for wider in _WIDER:
        count, margin = wider * _STARTS[shape.line is None], wider * _SCORE_MARGIN
        try:
            starts_m = search(phases, shape, work_limit, count, margin)
        except WorkLimit:
            starts_m = np.zeros(0)
        if not len(starts_m):
            return Minima(*problem.descend(rotations[:1]), False)
        starts = np.concatenate([shape.rotations(starts_m), rotations[np.isfinite(costs)]])
        rotations, costs = _distinct(problem, *problem.descend(starts))
        if costs[0] - problem.code_misfit <= freedom + _MISFIT_SIGMAS * math.sqrt(2 * freedom):
            break
    return Minima(rotations, costs, True)


def _phases_of(problem: Problem, stretch: float) -> Phases:
    """Return the rows as the search takes them: independent, and with a clock term a baseline.

    What a baseline's rows have in common becomes the variance of one more, their pivot.
    """
    design, cycles, covariance, baseline = problem.phase
    grid = _GRID_CYCLES / _WAVELENGTH_M * IDENTITY
    parts = []
    for index in range(len(problem.body_m)):
        own = baseline == index
        block, count = covariance[own][:, own], np.count_nonzero(own)
        variances, least = block.diagonal(), block.diagonal().min(initial=1.0)
        shared = (block.sum() - block.trace()) / max(count * (count - 1), 1)
        shared = min(max(shared, 0.1 * least), 0.9 * least)
        part = np.zeros((count + 4, 7))
        part[1:, :3], part[1:-3, 3] = np.vstack([design[own] / stretch, grid]), cycles[own]
        part[:, 4] = shared, *(variances - shared), *[_NO_WEIGHT_CYCLES2] * 3
        part[:, 5], part[:, 6] = index, np.arange(count + 4)
        parts.append(part)
    rows = np.concatenate(parts)
    baselines, satellites = rows[:, 5:].T.astype(np.int64)
    geometry = Geometry(-_WAVELENGTH_M * rows[:, :3], Labels(baselines, satellites, baselines))
    never = np.zeros(len(rows))
    errors = Errors(_WAVELENGTH_M**2 * rows[:, 4], never + _WAVELENGTH_M, never, never, np.inf, 0.0)
    information = problem.code_information / stretch**2
    code = CodeFit(stretch * problem.code_point_m, inverse(information), information)
    return Phases(geometry, rows[:, 3], errors, code)


def _distinct(problem: Problem, rotations: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Return each minimum within the margin once, best first."""
    near = costs.argsort()[: np.count_nonzero(costs <= costs.min() + MARGIN)]
    points_m = placed(rotations[near], problem.body_m)
    squares_m2 = dots(points_m, points_m)
    is_same = squares_m2[:, None] + squares_m2 - 2 * points_m @ points_m.T < _SAME_POINT_M**2
    kept = near[is_same.argmax(axis=0) == np.arange(len(near))]
    return rotations[kept], costs[kept]
