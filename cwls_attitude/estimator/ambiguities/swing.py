"""What a turn says for the likeliest attitude, whatever the rig's lengths and the clock terms are.

Wrong integers keep a baseline at a steady offset from the true one. Both keep their lengths in a
turn only if that offset is across the chord that they swing through.
"""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.measurements.displacement import SAME_CANDIDATE_M
from cwls_attitude.gnss.arrays import Floats


class Swing:
    """Follows the leader. `untested` is the share of other attitudes that its path leaves open.

    `change` is the risk that the last epoch's leader has other integers than the one before.
    """

    def __init__(self) -> None:
        self.untested = self.change = 1.0
        self._start_m: Floats = np.zeros(0)
        self._risk = 0.0  # That the leader has changed its integers since that start.

    def follow(self, posterior: Posterior, carried_m: Floats, risk: float) -> None:
        """Take in an epoch. The leader before (1 or 0, D) was carried to it with this risk."""
        point_m = posterior.fit.points_m
        separation_m = posterior.phases.geometry.separation_m
        # By changing its outliers a wrong leader may also slide, a little in each epoch. A slide
        # counts by the share of a candidate's volume that lies closer.
        slid_m = float(separation_m(point_m[None], carried_m)[0, 0]) if len(carried_m) else math.inf
        risk = min(risk + (slid_m / SAME_CANDIDATE_M) ** 3, 1.0)
        self.change, self._risk = risk, self._risk + risk
        self.untested = min(self.untested + risk, 1.0)
        if 2 * self._risk >= self.untested:  # A new start then has more to gain.
            self._start_m, self._risk = point_m, 0.0
        chords_m = (point_m - self._start_m).reshape(-1, 3).tolist()
        chord_m = min(math.hypot(*each) for each in chords_m)
        self.untested = min(self.untested, self._risk + SAME_CANDIDATE_M / (chord_m + 1e-9))
