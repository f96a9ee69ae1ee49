"""Readings without their vibration, for the filter's derivatives: instrumental variables.

A filter that took noise for motion would learn from it that the sensors' scales should shrink, and
a heading from accelerations that never were.
"""

from __future__ import annotations

from cwls_attitude.fusion.history import EARLIER_S
from cwls_attitude.gnss.arrays import Floats

_SIGMAS = 2.5  # White noise then keeps a fiftieth of its power.


def instrument(
    effects: tuple[Floats, Floats, Floats], calibration: Floats, variance: float, interval_s: float
) -> Floats:
    """Return how a sensor's calibration (12,) enters its integral over a short time, (3, 12).

    `effects` has that for readings at rest, for an earlier mean, and for the present ones. Each
    counts as far as it stands out from the one before, given the `variance` of the integral.
    """
    found, *others = effects
    for effect, noise in zip(others, (variance * interval_s / EARLIER_S, variance), strict=True):
        motion = (effect - found).dot(calibration)
        share = max(1 - _SIGMAS**2 * noise / (motion.dot(motion) + 1e-30), 0.0)
        found = found + share * (effect - found)
    return found
