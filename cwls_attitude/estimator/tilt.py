"""The optional prior that the platform stands about level."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.problem import Problem
from cwls_attitude.solver.rotations import rotations_of

_CAPSIZED = 0.002  # The chance that the prior does not hold at all.


def tilt_sigma_rad(sigma_deg: float) -> float:
    """Return the prior's sigma. It is never below the error of a measured tilt."""
    return math.radians(max(sigma_deg, 0.5))


def tilt_odds(problem: Problem, points_m: Floats, sigma_deg: float) -> Floats:
    """Return how much likelier each point is than with every attitude equally likely."""
    if not sigma_deg or not len(points_m):
        return np.ones(len(points_m))
    sigma_rad = tilt_sigma_rad(sigma_deg)
    tilt_rad = np.arccos(np.clip(rotations_of(problem, points_m)[:, 2, 2], -1.0, 1.0))
    peak = 2 / sigma_rad**2 if problem.angles == 3 else math.sqrt(2 / math.pi) / sigma_rad
    return np.asarray(_CAPSIZED + peak * np.exp(-0.5 * (tilt_rad / sigma_rad) ** 2))
