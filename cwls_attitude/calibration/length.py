"""Settling one baseline's integers by the one thing that all epochs share: its length."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cwls_attitude.calibration.candidates import REACH, SIGMAS_M, Candidates
from cwls_attitude.calibration.errors import STRONGER_DATA, CalibrationError
from cwls_attitude.calibration.samples import independent_count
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
_TURN_M = 0.3  # A baseline's end that has moved this far makes a new test of the length.
_MAX_TURN_GAIN = 4.0
_MIN_EPOCH_PROBABILITY = 0.95


class Fix(NamedTuple):
    """An epoch's baseline with its integers settled, and the rows that it rests on."""

    rows: SingleDifferences
    point_enu_m: Floats
    cofactors: Floats
    sigma_m: float


def settle(
    epochs: Sequence[Candidates | None], elapsed_s: Floats, scale_m: float, pair: str
) -> list[Fix | None]:
    """Return each epoch's fix, where it has one. Raises CalibrationError unless the length is sure.

    `pair` names the two antennas.
    """
    lengths_m = np.arange(1, REACH * scale_m / _STEP_M) * _STEP_M
    log_mean = np.zeros((len(lengths_m), len(SIGMAS_M)))
    for each in epochs:
        log_mean += _log_likelihood(each, lengths_m, scale_m) if each else _LOG_LUCK
    log_mean /= len(epochs)
    log_prior = _LOG_SIGMA_PRIOR - np.logaddexp.reduce(_LOG_SIGMA_PRIOR) - math.log(len(lengths_m))

    likeliest = int((independent_count(elapsed_s) * log_mean + log_prior).argmax())
    cell, noise = divmod(likeliest, len(SIGMAS_M))
    length_m = float(lengths_m[cell])
    fixes = [_fix(each, length_m, noise, scale_m) if each else None for each in epochs]

    log_joint = _independent_votes(fixes, elapsed_s) * log_mean + log_prior
    log_posterior = np.logaddexp.reduce(log_joint, axis=1)
    near = np.abs(lengths_m - length_m) <= _PEAK_M
    log_rivals = np.logaddexp.reduce(log_posterior[~near], initial=_LOG_VOID)
    if log_rivals - np.logaddexp.reduce(log_posterior[near]) > math.log(_MAX_DOUBT):
        raise CalibrationError(
            f"the phases do not settle the distance between {pair}",
            f"{STRONGER_DATA}; check that neither antenna can move on the rig",
        )
    return fixes


def _independent_votes(fixes: Sequence[Fix | None], elapsed_s: Floats) -> float:
    """Return how many independent epochs all these count as.

    At rest, a wrong candidate lasts as long as the multipath that favours it. It is the true one
    plus a steady vector, so its length does not survive a turn of the rig.
    """
    points_m = np.array([fix.point_enu_m for fix in fixes if fix])
    if len(points_m) < len(fixes) / 2:
        return independent_count(elapsed_s)
    moved_m = np.linalg.norm(points_m[:, None] - points_m, axis=2)
    alike = np.maximum(np.exp(-((moved_m / _TURN_M) ** 2)), 1 / _MAX_TURN_GAIN)
    return independent_count(elapsed_s[[fix is not None for fix in fixes]], alike)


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
