"""Array types, and operations on stacks of small vectors."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

IDENTITY = np.eye(3)
_GENERATORS = np.cross(IDENTITY, IDENTITY[:, None]).reshape(3, 9)
# For each entry of a flattened 3 x 3 matrix, the four entries that make its cofactor.
_MINORS = np.array(
    [
        [3 * ((row + down) % 3) + (column + right) % 3 for row, column in np.ndindex(3, 3)]
        for down, right in ((1, 1), (2, 2), (1, 2), (2, 1))
    ]
)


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


def inverse(matrix: Floats) -> Floats:
    """Return a matrix's inverse."""
    return np.asarray(np.linalg.inv(matrix), dtype=np.float64)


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


def invert_symmetric(matrices: Floats) -> tuple[Floats, Bools]:
    """Invert symmetric (n, 3, 3) matrices by cofactors, and tell which are positive definite."""
    entries = matrices.reshape(-1, 9).T
    minors = entries.take(_MINORS, axis=0)
    cofactors = minors[0] * minors[1] - minors[2] * minors[3]
    determinant = sums((entries[:3] * cofactors[:3]).T)
    positive = np.minimum(np.minimum(determinant, cofactors[8]), entries[0]) > 0
    inverses = np.ascontiguousarray((cofactors / np.where(positive, determinant, 1.0)).T)
    return inverses.reshape(-1, 3, 3), positive
