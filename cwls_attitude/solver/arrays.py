"""Array types, and operations on stacks of small vectors and matrices."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

IDENTITY = np.eye(3)
_GENERATORS = np.cross(IDENTITY, IDENTITY[:, None]).reshape(3, 9)
_FEW = 8  # Up to so many 3 x 3 matrices, plain numbers are quicker than arrays.


def _dots(first: Floats, second: Floats) -> Floats:
    products: Floats = np.einsum("ij,ij->i", first, second)
    return products


# The dot products of matching rows. NumPy 2 has a quicker way to them.
dots: Callable[[Floats, Floats], Floats] = getattr(np, "vecdot", _dots)


def sums(rows: Floats) -> Floats:
    """Return the sum of each row; quicker than `sum(axis=1)` on short rows."""
    total: Floats = rows.dot(_ones(rows.shape[-1]))
    return total


@functools.cache
def _ones(count: int) -> Floats:
    return np.ones(count)


def quadratic(rows: Floats, matrix: Floats) -> Floats:
    """Return `row @ matrix @ row` for each row."""
    return dots(rows @ matrix, rows)


def unit(rows: Floats) -> Floats:
    """Return the rows scaled to length one."""
    scaled: Floats = rows / np.sqrt(dots(rows, rows))[:, None]
    return scaled


def skew(vectors: Floats) -> Floats:
    """Return the matrices (..., 3, 3) for which `skew(a) @ b` is the cross product of a and b."""
    return (vectors.reshape(-1, 3) @ _GENERATORS).reshape(*vectors.shape, 3)


def cross(first: Floats, second: Floats) -> Floats:
    """Return the cross products of matching rows; quicker than `numpy.cross` on few rows."""
    products: Floats = np.einsum("nij,nj->ni", skew(first), second)
    return products


def inverse(matrices: Floats) -> Floats:
    """Return the inverses of symmetric positive definite matrices (..., D, D).

    A singular one gives no finite numbers or raises LinAlgError, depending on the shape. Most are 3
    x 3, for which LAPACK's call would cost more than the cofactors.
    """
    if matrices.shape[-1] != 3:
        return np.asarray(np.linalg.inv(matrices), dtype=np.float64)
    flat = matrices.reshape(-1, 9)
    if len(flat) > _FEW:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.array(_inverse(*flat.T)).T.reshape(matrices.shape)
    entries: list[float] = []
    for row in flat.tolist():
        entries += _inverse(*row)
    return np.array(entries).reshape(matrices.shape)


def determinant(matrices: Floats) -> Floats:
    """Return the determinants (n,) of symmetric matrices (n, D, D)."""
    if matrices.shape[-1] != 3:
        return np.asarray(np.linalg.det(matrices))
    if len(matrices) > _FEW:
        return np.asarray(_determinant(*matrices.reshape(-1, 9).T))
    return np.array([_determinant(*row) for row in matrices.reshape(-1, 9).tolist()])


def _determinant(*entries: Any) -> Any:
    """Return that of a symmetric 3 x 3 matrix, whose nine entries are numbers or arrays."""
    a, b, c, _, d, e, _, _, f = entries
    return a * (d * f - e * e) + b * (c * e - b * f) + c * (b * e - c * d)


def _inverse(*entries: Any) -> tuple[Any, ...]:
    """Return the entries of its inverse likewise, by cofactors."""
    a, b, c, _, d, e, _, _, f = entries
    size = _determinant(*entries)
    size = math.nan if isinstance(size, float) and not size else size
    xy, xz, yz = (c * e - b * f) / size, (b * e - c * d) / size, (b * c - a * e) / size
    xx, yy, zz = (d * f - e * e) / size, (a * f - c * c) / size, (a * d - b * b) / size
    return xx, xy, xz, xy, yy, yz, xz, yz, zz
