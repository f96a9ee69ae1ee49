"""Double differences: each group's single differences minus those of its pivot satellite."""

from __future__ import annotations

from dataclasses import dataclass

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


def covariance_factor(singles: SingleDifferences, combination: Combination) -> Floats:
    """Return the combination's covariance, in cycles², for a receiver sigma of one metre.

    Rows correlate through the pivot, and baselines through the reference antenna.
    """
    variance = singles.variance_factor / singles.wavelength_m**2
    if len(singles.antennas) == 1:
        covariance = np.diag(2 * variance)
    else:
        signal = singles.key & _SIGNAL_BYTES
        covariance = (signal[:, None] == signal) * variance
        np.fill_diagonal(covariance, 2 * variance)
    return combination(combination(covariance).T)
