"""Rotations from vectors and from baselines. A rotation turns the body into the reference frame."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cwls_attitude.solver.arrays import IDENTITY, Floats, cross, dots, unit

UNKNOWN_ANGLE_VARIANCE_RAD2 = math.pi**2 / 3  # That of an angle uniform on the circle.


def rotation(vectors_rad: Floats) -> Floats:
    """Return the rotation (3, 3) about a vector by its length, or those (n, 3, 3) of n vectors.

    This is Rodrigues's formula. SciPy's `Rotation` takes longer than a whole IMU sample.
    """
    x, y, z, functions = _components(vectors_rad)
    angle = functions.sqrt(x * x + y * y + z * z) + 1e-30
    c, s = functions.cos(angle), functions.sin(angle) / angle
    t = 2 * (functions.sin(angle / 2) / angle) ** 2
    entries = (
        *(c + t * x * x, t * x * y - s * z, t * x * z + s * y),
        *(t * x * y + s * z, c + t * y * y, t * y * z - s * x),
        *(t * x * z - s * y, t * y * z + s * x, c + t * z * z),
    )
    return np.array(entries).T.reshape(*vectors_rad.shape, 3)


def placed(rotations: Floats, body_m: Floats) -> Floats:
    """Return the points (n, 3A) at which rotations (n, 3, 3) put the baselines (A, 3)."""
    turned = (rotations.reshape(-1, 3) @ body_m.T).reshape(len(rotations), 3, len(body_m))
    return turned.transpose(0, 2, 1).reshape(len(rotations), body_m.size)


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
    return np.asarray(_level_frames(lines).dot(_level_frames(line_body).T))


def _level_frames(lines: Floats) -> Floats:
    """Return frames whose x is along each line, and whose y is level."""
    x, y, z, functions = _components(lines)
    angle = math.atan2 if functions is math else np.arctan2
    azimuth, elevation = angle(y, x), angle(z, functions.hypot(x, y))
    cos, sin = functions.cos(azimuth), functions.sin(azimuth)
    flat, rise = functions.cos(elevation), functions.sin(elevation)
    entries = cos * flat, -sin, -cos * rise, sin * flat, cos, -sin * rise, rise, 0 * rise, flat
    return np.array(entries).T.reshape(*lines.shape, 3)


def _components(vectors: Floats) -> tuple[Any, ...]:
    """Return x, y, z and a module of functions. For one vector, plain numbers are far quicker."""
    return (*vectors.ravel().tolist(), math) if vectors.size == 3 else (*vectors.T, np)
