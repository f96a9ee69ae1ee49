"""One epoch's double differences, and what every method returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Estimate(NamedTuple):
    """A rotation from body to reference frame, and the integers, baseline after baseline.

    With one baseline the turn about it is arbitrary. `searched` counts the integer vectors that a
    search in the ambiguity domain went through.
    """

    rotation: Floats
    integers: Floats
    searched: int = 0


@dataclass(frozen=True, eq=False)
class Model:
    """`phase = design @ R @ body_m + integers + noise`, and the same for code without integers.

    The shapes are those of `cwls_attitude.solver.solve`, with no entry missing. A *point* is the
    A baselines in the reference frame, stacked into 3A numbers.
    """

    design: Floats
    phase_cycles: Floats
    code_cycles: Floats
    body_m: Floats
    phase_cov: Floats
    code_cov: Floats

    @property
    def baselines(self) -> int:
        """A, the number of baselines."""
        return int(self.body_m.shape[1])

    @cached_property
    def stacked_design(self) -> Floats:
        """The (AS, 3A) matrix from a point to the measurements."""
        blocks = np.eye(self.baselines)[:, None, :, None] * self.design[None, :, None, :]
        return blocks.reshape(-1, 3 * self.baselines)

    @cached_property
    def phase(self) -> Floats:
        """The phases, baseline after baseline."""
        return self.phase_cycles.T.ravel()

    @cached_property
    def code(self) -> Floats:
        """The codes, baseline after baseline."""
        return self.code_cycles.T.ravel()

    @cached_property
    def phase_weight(self) -> Floats:
        """The inverse of `phase_cov`."""
        return inverse(self.phase_cov)

    @cached_property
    def code_weight(self) -> Floats:
        """The inverse of `code_cov`."""
        return inverse(self.code_cov)

    @cached_property
    def information(self) -> Floats:
        """The information on a free point once the integers are known."""
        return self.stacked_design.T @ (self.phase_weight + self.code_weight) @ self.stacked_design

    @cached_property
    def covariance_m2(self) -> Floats:
        """The inverse of `information`."""
        return inverse(self.information)

    def points_m(self, rotations: Floats) -> Floats:
        """Return the points (n, 3A) at which rotations (n, 3, 3) put the rig."""
        return (rotations @ self.body_m).transpose(0, 2, 1).reshape(-1, self.body_m.size)

    def integers_at(self, points_m: Floats) -> Floats:
        """Return the integers that wrap each point's residuals into (-1/2, 1/2]."""
        return np.asarray(np.ceil(self.phase - 0.5 - points_m @ self.stacked_design.T))

    def free_points_m(self, integers: Floats) -> Floats:
        """Return the least-squares point for each set of integers, whatever the rig's shape."""
        gain = self.stacked_design @ self.covariance_m2
        from_code = self.code @ self.code_weight @ gain
        return np.asarray((self.phase - integers) @ (self.phase_weight @ gain) + from_code)

    def cost(self, points_m: Floats, integers: Floats) -> Floats:
        """Return the weighted square of each point's phase and code residuals."""
        predicted = points_m @ self.stacked_design.T
        of_phase = quadratic(self.phase - integers - predicted, self.phase_weight)
        return of_phase + quadratic(self.code - predicted, self.code_weight)

    def wrapped_cost(self, points_m: Floats) -> Floats:
        """Return the C-WLS cost of each point."""
        return self.cost(points_m, self.integers_at(points_m))

    def alone(self, baseline: int) -> Model:
        """Return the model of one baseline."""
        rows = slice(baseline * len(self.design), (baseline + 1) * len(self.design))
        return Model(
            self.design,
            self.phase_cycles[:, [baseline]],
            self.code_cycles[:, [baseline]],
            self.body_m[:, [baseline]],
            self.phase_cov[rows, rows],
            self.code_cov[rows, rows],
        )


def inverse(matrix: Floats) -> Floats:
    """Return a matrix's inverse."""
    return np.asarray(np.linalg.inv(matrix), dtype=np.float64)


def dots(first: Floats, second: Floats) -> Floats:
    """Return the dot products of matching rows."""
    return np.asarray(np.einsum("...i,...i->...", first, second))


def quadratic(rows: Floats, matrix: Floats) -> Floats:
    """Return `row @ matrix @ row` for each row."""
    return dots(rows @ matrix, rows)


def unit(rows: Floats) -> Floats:
    """Return the rows scaled to length one."""
    return np.asarray(rows / np.sqrt(dots(rows, rows))[..., None])
