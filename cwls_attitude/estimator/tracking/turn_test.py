"""What a turn says for the likeliest attitude, whatever was assumed of the rig and the receivers.

Wrong integers keep a baseline at a steady offset from the true one. Both keep their lengths in a
turn only if that offset is across the chord that they move through.
"""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.tracking.posterior import Posterior
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.geometry import SAME_CANDIDATE_M


class TurnTest:
    """Follows the leader. `open_share` is that of the other attitudes which its path leaves open.

    `leader_change` is the chance that the last epoch's leader has other integers than the one
    before.
    """

    def __init__(self) -> None:
        self.open_share = self.leader_change = 1.0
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
        self.leader_change, self._risk = risk, self._risk + risk
        self.open_share = min(self.open_share + risk, 1.0)
        if 2 * self._risk >= self.open_share:  # A new start then has more to gain.
            self._start_m, self._risk = point_m, 0.0
        chords_m = (point_m - self._start_m).reshape(-1, 3).tolist()
        chord_m = min(math.hypot(*each) for each in chords_m)
        self.open_share = min(self.open_share, self._risk + SAME_CANDIDATE_M / (chord_m + 1e-9))
