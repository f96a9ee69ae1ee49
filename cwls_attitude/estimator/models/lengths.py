"""The antennas are as far apart as configured. This gives the shape that the search should use."""

from __future__ import annotations

import contextlib
import itertools
import math

import numpy as np

from cwls_attitude.estimator.measurements.clocks import ClockModel
from cwls_attitude.estimator.models.assumption import Assumption, Solved
from cwls_attitude.estimator.models.distance import Distance
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.status import NoFix, Status
from cwls_attitude.solver.candidates import has_a_satellite_to_spare
from cwls_attitude.solver.circles import WorkLimit, crossings_near_code, free_crossings, likeliest
from cwls_attitude.solver.phases import Phases
from cwls_attitude.solver.priors import Shape
from cwls_attitude.solver.search import start_count
from cwls_attitude.solver.survey import STEP_M, Survey

# Lengths this close to the configured one are searched whatever the code says. One that is further
# off hardly ever gives a sure candidate, so the survey of such a one need look no further.
_NEAR_M = 0.3
_ONE_POINT_M = 0.05  # Noise makes so much of no length at all, and few antennas are smaller.
_WARNING_M, _WARNING_SIGMAS = 0.015, 3.0  # An error beyond both is worth the user's attention.
_REMEDY = "correct the positions, or let `cwls-attitude calibrate` measure them"
_MIRRORED = f"the rig is the mirror image of the configured one (y is left, z up): {_REMEDY}"
_SHARED = "{} and {} measure the same point, so they share an antenna: give each its own"
_OTHER_LENGTH = (
    "another length of a baseline fits the phases better than the configured one: check the "
    "antennas' positions"
)


class Lengths(Assumption):
    """Surveys the distances between some antennas, of which the first is the reference.

    `shape` has the baselines from that to the others. `mismatch` is the refusal of a rig that was
    measured to be another.
    """

    unconfirmed = NoFix(
        Status.AMBIGUOUS,
        "the data have not yet confirmed the antennas' distances, and a wrong one would lead to "
        "other integers: wait, or calibrate the rig",
    )

    def __init__(self, settings: Settings, antennas: tuple[int, ...]) -> None:
        self._names = [settings.names[each] for each in antennas]
        places_m = settings.positions_body_m[list(antennas)]
        self._body_m, sigma_m = places_m[1:] - places_m[0], math.sqrt(2) * settings.position_sigma_m
        self.distances = {
            (a, b): Distance(math.dist(places_m[a], places_m[b]), sigma_m)
            for a, b in itertools.combinations(range(len(antennas)), 2)
        }
        self._baselines = [self.distances[0, other] for other in range(1, len(antennas))]
        self.shape = self._shape()
        self.mismatch: NoFix | None = None

    @property
    def probability(self) -> float:
        """That a baseline is so far from its configured length that other integers fit."""
        return min(sum(each.gross_chance for each in self._baselines), 1.0)

    def is_settled(self, solved: Solved) -> bool:
        """One epoch does not settle a length."""
        return all(each.past_gross_chance <= solved.settled_risk for each in self._baselines)

    def searches(self, solved: Solved) -> int | None:
        """Among too few satellites any length fits with some integers."""
        posterior = solved.posterior
        return 1 if has_a_satellite_to_spare(posterior.phases, posterior.shape) else None

    def test(self, solved: Solved, samples: float) -> None:
        """Measure each baseline with its length left open."""
        # From the rivals too: a length that suits the leader alone would do away with them.
        points_m = solved.posterior.leading_points_m().reshape(-1, len(self._body_m), 3)
        # With clock terms of their own: sharing them wrongly and a wrong length may agree.
        baselines = solved.posterior.phases.with_clocks(ClockModel.BY_GROUP).baselines()
        surveys = [
            _survey(solved, *each)
            for each in zip(baselines, self._baselines, points_m.swapaxes(0, 1), strict=True)
        ]
        self._take_baselines(surveys, solved, samples)
        is_mirrored = len(surveys) > 1 and self._take_other_sides(surveys, samples)
        self.shape = self._shape()
        mismatch, self.warnings = self._findings()
        mismatch = mismatch or _MIRRORED * is_mirrored
        self.mismatch = self.refusal = NoFix(Status.RIG_MISMATCH, mismatch) if mismatch else None
        if not mismatch and self.probability > 0.5:
            self.refusal = NoFix(Status.MISFIT, _OTHER_LENGTH)

    def _shape(self) -> Shape:
        """A single baseline has the length that is known by now. Several are as configured, with
        as much play as the measured distances show that they need."""
        first, *others = distances = self.distances.values()
        if not others:
            return Shape(self._body_m * first.length_m / first.configured_m, first.sigma_m)
        errors_m = (abs(each.length_m - each.configured_m) for each in distances)
        return Shape(self._body_m, max(*errors_m, *(each.sigma_m for each in distances)))

    def _take_baselines(
        self, surveys: list[Survey[Phases]], solved: Solved, samples: float
    ) -> None:
        pairs, posterior = list(zip(surveys, self._baselines, strict=True)), solved.posterior
        likelihoods = [survey.log_likelihood(distance.lengths_m) for survey, distance in pairs]
        log_support = 0.0
        if len(pairs) > 1:
            # What the rig fits better than its baselines one by one comes from the angles between
            # them. Up to two of those bear on each antenna.
            log_apart = sum(map(Distance.log_evidence, self._baselines, likelihoods))
            log_gain = posterior.log_evidence - posterior.log_chance - log_apart
            log_support = max(log_gain, 0.0) * min(2 / (2 * len(pairs) - posterior.shape.angles), 1)
        for (survey, distance), likelihood in zip(pairs, likelihoods, strict=True):
            tolerant = survey.log_tolerant_likelihood(distance.lengths_m)
            distance.add(likelihood, tolerant, samples, log_support)

    def _take_other_sides(self, surveys: list[Survey[Phases]], samples: float) -> bool:
        """Measure the distances between the ends of those baselines that are sure by themselves.

        Tell whether those, if they do not lie in a plane, have the wrong handedness.
        """
        fits = {end: each.fit for end, each in enumerate(surveys, start=1) if each.is_sure}
        for one, other in itertools.combinations(fits, 2):
            distance = self.distances[one, other]
            apart_m = fits[one].points_m - fits[other].points_m
            length_m = max(float(np.linalg.norm(apart_m)), STEP_M)
            covariance_m2 = fits[one].covariance_m2 + fits[other].covariance_m2
            variance_m2 = apart_m @ covariance_m2 @ apart_m / length_m**2 + STEP_M**2 / 4
            log_bell = np.maximum(-0.5 * (distance.lengths_m - length_m) ** 2 / variance_m2, -25.0)
            distance.add(log_bell, log_bell, samples)
        body_m, tolerance_m = (
            self._body_m[[end - 1 for end in fits]],
            self._baselines[0].tolerance_m,
        )
        if len(fits) < 3 or np.linalg.svd(body_m, compute_uv=False)[-1] < tolerance_m:
            return False
        return bool(np.linalg.det(np.array([fit.points_m for fit in fits.values()]).T @ body_m) < 0)

    def _findings(self) -> tuple[str, tuple[str, ...]]:
        """Return the reason for the distance that is most beyond its tolerance, and warnings."""
        found = []
        for (one, other), distance in self.distances.items():
            is_none = distance.likeliest_m < min(_ONE_POINT_M, distance.configured_m)
            if is_none and distance.gross_chance > 0.5:
                return _SHARED.format(self._names[one], self._names[other]), ()
            error_m = abs((distance.measured_m or distance.configured_m) - distance.configured_m)
            if error_m > max(_WARNING_M, _WARNING_SIGMAS * distance.measured_sigma_m):
                text = _in_words(self._names[one], self._names[other], distance)
                found.append((error_m / distance.tolerance_m, text))
        excess, mismatch = max(found, default=(0.0, ""))
        return (mismatch, ()) if excess > 1 else ("", tuple(text for _, text in found))


def _in_words(one: str, other: str, distance: Distance) -> str:
    return (
        f"the baseline from {one} to {other} has a measured length of {distance.measured_m:.3f} m, "
        f"but {distance.configured_m:.3f} m is configured: {_REMEDY}"
    )


def _survey(solved: Solved, phases: Phases, distance: Distance, points_m: Floats) -> Survey[Phases]:
    """Measure from the candidates' baselines, and from any other that may still be the truth."""
    starts_m, length_m, limit = [points_m], distance.configured_m, solved.settings.work_limit
    is_open = max(distance.gross_chance, distance.past_gross_chance) > solved.settled_risk
    if is_open or solved.posterior.is_surprising:
        found_m = [np.zeros((3, 0))]
        with contextlib.suppress(WorkLimit):  # Other lengths keep the evidence of chance.
            near_m = max(length_m - _NEAR_M, 0.0), length_m + _NEAR_M
            found_m.append(free_crossings(phases, near_m, limit).T)
            error_m = math.hypot(*phases.code.point_m.tolist()) - length_m
            if not solved.is_sure and error_m**2 > phases.code.covariance_m2.trace():
                found_m.append(crossings_near_code(phases, limit).T)
        starts_m.append(likeliest(phases, np.hstack(found_m).T, start_count(phases)))
    return Survey.of(phases, np.concatenate(starts_m), solved.known_scale)
