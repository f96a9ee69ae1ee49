"""What the fits of a drive share: weights against outliers, and the scatter between stretches."""

from __future__ import annotations

import numpy as np

from cwls_attitude.gnss.arrays import Floats

_MEDIAN_OF_NORMAL = 0.6745  # The median size of a standard normal number.
_CAUCHY_SIGMAS = 3.0  # A residual of this size has half the weight.


def spread(residuals: Floats) -> float:
    """Return the sigma of residuals, whatever a minority of them does."""
    return float(np.median(np.abs(residuals))) / _MEDIAN_OF_NORMAL


def weights(scores: Floats) -> Floats:
    """Return Cauchy's weights of residuals in sigmas, lowered if they are larger than that."""
    scale = max(spread(scores), 1.0)
    return np.asarray(1 / (scale**2 + (scores / _CAUCHY_SIGMAS) ** 2))


def widened(covariance: Floats, gradients: Floats) -> Floats:
    """Return a fit's covariance, widened in each direction in which its stretches disagree by more.

    `gradients` (S, P) is each stretch's pull on the parameters at the solution. Their scatter gives
    the cluster-robust covariance, which needs no model of the errors within a stretch.
    """
    root = np.linalg.cholesky(covariance)
    pulls = gradients @ root
    ratios, axes = np.linalg.eigh(pulls.T @ pulls * len(pulls) / max(len(pulls) - 1, 1))
    return np.asarray((root @ axes * np.maximum(ratios, 1.0)) @ (root @ axes).T)
