"""Surveys of one baseline of which nothing is known, not even the length."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from cwls_attitude.calibration.correlation import independent_count
from cwls_attitude.calibration.errors import not_one_rig
from cwls_attitude.calibration.shape.length import LengthEvidence
from cwls_attitude.calibration.shape.samples import Sample, elapsed_s
from cwls_attitude.estimator.ambiguities.circles import free_crossings, likeliest
from cwls_attitude.estimator.ambiguities.search import start_count
from cwls_attitude.estimator.integrity.survey import STEP_M, UNLISTED, Survey
from cwls_attitude.estimator.likelihood.noise import CORRELATION_S, novelty
from cwls_attitude.estimator.measurements.phases import Weighting
from cwls_attitude.estimator.settings import MAX_SEPARATION_M, Settings
from cwls_attitude.estimator.solution import NoFix
from cwls_attitude.gnss.arrays import Floats

_ANY_LENGTH_M = 1000.0  # Wide enough for the code to show that two antennas are not of one rig.
_CODE_SIGMAS = 3.0  # Of one epoch: code multipath lasts, so the median is little better.
# Chance fits grow with the cube of the length, and would crowd a short baseline off one long list.
_FIRST_SHELL_M, _SHELL_RATIO = 1.5, 1.5
_FIRST_EPOCHS = 20  # Enough to find the length and the noise; each shell costs as many searches.
_NOISY_SIGMA_M = 0.006  # That of a cheap antenna among reflections.
_CERTAIN_DOUBT = 1e-8  # Below it, the search ends early.
_NEAR_M = 0.4  # Two cycles: the rivals that last longest lie this close to the true length.
_OVERLAP_M = 0.1  # A crossing may lie this far from the maximum that it leads to.
_WORK_LIMIT = 1_000_000  # Crossings in one epoch: all within 5 m, in some hundred megabytes.


class Surveys(NamedTuple):
    """Each sample's survey, if it has one; what they say of the length; and the likeliest."""

    epochs: list[Survey | None]
    evidence: LengthEvidence
    length_m: float


def survey_baseline(
    settings: Settings, samples: Sequence[Sample], pair: str, progress: Callable[[float], None]
) -> Surveys:
    """Survey the samples of one baseline. `pair` names its two antennas.

    The noise can be learned only once the length is found, and a sigma that is far off hides the
    length. So unless the settings' sigma leaves no doubt, a noisy receiver's is tried as well.
    """
    settings = replace(settings, common_clock=False)  # The line biases are not known yet.
    count = independent_count(elapsed_s(samples), CORRELATION_S)
    first = _two_passes(settings, samples, pair, lambda share: progress(share / 2))
    if first.evidence.doubt(first.length_m, count) < _CERTAIN_DOUBT:
        return first
    settings = replace(settings, phase_sigma_m=_NOISY_SIGMA_M)
    second = _two_passes(settings, samples, pair, lambda share: progress((1 + share) / 2))
    return max(first, second, key=lambda each: each.evidence.log_odds(count))


def log_odds_at(survey: Survey, length_m: float) -> Floats:
    """Return each fit's log odds against random phases, if the baseline is this long."""
    fits = survey.candidates.fits
    return survey.log_evidence_at(np.array([length_m]), fits, fits.log_evidence)[:, 0]


def _two_passes(
    settings: Settings, samples: Sequence[Sample], pair: str, progress: Callable[[float], None]
) -> Surveys:
    """Seek the length in a few samples, shell by shell, and learn the noise there.

    Then survey all the samples near that length.
    """
    weighting, few = Weighting(settings), samples[:: math.ceil(len(samples) / _FIRST_EPOCHS)]
    shortest_m, longest_m = _code_limits_m(settings, few, pair)
    evidence = LengthEvidence(np.arange(STEP_M, longest_m, STEP_M))
    count = independent_count(elapsed_s(few), CORRELATION_S)
    for lengths_m in _shells(evidence.lengths_m, shortest_m):
        progress(0.0)
        surveys = [_survey(weighting, each, lengths_m) for each in few]
        evidence.enter(lengths_m, surveys)
        length_m = evidence.likeliest_m(count)
        if evidence.doubt(length_m, count) < _CERTAIN_DOUBT:
            break

    lengths_m = evidence.lengths_m[np.abs(evidence.lengths_m - length_m) < _NEAR_M]
    for sample, weight in zip(few, _novelties(few), strict=True):
        if survey := _survey(weighting, sample, lengths_m, weight):
            _learn(weighting, survey, length_m, weight)
    surveys = []
    for sample in samples:
        surveys.append(_survey(weighting, sample, lengths_m))
        progress(len(surveys) / len(samples))
    evidence.enter(lengths_m, surveys)
    return Surveys(surveys, evidence, evidence.likeliest_m(count))


def _shells(lengths_m: Floats, shortest_m: float) -> list[Floats]:
    """Split the lengths. Those too short for the code come last, as reflections can mislead it."""
    number = np.ceil(np.log(lengths_m / _FIRST_SHELL_M) / math.log(_SHELL_RATIO)).clip(0)
    shells = [lengths_m[number == each] for each in np.unique(number)]
    return sorted(shells, key=lambda shell: shell[-1] < shortest_m)


def _code_limits_m(settings: Settings, samples: Sequence[Sample], pair: str) -> tuple[float, float]:
    """Return the least and the greatest length that the code allows."""
    weighting = Weighting(settings)
    codes = [
        weighting.weigh(each.measured, _ANY_LENGTH_M, weight).code
        for each, weight in zip(samples, _novelties(samples), strict=True)
    ]
    length_m = float(np.median([np.linalg.norm(code.point_m) for code in codes]))
    sigma_m = math.sqrt(np.median([code.covariance_m2.trace() / 3 for code in codes]))
    reach_m = _CODE_SIGMAS * sigma_m + _NEAR_M
    if length_m - reach_m > MAX_SEPARATION_M:
        raise not_one_rig(pair, length_m)
    return length_m - reach_m, min(length_m + reach_m, MAX_SEPARATION_M + _NEAR_M)


def _survey(
    weighting: Weighting, sample: Sample, lengths_m: Floats, weight: float = 0.0
) -> Survey | None:
    """Search among these lengths. Return None if that is too much work, or nothing lies there."""
    weighting.forget_outliers()  # Those found at one length would count against all others.
    phases = weighting.weigh(sample.measured, lengths_m[-1], weight)
    ends_m = max(lengths_m[0] - _OVERLAP_M, 0.0), lengths_m[-1] + _OVERLAP_M
    try:
        crossings_m = free_crossings(phases, ends_m, _WORK_LIMIT)
    except NoFix:
        return None
    starts_m = likeliest(phases, crossings_m, start_count(phases))
    return Survey.of(phases, starts_m) if len(starts_m) else None


def _learn(weighting: Weighting, survey: Survey, length_m: float, weight: float) -> None:
    """Learn the noise from the fits of this length, as far as they are more than chance."""
    log_odds = log_odds_at(survey, length_m)
    weight *= softmax([logsumexp(log_odds), math.log(UNLISTED)])[0]
    weighting.learn(survey.phases, survey.candidates.fits, softmax(log_odds), weight)


def _novelties(samples: Sequence[Sample]) -> list[float]:
    return [1.0, *map(novelty, np.diff(elapsed_s(samples)))]
