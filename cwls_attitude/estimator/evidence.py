"""How much better than chance each candidate explains an epoch.

The unit is the likelihood of random phases. In it, all wrong candidates together are expected to
have a likelihood of one, so a candidate that stands far above one is no accident.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.model import Model
from cwls_attitude.estimator.noise import SIGMAS_M
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import inverse
from cwls_attitude.solver.minima import Minima
from cwls_attitude.solver.problem import UNKNOWN_ANGLE_VARIANCE_RAD2, Problem

_CELL_M = 0.2  # About the distance between neighbouring sets of integers.
_MAX_LOG = 500.0
_NO_LUCK_ROWS, _NO_LUCK_SIGMA_M = 14, 0.003  # So many phases do not fit so well by chance.


@dataclass(frozen=True, eq=False)
class Evidence:
    """Likelihoods for each of `SIGMAS_M`, with every attitude equally likely beforehand.

    `listed` (n, K) is each candidate's part, `unlisted` (K,) that expected of all dearer minima.
    Both are in units of `exp(log_unit)`, to stay within floating point. `cells` is about how many
    sets of integers the code leaves open.
    """

    listed: Floats
    unlisted: Floats
    log_unit: float
    cells: float

    @property
    def void(self) -> float:
        """The likelihood of random phases."""
        return math.exp(-min(self.log_unit, _MAX_LOG))


def weigh(model: Model, minima: Minima, code_freedom: float) -> Evidence:
    """Integrate the likelihood around each minimum by Laplace's method."""
    problem, found = model.problem, minima.candidates
    freedom = max(len(problem.phase.cycles) - problem.angles, 1)
    ratio = SIGMAS_M / model.phase_sigma_m
    unlisted = _chi_square_tail(minima.ceiling / ratio**2, freedom)
    if not len(found.cost):
        return Evidence(np.zeros((0, len(ratio))), unlisted, 0.0, 1.0)

    code_cost = problem.prior_cost(found.points_m)
    log_open = _log_open_share(problem, found.points_m[:1])
    own = _log_share(problem, problem.turn_information(found.points_m)) - log_open
    own += _log_code_ratio(problem, code_cost, code_freedom)
    log_listed = np.outer(code_cost - found.cost, 0.5 / ratio**2)
    log_listed += own[:, None] + (model.log_peak - freedom * np.log(ratio))
    log_unit = max(float(log_listed.max()), 0.0)
    cells = _volume(problem) * (problem.lengths_m.max() / _CELL_M) ** problem.angles
    return Evidence(
        np.exp(log_listed - log_unit),
        unlisted * math.exp(-log_unit),
        log_unit,
        max(cells * math.exp(log_open), 1.0),
    )


def lucky_baselines(
    model: Model, point_m: Floats, sigma_m: float, log_chances: tuple[float, ...]
) -> float:
    """Return the likelihood that one baseline's phases are random, over that of their fit.

    Well-measured baselines make the joint evidence huge, and would vouch for a poor one.
    `log_chances` is the prior of the faults that each baseline was relieved of.
    """
    problem, luck = model.problem, 0.0
    ratio = sigma_m / model.phase_sigma_m
    counts = np.bincount(problem.phase.baseline)
    for index, count in enumerate(counts.tolist()):
        log_chance = log_chances[index] if log_chances else 0.0
        if count >= _NO_LUCK_ROWS - log_chance and sigma_m < _NO_LUCK_SIGMA_M:
            continue
        phase = problem.part([index]).phase
        residual = phase.cycles - phase.design @ point_m[3 * index : 3 * index + 3]
        residual -= np.rint(residual)
        log_size = np.linalg.slogdet(2 * np.pi * ratio**2 * phase.covariance)[1]
        log_luck = (residual @ phase.weight @ residual / ratio**2 + log_size) / 2 - log_chance
        if np.count_nonzero(np.delete(counts, index) >= 5) < problem.angles - 1:
            # The others leave a turn open, which this baseline is free to choose.
            turn_rad2 = inverse(problem.turn_information(point_m[None])[0]).trace() * ratio**2
            log_luck += 0.5 * math.log(2 * math.pi / turn_rad2)
        luck += math.exp(min(log_luck, _MAX_LOG))
    return luck


def _volume(problem: Problem) -> float:
    """Return the size of the set of all attitudes: a sphere's area, or the rotations' volume."""
    return 4 * math.pi if problem.angles == 2 else 8 * math.pi**2


def _log_share(problem: Problem, information: Floats) -> Floats:
    """Return the log of the share of all attitudes that a Gaussian of this information covers."""
    unseen = UNKNOWN_ANGLE_VARIANCE_RAD2 ** (3 - problem.angles)
    determinant = np.maximum(np.linalg.det(information) * unseen, 1e-300)
    whole = (2 * math.pi) ** problem.angles / _volume(problem) ** 2
    return np.asarray(np.minimum(0.5 * np.log(whole / determinant), 0.0))


def _log_open_share(problem: Problem, point_m: Floats) -> float:
    """Return the log of the share of all attitudes that the code leaves open."""
    lengths_term = np.diag(problem.lengths_m.repeat(3) ** -2)
    information = problem.turn_information(point_m, problem.prior_information - lengths_term / 2)
    return float(_log_share(problem, information)[0])


def _log_code_ratio(problem: Problem, code_cost: Floats, freedom: float) -> Floats:
    """Compare each candidate's code cost with that of the code's own attitude, by Student's t."""
    size = len(problem.prior_mean_m)
    own_best = min(float(code_cost.min()), size - problem.angles + size / 3)
    return np.asarray(-(freedom + size) / 2 * np.log((freedom + code_cost) / (freedom + own_best)))


def _chi_square_tail(cost: Floats, freedom: int) -> Floats:
    """Return the chance of a cost above this, by Wilson and Hilferty's cube root."""
    spread = 2 / (9 * freedom)
    deviates = (np.cbrt(cost / freedom) - 1 + spread) / math.sqrt(2 * spread)
    return np.array([math.erfc(deviate) / 2 for deviate in deviates.tolist()])
