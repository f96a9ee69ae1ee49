"""Checks the configured line biases of a common clock. A wrong one would pass for tilt."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.trial import Trial
from cwls_attitude.solver.arrays import inverse

_MISMATCH_M, _MISMATCH_SIGMAS = 0.01, 4.0


def bias_mismatch(trial: Trial, settings: Settings) -> str:
    """Fit the likeliest integers with free baselines and biases. Name the biases that are off."""
    model, problem = trial.model, trial.model.problem
    if not settings.common_clock or not trial.found:
        return ""
    phase, count = problem.phase, len(model.singles.antennas)
    biases = np.eye(count)[phase.baseline] / model.singles.wavelength_m[:, None]
    design = np.column_stack([phase.design, biases])
    residual = (
        phase.cycles - trial.minima.candidates.integers[trial.best] - phase.design @ trial.point_m
    )
    information = design.T @ phase.weight @ design
    information[:-count, :-count] += problem.prior_information
    covariance, pull = inverse(information), residual @ phase.weight @ design
    shift_m = covariance @ pull
    # A wrong bias inflates the learned noise, so go by what this fit leaves.
    spare = max(len(residual) - len(pull), 1)
    left = math.sqrt(max(residual @ phase.weight @ residual - pull @ shift_m, 0.0) / spare)
    scale = max(left, min(trial.phase_sigma_m, settings.phase_sigma_m) / model.phase_sigma_m)
    sigmas_m = scale * np.sqrt(covariance.diagonal()[-count:])
    wrong = [
        f"the line bias of {settings.antennas[antenna].name} is measured {error_m:+.3f} m off"
        for antenna, error_m, sigma_m in zip(
            model.singles.antennas, shift_m[-count:], sigmas_m, strict=True
        )
        if abs(error_m) > max(_MISMATCH_M, _MISMATCH_SIGMAS * sigma_m)
    ]
    remedy = "correct line_bias_m, or let `cwls-attitude calibrate` measure it"
    return f"{'; '.join(wrong)}: {remedy}" if wrong else ""
