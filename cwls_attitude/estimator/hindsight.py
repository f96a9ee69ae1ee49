"""What a pass in one direction of time hands to the pass in the other, for smoothing."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.attitude import UNKNOWN_ANGLE_VARIANCE_RAD2, Attitude
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.gnss.phase_change import fit_phase_change
from cwls_attitude.solver.arrays import IDENTITY, cross, inverse, skew, unit
from cwls_attitude.solver.geometry import SAME_CANDIDATE_M, Geometry
from cwls_attitude.solver.priors import NEARLY_COLLINEAR_M, line_of
from cwls_attitude.solver.rotations import best_rotations, triads

_WITNESSES = 4  # Hypotheses that are handed over. All others count as the best of the rest.


class Testimony(NamedTuple):
    """Hypotheses (n, D) at an epoch, and their log weights (n + 1,) from earlier epochs alone.

    The last weight is that of all other attitudes.
    """

    points_m: Floats
    log_weights: Floats

    def shortened(self) -> Testimony:
        """Return the few that lead, with their log odds against all others."""
        order = (-self.log_weights[:-1]).argsort()
        log_others = self.log_weights[[*order[_WITNESSES:], -1]].max()
        leading = [each for each in order[:_WITNESSES] if self.log_weights[each] > log_others]
        return Testimony(
            self.points_m[leading], np.append(self.log_weights[leading] - log_others, 0)
        )

    def added_to(self, starts_m: Floats, geometry: Geometry) -> Floats:
        """Return the starts of a search, followed by the hypotheses that are none of them."""
        is_known = geometry.separation_m(self.points_m, starts_m) < SAME_CANDIDATE_M
        return np.concatenate([starts_m, self.points_m[~is_known.any(axis=1)]])

    def log_odds(self, geometry: Geometry, points_m: Floats) -> Floats:
        """Return those of the weightiest hypothesis that each point is."""
        is_near = geometry.separation_m(points_m, self.points_m) < SAME_CANDIDATE_M
        return np.asarray((is_near * self.log_weights[:-1]).max(axis=1, initial=0.0))


Testimonies = Mapping[tuple[int, ...], Testimony]  # By the set of antennas.
NO_TESTIMONY: Testimonies = MappingProxyType({})


class Hindsight(NamedTuple):
    """The other pass's `testimony`, and a `bound` on the attitude from a sure neighbour."""

    testimony: Testimonies = NO_TESTIMONY
    bound: Attitude | None = None


NO_HINDSIGHT = Hindsight()


def tighter(one: Attitude | None, other: Attitude | None) -> Attitude | None:
    """Return the one that is surer of the angles which two antennas see: all but the worst."""
    if one is None or other is None:
        return one or other
    return min(one, other, key=lambda each: np.linalg.eigvalsh(each.covariance_enu_rad2)[:2].sum())


def carried(
    attitude: Attitude, start: Measurements, end: Measurements, positions_body_m: Floats
) -> Attitude | None:
    """Return the attitude of one epoch at the next or the one before, by the unbroken carriers.

    covariance = turn covariance turn' + gain (the steps' covariance) gain'
    """
    if start.reference != end.reference:
        return None
    sign = 1.0 if end.time - start.time > 0 else -1.0
    earlier, later = (start, end)[:: round(sign)]
    steps = {
        antenna: step
        for antenna in end.singles.antennas
        if (step := fit_phase_change(later.of_baseline(antenna).singles, earlier.singles))
    }
    if not steps:
        return None
    body_m = positions_body_m[list(steps)] - positions_body_m[end.reference]
    before_m = body_m @ attitude.enu_from_body.T
    after_m = before_m + sign * np.array([each.step_enu_m for each in steps.values()])
    turn, unseen_rad2 = _turn_between(before_m, after_m)
    placed_m = before_m @ turn.T
    levers_m = skew(placed_m)
    normal_m2 = np.einsum("aji,ajk->ik", levers_m, levers_m)
    gains = inverse(normal_m2 + 1e-9 * IDENTITY) @ levers_m.transpose(0, 2, 1)
    # What of the steps is no turn of the rig shows how far they are off.
    steps_m2 = np.array([each.covariance_m2 for each in steps.values()])
    steps_m2 = steps_m2 + np.sum((after_m - placed_m) ** 2) * IDENTITY
    added_rad2 = len(steps) * (gains @ steps_m2 @ gains.transpose(0, 2, 1)).sum(axis=0)
    covariance_rad2 = turn @ attitude.covariance_enu_rad2 @ turn.T + added_rad2 + unseen_rad2
    return Attitude(turn @ attitude.enu_from_body, covariance_rad2)


def _turn_between(before_m: Floats, after_m: Floats) -> tuple[Floats, Floats]:
    """Return the least turn from some baselines to others, and its unseen part's covariance."""
    if line_of(before_m, NEARLY_COLLINEAR_M) is None:
        return best_rotations(before_m, after_m), np.zeros((3, 3))
    longest = [np.linalg.norm(before_m, axis=1).argmax()]
    one, other = unit(before_m[longest]), unit(after_m[longest])
    axis = cross(one, other)
    turn = triads(other, axis)[0] @ triads(one, axis)[0].T
    return turn, UNKNOWN_ANGLE_VARIANCE_RAD2 * other.T @ other
