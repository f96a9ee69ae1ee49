"""Weighted least squares over the rig's placements, for given integers."""

from __future__ import annotations

import numpy as np

from benchmarks.rivals.model import Floats, Model, dots, quadratic
from benchmarks.rivals.rotations import aligning, skew, turns

_MAX_STEPS = 60
_MAX_REWRAPS = 6
_SETTLED = 1e-6  # A fall in cost not worth another step.


def fit(model: Model, integers: Floats) -> Floats:
    """Return the best rotation (n, 3, 3) for each set of integers (n, AS).

    On a sphere the minimum is the global one. On rotations it is the lower of two descents: from
    the free point, and from its mirror image along the direction that the sky shows least.
    """
    free_m = model.free_points_m(integers)
    if model.baselines == 1:
        return aligning(_onto_sphere(model, free_m), model.body_m)
    weakest = np.linalg.eigh(model.information[:3, :3])[1][:, 0]
    mirrored_m = free_m.reshape(-1, 3) @ (np.eye(3) - 2 * np.outer(weakest, weakest))
    starts = aligning(np.concatenate([free_m, mirrored_m.reshape(free_m.shape)]), model.body_m)
    doubled_m = np.concatenate([free_m, free_m])
    rotations = descend(model, starts, doubled_m)
    misfit = quadratic(model.points_m(rotations) - doubled_m, model.information).reshape(2, -1)
    return np.asarray(rotations[misfit.argmin(axis=0) * len(free_m) + np.arange(len(free_m))])


def refine(model: Model, rotations: Floats) -> Floats:
    """Round the phases at each rotation, descend, and repeat until the integers stay."""
    rotations, integers = rotations.copy(), model.integers_at(model.points_m(rotations))
    moving = np.arange(len(rotations))
    for _ in range(_MAX_REWRAPS):
        rotations[moving] = descend(model, rotations[moving], model.free_points_m(integers))
        wrapped = model.integers_at(model.points_m(rotations[moving]))
        changed = (wrapped != integers).any(axis=1)
        moving, integers = moving[changed], wrapped[changed]
        if not len(moving):
            break
    return rotations


def descend(model: Model, rotations: Floats, free_m: Floats) -> Floats:
    """Turn each rotation to the nearest minimum of its weighted distance from its free point."""
    rotations = rotations.copy()
    misfit = quadratic(model.points_m(rotations) - free_m, model.information)
    reach, moving = np.ones(len(rotations)), np.arange(len(rotations))
    for _ in range(_MAX_STEPS):
        step_rad, promise = _newton_step(model, rotations[moving], free_m[moving])
        worthwhile = promise * reach[moving] > _SETTLED
        moving, step_rad = moving[worthwhile], step_rad[worthwhile]
        if not len(moving):
            break
        tried = turns(step_rad * reach[moving, None]) @ rotations[moving]
        new_misfit = quadratic(model.points_m(tried) - free_m[moving], model.information)
        better = new_misfit < misfit[moving]
        rotations[moving[better]], misfit[moving[better]] = tried[better], new_misfit[better]
        reach[moving] = np.where(better, np.minimum(2 * reach[moving], 1.0), reach[moving] / 4)
    return rotations


def _newton_step(model: Model, rotations: Floats, free_m: Floats) -> tuple[Floats, Floats]:
    """Return a step that leads downhill also where the cost is not convex, and the fall due."""
    count = len(rotations)
    points_m = model.points_m(rotations)
    baselines_m = points_m.reshape(count, -1, 3)
    pull = (free_m - points_m) @ model.information
    jacobian = -skew(baselines_m).reshape(count, -1, 3)
    downhill = (pull[:, None] @ jacobian)[:, 0]
    moment = baselines_m.transpose(0, 2, 1) @ pull.reshape(count, -1, 3)
    hessian = jacobian.transpose(0, 2, 1) @ model.information @ jacobian
    hessian += dots(pull, points_m)[:, None, None] * np.eye(3)
    hessian -= (moment + moment.transpose(0, 2, 1)) / 2
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = (downhill[:, None] @ axes)[:, 0]
    along_rad = np.clip(slopes / np.maximum(np.abs(curvatures), 1e-3), -0.5, 0.5)
    return dots(axes, along_rad[:, None]), dots(along_rad, slopes)


def _onto_sphere(model: Model, free_m: Floats) -> Floats:
    """Find the Lagrange multiplier of the length by Newton's method on 1 / length."""
    length_m = np.linalg.norm(model.body_m)
    weights, axes = np.linalg.eigh(model.information)
    pull = free_m @ axes * weights
    pull[:, 0] = np.copysign(np.maximum(np.abs(pull[:, 0]), 1e-9), pull[:, 0])
    spacing = weights - weights[0]
    multiplier = (np.abs(pull) / length_m - spacing).max(axis=1, keepdims=True)
    for _ in range(_MAX_STEPS):
        points_m = pull / (spacing + multiplier)
        square_m2 = dots(points_m, points_m)
        too_long = np.sqrt(square_m2) / length_m - 1
        if too_long.max() < 1e-10:
            break
        slope = dots(points_m, points_m / (spacing + multiplier))
        multiplier += (too_long * square_m2 / slope)[:, None]
    return np.asarray(points_m @ axes.T)
