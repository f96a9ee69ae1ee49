"""Settling a baseline's integers in each sample, by the length that the samples agree on."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from cwls_attitude.calibration.correlation import independent_count
from cwls_attitude.calibration.errors import FASTEN, STRONGER_DATA, CalibrationError
from cwls_attitude.calibration.shape.surveys import Surveys
from cwls_attitude.estimator.evidence import CORRELATION_S
from cwls_attitude.estimator.surveyor import BaselineSurvey, CarrierPhases
from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.solver.arrays import inverse
from cwls_attitude.solver.fits import Fits
from cwls_attitude.solver.priors import Flat
from cwls_attitude.solver.survey import STEP_M, UNLISTED

PARTS = 3  # The recording's beginning, middle and end must agree.
AGREEING_SIGMAS = 4.0  # Noise alone puts one epoch in 15,000 further off.

_MAX_RISK = 1e-4  # A tenth of what a single fix may have: all later fixes rest on this.
_TURN_M = 0.3  # A baseline's end that has moved this far makes a new test of the length.
_TURNING_SAMPLE_S = CORRELATION_S / 4  # Faults and multipath may stay, however the rig turns.
_AMPLE_SPARE = 6  # With fewer spare double differences, a wrong candidate fits for longer.
_MIN_PROBABILITY = 0.9  # Of an epoch's fix; a wrong one has the right length, and harms little.
_SAME_INTEGERS_M = 0.03  # Fits this close, by `Geometry.separation_m`, differ only in outliers.
_MIN_AGREEING_EPOCHS, _MIN_AGREEING_SHARE = 6, 0.25  # Under trees, most epochs are in doubt.
_MIN_CHANGE_EPOCHS, _MIN_CHANGE_SHARE = 3, 0.05  # Fewer in a row may be a passing fault.


class BaselineFix(NamedTuple):
    """An epoch's phases, and the fit that has the right integers. Its length is left free."""

    phases: CarrierPhases
    fit: Fits


def fix_baseline(surveys: Surveys, elapsed_s: Floats, pair: str) -> list[BaselineFix | None]:
    """Return each epoch's fix, where it has one. Raises CalibrationError unless the length is sure.

    `pair` names the two antennas.
    """
    fixes = [_fix(each, surveys.length_m) if each else None for each in surveys.epochs]
    if surveys.evidence.risk(surveys.length_m, _independent_tests(fixes, elapsed_s)) > _MAX_RISK:
        raise CalibrationError(
            f"the phases do not settle the distance between {pair}",
            f"{STRONGER_DATA}; check that neither antenna can move on the rig",
        )
    agrees = np.array([fix is not None for fix in fixes])
    dissents = [
        each is not None and each.is_sure and not _has_length(each.fit, surveys.length_m)
        for each in surveys.epochs
    ]
    check_agreement(agrees, np.array(dissents), f"distance between {pair}")
    return fixes


def check_agreement(agrees: Bools, sure: Bools, subject: str) -> None:
    """Raise CalibrationError unless enough epochs agree, and some in each part of the recording.

    An epoch that is `sure` of something else may be a fault; several in a row are a change.
    """
    dissents = ~agrees[agrees | sure]
    runs = (len(list(run)) for dissent, run in itertools.groupby(dissents) if dissent)
    if max(runs, default=0) >= max(_MIN_CHANGE_EPOCHS, _MIN_CHANGE_SHARE * len(agrees)):
        raise CalibrationError(f"the {subject} changed during the recording", FASTEN)
    needed = max(_MIN_AGREEING_SHARE * len(agrees), _MIN_AGREEING_EPOCHS)
    if sum(agrees) < needed or not all(map(any, np.array_split(agrees, PARTS))):
        raise CalibrationError(
            f"only {sum(agrees)} of {len(agrees)} epochs agree on the {subject}",
            f"check that no antenna can move on the rig; {STRONGER_DATA}",
        )


def lasting_share(fixes: Sequence[BaselineFix]) -> float:
    """Return the share of an epoch's variance that the mean over the epochs keeps.

    A satellite's lasting error hides in the fit, so this is a jackknife: how far the mean baseline
    moves, in an epoch's sigmas, when each satellite in turn is left out.
    """
    pulls: dict[int, Floats] = defaultdict(lambda: np.zeros(3))
    for phases, fit in fixes:
        _, first, member = phases.geometry.by.satellite
        one = Fits(*(np.asarray(array)[None] for array in fit))
        shifts_m = phases.mixture.without(Flat(), one, member.T > 0).points_m - fit.points_m
        for satellite, shift_m in zip(phases.rows.satellite_id[first], shifts_m, strict=True):
            pulls[satellite] += np.linalg.solve(fit.covariance_m2, shift_m)
    information = inverse(np.array([fix.fit.covariance_m2 for fix in fixes])).sum(axis=0)
    squares = sum(pull @ np.linalg.solve(information, pull) for pull in pulls.values())
    return min(float(squares) / (3 * len(fixes)), 1.0)


def _fix(survey: BaselineSurvey, length_m: float) -> BaselineFix | None:
    fits, log_odds = survey.candidates.fits, survey.log_odds_at(length_m)
    fit = fits.select(int(log_odds.argmax()))
    apart_m = survey.phases.geometry.separation_m(fits.points_m, fit.points_m[None])[:, 0]
    probabilities = softmax(np.append(log_odds, math.log(UNLISTED)))[:-1]
    is_sure = probabilities @ (apart_m < _SAME_INTEGERS_M) >= _MIN_PROBABILITY
    return BaselineFix(survey.phases, fit) if is_sure and _has_length(fit, length_m) else None


def _has_length(fit: Fits, length_m: float) -> bool:
    own_m = float(np.linalg.norm(fit.points_m))
    sigma_m = math.sqrt(fit.points_m @ fit.covariance_m2 @ fit.points_m) / own_m
    return abs(own_m - length_m) <= AGREEING_SIGMAS * math.hypot(sigma_m, STEP_M)


def _independent_tests(fixes: Sequence[BaselineFix | None], elapsed_s: Floats) -> float:
    """Return how many independent tests of the length these epochs are.

    A wrong candidate is the true one plus a vector that changes as slowly as the sky. So at rest it
    keeps its length for a while, but not through a turn of the rig.
    """
    found = [fix for fix in fixes if fix]
    if not found:
        return 1.0
    spare = np.median([fix.phases.rows.double_count for fix in found]) - 3
    sample_s = CORRELATION_S * _AMPLE_SPARE / float(np.clip(spare, 1, _AMPLE_SPARE))
    points_m = np.array([fix.fit.points_m for fix in found])
    alike = np.exp(-((cdist(points_m, points_m) / _TURN_M) ** 2)).clip(_TURNING_SAMPLE_S / sample_s)
    fixed_s = elapsed_s[[fix is not None for fix in fixes]]
    return max(independent_count(elapsed_s, sample_s), independent_count(fixed_s, sample_s, alike))
