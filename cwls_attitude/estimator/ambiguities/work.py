"""The bound on one epoch's work."""

from __future__ import annotations

import math

from cwls_attitude.estimator.likelihood.noise import STALE

_SEARCHES = 2  # Each costs as much as three tracked epochs of an open sky.


class Work:
    """Each search may examine `limit` candidates, and an epoch has time for two of them.

    The search for the attitude is always made. Those for other clock terms, tags and lengths wait
    for a later epoch, unless the last one lies seconds back or a cold start's answer needs them.
    """

    def __init__(self, limit: int, weight: float, is_cold: bool) -> None:
        """The epoch is `weight` of a sample after the last."""
        self.limit, self._is_cold = limit, is_cold
        self._left = math.inf if weight >= STALE else _SEARCHES

    def spend(self, is_urgent: bool = False) -> bool:
        """Count a search, and tell whether the epoch has the time for it."""
        self._left -= 1
        return self._left >= 0 or (is_urgent and self._is_cold)
