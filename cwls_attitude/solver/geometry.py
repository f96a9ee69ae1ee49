"""The design matrix of single differences, and their weighted normal equations."""

from __future__ import annotations

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from cwls_attitude.solver.arrays import Floats, Ints, dots, sums
from cwls_attitude.solver.caching import cached_property

# Points are one candidate if the phases see them closer than this: a fifth of a cycle of L1.
SAME_CANDIDATE_M = 0.055

_LEAST_SPREAD = 0.15**2 * np.eye(3)  # Keeps points apart along an axis that the sky hardly shows.


class Labels(NamedTuple):
    """A number for each row's baseline, satellite and clock term. Rows rise by their baseline.

    Without `has_clocks` the rows have no clock terms, and `clock` only says which may be paired.
    """

    baseline: Ints
    satellite: Ints
    clock: Ints
    has_clocks: bool = True


class Partition(NamedTuple):
    """Rows sorted into sets: each row's set, each set's first row, and a matrix (rows, sets)."""

    number: Ints
    first: Ints
    member: Floats

    @classmethod
    def of(cls, labels: Ints) -> Partition:
        """Put the rows with equal labels together."""
        ranked = np.array(sorted(set(labels.tolist())))  # Several times as quick as `np.unique`.
        member = labels[:, None] == ranked
        return cls(ranked.searchsorted(labels), member.argmax(axis=0), member.astype(np.float64))


class Partitions(NamedTuple):
    """Rows by clock term, by baseline, by satellite, and by satellite on one baseline."""

    clock: Partition
    baseline: Partition
    satellite: Partition
    link: Partition
    satellite_count: int  # That of the baseline which has the fewest.


@lru_cache(maxsize=64)  # The signals in use stay the same for many epochs.
def _partitions(baseline: bytes, satellite: bytes, clock: bytes) -> Partitions:
    by_clock = Partition.of(np.frombuffer(clock, np.int64))
    return Partitions(by_clock, *_partitions_without_clocks(baseline, satellite))


@lru_cache(maxsize=1)  # An epoch's models of the clock terms share them.
def _partitions_without_clocks(*labels: bytes) -> tuple[Partition, Partition, Partition, int]:
    by_baseline, by_satellite = (Partition.of(np.frombuffer(each, np.int64)) for each in labels)
    by_link = Partition.of(by_baseline.number * len(by_satellite.first) + by_satellite.number)
    fewest = min(np.bincount(by_baseline.number[by_link.first]).tolist())
    return by_baseline, by_satellite, by_link, fewest


class NormalEquations(NamedTuple):
    """Those of n fits: `matrix` (n, D, D) and `vector` (n, D) have the clock terms eliminated.

    After a step x of the baselines, the clock terms (n, G) are `clock_m - clock_design @ x`.
    """

    matrix: Floats
    vector: Floats
    clock_weight: Floats
    clock_m: Floats
    clock_design: Floats


class Geometry:
    """Rows = `design` @ baselines + `clocks` @ clock terms, in metres.

    The baselines are stacked into a *point* of D = 3A numbers: east, north and up of each.
    """

    def __init__(self, sight: Floats, labels: Labels) -> None:
        """`sight` (rows, 3) holds the unit vectors to the satellites."""
        self.sight, self.labels = sight, labels
        self.by = _partitions(*[each.tobytes() for each in labels[:3]])
        self.clocks = self.by.clock.member[:, : None if labels.has_clocks else 0]
        self.clock_rows = self.by.clock.first[: self.clocks.shape[1]]
        self.design: Floats = -sight
        if len(self.by.baseline.first) > 1:
            self.design = _outer(self.by.baseline.member, self.design)

    def select(self, rows: slice) -> Geometry:
        """Return that of some rows."""
        baseline, satellite, clock = (each[rows] for each in self.labels[:3])
        labels = Labels(baseline, satellite, clock, self.labels.has_clocks)
        return Geometry(self.sight[rows], labels)

    @cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        """Those of the clock terms and baselines, and their products in the normal matrix."""
        linear = np.concatenate([self.clocks, self.design], axis=1)
        return linear, np.concatenate([self.clocks, _outer(linear, self.design)], axis=1)

    def model_m(self, points_m: Floats, clocks_m: Floats) -> Floats:
        """Return the rows (n, rows) that n points and their clock terms would give."""
        return np.asarray(np.concatenate([clocks_m, points_m], axis=1).dot(self._columns[0].T))

    def normal_equations(
        self,
        weight: Floats,
        residual_m: Floats,
        clock_prior: Floats,
        clock_offset_m: Floats | None,
    ) -> NormalEquations:
        """Sum n sets of weights and residuals (n, rows).

        The clock terms' prior has the information `clock_prior`. If it also has a mean, they are
        `clock_offset_m` away from that.
        """
        count, size = self.clocks.shape[1], self.design.shape[1]
        linear, square = self._columns
        squares, sums = weight.dot(square), (weight * residual_m).dot(linear)
        clock_sums = sums[:, :count]
        if clock_offset_m is not None:
            clock_sums -= clock_prior * clock_offset_m
        clock_weight = squares[:, :count] + clock_prior
        blocks = squares[:, count:].reshape(len(weight), count + size, size)
        coupling = blocks[:, :count]
        clock_design = coupling / clock_weight[:, :, None]
        return NormalEquations(
            blocks[:, count:] - coupling.transpose(0, 2, 1) @ clock_design,
            sums[:, count:] - (clock_sums[:, None] @ clock_design)[:, 0],
            clock_weight,
            clock_sums / clock_weight,
            clock_design,
        )

    @cached_property
    def clock_spread(self) -> Floats:
        """Turns clock terms (..., G) into their offsets from the mean over the baseline's rows."""
        rows = self.clocks.T.dot(self.by.baseline.member)
        return np.asarray(np.eye(len(rows)) - (rows / rows.sum(axis=0)).dot(rows.T > 0))

    def clock_shares(self, weight: Floats) -> Floats:
        """Return how much of each row's error its clock term takes up, at weights (..., rows)."""
        return np.asarray(weight * (1 / (weight.dot(self.clocks) + 1e-12)).dot(self.clocks.T))

    def less_clocks(self, weight: Floats, values: Floats) -> Floats:
        """Return values (rows,) or (rows, n) less their weighted mean over each clock's rows."""
        sums = (values.T * weight).dot(self.clocks)
        return np.asarray(values - self.clocks.dot((sums / (weight.dot(self.clocks) + 1e-12)).T))

    def separation_m(self, first_m: Floats, second_m: Floats) -> Floats:
        """Return how far apart the phases see n and m points: (n, m).

        It is the RMS over the satellites of the change in double differences, on the baseline where
        that is largest. A vertical shift counts for less than a horizontal one.
        """
        if first_m.size == second_m.size == 3:  # As in most epochs of a pair.
            apart_m = first_m - second_m
            return np.asarray(np.sqrt(apart_m.dot(self._spread).dot(apart_m.T)))
        squares_m2 = []
        for start in range(0, first_m.shape[1], 3):
            first, second = first_m[:, start : start + 3], second_m[:, start : start + 3]
            seen = first.dot(self._spread)
            own, other = dots(seen, first), dots(second.dot(self._spread), second)
            squares_m2.append(np.abs(own[:, None] + other - 2.0 * seen.dot(second.T)))
        return np.asarray(np.sqrt(reduce(np.maximum, squares_m2)))

    def mean_square_m2(self, covariance_m2: Floats) -> Floats:
        """Return the mean square `separation_m` of errors with these covariances (n, D, D)."""
        count = covariance_m2.shape[1] // 3
        blocks_m2 = covariance_m2.reshape(-1, count, 3, count, 3)
        return np.asarray(np.einsum("naiaj,ij->na", blocks_m2, self._spread).max(axis=1))

    @cached_property
    def _spread(self) -> Floats:
        sight = self.sight - sums(self.sight.T) / len(self.sight)
        return np.asarray(sight.T.dot(sight) / len(sight) + _LEAST_SPREAD)


def _outer(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
