"""Rotations from baselines, and their refinement. A rotation turns body into reference frame."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.solver.arrays import (
    IDENTITY,
    Bools,
    Floats,
    cross,
    dots,
    invert_symmetric,
    quadratic,
    skew,
    unit,
)
from cwls_attitude.solver.problem import Problem

_MAX_STEP_RAD = 0.6
_MAX_STEPS = 25


def placed(rotations: Floats, body_m: Floats) -> Floats:
    """Return the points (n, 3A) at which rotations (n, 3, 3) put the baselines (3, A)."""
    turned = (rotations.reshape(-1, 3) @ body_m).reshape(len(rotations), 3, body_m.shape[1])
    return turned.transpose(0, 2, 1).reshape(len(rotations), body_m.size)


def turns(vectors_rad: Floats) -> Floats:
    """Return the rotations (n, 3, 3) about these vectors by their lengths."""
    if len(vectors_rad) == 1:
        return rotation(vectors_rad[0])[None]
    angle = np.sqrt(dots(vectors_rad, vectors_rad))[:, None, None] + 1e-30
    axis = skew(vectors_rad) / angle
    return np.asarray(IDENTITY + np.sin(angle) * axis + (1 - np.cos(angle)) * (axis @ axis))


def rotation(vector_rad: Floats) -> Floats:
    """Return one such rotation (3, 3). Plain numbers are several times as quick as arrays."""
    x, y, z = vector_rad.tolist()
    angle = math.sqrt(x * x + y * y + z * z) + 1e-30
    c, s, t = math.cos(angle), math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    return np.array(
        (
            (c + t * x * x, t * x * y - s * z, t * x * z + s * y),
            (t * x * y + s * z, c + t * y * y, t * y * z - s * x),
            (t * x * z - s * y, t * y * z + s * x, c + t * z * z),
        )
    )


def triads(first: Floats, second: Floats) -> Floats:
    """Return frames (n, 3, 3) whose x is along `first` and whose x-y plane holds `second`."""
    forward = unit(first)
    normal = cross(forward, second)
    parallel = dots(normal, normal) < 1e-20
    if parallel.any():
        normal[parallel] = cross(forward, IDENTITY[np.abs(forward).argmin(axis=1)])[parallel]
    normal = unit(normal)
    return np.stack([forward, cross(normal, forward), normal], axis=2)


def best_rotations(source_m: Floats, target_m: Floats) -> Floats:
    """Return the rotations (..., 3, 3) that best turn vectors (..., A, 3) onto others.

    This is Wahba's problem for many sets at once; SciPy's `align_vectors` takes one at a time.
    """
    left, _, right = np.linalg.svd(np.swapaxes(target_m, -1, -2) @ source_m)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return np.asarray(left @ right)


def level_rotations(line_body: Floats, lines: Floats) -> Floats:
    """Return the rotations closest to level that turn a body direction along each of `lines`."""
    if len(lines) == 1:  # As in most epochs; plain numbers are several times as quick.
        return np.asarray(_level_frame(lines[0]).dot(_level_frame(line_body).T)[None])
    x, y, z = np.concatenate([line_body[None], lines]).T
    azimuth, elevation = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    cos, sin, flat, rise = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
    entries = [cos * flat, -sin, -cos * rise, sin * flat, cos, -sin * rise, rise, 0 * rise, flat]
    frames = np.array(entries).T.reshape(-1, 3, 3)
    return np.asarray(frames[1:] @ frames[0].T)


def _level_frame(line: Floats) -> Floats:
    x, y, z = line.tolist()
    azimuth, elevation = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    cos, sin = math.cos(azimuth), math.sin(azimuth)
    flat, rise = math.cos(elevation), math.sin(elevation)
    entries = cos * flat, -sin, -cos * rise, sin * flat, cos, -sin * rise, rise, 0.0, flat
    return np.array(entries).reshape(3, 3)


def rotations_of(problem: Problem, points_m: Floats) -> Floats:
    """Return the rotations that place the rig at these points; for a line, closest to level."""
    baselines_m = points_m.reshape(len(points_m), -1, 3)
    first = int(problem.lengths_m.argmax())
    if problem.line_body is not None:
        return level_rotations(problem.line_body, baselines_m[:, first])
    body_m = problem.body_m.T
    second = int(np.abs(body_m @ skew(body_m[first])).sum(axis=1).argmax())
    in_body = triads(body_m[None, first], body_m[None, second])[0]
    return np.asarray(triads(baselines_m[:, first], baselines_m[:, second]) @ in_body.T)


def refine(
    problem: Problem, rotations: Floats, integers: Floats, gate: float
) -> tuple[Floats, Floats]:
    """Minimise the cost over rotations, with the integers held. Return rotations and costs.

    A rotation that cannot come under the gate is left where it is.
    """
    free_m, cost = problem.free_fit(integers)
    rotations = rotations.copy()
    active = np.flatnonzero(cost <= gate)
    for _ in range(_MAX_STEPS):
        if not len(active):
            break
        step_rad, gain, misfit = _newton_step(problem, rotations[active], free_m[active])
        rotations[active] = turns(step_rad) @ rotations[active]
        active = active[(gain > 1e-5) & (cost[active] + misfit - 2 * gain <= gate)]
    apart_m = placed(rotations, problem.body_m) - free_m
    return rotations, cost + quadratic(apart_m, problem.information)


def _newton_step(
    problem: Problem, rotations: Floats, free_m: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the step, the fall in cost that it promises, and the cost before it."""
    count = len(rotations)
    points_m = placed(rotations, problem.body_m)
    pull = (free_m - points_m) @ problem.information
    moment = points_m.reshape(count, -1, 3).transpose(0, 2, 1) @ pull.reshape(count, -1, 3)
    torque = (moment - moment.transpose(0, 2, 1))[:, (1, 2, 0), (2, 0, 1)]
    gauss = problem.turn_information(points_m)
    bend = np.einsum("nii->n", moment)[:, None, None] * IDENTITY
    newton = gauss + bend - (moment + moment.transpose(0, 2, 1)) / 2
    step_rad, convex = _solve_symmetric(newton, torque)
    if not convex.all():
        step_rad[~convex] = _solve_symmetric(gauss[~convex], torque[~convex])[0]
    gain = dots(step_rad, torque)
    step_rad *= (_MAX_STEP_RAD / np.maximum(np.sqrt(dots(step_rad, step_rad)), _MAX_STEP_RAD))[
        :, None
    ]
    return step_rad, gain, dots(pull, free_m - points_m)


def _solve_symmetric(matrices: Floats, vectors: Floats) -> tuple[Floats, Bools]:
    inverses, positive = invert_symmetric(matrices)
    return np.einsum("nij,nj->ni", inverses, vectors), positive
