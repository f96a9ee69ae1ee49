"""Surveys of one baseline of which nothing is known, not even the length."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cwls_attitude.calibration.correlation import independent_count
from cwls_attitude.calibration.errors import not_one_rig
from cwls_attitude.calibration.shape.length import LengthEvidence
from cwls_attitude.calibration.shape.samples import elapsed_s
from cwls_attitude.estimator.evidence import CORRELATION_S, samples_in
from cwls_attitude.estimator.settings import MAX_SEPARATION_M, Settings
from cwls_attitude.estimator.surveyor import BaselineSurvey, Surveyor
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.solver.survey import STEP_M

_CODE_SIGMAS = 3.0  # Of one epoch: code multipath lasts, so the median is little better.
# Chance fits grow with the cube of the length, and would crowd a short baseline off one long list.
_FIRST_SHELL_M, _SHELL_RATIO = 1.5, 1.5
_FIRST_EPOCHS = 20  # Enough to find the length and the noise; each shell costs as many searches.
_NOISY_SIGMA_M = 0.006  # That of a cheap antenna among reflections.
_CERTAIN_RISK = 1e-8  # Below it, the search ends early.
_NEAR_M = 0.4  # Two cycles: the rivals that last longest lie this close to the true length.


class Surveys(NamedTuple):
    """Each sample's survey, if it has one; what they say of the length; and the likeliest."""

    epochs: list[BaselineSurvey | None]
    evidence: LengthEvidence
    length_m: float


def survey_baseline(
    settings: Settings,
    samples: Sequence[Measurements],
    pair: str,
    progress: Callable[[float], None],
) -> Surveys:
    """Survey the samples of one baseline. `pair` names its two antennas.

    The noise can be learned only once the length is found, and a sigma that is far off hides the
    length. So unless the settings' sigma settles it, a noisy receiver's is tried as well.
    """
    settings = replace(settings, common_clock=False)  # The line biases are not known yet.
    count = independent_count(elapsed_s(samples), CORRELATION_S)
    first = _two_passes(settings, samples, pair, lambda share: progress(share / 2))
    if first.evidence.risk(first.length_m, count) < _CERTAIN_RISK:
        return first
    settings = replace(settings, phase_sigma_m=_NOISY_SIGMA_M)
    second = _two_passes(settings, samples, pair, lambda share: progress((1 + share) / 2))
    return max(first, second, key=lambda each: each.evidence.log_odds(count))


def _two_passes(
    settings: Settings,
    samples: Sequence[Measurements],
    pair: str,
    progress: Callable[[float], None],
) -> Surveys:
    """Seek the length in a few samples, shell by shell, and learn the noise there.

    Then survey all the samples near that length.
    """
    surveyor, few = Surveyor(settings), samples[:: math.ceil(len(samples) / _FIRST_EPOCHS)]
    shortest_m, longest_m = _code_limits_m(settings, few, pair)
    evidence = LengthEvidence(np.arange(STEP_M, longest_m, STEP_M))
    count = independent_count(elapsed_s(few), CORRELATION_S)
    for lengths_m in _shells(evidence.lengths_m, shortest_m):
        progress(0.0)
        surveys = [surveyor.survey(each, lengths_m) for each in few]
        evidence.enter(lengths_m, surveys)
        length_m = evidence.likeliest_m(count)
        if evidence.risk(length_m, count) < _CERTAIN_RISK:
            break

    lengths_m = evidence.lengths_m[np.abs(evidence.lengths_m - length_m) < _NEAR_M]
    for sample, new in zip(few, _new_samples(few), strict=True):
        if survey := surveyor.survey(sample, lengths_m, new):
            surveyor.learn(survey, length_m, new)
    surveys = []
    for sample in samples:
        surveys.append(surveyor.survey(sample, lengths_m))
        progress(len(surveys) / len(samples))
    evidence.enter(lengths_m, surveys)
    return Surveys(surveys, evidence, evidence.likeliest_m(count))


def _shells(lengths_m: Floats, shortest_m: float) -> list[Floats]:
    """Split the lengths. Those too short for the code come last, as reflections can mislead it."""
    number = np.ceil(np.log(lengths_m / _FIRST_SHELL_M) / math.log(_SHELL_RATIO)).clip(0)
    shells = [lengths_m[number == each] for each in np.unique(number)]
    return sorted(shells, key=lambda shell: shell[-1] < shortest_m)


def _code_limits_m(
    settings: Settings, samples: Sequence[Measurements], pair: str
) -> tuple[float, float]:
    """Return the least and the greatest length that the code allows."""
    surveyor = Surveyor(settings)
    codes = list(map(surveyor.code, samples, _new_samples(samples)))
    length_m = float(np.median([np.linalg.norm(code.point_m) for code in codes]))
    sigma_m = math.sqrt(np.median([code.covariance_m2.trace() / 3 for code in codes]))
    reach_m = _CODE_SIGMAS * sigma_m + _NEAR_M
    if length_m - reach_m > MAX_SEPARATION_M:
        raise not_one_rig(pair, length_m)
    return length_m - reach_m, min(length_m + reach_m, MAX_SEPARATION_M + _NEAR_M)


def _new_samples(samples: Sequence[Measurements]) -> list[float]:
    return [1.0, *map(samples_in, np.diff(elapsed_s(samples)))]
