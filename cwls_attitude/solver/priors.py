"""What is known of the baselines before the measurements: a Gaussian, or the shape of the rig."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cwls_attitude.solver.arrays import IDENTITY, Floats, dots, inverse, skew, unit
from cwls_attitude.solver.rotations import best_rotations, level_rotations, placed

NEARLY_COLLINEAR_M = 0.015  # Closer to a line, errors of the positions would decide the roll.


class Prior(Protocol):
    """A density over points that is Gaussian near each of them. `log_peak` is its top's log."""

    @property
    def log_peak(self) -> Floats | float: ...

    def linearised(self, points_m: Floats) -> tuple[Floats, Floats]:
        """Return each point's offset (n, D) from the top, and the information (n or 1, D, D)."""


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A mean (D,), and one sigma for all axes: the same for all fits, or one (n,) for each."""

    mean_m: Floats
    sigma_m: Floats

    @property
    def log_peak(self) -> Floats:
        """The log of the density at the mean."""
        return -len(self.mean_m) * np.log(math.sqrt(math.tau) * self.sigma_m)

    def linearised(self, points_m: Floats) -> tuple[Floats, Floats]:
        """Return the offsets from the mean, and the information."""
        return points_m - self.mean_m, np.eye(len(self.mean_m)) / self.sigma_m[:, None, None] ** 2


class Flat:
    """No knowledge at all: a density of one in each cubic metre."""

    log_peak = 0.0

    def linearised(self, points_m: Floats) -> tuple[Floats, Floats]:
        """Return no offset and no information."""
        return np.zeros_like(points_m), np.zeros((1, points_m.shape[1], points_m.shape[1]))


class Shape:
    """Baselines `body_m` (A, 3), each right to `sigma_m` an axis, in any attitude.

    `line` is their direction if they lie in one, else None. `angles` of the attitude show in them.
    """

    def __init__(
        self, body_m: Floats, sigma_m: float, collinear_m: float = NEARLY_COLLINEAR_M
    ) -> None:
        self.body_m = body_m
        self.lengths_m = np.linalg.norm(body_m, axis=1)
        self.line = line_of(body_m, collinear_m)
        self.angles = 3 if self.line is None else 2
        if self.line is None:
            tangents = skew(body_m).reshape(-1, 3)
            to_angles = inverse(tangents.T @ tangents) @ tangents.T
            across = np.eye(body_m.size) - tangents @ to_angles
            # The second term says that no angle is more uncertain than a whole turn.
            self._information = across / sigma_m**2 + to_angles.T @ to_angles / math.tau
            self.volume = 8 * math.pi**2 * math.sqrt(np.linalg.det(tangents.T @ tangents))
        else:
            self._along_m = body_m @ self.line
            self._to_line_m = np.kron(self._along_m[:, None], IDENTITY)
            sigma_m = math.hypot(sigma_m, np.abs(body_m - np.outer(self._along_m, self.line)).max())
            square_m2 = float(self._along_m @ self._along_m)
            self._turning = np.outer(self._along_m, self._along_m) / (square_m2 * sigma_m**2)
            self._information = np.eye(body_m.size) / sigma_m**2 - np.kron(self._turning, IDENTITY)
            self.volume = 4 * math.pi * square_m2
        width_m = math.sqrt(math.tau) * sigma_m
        self.log_peak = -math.log(self.volume) - (body_m.size - self.angles) * math.log(width_m)

    def rotations(self, points_m: Floats) -> Floats:
        """Return each point's `enu_from_body` (n, 3, 3); for a line, the one closest to level."""
        if self.line is None:
            return best_rotations(self.body_m, points_m.reshape(len(points_m), -1, 3))
        return level_rotations(self.line, points_m.dot(self._to_line_m))

    def placed(self, enu_from_body: Floats) -> Floats:
        """Return the points (n, D) at which rotations (n, 3, 3) put the baselines."""
        return placed(enu_from_body, self.body_m)

    def linearised(self, points_m: Floats) -> tuple[Floats, Floats]:
        """Return each point's offset from the nearest attitude, and the information there."""
        count, size = points_m.shape
        if self.line is None:
            rotations = self.rotations(points_m)
            turn = _kronecker(np.eye(len(self.body_m)), rotations)
            information = turn @ self._information @ turn.transpose(0, 2, 1)
            return points_m - self.placed(rotations), information
        if size == 3:  # A single baseline, which is held along itself alone.
            along = unit(points_m + 1e-12)
            information = along[:, :, None] * (along * self._turning.item())[:, None]
            return points_m - along * self.lengths_m.item(), information
        directions = unit(points_m.dot(self._to_line_m) + 1e-12)
        nearest_m = (self._along_m[:, None] * directions[:, None]).reshape(count, size)
        radial = _kronecker(self._turning, directions[:, :, None] * directions[:, None])
        return points_m - nearest_m, self._information + radial


def line_of(body_m: Floats, tolerance_m: float) -> Floats | None:
    """Return the direction that the baselines (A, 3) share, or None if they are not collinear."""
    squares_m2 = dots(body_m, body_m)
    longest = squares_m2.argmax()
    direction: Floats = body_m[longest] / squares_m2[longest] ** 0.5
    return direction if (squares_m2 - (body_m @ direction) ** 2).max() <= tolerance_m**2 else None


def _kronecker(matrix: Floats, blocks: Floats) -> Floats:
    size = 3 * len(matrix)
    return (matrix[:, None, :, None] * blocks[:, None, :, None]).reshape(-1, size, size)
