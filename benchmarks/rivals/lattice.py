"""Integer least squares: decorrelate the float ambiguities, and list the integers around them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.rivals.model import Floats, inverse

_BLOCK = 4096  # Branches handled at once; this bounds the memory.


class Lattice:
    """The integer vectors around a float vector, by squared distance in its covariance's metric."""

    def __init__(self, centre: Floats, covariance: Floats) -> None:
        self._lower, self._variances, transform = decorrelate(covariance)
        self._whole = np.rint(centre)
        self._centre = transform @ (centre - self._whole)
        self._back = np.rint(inverse(transform)).T

    def bootstrapped_distance(self) -> float:
        """Return the distance reached by rounding one after another. The nearest is no farther."""
        means, distance = self._centre.copy(), 0.0
        for level, variance in enumerate(self._variances):
            surprise = round(means[level]) - means[level]
            means += surprise * self._lower[:, level]
            distance += surprise**2 / variance
        return distance

    def within(self, limit: float) -> tuple[Floats, Floats]:
        """Return all vectors (n, M) no farther than `limit`, and their distances."""
        leaves = [(np.zeros((0, len(self._centre))), np.zeros(0))]
        leaves += self._leaves(self._centre[None], np.zeros(1), 0, limit * (1 + 1e-9) + 1e-12)
        vectors, distances = (np.concatenate(parts) for parts in zip(*leaves, strict=True))
        return vectors @ self._back + self._whole, distances

    def _leaves(
        self, means: Floats, distances: Floats, level: int, limit: float
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each row of `means` holds `level` integers, and then the rest's conditional means."""
        if level == len(self._centre):
            yield means, distances
            return
        variance = self._variances[level]
        reach = np.sqrt(np.maximum(limit - distances, 0.0) * variance)
        first = np.ceil(means[:, level] - reach)
        counts = (np.floor(means[:, level] + reach) - first + 1).astype(np.int64)
        parents = np.arange(len(means)).repeat(counts)
        integers = (first - counts.cumsum() + counts)[parents] + np.arange(len(parents))
        for start in range(0, len(parents), _BLOCK):
            block = slice(start, start + _BLOCK)
            children = means.take(parents[block], axis=0)
            surprise = integers[block] - children[:, level]
            children += surprise[:, None] * self._lower[:, level]
            children[:, level] = integers[block]
            farther = distances[parents[block]] + surprise**2 / variance
            yield from self._leaves(children, farther, level + 1, limit)


def decorrelate(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Return L, d and a unimodular Z for which `Z @ covariance @ Z.T = L @ diag(d) @ L.T`.

    Integer Gauss transformations bring L below 1/2, and swaps move small variances to the front.
    """
    root = np.linalg.cholesky(covariance)
    size = len(root)
    # Each row is one of L, then one of Z. Lists are quicker than arrays for steps this small.
    rows: list[list[float]] = np.hstack([root / root.diagonal(), np.eye(size)]).tolist()
    variances: list[float] = (root.diagonal() ** 2).tolist()
    level = 1
    while level < size:
        _reduce(rows, level, level - 1)
        swapped = variances[level] + rows[level][level - 1] ** 2 * variances[level - 1]
        if swapped < 0.999 * variances[level - 1]:
            _swap(rows, variances, level, swapped)
            level = max(level - 1, 1)
        else:
            for column in reversed(range(level - 1)):
                _reduce(rows, level, column)
            level += 1
    table = np.array(rows)
    return table[:, :size], np.array(variances), table[:, size:]


def _reduce(rows: list[list[float]], row: int, column: int) -> None:
    if multiple := round(rows[row][column]):
        rows[row] = [a - multiple * b for a, b in zip(rows[row], rows[column], strict=True)]


def _swap(rows: list[list[float]], variances: list[float], level: int, swapped: float) -> None:
    before = level - 1
    link = rows[level][before]
    new_link, kept = link * variances[before] / swapped, variances[level] / swapped
    variances[before], variances[level] = swapped, variances[before] * kept
    rows[before], rows[level] = rows[level], rows[before]
    rows[before][before : level + 1] = 1.0, 0.0
    rows[level][before : level + 1] = new_link, 1.0
    for row in rows[level + 1 :]:
        first, second = row[before], row[level]
        row[before], row[level] = new_link * first + kept * second, first - link * second
