"""How far a baseline's end has moved between two epochs. Unbroken carriers need no integers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences, find_keys
from cwls_attitude.gnss.signals import strength
from cwls_attitude.solver.arrays import inverse

_SIGMA_M = 0.002  # Of a strong signal's change, as `phase_sigma_m`. Multipath cancels in it.
_USUAL_WEIGHT = 3  # That noise counts as so many residuals.
_SLIP_SIGMAS = 4.0
_JUMP_M = 0.03  # A smaller residual is noise, whatever the sigma: a slip is three times that.
_UNKNOWNS = 4  # The step and the clocks. One satellite more is needed to show a slip.
_UNSEEN_M = 10.0  # The sigma of a direction that the satellites do not span.
_UNSEEN_SLIP_M = 0.095  # Half a cycle of L1, the least that a receiver slips.


class PhaseChange(NamedTuple):
    """The step of a baseline's end in east, north and up, and its covariance."""

    step_enu_m: Floats
    covariance_m2: Floats


def fit_phase_change(now: SingleDifferences, before: SingleDifferences) -> PhaseChange | None:
    """Fit one baseline's rows, leaving out up to a third as slipped. None if that is not enough.

        phase now - phase before = -sight . step + clocks    (metres)

    The sky's own turn adds 0.15 mm a second for each metre of baseline, and is left in.
    """
    here, there = find_keys(now.key, before.key)
    is_unbroken = ~now.lock_lost[here]
    here, there = here[is_unbroken], there[is_unbroken]
    change_m = (now.phase_cycles[here] - before.phase_cycles[there]) * now.wavelength_m[here]
    weights = strength(now.cn0_dbhz[here]).min(axis=1) / _SIGMA_M**2
    weights /= 1 + 1 / np.maximum(now.sight_enu[here, 2], 0.1) ** 2
    satellites = now.satellite_id[here]
    for _ in range(len(here) // 3 + 1):
        if len(set(satellites[weights > 0].tolist())) <= _UNKNOWNS:
            break
        mean = weights / weights.sum()  # The clocks take up the means.
        design = mean.dot(now.sight_enu[here]) - now.sight_enu[here]
        relative_m = change_m - mean.dot(change_m)
        covariance_m2 = inverse((design.T * weights).dot(design) + np.eye(3) / _UNSEEN_M**2)
        gain = covariance_m2.dot(design.T * weights)
        step_m = gain.dot(relative_m)
        squares = weights * (relative_m - design.dot(step_m)) ** 2
        redundancy = np.maximum(1 - mean - (design * gain.T).sum(axis=1), 1e-9)
        worst = (squares / redundancy).argmax()
        if squares[worst] / redundancy[worst] < max(_SLIP_SIGMAS**2, weights[worst] * _JUMP_M**2):
            spare = np.count_nonzero(weights) - _UNKNOWNS
            scale = (squares.sum() + _USUAL_WEIGHT) / (spare + _USUAL_WEIGHT)
            # A slip of a row that the others hardly check would have gone into the step.
            hidden = gain[:, weights * redundancy * _UNSEEN_SLIP_M**2 < _SLIP_SIGMAS**2]
            slips_m2 = hidden.dot(hidden.T) * (_UNSEEN_SLIP_M / _SLIP_SIGMAS) ** 2
            return PhaseChange(step_m, scale * covariance_m2 + slips_m2)
        weights[worst] = 0.0
    return None
