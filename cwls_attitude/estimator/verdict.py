"""Whether an epoch's likeliest candidate may be published, and as what."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.bias_check import bias_mismatch
from cwls_attitude.estimator.errors import NoFix
from cwls_attitude.estimator.protection import shift_risk
from cwls_attitude.estimator.resolver import Resolution
from cwls_attitude.estimator.rig_check import RigCheck
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Status
from cwls_attitude.estimator.tilt import tilt_sigma_rad
from cwls_attitude.estimator.trial import Trial
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import IDENTITY, inverse, skew
from cwls_attitude.solver.problem import UNKNOWN_ANGLE_VARIANCE_RAD2, line_of
from cwls_attitude.solver.rotations import level_rotations, rotations_of

# Phase centres wander with the sky by about this much, however many signals are averaged.
_PHASE_CENTRE_SIGMA_M = 0.001
_MAX_RIG_DOUBT = 0.7
_LIMIT_SIGMAS = 3.7  # Of max_baseline_sigma_m: 5 cm by default.
_NEARLY_COLLINEAR_M = 0.015  # The positions themselves are off by a few millimetres.
_MAX_SEEN_SIGMA_RAD = 0.3


def objection(resolution: Resolution, rig: RigCheck, settings: Settings) -> NoFix | None:
    """Return what speaks against a fix, or None."""
    trial = resolution.trial
    if not trial.minima.complete:
        return NoFix(
            Status.SEARCH_LIMIT,
            "the search reached work_limit before it had seen every candidate: use more systems "
            "and bands or a shorter baseline, or raise the limit",
        )
    if settings.accept_all and trial.found:
        return None
    if rig.mismatch:
        return NoFix(Status.RIG_MISMATCH, rig.mismatch)
    if trial.fit_odds <= 1:
        bias = ", their line biases" if settings.common_clock else ""
        return NoFix(
            Status.MISFIT,
            f"no attitude fits the phases better than chance: check the antennas' positions{bias} "
            "and order, and move away from reflectors",
        )
    if trial.probability > 0.5 and (mismatch := bias_mismatch(trial, settings)):
        return NoFix(Status.RIG_MISMATCH, mismatch)
    if rig.doubt > _MAX_RIG_DOUBT:
        return NoFix(
            Status.MISFIT,
            "another length of a baseline fits the phases better than the configured one: check "
            "the antennas' positions",
        )
    if trial.probability < settings.min_probability:
        return NoFix(
            Status.AMBIGUOUS,
            "other sets of integers may be the right one: wait, or use more systems and bands",
        )
    if not rig.confirmed:
        return NoFix(
            Status.AMBIGUOUS,
            "the data have not yet confirmed the antennas' distances, and a wrong one would lead "
            "to other integers: wait, or use more systems and bands",
        )
    if not _is_precise(trial, settings.max_baseline_sigma_m):
        return NoFix(
            Status.IMPRECISE,
            "the integers are sure, but a baseline is less precise than max_baseline_sigma_m: "
            "lower the elevation mask, or use more systems",
        )
    limit_m = _LIMIT_SIGMAS * settings.max_baseline_sigma_m
    if shift_risk(trial, limit_m, resolution.exclusions) > 1 - settings.min_probability:
        return NoFix(
            Status.IMPRECISE,
            "the integers are sure, but the other satellites cannot rule out that an error of one "
            f"moves a baseline by {limit_m:.2f} m: lower the elevation mask, or use more systems",
        )
    return None


def attitude_of(trial: Trial, settings: Settings) -> tuple[Attitude, bool]:
    """Return the likeliest candidate's attitude, and whether all three angles are seen.

    Antennas in a line, or so nearly that noise would decide the turn about it, get the attitude
    closest to level and a covariance that says so.
    """
    problem, point_m = trial.model.problem, trial.point_m[None]
    covariance_m2 = trial.point_covariance_m2 + _PHASE_CENTRE_SIGMA_M**2 * np.eye(point_m.size)
    covariance_rad2 = inverse(problem.turn_information(point_m, inverse(covariance_m2))[0])
    longest = int(problem.lengths_m.argmax())
    line = point_m.reshape(-1, 3)[longest] / problem.lengths_m[longest]
    if not is_line(problem.body_m) and line @ covariance_rad2 @ line < _MAX_SEEN_SIGMA_RAD**2:
        return Attitude(rotations_of(problem, point_m)[0], covariance_rad2), True

    unseen_rad2 = UNKNOWN_ANGLE_VARIANCE_RAD2
    if settings.tilt_sigma_deg:
        level_rad2 = tilt_sigma_rad(settings.tilt_sigma_deg) ** 2 / max(1 - line[2] ** 2, 1e-9)
        unseen_rad2 = min(unseen_rad2, level_rad2)
    along = np.outer(line, line)
    covariance_rad2 = (IDENTITY - along) @ covariance_rad2 @ (
        IDENTITY - along
    ) + unseen_rad2 * along
    return Attitude(
        level_rotations(problem.body_m[:, longest], line[None])[0], covariance_rad2
    ), False


def is_line(baselines_body_m: Floats) -> bool:
    """Tell whether baselines (3, A) lie too near one line to show the turn about it."""
    return line_of(baselines_body_m, _NEARLY_COLLINEAR_M) is not None


def _is_precise(trial: Trial, sigma_m: float) -> bool:
    """Tell whether every baseline's end is known to this sigma, in every direction."""
    if trial.point_covariance_m2.trace() <= sigma_m**2:
        return True
    model = trial.model
    turn_rad2 = inverse(model.problem.turn_information(trial.point_m[None])[0])
    levers_m = skew(trial.point_m.reshape(-1, 3))
    variance_m2 = np.linalg.eigvalsh(levers_m @ turn_rad2 @ levers_m.transpose(0, 2, 1)).max()
    return math.sqrt(variance_m2) * trial.phase_sigma_m / model.phase_sigma_m <= sigma_m
