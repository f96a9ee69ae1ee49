"""The rigid shape that fits all epochs' antenna positions, each epoch turned as it likes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.calibration.shape.baselines import AGREEING_SIGMAS
from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.solver.arrays import IDENTITY, inverse, skew
from cwls_attitude.solver.rotations import best_rotations

_ROUNDS = 4  # The start is within the noise of the answer, so the steps soon vanish.
_MIN_DISAGREEMENT_M = 0.015  # The antennas' patterns may move an epoch's shape this far.
_ON_LINE_SIGMAS = 1.5  # Noise alone puts an antenna about one sigma off the line.


@dataclass(frozen=True, eq=False)
class RigidShape:
    """Positions (A, 3) about their centre, along their principal axes, the longest first.

    `covariance_m2` (A, 3, A, 3) is that of one average epoch. `enu_from_shape` is (T, 3, 3).
    """

    positions_m: Floats
    covariance_m2: Floats
    enu_from_shape: Floats
    collinear: bool

    @property
    def up(self) -> Floats:
        """The mean of the vertical in the shape's axes. The more the rig tilted, the shorter."""
        return np.asarray(self.enu_from_shape[:, 2].mean(axis=0))


def centred(points_m: Floats) -> Floats:
    """Return points (..., A, 3) less their centre."""
    return np.asarray(points_m - points_m.mean(axis=-2, keepdims=True))


def distances_m(points_m: Floats) -> Floats:
    """Return the distances (..., A, A) between points (..., A, 3)."""
    return np.asarray(np.linalg.norm(points_m[..., None, :] - points_m[..., None, :, :], axis=-1))


def agreeing(points_enu_m: Floats, covariances_m2: Floats) -> Bools:
    """Tell which epochs (T, A, 3) show the commonest shape, to within their noise."""
    points_m = centred(points_enu_m)
    sigma_m = np.sqrt(np.trace(covariances_m2, axis1=2, axis2=3))
    allowed_m = np.maximum(AGREEING_SIGMAS * sigma_m, _MIN_DISAGREEMENT_M)
    votes = [
        (np.linalg.norm(points_m @ best_rotations(one, points_m) - one, axis=2) < allowed_m).all(1)
        for one in points_m[:: max(len(points_m) // 20, 1)]
    ]
    return np.asarray(max(votes, key=np.count_nonzero))


def fit_shape(points_enu_m: Floats, covariances_m2: Floats) -> RigidShape:
    """Fit epochs (T, A, 3), in which each antenna has an error of its own (T, A, 3, 3)."""
    points_m = centred(points_enu_m)
    shape_m = points_m[0]
    for _ in range(_ROUNDS):
        shape_m = (points_m @ best_rotations(shape_m, points_m)).mean(axis=0)
    axes = np.linalg.svd(shape_m)[2]
    shape_m = shape_m @ (axes * np.linalg.det(axes)).T

    # Noise alone puts an antenna off the line in every epoch, and no averaging undoes that.
    aside_m = np.linalg.norm(shape_m[:, 1:], axis=1)
    noise_m = math.sqrt(np.trace(covariances_m2, axis1=2, axis2=3).mean())
    collinear = bool(aside_m.max() < _ON_LINE_SIGMAS * noise_m)
    free = np.array([True, not collinear, not collinear])
    shape_m = shape_m * free
    for _ in range(_ROUNDS):
        step_m, covariance_m2 = _step(shape_m, points_m, covariances_m2, free)
        shape_m = shape_m + step_m
    if collinear:
        covariance_m2 += np.diag(np.outer(aside_m**2, ~free).ravel())
    count = len(shape_m)
    covariance_m2 = covariance_m2.reshape(count, 3, count, 3)
    return RigidShape(shape_m, covariance_m2, best_rotations(shape_m, points_m), collinear)


def _step(
    shape_m: Floats, points_m: Floats, covariances_m2: Floats, free: Bools
) -> tuple[Floats, Floats]:
    """Return a Gauss-Newton step, with each epoch's turn and shift eliminated, and its covariance.

    Of all the steps that differ by a rigid motion, it is the shortest.
    """
    epochs, count, _ = points_m.shape
    turns = best_rotations(shape_m, points_m)
    residual_m = (points_m @ turns - shape_m).reshape(epochs, -1)
    blocks = np.swapaxes(turns, 1, 2)[:, None] @ inverse(covariances_m2) @ turns[:, None]
    weight = np.einsum("taij,ab->taibj", blocks, np.eye(count)).reshape(epochs, 3 * count, -1)

    turning = skew(shape_m).reshape(-1, 3)[:, 0 if free.all() else 1 :]
    rigid = np.hstack([np.tile(IDENTITY, (count, 1)), turning])
    pull = weight @ rigid
    weight = weight - pull @ np.linalg.solve(rigid.T @ pull, np.swapaxes(pull, 1, 2))
    chosen = np.outer(*[np.tile(free, count)] * 2)
    covariance_m2 = np.linalg.pinv(weight.mean(axis=0) * chosen, 1e-9, hermitian=True) * chosen
    step_m = covariance_m2 @ np.einsum("tij,tj->i", weight, residual_m) / epochs
    return step_m.reshape(-1, 3), covariance_m2
