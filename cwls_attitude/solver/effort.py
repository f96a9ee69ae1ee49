"""How far a search reaches, and how much it may spend."""

from __future__ import annotations

import math
from dataclasses import dataclass

DEFAULT_WORK_LIMIT = 1_000_000
MARGIN = 26.0  # A minimum this much dearer than the best has 2e-6 of its probability.


@dataclass
class Effort:
    """The gate of one search, and its account of work, counted in partial sets of integers.

    `scale` widens the gate as if all variances were that many times larger. `complete` turns false
    when the limit made the search leave out something that the gate let through.
    """

    work_limit: int = DEFAULT_WORK_LIMIT
    scale: float = 1.0
    work: int = 0
    complete: bool = True

    def gate(self, freedom: int) -> float:
        """Return the cost, over this many degrees of freedom, past which a branch is dropped."""
        return self.scale * (freedom + 2 * math.sqrt(2 * freedom) + MARGIN)

    def allow(self, wanted: int) -> int:
        """Book a step of work and return how much of it may be done.

        A little is granted past the limit, so that a search that was cut short still has an answer.
        """
        granted = min(wanted, max(self.work_limit - self.work, 500))
        self.work += granted
        if granted < wanted or self.work > self.work_limit:
            self.complete = False
        return granted
