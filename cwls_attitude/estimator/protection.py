"""The risk that right integers still give a wrong attitude, through noise or an unseen fault.

An error on all bands of one satellite looks like a range. Among few satellites the attitude takes
most of it up, and little is left in the residuals to give it away.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from cwls_attitude.estimator.faults import FAULT_CHANCE
from cwls_attitude.estimator.noise import SIGMAS_M
from cwls_attitude.estimator.solution import Exclusion
from cwls_attitude.estimator.trial import Trial
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.solver.arrays import inverse, skew

_FAULT_SIGMA_M = 0.1  # Whole cycles drop out, so larger errors look like these.
_NEGLIGIBLE = 1e-8

_erfc = np.vectorize(math.erfc, otypes=[float])


def shift_risk(trial: Trial, limit_m: float, exclusions: Iterable[Exclusion] = ()) -> float:
    """Return the probability that the likeliest candidate has a baseline over `limit_m` off.

    It is summed over the noise's sigma and over hypotheses: no fault, or a range error of one
    satellite at one antenna. Each is weighed by its prior and by how well it fits. The prior is
    not learned, since epochs that fit say nothing about faults that would not show. A satellite
    with a signal among the `exclusions` is as likely as not to be faulty on its others.
    """
    model, problem = trial.model, trial.model.problem
    if model.has_many_satellites:
        return 0.0
    levers_m = skew(trial.point_m.reshape(-1, 3))
    turn_rad2 = inverse(problem.turn_information(trial.point_m[None])[0])
    covariances_m2 = levers_m @ turn_rad2 @ levers_m.transpose(0, 2, 1)

    errors, satellites = _range_errors(model.singles)
    doubted = np.isin(satellites, [each.system << 8 | each.prn for each in exclusions])
    prior_odds = np.where(doubted, 1.0, FAULT_CHANCE / model.satellite_count)
    faults = model.combination(errors)
    weighted = problem.phase.weight @ faults
    pull = (problem.phase.design @ levers_m.reshape(-1, 3)).T @ weighted
    turns = turn_rad2 @ pull
    integers = trial.minima.candidates.integers[trial.best]
    residual = problem.phase.cycles - integers - problem.phase.design @ trial.point_m
    information = np.maximum((faults * weighted).sum(axis=0) - (pull * turns).sum(axis=0), 0.0)

    # Rows stand for the sigmas, columns for the faults.
    scale = (SIGMAS_M[:, None] / model.phase_sigma_m) ** 2
    variance_m2 = 1 / (information / scale + _FAULT_SIGMA_M**-2)
    error_m = variance_m2 * (residual @ weighted) / scale
    log_sound = np.log(trial.sigma_posterior + 1e-300)
    log_faulty = (error_m**2 / variance_m2 + np.log(variance_m2 / _FAULT_SIGMA_M**2)) / 2
    log_faulty += log_sound[:, None] + np.log(prior_odds)
    top = max(log_sound.max(), log_faulty.max())
    sound, faulty = np.exp(log_sound - top), np.exp(log_faulty - top)

    gain, along_m2 = _largest_shifts(levers_m @ turns, covariances_m2)
    spread_m = np.sqrt(gain**2 * variance_m2 + along_m2 * scale)
    widest_m = np.sqrt(np.linalg.eigvalsh(covariances_m2).max() * scale[:, 0])
    likely = faulty > _NEGLIGIBLE
    risk = sound @ _beyond(limit_m, np.zeros_like(widest_m), widest_m)
    risk += faulty[likely] @ _beyond(limit_m, (gain * error_m)[likely], spread_m[likely])
    return float(risk / (sound.sum() + faulty.sum()))


def _range_errors(singles: SingleDifferences) -> tuple[Floats, Ints]:
    """Return the cycles (rows, faults) of 1 m on each satellite at each antenna, and its ID."""
    names = [singles.antenna << 16 | singles.satellite_id]
    if len(singles.antennas) > 1:
        names.append(singles.satellite_id)  # The reference antenna's errors are in every baseline.
    hit = np.hstack([each[:, None] == np.unique(each) for each in names])
    return hit / singles.wavelength_m[:, None], singles.satellite_id[hit.argmax(axis=0)]


def _largest_shifts(shifts: Floats, covariances_m2: Floats) -> tuple[Floats, Floats]:
    """Return how far each fault moves the baseline it moves most, and the variance that way.

    `shifts` is (baselines, 3, faults), in metres for each metre of error.
    """
    squares = (shifts**2).sum(axis=1) + 1e-30
    along_m2 = (shifts * (covariances_m2 @ shifts)).sum(axis=1) / squares
    most = squares.argmax(axis=0), np.arange(squares.shape[1])
    return np.sqrt(squares[most]), along_m2[most]


def _beyond(limit_m: float, mean_m: Floats, sigma_m: Floats) -> Floats:
    """Return the chance that a Gaussian lies over `limit_m` from zero."""
    deviates = np.array([limit_m - mean_m, limit_m + mean_m]) / sigma_m
    return np.asarray(_erfc(deviates / math.sqrt(2)).sum(axis=0) / 2)
