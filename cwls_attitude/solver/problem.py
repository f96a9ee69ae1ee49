"""The C-WLS cost of one epoch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cwls_attitude.solver.arrays import IDENTITY, Floats, Ints, dots, inverse, quadratic, skew

COLLINEAR_M = 0.002  # Antennas this close to one line count as on it.
UNKNOWN_ANGLE_VARIANCE_RAD2 = np.pi**2 / 3  # That of an angle uniform on the circle.


class Rows(NamedTuple):
    """M measurements of one kind: `cycles = design @ stacked baselines + noise`.

    `design` is (M, 3A). `weight` is the inverse of `covariance`. `baseline` says which of the A
    baselines each row measures.
    """

    design: Floats
    cycles: Floats
    covariance: Floats
    weight: Floats
    baseline: Ints


def line_of(body_m: Floats, tolerance_m: float = COLLINEAR_M) -> Floats | None:
    """Return the direction that the baselines (3, A) share, or None if they are not collinear."""
    squares_m2 = dots(body_m.T, body_m.T)
    longest = squares_m2.argmax()
    direction: Floats = body_m[:, longest] / squares_m2[longest] ** 0.5
    if len(squares_m2) > 1 and (squares_m2 - (direction @ body_m) ** 2).max() > tolerance_m**2:
        return None
    return direction


def stacked_design(design: Floats, baseline: Ints, baselines: int) -> Floats:
    """Widen an (M, 3) design to (M, 3A), so that each row acts on its own baseline."""
    if baselines == 1:
        return design
    stacked = np.zeros((len(design), baselines, 3))
    stacked[np.arange(len(design)), baseline] = design
    return stacked.reshape(-1, 3 * baselines)


@dataclass(frozen=True, eq=False)
class Problem:
    """Wrapped phases, and a Gaussian prior on the stacked baselines that stands for the code.

    A *point* is the A baselines in the reference frame, stacked into 3A numbers. The prior also
    holds a term |x|² / length² for each baseline. That is constant on every rigid placement, so it
    moves no minimum, but it keeps all matrices regular without code or with few rows. Costs here
    leave out `constant`, the part that no point can explain.
    """

    phase: Rows
    body_m: Floats
    prior_mean_m: Floats
    prior_information: Floats
    constant: float

    @classmethod
    def of(cls, phase: Rows, code: Rows | None, body_m: Floats) -> Problem:
        """Build the problem for baselines `body_m` (3, A)."""
        information = np.diag(np.repeat(1.0 / (body_m**2).sum(axis=0), 3))
        mean, constant = np.zeros(len(information)), -float(body_m.shape[1])
        if code is not None:
            weighted = code.weight @ code.design
            information = information + code.design.T @ weighted
            pull = code.cycles @ weighted
            mean = np.linalg.solve(information, pull)
            constant += float(code.cycles @ code.weight @ code.cycles - pull @ mean)
        return cls(phase, body_m, mean, information, constant)

    @cached_property
    def lengths_m(self) -> Floats:
        """The baselines' lengths."""
        return np.asarray(np.sqrt((self.body_m**2).sum(axis=0)))

    @cached_property
    def line_body(self) -> Floats | None:
        """The direction of the line through all the antennas, or None if there is no such line."""
        return line_of(self.body_m)

    @property
    def angles(self) -> int:
        """How many angles of the attitude the baselines show."""
        return 3 if self.line_body is None else 2

    @property
    def freedom(self) -> int:
        """The expected cost of the true minimum, at most."""
        return max(len(self.phase.cycles) - self.angles, 0) + len(self.prior_mean_m)

    @cached_property
    def prior_covariance_m2(self) -> Floats:
        """The covariance of the point before any phase is used."""
        return inverse(self.prior_information)

    @cached_property
    def weighted_design(self) -> Floats:
        """The phases' weight times their design."""
        return self.phase.weight @ self.phase.design

    @cached_property
    def information(self) -> Floats:
        """The information on a free point once the integers are known."""
        return self.phase.design.T @ self.weighted_design + self.prior_information

    @cached_property
    def covariance_m2(self) -> Floats:
        """The inverse of `information`."""
        return inverse(self.information)

    @cached_property
    def float_ambiguities(self) -> Floats:
        """The ambiguities at the prior's mean."""
        return self.phase.cycles - self.phase.design @ self.prior_mean_m

    def integers_at(self, points_m: Floats) -> Floats:
        """Return the integers that wrap each point's residuals into (-1/2, 1/2]."""
        return np.asarray(np.ceil(self.phase.cycles - 0.5 - points_m @ self.phase.design.T))

    def free_fit(self, integers: Floats) -> tuple[Floats, Floats]:
        """Return the best point, free of the rig's shape, and its cost for each set of integers."""
        misfit = self.float_ambiguities - integers
        pull = misfit @ self.weighted_design
        shift_m = pull @ self.covariance_m2
        cost = quadratic(misfit, self.phase.weight) - dots(pull, shift_m)
        return self.prior_mean_m + shift_m, cost

    @cached_property
    def self_correcting(self) -> bool:
        """Whether each baseline has so many phases that they outvote a few wrongly rounded ones."""
        return bool(np.bincount(self.phase.baseline, minlength=len(self.lengths_m)).min() >= 20)

    def corrected(self, integers: Floats) -> Floats:
        """Round again at each set's free point, if the problem is self-correcting."""
        if not self.self_correcting:
            return integers
        shift_m = (self.float_ambiguities - integers) @ (self.weighted_design @ self.covariance_m2)
        return self.integers_at(self.prior_mean_m + shift_m)

    @property
    def safe_sigma_cycles(self) -> float:
        """How good a prediction must be for its phase to be simply rounded, then `corrected`."""
        return 0.16 if self.self_correcting else 0.085

    def cost(self, points_m: Floats, integers: Floats) -> Floats:
        """Return the cost of each point with its integers."""
        residuals = self.phase.cycles - integers - points_m @ self.phase.design.T
        code_cost = quadratic(points_m - self.prior_mean_m, self.prior_information)
        return quadratic(residuals, self.phase.weight) + code_cost

    def turn_information(self, points_m: Floats) -> Floats:
        """Return the information (n, 3, 3) on a small turn of each point, in the reference frame.

        A turn about the line of collinear antennas gets that of an unknown angle.
        """
        motion = skew(points_m.reshape(len(points_m), -1, 3)).reshape(len(points_m), -1, 3)
        turn: Floats = motion.transpose(0, 2, 1) @ (self.information @ motion)
        if self.line_body is None:
            return turn
        first = points_m[:, :3] / self.lengths_m[0]
        turn += first[:, :, None] * first[:, None, :] / UNKNOWN_ANGLE_VARIANCE_RAD2
        return turn

    def part(self, baselines: Sequence[int]) -> Problem:
        """Return the problem of some baselines alone. Its cost is a lower bound on the whole."""
        if list(baselines) == list(range(self.body_m.shape[1])):
            return self
        rows = self.rows_of(baselines)
        columns = (3 * np.array(baselines)[:, None] + np.arange(3)).ravel()
        covariance = self.phase.covariance[rows][:, rows]
        place = np.zeros(self.body_m.shape[1], dtype=np.int64)
        place[list(baselines)] = np.arange(len(baselines))
        phase = Rows(
            self.phase.design[rows][:, columns],
            self.phase.cycles[rows],
            covariance,
            inverse(covariance),
            place[self.phase.baseline[rows]],
        )
        information = inverse(self.prior_covariance_m2[columns][:, columns])
        body_m = self.body_m[:, list(baselines)]
        return Problem(phase, body_m, self.prior_mean_m[columns], information, 0.0)

    def rows_of(self, baselines: Sequence[int]) -> Ints:
        """Return the indices of these baselines' phases, in the order that `part` gives them."""
        return np.concatenate([np.flatnonzero(self.phase.baseline == one) for one in baselines])

    def along_line(self) -> tuple[Problem, Floats]:
        """Return collinear baselines as the problem of one, and the matrix that spreads it out."""
        assert self.line_body is not None
        length_m = self.lengths_m.max()
        spread = np.kron(self.line_body @ self.body_m / length_m, IDENTITY)
        information = spread @ self.prior_information @ spread.T
        mean_m = inverse(information) @ spread @ self.prior_information @ self.prior_mean_m
        phase = self.phase._replace(
            design=self.phase.design @ spread.T, baseline=np.zeros_like(self.phase.baseline)
        )
        body_m = length_m * self.line_body[:, None]
        return Problem(phase, body_m, mean_m, information, 0.0), spread
