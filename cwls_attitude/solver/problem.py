"""The paper's cost with full covariances, and its local minima."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwls_attitude.solver.arrays import (
    IDENTITY,
    Floats,
    Ints,
    determinant,
    dots,
    inverse,
    quadratic,
    skew,
)
from cwls_attitude.solver.priors import line_of
from cwls_attitude.solver.rotations import UNKNOWN_ANGLE_VARIANCE_RAD2, placed, rotation

MARGIN = 26.0  # A minimum this much dearer than the best has 2e-6 of its probability.
COLLINEAR_M = 0.002  # Antennas this close to one line count as on it.

_MAX_STEP_RAD, _MAX_STEPS = 0.6, 30
_CONVERGED = 1e-5  # The fall in cost that a step must promise.


class Differences(NamedTuple):
    """M measurements of one kind: `cycles = design @ baseline + noise`.

    `design` is (M, 3). `baseline` says which of the A baselines each row measures, in rising order.
    """

    design: Floats
    cycles: Floats
    covariance: Floats
    baseline: Ints

    def stacked_design(self, baselines: int) -> Floats:
        """Return the design (M, 3A) of a point, which is all baselines in a row."""
        stacked = np.zeros((len(self.design), baselines, 3))
        stacked[np.arange(len(self.design)), self.baseline] = self.design
        return stacked.reshape(len(self.design), 3 * baselines)


class Problem:
    """cost(x) = |wrap(phase - design x)|^2 + |code - design x|^2, each by its covariance.

    The code is kept as a Gaussian over points. That also holds a term |x|² / length² for each of
    the baselines `body_m` (A, 3), which is constant on a rigid body and keeps all matrices regular.
    """

    def __init__(self, phase: Differences, code: Differences | None, body_m: Floats) -> None:
        self.phase, self.body_m, count = phase, body_m, len(body_m)
        self.line = line_of(body_m, COLLINEAR_M)
        self.code_information = np.diag(np.repeat(1 / dots(body_m, body_m), 3))
        self.code_point_m: Floats = np.zeros(3 * count)
        self.code_misfit = 0.0  # The part of the cost that no point can explain.
        if code is not None:
            design, weight = code.stacked_design(count), inverse(code.covariance)
            self.code_information += design.T @ weight @ design
            pull = code.cycles @ weight @ design
            self.code_point_m = inverse(self.code_information).dot(pull)
            self.code_misfit = float(code.cycles @ weight @ code.cycles - pull @ self.code_point_m)
        self._design, self._weight = phase.stacked_design(count), inverse(phase.covariance)
        self._information = self._design.T @ self._weight @ self._design + self.code_information

    def integers_at(self, points_m: Floats) -> Floats:
        """Return the integers that wrap each point's residuals into (-1/2, 1/2]."""
        return np.asarray(np.ceil(self.phase.cycles - 0.5 - points_m @ self._design.T))

    def turn_information(self, points_m: Floats) -> Floats:
        """Return the information (n, 3, 3) on a small turn of each point, in the reference frame.

        A turn about the line of collinear antennas gets that of an unknown angle.
        """
        motion = skew(points_m.reshape(len(points_m), -1, 3)).reshape(len(points_m), -1, 3)
        turn: Floats = motion.transpose(0, 2, 1) @ (self._information @ motion)
        if self.line is not None:
            first = points_m[:, :3] / np.linalg.norm(self.body_m[0])
            turn += first[:, :, None] * first[:, None, :] / UNKNOWN_ANGLE_VARIANCE_RAD2
        return turn

    def descend(self, rotations: Floats) -> tuple[Floats, Floats]:
        """Wrap and turn by Newton's method, until neither helps. Return rotations and costs.

        One that cannot come within `MARGIN` of the best is given up, and has an endless cost.
        """
        rotations, costs = rotations.copy(), np.full(len(rotations), np.inf)
        active, best = np.arange(len(rotations)), np.inf
        for count in range(_MAX_STEPS):
            points_m = placed(rotations[active], self.body_m)
            cost, pull = self._cost(points_m)
            step_rad, fall = self._newton_step(points_m, pull)
            best = min(best, cost.min())
            is_done = (fall < _CONVERGED) | (count == _MAX_STEPS - 1)
            costs[active[is_done]] = cost[is_done]
            goes_on = ~is_done & (cost - 2 * fall < best + MARGIN)
            active = active[goes_on]
            if not len(active):
                break
            rotations[active] = rotation(step_rad[goes_on]) @ rotations[active]
        return rotations, costs

    def _cost(self, points_m: Floats) -> tuple[Floats, Floats]:
        """Return each point's cost, and minus half its gradient."""
        residuals = self.phase.cycles - points_m @ self._design.T
        residuals -= np.ceil(residuals - 0.5)
        weighted, offsets_m = residuals @ self._weight, self.code_point_m - points_m
        cost = dots(weighted, residuals) + quadratic(offsets_m, self.code_information)
        cost += self.code_misfit - len(self.body_m)
        return cost, weighted @ self._design + offsets_m @ self.code_information

    def _newton_step(self, points_m: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """Return the turns, and the falls in cost that they promise.

        M = sum of baseline pull',    (information + trace M - (M + M') / 2) turn = torque
        """
        count = len(points_m)
        moment = points_m.reshape(count, -1, 3).transpose(0, 2, 1) @ pull.reshape(count, -1, 3)
        torque = (moment - moment.transpose(0, 2, 1))[:, (1, 2, 0), (2, 0, 1)]
        gauss = self.turn_information(points_m)
        newton = gauss + np.einsum("nii->n", moment)[:, None, None] * IDENTITY
        newton -= (moment + moment.transpose(0, 2, 1)) / 2
        if self.line is not None:  # The turn about a line is no unknown, so it is held.
            first = points_m[:, :3, None] / np.linalg.norm(self.body_m[0])
            across = IDENTITY - first * first.transpose(0, 2, 1)
            newton = across @ newton @ across + (IDENTITY - across)
        minor = newton[:, 0, 0] * newton[:, 1, 1] - newton[:, 0, 1] ** 2
        is_convex = (newton[:, 0, 0] > 0) & (minor > 0) & (determinant(newton) > 0)
        hessian = np.where(is_convex[:, None, None], newton, gauss)
        step_rad = np.einsum("nij,nj->ni", inverse(hessian), torque)
        size_rad = np.maximum(np.sqrt(dots(step_rad, step_rad)), _MAX_STEP_RAD)
        return step_rad * (_MAX_STEP_RAD / size_rad)[:, None], dots(step_rad, torque)
