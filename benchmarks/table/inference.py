"""Confidence intervals, and the test between two methods on the same trials."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.rivals.model import Floats

_Z = 1.959964  # For 95 %.
SIGNIFICANCE = 0.025  # One-sided: one end of a 95 % interval.


class Duel(NamedTuple):
    """The trials that just one of two methods got right."""

    only_ours: int
    only_theirs: int

    @classmethod
    def of(cls, ours: Floats, theirs: Floats) -> Duel:
        """Compare successes (0 or 1) on the first trials, which both ran."""
        lead = ours[: len(theirs)] - theirs
        return cls(int((lead > 0).sum()), int((lead < 0).sum()))

    @property
    def p_value(self) -> float:
        """McNemar's exact test: the chance of a rival no better than ours doing this well."""
        count = self.only_ours + self.only_theirs
        return sum(math.comb(count, ours) for ours in range(self.only_ours + 1)) / (1 << count)


def interval_percent(right: Floats) -> tuple[float, float]:
    """Return Wilson's 95 % interval for one scenario's success rate."""
    hits, count = float(right.sum()), len(right)
    centre = (hits + _Z**2 / 2) / (count + _Z**2)
    half = _Z * math.sqrt(hits * (count - hits) / count + _Z**2 / 4) / (count + _Z**2)
    return 100 * max(centre - half, 0.0), 100 * min(centre + half, 1.0)


def mean_percent(scenarios: Sequence[Floats]) -> tuple[float, float]:
    """Return the mean success rate over scenarios, and half the width of its 95 % interval."""
    mean = sum(float(right.mean()) for right in scenarios) / len(scenarios)
    variance = sum(float(right.var()) / max(len(right) - 1, 1) for right in scenarios)
    return 100 * mean, 100 * _Z * math.sqrt(variance) / len(scenarios)
