"""Settling one baseline's integers by the one thing that all epochs share: its length."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.calibration.candidates import REACH, SIGMAS_M, Candidates
from cwls_attitude.estimator.calibration.errors import STRONGER_DATA, CalibrationError
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.solver.arrays import dots, quadratic

_STEP_M = 0.003
_PEAK_M = 0.02
_BELL_STEPS = np.arange(-20, 21)
_LOG_LUCK = math.log(0.05)  # That an epoch's phases fit no baseline.
_LOG_VOID = math.log(0.1)  # That none in the whole recording do.
_LOG_SIGMA_PRIOR = -0.5 * (np.log(SIGMAS_M / 0.002) / 0.6) ** 2
_MAX_DOUBT = 1e-4
_MIN_EPOCH_PROBABILITY = 0.95


class Fix(NamedTuple):
    """An epoch's baseline with its integers settled, and the rows that it rests on."""

    rows: SingleDifferences
    point_enu_m: Floats
    cofactors: Floats
    sigma_m: float


def settle(
    epochs: Sequence[Candidates | None], scale_m: float, independent: float, pair: str
) -> list[Fix | None]:
    """Return each epoch's fix, where it has one. Raises CalibrationError unless the length is sure.

    A wrong candidate lasts as long as the multipath that favours it, so all the epochs together
    count as only `independent` ones. `pair` names the two antennas.
    """
    lengths_m = np.arange(1, REACH * scale_m / _STEP_M) * _STEP_M
    found = [each for each in epochs if each is not None]
    log_joint = np.zeros((len(lengths_m), len(SIGMAS_M)))
    for each in found:
        log_joint += _log_likelihood(each, lengths_m, scale_m)
    log_joint += (len(epochs) - len(found)) * _LOG_LUCK
    log_joint *= independent / len(epochs)
    log_joint += _LOG_SIGMA_PRIOR - np.logaddexp.reduce(_LOG_SIGMA_PRIOR) - math.log(len(lengths_m))

    log_posterior = np.logaddexp.reduce(log_joint, axis=1)
    best = int(log_posterior.argmax())
    near = np.abs(lengths_m - lengths_m[best]) <= _PEAK_M
    log_rivals = np.logaddexp.reduce(log_posterior[~near], initial=_LOG_VOID)
    if log_rivals - np.logaddexp.reduce(log_posterior[near]) > math.log(_MAX_DOUBT):
        raise CalibrationError(
            f"the phases do not settle the distance between {pair}",
            f"{STRONGER_DATA}; check that neither antenna can move on the rig",
        )
    noise = int(log_joint[best].argmax())
    length_m = float(lengths_m[best])
    return [_fix(each, length_m, noise, scale_m) if each else None for each in epochs]


def _log_likelihood(epoch: Candidates, lengths_m: Floats, scale_m: float) -> Floats:
    """Return the log odds (lengths, K) of one epoch against random phases."""
    own_m = np.linalg.norm(epoch.points_enu_m, axis=1)
    cells = np.rint(own_m / _STEP_M).astype(np.int64)[:, None] - 1 + _BELL_STEPS
    inside = (cells >= 0) & (cells < len(lengths_m))
    log_odds = _log_odds_at(epoch, lengths_m.take(cells, mode="clip"), scale_m)
    total = np.tile(np.logaddexp(epoch.log_rest, _LOG_LUCK), (len(lengths_m), 1))
    np.logaddexp.at(total, cells[inside], log_odds[inside])
    return total


def _log_odds_at(epoch: Candidates, lengths_m: Floats, scale_m: float) -> Floats:
    """Return the log odds (n, m, K) if the length is each of (n, m), in an unknown direction."""
    square_m2 = dots(epoch.points_enu_m, epoch.points_enu_m) + 1e-12
    along = quadratic(epoch.points_enu_m, epoch.cofactors) / square_m2
    variance_m2 = (np.outer(along, SIGMAS_M**2) + _STEP_M**2)[:, None]
    apart_m = (lengths_m - np.sqrt(square_m2)[:, None])[..., None]
    log_bell = -0.5 * (apart_m**2 / variance_m2 + np.log(2 * np.pi * variance_m2))
    relative = np.maximum(lengths_m, 0.1)[..., None] / scale_m
    log_searched = np.log(math.sqrt(2 / math.pi) * relative**2 / scale_m) - relative**2 / 2
    return np.asarray(epoch.log_odds[:, None] + log_bell - log_searched)


def _fix(epoch: Candidates, length_m: float, noise: int, scale_m: float) -> Fix | None:
    lengths_m = np.full((len(epoch.points_enu_m), 1), length_m)
    log_odds = _log_odds_at(epoch, lengths_m, scale_m)[:, 0, noise]
    best = int(log_odds.argmax())
    log_total = np.logaddexp.reduce([*log_odds, epoch.log_rest[noise], _LOG_LUCK])
    if log_odds[best] - log_total < math.log(_MIN_EPOCH_PROBABILITY):
        return None
    point_m = epoch.points_enu_m[best]
    sigma_m = SIGMAS_M[noise] * math.sqrt(point_m @ epoch.cofactors @ point_m) / length_m
    if abs(np.linalg.norm(point_m) - length_m) > 4 * math.hypot(sigma_m, _STEP_M):
        return None  # The phases are sure of another length.
    return Fix(epoch.rows, point_m, epoch.cofactors, float(epoch.sigmas_m[best]))
