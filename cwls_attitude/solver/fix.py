"""The solver's public face: one epoch's arrays in, an attitude out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cwls_attitude.solver.arrays import Floats, Ints, inverse
from cwls_attitude.solver.minima import lowest_minima
from cwls_attitude.solver.problem import Differences, Problem
from cwls_attitude.solver.rotations import level_rotations, placed

DEFAULT_WORK_LIMIT = 1_000_000


@dataclass(frozen=True, eq=False)
class Fix:
    """The lowest minimum of the C-WLS cost.

    `rotation` (3, 3) turns the body frame into the reference frame. For antennas in one line it is
    the one closest to level, the reference frame's z being up. `baselines` (3, A) are in the
    reference frame, in metres. `ambiguities` (S, A) is 0 where the phase is missing.
    `covariance_rad2` (3, 3) is that of a small error turn about the reference frame's axes; a turn
    about the line of collinear antennas has the variance of an unknown angle.

    `probability` is this minimum's share of exp(-cost / 2) among the `minima` distinct ones found.
    It trusts the covariances, and is no test of fit. If the work limit was reached, `complete` is
    false and the probability is 0.
    """

    rotation: Floats
    baselines: Floats
    ambiguities: Ints
    cost: float
    probability: float
    covariance_rad2: Floats
    minima: int
    complete: bool


def solve(
    design: ArrayLike,
    phase_cycles: ArrayLike,
    code_cycles: ArrayLike | None,
    baselines_body_m: ArrayLike,
    phase_cov: ArrayLike,
    code_cov: ArrayLike | None = None,
    *,
    work_limit: int = DEFAULT_WORK_LIMIT,
) -> Fix:
    """Find R in `phase = design @ R @ baselines_body_m + ambiguities + noise`.

    For S differences and A baselines, `design` is (S, 3) in cycles a metre, phase and code are
    (S, A) with NaN for a missing entry, and `baselines_body_m` is (3, A). The covariances are
    (AS, AS) in cycles², baseline after baseline. Code may be None. `work_limit` caps the crossings
    that a search examines. Arrays that do not fit this description raise ValueError.
    """
    problem = _problem_of(design, phase_cycles, code_cycles, baselines_body_m, phase_cov, code_cov)
    rotations, costs, complete = lowest_minima(problem, work_limit)
    best = rotations[:1]
    if problem.line is not None:
        best = level_rotations(problem.line, best @ problem.line)
    point_m = placed(best, problem.body_m)
    given = np.asarray(phase_cycles, dtype=float).reshape(-1, len(problem.body_m)).T
    present = np.isfinite(given)
    ambiguities = np.zeros(given.shape, dtype=np.int64)
    ambiguities[present] = problem.integers_at(point_m)[0] + np.rint(given[present])
    return Fix(
        rotation=best[0],
        baselines=point_m.reshape(-1, 3).T,
        ambiguities=ambiguities.T,
        cost=max(float(costs[0]), 0.0),
        probability=float(complete / np.exp((costs[0] - costs) / 2).sum()),
        covariance_rad2=inverse(problem.turn_information(point_m)[0]),
        minima=len(costs),
        complete=complete,
    )


def _problem_of(
    design: ArrayLike,
    phase_cycles: ArrayLike,
    code_cycles: ArrayLike | None,
    baselines_body_m: ArrayLike,
    phase_cov: ArrayLike,
    code_cov: ArrayLike | None,
) -> Problem:
    """Check the arguments of `solve` and return their problem, less the phases' whole cycles."""
    body_m = np.asarray(baselines_body_m, dtype=float)
    body_m = body_m[:, None] if body_m.ndim == 1 else body_m
    if body_m.ndim != 2 or len(body_m) != 3 or not body_m.size:
        raise ValueError(f"baselines_body_m: expected shape (3, A), got {body_m.shape}")
    if not np.isfinite(body_m).all() or not body_m.any(axis=0).all():
        raise ValueError("baselines_body_m: expected finite baselines of non-zero length")
    geometry = np.asarray(design, dtype=float)
    if geometry.ndim != 2 or geometry.shape[1] != 3:
        raise ValueError(f"design: expected shape (S, 3), got {geometry.shape}")
    if not np.isfinite(geometry).all():
        raise ValueError("design: expected finite numbers")
    phase = _rows("phase", geometry, phase_cycles, phase_cov, body_m.shape[1])
    if not len(phase.cycles):
        raise ValueError("phase_cycles: expected at least one measurement, got none")
    code = None
    if code_cycles is not None:
        code = _rows("code", geometry, code_cycles, code_cov, body_m.shape[1])
    return Problem(phase._replace(cycles=phase.cycles - np.rint(phase.cycles)), code, body_m.T)


def _rows(
    kind: str, design: Floats, cycles: ArrayLike, cov: ArrayLike | None, count: int
) -> Differences:
    values, shape = np.asarray(cycles, dtype=float), (len(design), count)
    if values.shape != shape and (count, values.shape) != (1, shape[:1]):
        raise ValueError(f"{kind}_cycles: expected shape {shape}, got {values.shape}")
    covariance = np.asarray(cov, dtype=float)
    if covariance.shape != (values.size, values.size):
        got = None if cov is None else covariance.shape
        raise ValueError(f"{kind}_cov: expected shape {(values.size, values.size)}, got {got}")
    values = values.T.ravel()
    present = np.flatnonzero(np.isfinite(values))
    if len(present) < len(values):
        covariance = covariance[present][:, present]
    if not _is_covariance(covariance):
        raise ValueError(f"{kind}_cov: expected a symmetric, positive definite matrix")
    baseline, row = np.divmod(present, max(len(design), 1))
    return Differences(design[row], values[present], covariance, baseline)


def _is_covariance(matrix: Floats) -> bool:
    size = np.abs(matrix).max(initial=0.0)
    if not np.isfinite(size) or np.abs(matrix - matrix.T).max(initial=0.0) > 1e-6 * size:
        return False
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
