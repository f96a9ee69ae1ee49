"""Inverses and determinants. Most are of 3 x 3 matrices, for which LAPACK's call costs the most."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.gnss.arrays import Floats

_FEW = 8  # Up to so many 3 x 3 matrices, plain numbers are the quicker.


def inverse(matrices: Floats) -> Floats:
    """Return the inverses of symmetric positive definite matrices (..., D, D).

    A singular one gives NaN or raises LinAlgError, depending on the shape.
    """
    if matrices.shape[-1] != 3 or matrices.size > 9 * _FEW:
        return np.asarray(np.linalg.inv(matrices), dtype=np.float64)
    entries: list[float] = []
    for a, b, c, _, d, e, _, _, f in matrices.reshape(-1, 9).tolist():
        xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
        yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
        size = a * xx + b * xy + c * xz or math.nan
        xy, xz, yz = xy / size, xz / size, yz / size
        entries += xx / size, xy, xz, xy, yy / size, yz, xz, yz, zz / size
    return np.array(entries).reshape(matrices.shape)


def determinant(matrices: Floats) -> Floats:
    """Return the determinants (n,) of matrices (n, D, D)."""
    if matrices.shape[-1] != 3 or len(matrices) > _FEW:
        return np.asarray(np.linalg.det(matrices))
    return np.array(
        [
            a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
            for a, b, c, d, e, f, g, h, i in matrices.reshape(-1, 9).tolist()
        ]
    )
