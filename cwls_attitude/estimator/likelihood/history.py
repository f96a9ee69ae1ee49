"""How the likelihoods of past epochs count, given that their errors are not independent."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.gnss.arrays import Floats

MAX_HISTORY = 16.0  # However long a hypothesis has led, an epoch's data can overturn it.
_EQUAL_FIT = math.log(5.0)  # Part of each error lasts for hours, so small leads must not add up.


def lasting_gains(log_tolerant: Floats, log_best: float) -> Floats:
    """Return what each new sample adds to the log weights of fits, against the best one's."""
    return np.minimum(log_tolerant - log_best + _EQUAL_FIT, 0.0)
