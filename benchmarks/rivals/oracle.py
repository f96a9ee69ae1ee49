"""The estimator that is told the integers. No method can be more accurate."""

from __future__ import annotations

from benchmarks.rivals.fitting import fit
from benchmarks.rivals.model import Estimate, Floats, Model


def oracle(model: Model, integers: Floats) -> Estimate:
    """Return the least-squares attitude for the true integers (AS,)."""
    return Estimate(fit(model, integers[None])[0], integers)
