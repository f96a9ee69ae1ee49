"""How far the errors of a recording's epochs are the same, so that they do not average out."""

from __future__ import annotations

import numpy as np

from cwls_attitude.gnss.arrays import Floats

MULTIPATH_S = 240.0  # No less time makes a new sample of the errors, whatever the residuals show.
BODY_SHARE = 0.1  # Of the errors' variance turns with the rig, so that no turn averages it out.


def correlations(times_s: Floats, sample_s: float, alike: Floats | float = 1.0) -> Floats:
    """Return those (T, T) of the epochs' errors, if `sample_s` of data make a new sample of them.

    The errors are taken as Gauss-Markov. `alike` (T, T) scales the correlation of each two.
    """
    return np.asarray(alike * np.exp(-2 * np.abs(times_s[:, None] - times_s) / sample_s))


def independent_count(times_s: Floats, sample_s: float, alike: Floats | float = 1.0) -> float:
    """Return how many independent epochs these are worth, with those `correlations`."""
    return float(1 / np.mean(correlations(times_s, sample_s, alike)))
