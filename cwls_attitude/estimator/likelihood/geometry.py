"""The design matrix of single differences, and their weighted normal equations."""

from __future__ import annotations

import enum
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.caching import cached_property
from cwls_attitude.gnss.differences import SingleDifferences, satellite_ids
from cwls_attitude.gnss.signals import wavelength_m
from cwls_attitude.solver.arrays import dots, sums

_LEAST_SPREAD = 0.15**2 * np.eye(3)  # Keeps points apart along an axis that the sky hardly shows.


class Clocks(enum.Enum):
    """Which rows of a baseline share a clock term."""

    BY_GROUP = enum.auto()  # Those of one system, band and pair of tracking codes.
    BY_FREQUENCY = enum.auto()  # Those of one frequency, whatever their system.
    BY_BASELINE = enum.auto()  # All, as their changes between two epochs do.
    NONE = enum.auto()  # The receivers have one clock, and their line biases are known.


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
def _partitions(key_bytes: bytes, clocks: Clocks) -> Partitions:
    keys = np.frombuffer(key_bytes, dtype=np.int64)
    clock = keys >> (40 if clocks is Clocks.BY_BASELINE else 8)
    if clocks is Clocks.BY_FREQUENCY:
        micrometres = 1e6 * wavelength_m(keys >> 32 & 0xFF, keys >> 24 & 0xFF)
        clock = keys >> 40 << 32 | micrometres.astype(np.int64)
    return Partitions(Partition.of(clock), *_partitions_without_clocks(key_bytes))


@lru_cache(maxsize=1)  # An epoch's models of the clock terms share them.
def _partitions_without_clocks(key_bytes: bytes) -> tuple[Partition, Partition, Partition, int]:
    keys = np.frombuffer(key_bytes, dtype=np.int64)
    antenna, satellite = keys >> 40, satellite_ids(keys)
    by_baseline, by_link = Partition.of(antenna), Partition.of(antenna << 16 | satellite)
    fewest = min(np.bincount(by_baseline.number[by_link.first]).tolist())
    return by_baseline, Partition.of(satellite), by_link, fewest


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

    def __init__(self, rows: SingleDifferences, sharing: Clocks = Clocks.BY_GROUP) -> None:
        self.rows, self.sharing = rows, sharing
        self.by = _partitions(rows.key.tobytes(), sharing)
        self.clocks = self.by.clock.member[:, : 0 if sharing is Clocks.NONE else None]
        self.clock_rows = self.by.clock.first[: self.clocks.shape[1]]
        self.design: Floats = -rows.sight_enu
        if len(self.by.baseline.first) > 1:
            self.design = _outer(self.by.baseline.member, self.design)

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

    def blur_m2(self, covariance_m2: Floats) -> Floats:
        """Return the mean square `separation_m` of errors with these covariances (n, D, D)."""
        count = covariance_m2.shape[1] // 3
        blocks_m2 = covariance_m2.reshape(-1, count, 3, count, 3)
        return np.asarray(np.einsum("naiaj,ij->na", blocks_m2, self._spread).max(axis=1))

    @cached_property
    def _spread(self) -> Floats:
        sight = self.rows.sight_enu - sums(self.rows.sight_enu.T) / len(self.rows)
        return np.asarray(sight.T.dot(sight) / len(sight) + _LEAST_SPREAD)


def _outer(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
