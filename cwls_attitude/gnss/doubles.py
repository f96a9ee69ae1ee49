"""Double differences: each group's single differences minus those of its pivot satellite."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.differences import SingleDifferences

_SIGNAL_BYTES = 0xFFFF_00FF_FF  # Of a key: what names the reference antenna's own measurement.


@dataclass(frozen=True, eq=False)
class Combination:
    """Picks `rows` of the single differences, less the rows `pivots` unless that is None."""

    rows: Ints
    pivots: Ints | None

    def __call__(self, values: Floats) -> Floats:
        """Combine values along their first axis."""
        picked = values.take(self.rows, axis=0)
        return picked if self.pivots is None else picked - values.take(self.pivots, axis=0)


def double_differences(singles: SingleDifferences) -> Combination:
    """Return the combination that takes each group's highest satellite as its pivot."""
    group = singles.group
    order = np.lexsort((singles.variance_factor, group))
    pivots = order[group.searchsorted(group)]
    rows = (pivots != np.arange(len(singles))).nonzero()[0]
    return Combination(rows, pivots[rows])


def single_differences(singles: SingleDifferences) -> Combination:
    """Return the combination that leaves the rows as they are, for receivers on one clock."""
    return Combination(np.arange(len(singles)), None)


class Cofactors(NamedTuple):
    """A covariance in cycles² at a receiver sigma of 1 m, its inverse and its log determinant."""

    covariance: Floats
    weight: Floats
    log_determinant: float


def cofactors(singles: SingleDifferences, combination: Combination) -> Cofactors:
    """Return a combination's cofactors, without inverting more than one number for each group.

    Rows correlate through the pivot, and baselines through the reference antenna. Differencing
    against a pivot is the same as estimating each group's clock.
    """
    variance = singles.variance_factor / singles.wavelength_m**2
    if len(singles.antennas) == 1:
        covariance, weight = np.diag(2 * variance), np.diag(0.5 / variance)
        log_determinant = float(np.log(2 * variance).sum())
    else:
        signal = singles.key & _SIGNAL_BYTES
        shared = signal[:, None] == signal
        receivers = shared.sum(axis=0) + 1
        covariance = shared * variance + np.diag(variance)
        weight = np.diag(1 / variance) - shared / (variance * receivers)
        log_determinant = float((np.log(variance) + np.log(receivers) / (receivers - 1)).sum())
    if combination.pivots is None:
        return Cofactors(covariance, weight, log_determinant)
    clocks = np.eye(singles.group[-1] + 1)[singles.group]
    pull = weight @ clocks
    normal, rows = clocks.T @ pull, combination.rows
    pull = pull[rows]
    return Cofactors(
        combination(combination(covariance).T),
        weight.take(rows, axis=0).take(rows, axis=1) - pull @ np.linalg.inv(normal) @ pull.T,
        log_determinant + float(np.linalg.slogdet(normal)[1]),
    )
