"""What the likelihood is told of the errors, and what it finds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwls_attitude.solver.arrays import Bools, Floats, Ints


class Errors(NamedTuple):
    """The errors to expect of an epoch's rows.

    An inlier is Gaussian with `variance_m2`, times a scale that is 1 with `freedom` degrees of
    freedom. An outlier is uniform over `span_m`. Each row is one with `row_chance`. All rows of a
    *link*, a satellite on one baseline, are outliers together with the `link_chance` that they
    share. `usual_chance` is that of a link of which nothing is known.
    """

    variance_m2: Floats
    span_m: Floats
    row_chance: Floats
    link_chance: Floats
    freedom: float
    usual_chance: float

    @property
    def inlier_chance(self) -> Floats:
        """Each row's chance of being no outlier."""
        return (1 - self.row_chance) * (1 - self.link_chance)

    def select(self, rows: slice) -> Errors:
        """Return those of some rows."""
        variance_m2, span_m, row_chance, link_chance = (each[rows] for each in self[:4])
        return Errors(variance_m2, span_m, row_chance, link_chance, self.freedom, self.usual_chance)


class Fits(NamedTuple):
    """n local maxima of the likelihood, as arrays along their first axis.

    `inlier` is each row's probability of being no outlier. `scale` multiplies the variances.
    `log_evidence` is the likelihood integrated about the maximum, over that of outliers alone.
    """

    points_m: Floats
    clocks_m: Floats
    scale: Floats
    covariance_m2: Floats
    inlier: Floats
    residual_m: Floats
    log_evidence: Floats

    def select(self, which: Ints | Bools | slice | int) -> Fits:
        """Return some of the fits; for a number, that one with its arrays less their first axis."""
        if isinstance(which, int | slice):
            return Fits(*[array[which] for array in self])
        rows = which.nonzero()[0] if which.dtype == bool else which
        return Fits(*[array.take(rows, axis=0) for array in self])

    def join(self, other: Fits) -> Fits:
        """Return these fits, followed by the others."""
        return Fits(*map(np.concatenate, zip(self, other, strict=True)))
