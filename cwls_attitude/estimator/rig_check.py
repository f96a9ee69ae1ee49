"""Checks the configured distances between the antennas against the data."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.model import Rig
from cwls_attitude.estimator.noise import novelty
from cwls_attitude.estimator.resolver import Resolution
from cwls_attitude.estimator.survey import LengthSurvey, free_baseline
from cwls_attitude.gnss.arrays import Floats

_WARNING_M, _WARNING_SIGMAS = 0.01, 3.0
_MISMATCH_M, _MISMATCH_SIGMAS = 0.03, 4.5
_MEMORY_SAMPLES = 10.0
_SURVEY_INTERVAL_S = 0.99  # A free search is dear, and tells nothing new much sooner.
_REMEDY = "correct the positions, or let `cwls-attitude calibrate` measure them"

_Pair = tuple[int, int]


@dataclass(frozen=True)
class _Distance:
    """A running mean of the distance between two antennas, with its information in 1/m²."""

    mean_m: float
    information: float

    def including(self, new: _Distance, weight: float) -> _Distance:
        spread_m = math.sqrt(1 / self.information + 1 / new.information)
        if abs(new.mean_m - self.mean_m) > 5 * spread_m:
            return new
        added = weight * new.information
        information = self.information * (1 - weight / _MEMORY_SAMPLES) + added
        return _Distance(
            self.mean_m + (new.mean_m - self.mean_m) * added / information, information
        )


class RigCheck:
    """With a fix, frees its baselines from the rig's shape. Without, searches for them afresh.

    `mismatch` is the reason why no fix may be trusted, or empty. `warnings` names smaller errors.
    """

    def __init__(self) -> None:
        self.mismatch = ""
        self.warnings: tuple[str, ...] = ()
        self._distances: dict[_Pair, _Distance] = {}
        self._surveys: dict[_Pair, LengthSurvey] = {}
        self._mirrored = False
        self._unsurveyed_s = math.inf

    def observe(self, resolution: Resolution, rig: Rig, interval_s: float, sure: float) -> None:
        """Take in an epoch. A candidate with the probability `sure` is taken as right."""
        trial = resolution.trial
        self._unsurveyed_s += interval_s
        if trial.probability >= sure and not self.mismatch:
            self._surveys.clear()
            problem = trial.model.problem
            point_m = problem.free_fit(trial.minima.candidates.integers[[trial.best]])[0][0]
            scale = (trial.phase_sigma_m / trial.model.phase_sigma_m) ** 2
            antennas = (rig.reference, *trial.model.singles.antennas)
            self._measure(antennas, point_m, problem.covariance_m2 * scale, novelty(interval_s))
        elif self._unsurveyed_s >= _SURVEY_INTERVAL_S and (
            self.mismatch or trial.noise.void > 0.02 or trial.fit_odds < 1
        ):
            self._survey(resolution, rig)
        self._conclude(rig)

    def _measure(
        self, antennas: tuple[int, ...], point_m: Floats, covariance_m2: Floats, weight: float
    ) -> None:
        """Take in the free baselines from the first of the antennas to the others."""
        ends = np.eye(len(antennas))[:, 1:]
        baselines_m = point_m.reshape(-1, 3)
        for one, other in itertools.combinations(range(len(antennas)), 2):
            pick = ends[other] - ends[one]
            vector_m = pick @ baselines_m
            length_m = math.sqrt(vector_m @ vector_m)
            along = (pick[:, None] * vector_m).ravel() / max(length_m, 1e-9)
            new = _Distance(length_m, 1 / (along @ covariance_m2 @ along + 1e-8))
            pair = min(antennas[one], antennas[other]), max(antennas[one], antennas[other])
            old = self._distances.get(pair)
            self._distances[pair] = old.including(new, weight) if old else new

    def _survey(self, resolution: Resolution, rig: Rig) -> None:
        weight = novelty(self._unsurveyed_s)
        self._unsurveyed_s = 0.0
        sure = {}
        for antenna, rows in resolution.trial.model.singles.baselines().items():
            free = free_baseline(rows, rig, resolution.trial.noise, resolution.code_sigma_m)
            if free is None:
                continue
            pair = min(rig.reference, antenna), max(rig.reference, antenna)
            survey = self._surveys.setdefault(pair, LengthSurvey(float(rig.lengths_m[antenna])))
            measured = survey.add(free, weight)
            if measured:
                self._distances[pair] = _Distance(measured[0], measured[1] ** -2)
            else:
                self._distances.pop(pair, None)
            if free.sure:
                sure[antenna] = free
        if len(sure) > 1:
            points_m = np.array([free.best_m for free in sure.values()])
            covariance_m2 = np.kron(np.eye(len(sure)), sum(f.covariance_m2 for f in sure.values()))
            self._measure((rig.reference, *sure), points_m.ravel(), covariance_m2, weight)
            self._mirrored = _is_mirrored(points_m, rig.baselines_body_m[list(sure)])

    def _conclude(self, rig: Rig) -> None:
        mismatches, warnings = [], []
        for (one, other), distance in self._distances.items():
            configured_m = math.dist(rig.baselines_body_m[one], rig.baselines_body_m[other])
            error_m, sigma_m = abs(distance.mean_m - configured_m), distance.information**-0.5
            if error_m > max(_WARNING_M, _WARNING_SIGMAS * sigma_m):
                grave = error_m > max(_MISMATCH_M, _MISMATCH_SIGMAS * sigma_m)
                (mismatches if grave else warnings).append(
                    f"{rig.names[one]} and {rig.names[other]} are measured "
                    f"{distance.mean_m:.{2 if sigma_m > 0.003 else 3}f} m apart, but configured {configured_m:.3f} m apart"
                )
        if self._mirrored:
            mismatches.append(
                "the rig is the mirror image of the configured one (y points left, z up)"
            )
        self.mismatch = f"{'; '.join(mismatches)}: {_REMEDY}" if mismatches else ""
        self.warnings = tuple(f"{warning}: {_REMEDY}" for warning in warnings)


def _is_mirrored(measured_m: Floats, configured_m: Floats) -> bool:
    """Tell whether baselines (A, 3) that do not lie in a plane have the wrong handedness."""
    if len(measured_m) < 3 or np.linalg.svd(configured_m, compute_uv=False)[-1] < _MISMATCH_M:
        return False
    return bool(np.linalg.det(measured_m.T @ configured_m) < 0)
