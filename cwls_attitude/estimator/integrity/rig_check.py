"""Checks the configured rig against the data, and gives the shape that the search should use."""

from __future__ import annotations

import contextlib
import itertools
import math

import numpy as np

from cwls_attitude.estimator.ambiguities.candidates import has_a_satellite_to_spare
from cwls_attitude.estimator.ambiguities.circles import (
    crossings_near_code,
    free_crossings,
    likeliest,
)
from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.ambiguities.search import start_count
from cwls_attitude.estimator.ambiguities.work import Work
from cwls_attitude.estimator.integrity.distance import Distance
from cwls_attitude.estimator.integrity.survey import STEP_M, Survey
from cwls_attitude.estimator.likelihood.noise import STALE
from cwls_attitude.estimator.likelihood.priors import Shape
from cwls_attitude.estimator.measurements.phases import Phases
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import NoFix
from cwls_attitude.gnss.arrays import Floats

_SETTLED_DOUBT = 1e-4  # Below it, no other length is searched for until a fit is surprising.
_NEAR_M = 0.3  # Lengths this close to the configured one are searched whatever the code says.
# A candidate this probable is about to be published, so its survey is urgent. And a length that
# is off by more than `_NEAR_M` hardly ever gives one, so that survey need look no further.
_SURE_PROBABILITY = 0.999
_MIN_INTERVAL_S = 0.99  # A free search is dear, and tells nothing new much sooner.
_WARNING_M, _WARNING_SIGMAS = 0.015, 3.0  # An error beyond both is worth the user's attention.
_REMEDY = "correct the positions, or let `cwls-attitude calibrate` measure them"


class RigCheck:
    """Surveys the distances between the antennas.

    `mismatch` is the reason why no fix may be trusted, or empty. `doubt` is the probability that a
    baseline in use is so far from its configured length that other integers fit. `risk` is that
    they have also withstood the rig's turning.
    """

    def __init__(self, settings: Settings) -> None:
        self._names = [antenna.name for antenna in settings.antennas]
        self._positions_m = settings.positions_body_m
        self._sigma_m = math.sqrt(2) * settings.position_sigma_m
        self._distances = {
            (a, b): Distance(math.dist(self._positions_m[a], self._positions_m[b]), self._sigma_m)
            for a, b in itertools.combinations(range(len(self._names)), 2)
        }
        self._shapes: dict[tuple[int, ...], Shape] = {}
        self._mirrored = False
        self._unsurveyed_s, self._weight = math.inf, 0.0
        self.mismatch, self.doubt, self.risk = "", 1.0, 1.0
        self.warnings: tuple[str, ...] = ()

    def shape(self, antennas: tuple[int, ...]) -> Shape:
        """Return the baselines from the first of these antennas to the others.

        A single one has the length that is known by now. Several are as configured, with as much
        play as the measured distances show that they need.
        """
        if antennas not in self._shapes:
            body_m = self._positions_m[list(antennas[1:])] - self._positions_m[antennas[0]]
            distances = [self._distance(*pair) for pair in itertools.combinations(antennas, 2)]
            sigma_m = distances[0].sigma_m
            if len(distances) == 1:
                body_m *= distances[0].length_m / distances[0].configured_m
            else:
                errors_m = (abs(each.length_m - each.configured_m) for each in distances)
                sigma_m = max(*errors_m, *(each.sigma_m for each in distances))
            self._shapes[antennas] = Shape(body_m, sigma_m)
        return self._shapes[antennas]

    def observe(
        self,
        posterior: Posterior,
        antennas: tuple[int, ...],
        interval_s: float,
        weight: float,
        untested: float,
        work: Work,
    ) -> None:
        """Take in an epoch of these antennas, which is `weight` of a sample after the last.

        `untested` is the share of other attitudes that the likeliest one's turning leaves open.
        """
        distances = [self._distance(antennas[0], other) for other in antennas[1:]]
        self._unsurveyed_s += interval_s
        self._weight = min(self._weight + weight, 1.0)
        risk = untested * sum(each.doubt for each in distances)
        urgent = (
            posterior.is_surprising
            or self.mismatch
            or (risk > _SETTLED_DOUBT and posterior.probability > 0.5)
        )
        unsettled = any(each.lasting_doubt > _SETTLED_DOUBT for each in distances)
        due = self._weight >= (STALE if unsettled else 1.0)
        wanted = (urgent or due) and self._unsurveyed_s >= _MIN_INTERVAL_S
        # Among fewer satellites any length fits with some integers, and no fix is given.
        wanted = wanted and has_a_satellite_to_spare(posterior.phases, posterior.shape)
        postponed = wanted and not work.spend(posterior.probability > _SURE_PROBABILITY)
        if wanted and not postponed:
            # From the rivals too: a length that suits the leader alone would do away with them.
            points_m = posterior.leading_points_m().reshape(-1, len(distances), 3).swapaxes(0, 1)
            # With clock terms of their own: sharing them wrongly and a wrong length may agree.
            surveys = [
                _survey(phases, distance, point_m, posterior, work.limit)
                for phases, distance, point_m in zip(
                    posterior.phases.baselines(own_clocks=True), distances, points_m, strict=True
                )
            ]
            self._take_baselines(surveys, distances, posterior)
            if len(surveys) > 1:
                self._take_other_sides(surveys, antennas, distances[0].tolerance_m)
            self._conclude()
            self._unsurveyed_s = self._weight = 0.0
        self.doubt = min(sum(each.doubt for each in distances), 1.0)
        self.risk = 1.0 if postponed and posterior.is_surprising else untested * self.doubt

    def _distance(self, one: int, other: int) -> Distance:
        return self._distances[min(one, other), max(one, other)]

    def _take_baselines(
        self, surveys: list[Survey], distances: list[Distance], posterior: Posterior
    ) -> None:
        pairs = list(zip(surveys, distances, strict=True))
        likelihoods = [survey.log_likelihood(distance.lengths_m) for survey, distance in pairs]
        log_support = 0.0
        if len(pairs) > 1:
            # What the rig fits better than its baselines one by one comes from the angles between
            # them. Up to two of those bear on each antenna.
            log_apart = sum(map(Distance.log_evidence, distances, likelihoods))
            log_gain = posterior.log_evidence - posterior.log_chance - log_apart
            log_support = max(log_gain, 0.0) * min(2 / (2 * len(pairs) - posterior.shape.angles), 1)
        for (survey, distance), likelihood in zip(pairs, likelihoods, strict=True):
            tolerant = survey.log_tolerant_likelihood(distance.lengths_m)
            distance.add(likelihood, tolerant, self._weight, log_support)

    def _take_other_sides(
        self, surveys: list[Survey], antennas: tuple[int, ...], tolerance_m: float
    ) -> None:
        """Measure the distances between the ends of those baselines that are sure by themselves."""
        sure = {a: each.fit for a, each in zip(antennas[1:], surveys, strict=True) if each.is_sure}
        for one, other in itertools.combinations(sure, 2):
            distance = self._distance(one, other)
            apart_m = sure[one].points_m - sure[other].points_m
            length_m = max(float(np.linalg.norm(apart_m)), STEP_M)
            covariance_m2 = sure[one].covariance_m2 + sure[other].covariance_m2
            variance_m2 = apart_m @ covariance_m2 @ apart_m / length_m**2 + STEP_M**2 / 4
            log_bell = np.maximum(-0.5 * (distance.lengths_m - length_m) ** 2 / variance_m2, -25.0)
            distance.add(log_bell, log_bell, self._weight)
        body_m = self._positions_m[list(sure)] - self._positions_m[antennas[0]]
        measured_m = np.array([fit.points_m for fit in sure.values()])
        self._mirrored = _is_mirrored(measured_m, body_m, tolerance_m)

    def _conclude(self) -> None:
        self._shapes.clear()
        mismatches: list[str] = []
        warnings: list[str] = []
        for (one, other), distance in self._distances.items():
            if distance.measured_m is None:
                continue
            error_m = abs(distance.measured_m - distance.configured_m)
            if error_m > max(_WARNING_M, _WARNING_SIGMAS * distance.measured_sigma_m):
                (mismatches if error_m > distance.tolerance_m else warnings).append(
                    f"the baseline from {self._names[one]} to {self._names[other]} has a measured "
                    f"length of {distance.measured_m:.3f} m, but {distance.configured_m:.3f} m is "
                    "configured"
                )
        if self._mirrored:
            mismatches.append("the rig is the mirror image of the configured one (y is left, z up)")
        self.mismatch = f"{'; '.join(mismatches)}: {_REMEDY}" if mismatches else ""
        self.warnings = tuple(f"{warning}: {_REMEDY}" for warning in warnings)


def _survey(
    phases: Phases, distance: Distance, point_m: Floats, posterior: Posterior, work_limit: int
) -> Survey:
    """Measure from the candidates' baselines, and from any other that may still be the truth."""
    starts_m, surprised = [point_m], posterior.is_surprising
    is_sure = posterior.probability > _SURE_PROBABILITY and not surprised
    if surprised or max(distance.doubt, distance.lasting_doubt) > _SETTLED_DOUBT:
        length_m, found_m = distance.configured_m, [np.zeros((3, 0))]
        with contextlib.suppress(NoFix):  # Other lengths keep the evidence that chance gives them.
            near_m = max(length_m - _NEAR_M, 0.0), length_m + _NEAR_M
            found_m.append(free_crossings(phases, near_m, work_limit).T)
            if not is_sure and phases.code.doubts(length_m):
                found_m.append(crossings_near_code(phases, work_limit).T)
        starts_m.append(likeliest(phases, np.hstack(found_m).T, start_count(phases)))
    return Survey.of(
        phases, np.concatenate(starts_m), float(posterior.fit.scale) if is_sure else 1.0
    )


def _is_mirrored(measured_m: Floats, configured_m: Floats, tolerance_m: float) -> bool:
    """Tell whether baselines (A, 3) that do not lie in a plane have the wrong handedness."""
    if len(measured_m) < 3 or np.linalg.svd(configured_m, compute_uv=False)[-1] < tolerance_m:
        return False
    return bool(np.linalg.det(measured_m.T @ configured_m) < 0)
