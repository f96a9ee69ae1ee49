"""Checks the configured distances between the antennas against the data."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.model import Rig
from cwls_attitude.estimator.noise import novelty
from cwls_attitude.estimator.resolver import Resolution
from cwls_attitude.estimator.survey import MISMATCH_M, FreeBaseline, LengthSurvey
from cwls_attitude.estimator.trial import Trial
from cwls_attitude.gnss.arrays import Floats

_WARNING_M, _WARNING_SIGMAS = 0.015, 3.0
_MISMATCH_SIGMAS = 4.5
_MEMORY_SAMPLES = 10.0
_SURVEY_INTERVAL_S = 0.99  # A free search is dear, and tells nothing new much sooner.
_MEASURE_S = 5.0
_REMEDY = "correct the positions, or let `cwls-attitude calibrate` measure them"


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
        mean_m = self.mean_m + (new.mean_m - self.mean_m) * added / information
        return _Distance(mean_m, information)


class RigCheck:
    """Surveys the baselines until they are confirmed, and again whenever nothing fits.

    A fix's baselines, freed from the rig's shape, show the smaller errors. `mismatch` is the reason
    why no fix may be trusted, or empty. `doubt` is the probability that a length is wrong, and
    `confirmed` tells that the data rule out a gross error of any.
    """

    def __init__(self, start_sigma_m: float) -> None:
        self.mismatch = ""
        self.doubt, self.confirmed = 0.0, False
        self.warnings: tuple[str, ...] = ()
        self._start_sigma_m = start_sigma_m
        self._distances: dict[frozenset[int], _Distance] = {}
        self._surveys: dict[frozenset[int], LengthSurvey] = {}
        self._mirrored = False
        self._unsurveyed_s = self._unmeasured_s = math.inf

    def observe(self, resolution: Resolution, rig: Rig, interval_s: float, sure: float) -> None:
        """Take in an epoch. A candidate with the probability `sure` is taken as right."""
        trial = resolution.trial
        pairs = [frozenset((rig.reference, each)) for each in trial.model.singles.antennas]
        self._unsurveyed_s += interval_s if all(map(self._surveys.get, pairs)) else math.inf
        trouble = self.mismatch or not trial.fits_well or not all(map(self._is_settled, pairs))
        if trouble and self._unsurveyed_s >= _SURVEY_INTERVAL_S:
            self._survey(resolution, rig)
            self._conclude(rig)
        self._unmeasured_s += interval_s
        if trial.probability >= sure and not self.mismatch and self._unmeasured_s >= _MEASURE_S:
            self._measure_fix(trial, rig, novelty(self._unmeasured_s))
            self._unmeasured_s = 0.0
            self._conclude(rig)
        self.doubt = max(self._surveys[pair].doubt for pair in pairs)
        self.confirmed = all(self._surveys[pair].confirmed for pair in pairs)

    def _is_settled(self, pair: frozenset[int]) -> bool:
        survey = self._surveys.get(pair)
        if survey is None or survey.measured is None:
            return False
        return survey.doubt < 0.5 and survey.confirmed

    def _measure_fix(self, trial: Trial, rig: Rig, weight: float) -> None:
        problem = trial.model.problem
        point_m = problem.free_fit(trial.minima.candidates.integers[trial.best][None])[0][0]
        antennas = (rig.reference, *trial.model.singles.antennas)
        self._measure(antennas, point_m, trial.point_covariance_m2, weight)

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
            pair = frozenset((antennas[one], antennas[other]))
            old = self._distances.get(pair)
            self._distances[pair] = old.including(new, weight) if old else new

    def _survey(self, resolution: Resolution, rig: Rig) -> None:
        weight = novelty(self._unsurveyed_s) if self._unsurveyed_s < math.inf else 0.0
        self._unsurveyed_s = 0.0
        self._distances.clear()
        self._unmeasured_s = math.inf
        self._mirrored = False
        sure: dict[int, FreeBaseline] = {}
        for antenna, rows in resolution.trial.model.singles.baselines().items():
            pair = frozenset((rig.reference, antenna))
            if pair not in self._surveys:
                self._surveys[pair] = LengthSurvey(
                    float(rig.lengths_m[antenna]), self._start_sigma_m
                )
            survey = self._surveys[pair]
            free = survey.add(rows, rig, resolution.code_sigma_m, weight)
            if survey.measured:
                self._distances[pair] = _Distance(survey.measured[0], survey.measured[1] ** -2)
            if free and free.sure:
                sure[antenna] = free
        if len(sure) > 1:
            points_m = np.array([free.points_m[0] for free in sure.values()])
            each_m2 = np.mean([free.covariance_m2 for free in sure.values()], axis=0)
            covariance_m2 = np.asarray(np.kron(np.eye(len(sure)), each_m2))
            self._measure((rig.reference, *sure), points_m.ravel(), covariance_m2, weight)
            self._mirrored = _is_mirrored(points_m, rig.baselines_body_m[list(sure)])

    def _conclude(self, rig: Rig) -> None:
        mismatches: list[str] = []
        warnings: list[str] = []
        for pair, distance in self._distances.items():
            one, other = sorted(pair)
            configured_m = math.dist(rig.baselines_body_m[one], rig.baselines_body_m[other])
            error_m, sigma_m = abs(distance.mean_m - configured_m), distance.information**-0.5
            if error_m > max(_WARNING_M, _WARNING_SIGMAS * sigma_m):
                grave = error_m > max(MISMATCH_M, _MISMATCH_SIGMAS * sigma_m)
                (mismatches if grave else warnings).append(
                    f"the baseline from {rig.names[one]} to {rig.names[other]} has a measured "
                    f"length of {distance.mean_m:.3f} m, but {configured_m:.3f} m is configured"
                )
        if self._mirrored:
            mismatches.append("the rig is the mirror image of the configured one (y is left, z up)")
        self.mismatch = f"{'; '.join(mismatches)}: {_REMEDY}" if mismatches else ""
        self.warnings = tuple(f"{warning}: {_REMEDY}" for warning in warnings)


def _is_mirrored(measured_m: Floats, configured_m: Floats) -> bool:
    """Tell whether baselines (A, 3) that do not lie in a plane have the wrong handedness."""
    if len(measured_m) < 3 or np.linalg.svd(configured_m, compute_uv=False)[-1] < MISMATCH_M:
        return False
    return bool(np.linalg.det(measured_m.T @ configured_m) < 0)
