"""Inverses and determinants. Most are of 3 x 3 matrices, for which LAPACK's call costs the most."""

from __future__ import annotations

import numpy as np

from cwls_attitude.gnss.arrays import Floats


def inverse(matrices: Floats) -> Floats:
    """Return the inverses of symmetric positive definite matrices (..., D, D)."""
    if matrices.size == 9:
        a, b, c, _, d, e, _, _, f = matrices.ravel().tolist()
        xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
        yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
        cofactors = np.array((xx, xy, xz, xy, yy, yz, xz, yz, zz))
        return np.asarray(cofactors.reshape(matrices.shape) / (a * xx + b * xy + c * xz))
    return np.asarray(np.linalg.inv(matrices), dtype=np.float64)


def determinant(matrices: Floats) -> Floats | float:
    """Return the determinants of matrices (..., D, D); for a single one, maybe as a number."""
    if matrices.size == 9:
        a, b, c, d, e, f, g, h, i = matrices.ravel().tolist()
        return float(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))
    return np.asarray(np.linalg.det(matrices))
