"""An epoch's solution from those of a pass forwards in time and of a pass backwards."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cwls_attitude.estimator.resolver import Resolution
from cwls_attitude.estimator.solution import Solution, Status
from cwls_attitude.solver.geometry import SAME_CANDIDATE_M

_OVERRULED = (
    "later epochs speak for other integers than earlier ones did: give the antennas more sky"
)


def joined_solution(forward: Solution, backward: Solution, fit: Resolution | None) -> Solution:
    """Return an epoch's. The `fit` of `backward` has the evidence of both sides."""
    if fit and _share_against(forward, fit) > 0.5:
        status = Status.AMBIGUOUS
        return replace(forward, status=status, reason=_OVERRULED, attitude=None, probability=0.0)
    if forward.fixed or not backward.fixed or forward.status is Status.RIG_MISMATCH:
        return forward
    return replace(backward, warnings=tuple(dict.fromkeys(backward.warnings + forward.warnings)))


def _share_against(solution: Solution, fit: Resolution) -> float:
    """Return the probability of the candidates that are not a fix's, in the baselines it used."""
    if solution.attitude is None or (posterior := fit.posterior) is None:
        return 0.0
    is_used = np.repeat([each in solution.antennas for each in fit.measured.singles.antennas], 3)
    fixed_m = posterior.shape.placed(solution.attitude.enu_from_body[None])
    apart_m = posterior.phases.geometry.separation_m(
        posterior.fits.points_m * is_used, fixed_m * is_used
    )
    return float(posterior.probabilities.dot(apart_m[:, 0] > SAME_CANDIDATE_M))
