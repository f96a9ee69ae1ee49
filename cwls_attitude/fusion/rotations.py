"""Angles between directions and attitudes. For a single one, SciPy's `Rotation` is too slow."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation
from transforms3d.quaternions import mat2quat, quat2axangle

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import skew

UP = np.array([0.0, 0.0, 1.0])


def shortest_turn_rad(start: Floats, end: Floats) -> Floats:
    """Return the shortest rotation vector that turns one direction into another."""
    axis = skew(start).dot(end)
    angle = math.atan2(math.sqrt(axis.dot(axis)), start.dot(end))
    if axis.dot(axis) < 1e-24:  # Along each other or opposite: any axis across them will do.
        axis = skew(start)[:, np.abs(start).argmin()]
    return np.asarray(axis * angle / math.sqrt(axis.dot(axis)))


def angle_about_rad(axis: Floats, start: Floats, end: Floats) -> float:
    """Return the turn about a unit axis that takes one vector closest to another."""
    sine = axis.dot(skew(start).dot(end))
    return math.atan2(sine, start.dot(end) - start.dot(axis) * end.dot(axis))


def apart_rad(enu_from_body: Floats, fix: Attitude) -> Floats:
    """Return the rotation vector that takes an attitude to a fix, as far as the fix sees it."""
    if fix.line_enu is not None:
        line_body = fix.line_enu.dot(fix.enu_from_body)
        return shortest_turn_rad(enu_from_body.dot(line_body), fix.line_enu)
    turn = fix.enu_from_body.dot(enu_from_body.T)
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = turn.tolist()
    if (cosine := (xx + yy + zz - 1) / 2) > 0:  # The skew part, which is quick, has the axis.
        sines = (zy - yz) / 2, (xz - zx) / 2, (yx - xy) / 2
        sine = math.hypot(*sines) + 1e-30
        return np.multiply(sines, math.atan2(sine, cosine) / sine)
    quaternion = mat2quat(turn)
    axis, angle_rad = quat2axangle(quaternion)
    return np.asarray(axis * angle_rad)


def rotation_vectors(rotations: Floats) -> Floats:
    """Return the vectors (..., 3) of rotations (..., 3, 3)."""
    vectors_rad = Rotation.from_matrix(rotations.reshape(-1, 3, 3)).as_rotvec()
    return np.asarray(vectors_rad.reshape(rotations.shape[:-1]))
