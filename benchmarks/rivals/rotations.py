"""Stacks of rotations."""

from __future__ import annotations

import numpy as np

from benchmarks.rivals.model import Floats, dots, unit

_GENERATORS = np.array([np.cross(np.eye(3), axis).ravel() for axis in np.eye(3)])


def skew(vectors: Floats) -> Floats:
    """Return the matrices (..., 3, 3) that take the cross product with each vector."""
    return (vectors.reshape(-1, 3) @ _GENERATORS).reshape(*vectors.shape, 3)


def turns(vectors_rad: Floats) -> Floats:
    """Return the rotations about these vectors by their lengths, by Rodrigues' formula."""
    angle = np.maximum(np.sqrt(dots(vectors_rad, vectors_rad)), 1e-30)[:, None, None]
    axis = skew(vectors_rad) / angle
    return np.asarray(np.eye(3) + np.sin(angle) * axis + (1 - np.cos(angle)) * axis @ axis)


def frames(directions: Floats) -> Floats:
    """Return a rotation for each row (n, 3), whose first column points along it."""
    forward = unit(directions)
    crossing = skew(forward)
    side = unit(crossing[np.arange(len(forward)), :, np.abs(forward).argmin(axis=1)])
    return np.stack([forward, side, dots(crossing, side[:, None])], axis=2)


def nearest_rotations(matrices: Floats) -> Floats:
    """Solve Wahba's problem: return the rotation nearest to each matrix (n, 3, 3)."""
    left, _, right = np.linalg.svd(matrices)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    return np.asarray(left @ right)


def aligning(points_m: Floats, body_m: Floats) -> Floats:
    """Return the rotations that bring the baselines (3, A) nearest to each point, unweighted."""
    if body_m.shape[1] == 1:
        return np.asarray(frames(points_m) @ frames(body_m.T)[0].T)
    return nearest_rotations(points_m.reshape(len(points_m), -1, 3).transpose(0, 2, 1) @ body_m.T)
