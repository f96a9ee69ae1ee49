"""Carries the hypotheses over to the next epoch, by the carriers' change or by a given turn."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.attitude import Turn
from cwls_attitude.estimator.evidence import samples_in
from cwls_attitude.estimator.hindsight import Testimony
from cwls_attitude.estimator.integrity.risk import Risk
from cwls_attitude.estimator.measurements.phases import CarrierPhases
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.tracking.displacement import Odometer
from cwls_attitude.estimator.tracking.expectation import Expectation
from cwls_attitude.estimator.tracking.hypotheses import Hypotheses
from cwls_attitude.estimator.tracking.posterior import Posterior
from cwls_attitude.estimator.tracking.turn_test import TurnTest
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.status import Status, WeakSky
from cwls_attitude.solver.arrays import IDENTITY, skew
from cwls_attitude.solver.candidates import has_a_satellite_to_spare
from cwls_attitude.solver.geometry import SAME_CANDIDATE_M, Geometry
from cwls_attitude.solver.priors import Shape
from cwls_attitude.solver.rotations import triads

AGAINST_HELD = WeakSky(
    Status.AMBIGUOUS,
    "the best integers contradict a sure attitude, from which the rig has not moved",
)

_MAX_GAP_S = 120.0  # By then the sky has turned enough to move a rival to another's place.
_SKY_TURN_S = 600.0  # In this time it has moved any wrong candidate by a candidate's width.
_TRAVEL_M = 1.0  # A baseline's end that has moved this far has put wrong integers to a new test.
_TURN_FAILURE_CHANCE = 0.001  # That a given turn is wrong. So it never makes a fix sure by itself.
_TIED = 0.01  # With more risk, the steps between two fixes are likelier to be wrong than those.
_RIVALS = WeakSky(Status.AMBIGUOUS, "other sets of integers may be the right one")
_CONTRADICTED = (
    "this fix contradicts the one before, although the carriers show no such turn, so one of them "
    "is wrong: check the antennas' positions, and move away from reflectors"
)


class Tracker:
    """Owns the hypotheses, and starts them anew when nothing ties an epoch to the one before.

    It takes the epochs in the order of time, or all of them `backwards`. `testimony` is what those
    before the last one said of it.
    """

    def __init__(self, backwards: bool) -> None:
        self._backwards = backwards
        self._turn: Turn | None = None  # Since the last epoch, unless a part of it is unknown.
        self._has_turned = False
        self.reset()

    @property
    def is_cold(self) -> bool:
        """Whether there is no hypothesis."""
        return not len(self._hypotheses.points_m)

    def reset(self) -> None:
        """Forget all earlier epochs."""
        self._odometer, self.turn_test = Odometer(self._backwards), TurnTest()
        self.forget_hypotheses()

    def forget_hypotheses(self) -> None:
        """Forget what they say of the attitude."""
        self._hypotheses = Hypotheses()
        self.testimony: Testimony | None = None
        self._step_risk = 1.0  # That the last step has changed a wrong candidate's offset.
        self._held_risk = 1.0  # That the held hypotheses were wrong, or have been lost since.
        self._was_published = False  # Whether they have given a fix.

    def turn_by(self, turn: Turn | None) -> None:
        """Add to the turn since the last epoch."""
        if self._has_turned:
            turn = self._turn.then(turn) if self._turn and turn else None
        self._turn, self._has_turned = turn, True

    def advance(self, phases: CarrierPhases, shape: Shape, interval_s: float) -> float:
        """Move on to an epoch. Return how much of a new sample time and motion make it."""
        if not 0 < interval_s <= _MAX_GAP_S:
            self.reset()
        before_m, elapsed, self._has_turned = (
            self._hypotheses.points_m,
            samples_in(interval_s),
            False,
        )
        displacement = self._odometer.advance(phases, before_m[:1].ravel(), interval_s)
        if displacement is None:
            return elapsed
        points_m, risk = before_m + displacement.step_m, displacement.risk
        if self._turn and risk > 0:
            turned_m, turn_risk = _turned(before_m, self._turn, shape), _risk_of(self._turn, shape)
            points_m, risk = _surer(points_m, risk, turned_m, turn_risk, phases.geometry)
        is_checked = has_a_satellite_to_spare(phases, shape)
        self._step_risk = risk + interval_s / _SKY_TURN_S if is_checked else 1.0
        self._held_risk = min(self._held_risk + risk, 1.0) if is_checked else 1.0
        travel_m = math.dist(points_m[0], before_m[0]) / math.sqrt(len(shape.body_m))
        turned = (1 - risk) * travel_m / _TRAVEL_M
        self._hypotheses.carry(points_m, risk, elapsed, turned)
        self.testimony = self._hypotheses.testimony()
        return elapsed + turned

    def update(
        self, phases: CarrierPhases, shape: Shape, expected: Expectation, settings: Settings
    ) -> tuple[Posterior, list[Risk]]:
        """Weigh the hypotheses by an epoch. Return the result, and the leader's own risks.

        Raises NoFix if a search would exceed the work limit, or finds nothing.
        """
        carried_m = self._hypotheses.points_m[:1]
        posterior = self._hypotheses.update(phases, shape, expected, settings)
        self.turn_test.follow(posterior, carried_m, self._step_risk)
        return posterior, [Risk(posterior.risk, _RIVALS), Risk(self._held_share(), AGAINST_HELD)]

    def hold(self, posterior: Posterior, is_published: bool) -> tuple[str, ...]:
        """Hold the last epoch's leader, which is sure. Warn if it overturns a published one."""
        hypotheses = self._hypotheses
        is_same = bool(hypotheses.is_held.dot(hypotheses.is_leading))
        contradicts = self._was_published and self._held_risk < _TIED and not is_same
        if contradicts and not is_published:  # It can wait for the fix that needs the warning.
            return ()
        hypotheses.is_held = hypotheses.is_leading
        self._held_risk = min(posterior.risk, self._held_risk) if is_same else posterior.risk
        self._was_published = is_published or (is_same and self._was_published)
        return (_CONTRADICTED,) if contradicts else ()

    def _held_share(self) -> float:
        """Return the probability that the last sure candidate is right, if it is not the leader.

        An epoch never adds to the one before in its own favour, as they share their errors. But
        where they disagree, each is a witness: odds = P(held) (1 - held risk) : held risk.
        """
        hypotheses = self._hypotheses
        if hypotheses.is_held.dot(hypotheses.is_leading):
            return 0.0
        weight = hypotheses.held_probability * (1 - self._held_risk)
        return weight / (weight + self._held_risk + 1e-300)


def _turned(points_m: Floats, turn: Turn, shape: Shape) -> Floats:
    rotations = shape.rotations(points_m)
    if shape.line is not None and turn.up_before is not None:  # Roll each about the line to it.
        line, up = shape.line, turn.up_before
        rotations = triads(rotations @ line, IDENTITY[[2] * len(rotations)])
        rotations = rotations @ triads(line[None], up[None])[0].T
    return shape.placed(rotations @ turn.before_from_now)


def _surer(
    one_m: Floats, one_risk: float, other_m: Floats, other_risk: float, geometry: Geometry
) -> tuple[Floats, float]:
    """Return the surer of two steps' points, and the risk that is left."""
    lower, higher = sorted([one_risk, other_risk])
    points_m = other_m if other_risk < one_risk else one_m
    if geometry.separation_m(one_m[:1], other_m[:1])[0, 0] < SAME_CANDIDATE_M:
        return points_m, lower * higher
    return points_m, lower / (lower + higher * (1 - lower))


def _risk_of(turn: Turn, shape: Shape) -> float:
    """Return the chance that a turn's error moves a baseline to another candidate."""
    levers_m = skew(shape.body_m)
    ends_m2 = levers_m @ turn.covariance_rad2 @ levers_m.transpose(0, 2, 1)
    variance_m2 = np.linalg.eigvalsh(ends_m2).max()
    beyond = math.exp(-0.5 * (2 * SAME_CANDIDATE_M) ** 2 / max(variance_m2, 1e-12))  # Rayleigh.
    return min(beyond + _TURN_FAILURE_CHANCE, 1.0)
