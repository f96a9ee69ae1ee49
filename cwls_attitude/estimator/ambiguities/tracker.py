"""Carries the hypotheses over to the next epoch, by the carriers' change or by a given turn."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc

from cwls_attitude.estimator.ambiguities.candidates import has_a_satellite_to_spare
from cwls_attitude.estimator.ambiguities.clock_sharing import ClockSharing
from cwls_attitude.estimator.ambiguities.expectation import Expectation
from cwls_attitude.estimator.ambiguities.hypotheses import Hypotheses
from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.ambiguities.swing import Swing
from cwls_attitude.estimator.ambiguities.work import Work
from cwls_attitude.estimator.attitude import Turn
from cwls_attitude.estimator.likelihood.geometry import Clocks, Geometry
from cwls_attitude.estimator.likelihood.noise import novelty
from cwls_attitude.estimator.likelihood.priors import Shape
from cwls_attitude.estimator.measurements.displacement import SAME_CANDIDATE_M, Odometer
from cwls_attitude.estimator.measurements.phases import Phases
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import IDENTITY, skew
from cwls_attitude.solver.rotations import triads

_MAX_GAP_S = 120.0  # By then the sky has turned enough to move a rival to another's place.
_SKY_TURN_S = 600.0  # In this time it has moved any wrong candidate by a candidate's width.
_TRAVEL_M = 1.0  # A baseline's end that has moved this far has put wrong integers to a new test.
_STRETCH_M = 0.2  # So has a change of their length by a cycle.
_TURN_FAILURE_CHANCE = 0.001  # That a given turn is wrong. So it never makes a fix sure by itself.


class Tracker:
    """Owns the hypotheses, and starts them anew when nothing ties an epoch to the one before."""

    def __init__(self) -> None:
        self._sharing = ClockSharing()
        self.reset()

    @property
    def clocks(self) -> Clocks:
        """The clock terms that the next epoch's phases should have."""
        return self._sharing.clocks

    @property
    def untested(self) -> float:
        """The share of other attitudes that the likeliest one's turning has not ruled out."""
        return self._swing.untested

    @property
    def has_new_leader(self) -> bool:
        """Whether the likeliest attitude may have other integers than in the epoch before."""
        return self._swing.change > 0.5

    @property
    def is_cold(self) -> bool:
        """Whether there is no hypothesis."""
        return not len(self._hypotheses.points_m)

    def reset(self) -> None:
        """Forget all hypotheses."""
        self._hypotheses, self._odometer, self._swing = Hypotheses(), Odometer(), Swing()
        self._risk = 1.0  # That the last step has changed a wrong candidate's offset.
        self._antennas: tuple[int, ...] = ()

    def advance(
        self,
        phases: Phases,
        shape: Shape,
        antennas: tuple[int, ...],
        interval_s: float,
        turn: Turn | None,
    ) -> float:
        """Move on to an epoch. Return how much of a new sample time and motion make it."""
        if antennas != self._antennas or not 0 < interval_s <= _MAX_GAP_S:
            self.reset()
        self._antennas = antennas
        before_m = self._hypotheses.points_m
        displacement = self._odometer.advance(phases, before_m[:1].ravel(), interval_s)
        if displacement is None:
            self._risk = 1.0
            return novelty(interval_s)
        points_m, risk = before_m + displacement.step_m, displacement.risk
        if turn is not None and risk > 0:
            points_m, risk = _with_turn(before_m, points_m, risk, turn, phases, shape)
        is_checked = has_a_satellite_to_spare(phases, shape)
        self._risk = risk + interval_s / _SKY_TURN_S if is_checked else 1.0
        turned = (1 - risk) * _new_tests(before_m, points_m[0] - before_m[0], shape)
        self._hypotheses.carry(points_m, risk, novelty(interval_s), turned)
        return novelty(interval_s) + float(turned[-1])

    def update(
        self,
        phases: Phases,
        shape: Shape,
        expected: Expectation,
        weight: float,
        settings: Settings,
        work: Work,
    ) -> Posterior:
        """Weigh the hypotheses by an epoch, `weight` of a sample after the last.

        If it shows the other model of the clock terms to be the likelier, they start anew in that.
        Raises NoFix if a search would exceed the work limit.
        """
        sure, carried_m = settings.min_probability, self._hypotheses.points_m[:1]
        posterior = self._hypotheses.update(phases, shape, expected, sure, work)
        self._swing.follow(posterior, carried_m, self._risk)
        if settings.common_clock:
            return posterior
        self._sharing.observe(posterior, weight, sure, self._swing, work)
        if self.clocks is not phases.geometry.sharing:
            self._hypotheses.reset()
            if work.spend(is_urgent=True):
                phases = phases.on(Geometry(phases.geometry.rows, self.clocks))
                posterior = self._hypotheses.update(phases, shape, expected, sure, work)
                self._swing.follow(posterior, carried_m, 1.0)
                self._sharing.observe(posterior, 0.0, sure, self._swing, work)
        return posterior.doubted(self._sharing.doubt)


def _new_tests(points_m: Floats, step_m: Floats, shape: Shape) -> Floats:
    """Return how much of a sample a step is for each point, and last for any other attitude.

    Wrong integers add a steady offset to the baselines, so a step along it changes their lengths.
    A step across it, as that of a level turn is to a vertical offset, tests nothing.
    """
    travel = math.sqrt(step_m.dot(step_m) / len(shape.lengths_m)) / _TRAVEL_M
    if len(points_m) == 1:
        return np.array([0.0, travel])
    stretch_m = np.abs((points_m - points_m[0]).dot(step_m)) / math.hypot(*shape.lengths_m)
    return np.array([*np.minimum(stretch_m / _STRETCH_M, travel).tolist(), travel])


def _with_turn(
    before_m: Floats, moved_m: Floats, risk: float, turn: Turn, phases: Phases, shape: Shape
) -> tuple[Floats, float]:
    """Return the points by the surer of the carriers and a turn, and the risk that is left."""
    rotations = shape.rotations(before_m)
    if shape.line is not None and turn.up_before is not None:  # Roll each about the line to it.
        line, up = shape.line, turn.up_before
        rotations = triads(rotations @ line, IDENTITY[[2] * len(rotations)])
        rotations = rotations @ triads(line[None], up[None])[0].T
    turned_m = shape.placed(rotations @ turn.before_from_now)
    lower, higher = sorted([risk, turn_risk := _risk_of(turn, shape)])
    points_m = turned_m if turn_risk < risk else moved_m
    if phases.geometry.separation_m(turned_m[:1], moved_m[:1])[0, 0] < SAME_CANDIDATE_M:
        return points_m, lower * higher
    return points_m, lower / (lower + higher * (1 - lower))


def _risk_of(turn: Turn, shape: Shape) -> float:
    """Return the chance that a turn's error moves a baseline to another candidate."""
    levers_m = skew(shape.body_m)
    ends_m2 = levers_m @ turn.covariance_rad2 @ levers_m.transpose(0, 2, 1)
    variance_m2 = np.linalg.eigvalsh(ends_m2).max()
    beyond = chdtrc(2, (2 * SAME_CANDIDATE_M) ** 2 / max(variance_m2, 1e-12))
    return min(float(beyond) + _TURN_FAILURE_CHANCE, 1.0)
