"""Single rotations in plain numbers: SciPy's `Rotation` takes longer than the rest of a sample."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.gnss.arrays import Floats

UP = np.array([0.0, 0.0, 1.0])


def rotation(vector_rad: Floats) -> Floats:
    """Return the rotation (3, 3) about a vector by its length."""
    x, y, z = vector_rad.tolist()
    angle = math.sqrt(x * x + y * y + z * z) + 1e-12
    c, s, t = math.cos(angle), math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    return np.array(
        (
            (c + t * x * x, t * x * y - s * z, t * x * z + s * y),
            (t * x * y + s * z, c + t * y * y, t * y * z - s * x),
            (t * x * z - s * y, t * y * z + s * x, c + t * z * z),
        )
    )


def cross_matrix(vector: Floats) -> Floats:
    """Return the matrix that takes the cross product with a vector from the left."""
    x, y, z = vector.tolist()
    return np.array(((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)))


def shortest_turn_rad(start: Floats, end: Floats) -> Floats:
    """Return the shortest rotation vector that turns one direction into another."""
    axis = cross_matrix(start).dot(end)
    angle = math.atan2(math.sqrt(axis.dot(axis)), start.dot(end))
    if axis.dot(axis) < 1e-24:  # Along each other or opposite: any axis across them will do.
        axis = cross_matrix(start)[:, np.abs(start).argmin()]
    return np.asarray(axis * angle / math.sqrt(axis.dot(axis)))


def angle_about_rad(axis: Floats, start: Floats, end: Floats) -> float:
    """Return the turn about a unit axis that takes one vector closest to another."""
    sine = axis.dot(cross_matrix(start).dot(end))
    return math.atan2(sine, start.dot(end) - start.dot(axis) * end.dot(axis))
