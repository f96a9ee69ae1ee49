"""The length that cable and receiver add to an antenna's phases, on a common clock."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cwls_attitude.calibration.errors import CalibrationError
from cwls_attitude.calibration.shape.baselines import BaselineFix
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import group_key

_MIN_STEADINESS = 0.85  # The length of the phases' mean pointer; a scatter of 0.09 cycles.
_MAX_DISAGREEMENT_M = 0.008  # The estimator takes a bias that is off by a little more as wrong.
_MIN_ROWS = 10  # Of one kind of signal; fewer do not show whether it is steady.
_PHASE_SIGMA_M, _CODE_SIGMA_M = 0.001, 0.5  # How far a band's own delays may lie from the bias.
_SEARCH_M = np.arange(-8 * _CODE_SIGMA_M, 8 * _CODE_SIGMA_M, _PHASE_SIGMA_M / 5)
_REMEDY = "set common_clock to false"


def line_bias_m(fixes: Sequence[BaselineFix], pair: str) -> float:
    """Return the one bias that fits all signals, or raise CalibrationError.

    Phases tell it only up to whole cycles of every band; of the values that fit, the code chooses.
    """
    pointers, wavelengths_m = _mean_pointers(fixes)
    if np.abs(pointers).min() < _MIN_STEADINESS:
        raise CalibrationError(
            f"the phases of {pair} drift against each other, so they share no clock", _REMEDY
        )
    code_m = [np.median(fix.phases.rows.code_m - _ranges_m(fix)) for fix in fixes]
    biases_m = float(np.median(code_m)) + _SEARCH_M
    cycles = np.angle(pointers) / (2 * np.pi) - biases_m[:, None] / wavelengths_m
    residual_m = (cycles - np.rint(cycles)) * wavelengths_m
    cost = (residual_m**2).mean(axis=1) / _PHASE_SIGMA_M**2 + (_SEARCH_M / _CODE_SIGMA_M) ** 2
    worst_m = np.abs(residual_m).max(axis=1)
    if worst_m.min() > _MAX_DISAGREEMENT_M:
        raise CalibrationError(
            f"no one line bias between {pair} fits all bands and systems (they disagree by "
            f"{worst_m.min() * 1e3:.0f} mm)",
            f"{_REMEDY}, or use fewer `bands` and `systems`",
        )
    return float(biases_m[np.where(worst_m <= _MAX_DISAGREEMENT_M, cost, np.inf).argmin()])


def _ranges_m(fix: BaselineFix) -> Floats:
    return np.asarray(fix.phases.geometry.design @ fix.fit.points_m)


def _mean_pointers(fixes: Sequence[BaselineFix]) -> tuple[NDArray[np.complex128], Floats]:
    """Return each kind of signal's mean of exp(2 pi i residual), and its wavelength."""
    kind = group_key(np.concatenate([fix.phases.rows.key for fix in fixes]))
    wavelengths_m = np.concatenate([fix.phases.errors.span_m for fix in fixes])
    cycles = np.concatenate([fix.phases.cycles for fix in fixes])
    cycles -= np.concatenate([_ranges_m(fix) for fix in fixes]) / wavelengths_m
    inlier = np.concatenate([fix.fit.inlier for fix in fixes]) > 0.5
    kind, wavelengths_m, cycles = kind[inlier], wavelengths_m[inlier], cycles[inlier]
    _, firsts, counts = np.unique(kind, return_index=True, return_counts=True)
    firsts = firsts[counts >= _MIN_ROWS]
    pointers = [np.exp(2j * np.pi * cycles[kind == kind[first]]).mean() for first in firsts]
    return np.array(pointers), wavelengths_m[firsts]
