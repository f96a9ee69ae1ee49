"""Whether the systems on one frequency share a clock term, as they do in receivers of one make.

If they do, a double difference may span systems, and a weak sky has one more for each system.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import expit

from cwls_attitude.estimator.ambiguities.candidates import SEARCH_BLURS_M, maxima
from cwls_attitude.estimator.ambiguities.hypotheses import DECISIVE
from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.ambiguities.search import search
from cwls_attitude.estimator.ambiguities.swing import Swing
from cwls_attitude.estimator.ambiguities.work import Work
from cwls_attitude.estimator.likelihood.geometry import Clocks, Geometry
from cwls_attitude.estimator.likelihood.history import MAX_HISTORY
from cwls_attitude.estimator.likelihood.noise import STALE
from cwls_attitude.estimator.measurements.displacement import SAME_CANDIDATE_M

_START_LOG_ODDS = math.log(99.0)  # Nearly every rig has receivers of one make.
_SETTLED_DOUBT = 1e-4  # The other model then adds nothing to a fix's risk.
_COMPARED, _STARTS = 4, 32  # Of the likeliest fits and crossings, to climb in the other model.


class ClockSharing:
    """Weighs the two models by their evidence.

    `doubt` is the probability that the model which the last epoch did not use holds, and with it
    another candidate.
    """

    def __init__(self) -> None:
        self.doubt = 0.0
        self._history, self._latest, self._weight = _START_LOG_ODDS, 0.0, 1.0
        self._rival_share = 1.0  # Of the other model's evidence, as it was last compared.

    @property
    def clocks(self) -> Clocks:
        """The likelier model."""
        return Clocks.BY_FREQUENCY if self._history + self._latest > 0 else Clocks.BY_GROUP

    def observe(
        self, posterior: Posterior, weight: float, sure: float, swing: Swing, work: Work
    ) -> None:
        """Take in an epoch, `weight` of a sample after the last, that needs to be this `sure`."""
        self._weight = min(self._weight + weight, 1.0)
        self._rival_share = min(self._rival_share + swing.change, 1.0)
        other_chance = swing.untested * float(expit(-abs(self._history + self._latest)))
        self.doubt = other_chance * self._rival_share
        needed = self.doubt > _SETTLED_DOUBT and posterior.probability >= sure
        if not needed and self._weight < (STALE if other_chance > _SETTLED_DOUBT else 1.0):
            return
        phases, shape, fits = posterior.phases, posterior.shape, posterior.fits
        shared = phases.geometry.sharing is Clocks.BY_FREQUENCY
        other = Clocks.BY_GROUP if shared else Clocks.BY_FREQUENCY
        geometry = Geometry(phases.geometry.rows, other)
        if geometry.clocks.shape == phases.geometry.clocks.shape:
            self.doubt = 0.0
            return
        log_chance = posterior.log_chance
        log_own = posterior.log_evidence
        starts_m = [fits.points_m[(-posterior.probabilities).argsort()[:_COMPARED]]]
        if log_own < DECISIVE:
            if not work.spend(is_urgent=needed):
                return
            starts_m.append(search(phases.on(geometry), shape, work.limit)[:_STARTS])
        scale = float(posterior.fit.scale) if needed else 1.0
        others = maxima(phases.on(geometry), shape, np.concatenate(starts_m), SEARCH_BLURS_M, scale)
        log_other = np.logaddexp.reduce(others.log_evidence, initial=log_chance)

        history = self._history + self._weight * self._latest
        self._history, self._weight = min(max(history, -MAX_HISTORY), MAX_HISTORY), 0.0
        sign = 1.0 if shared else -1.0
        self._latest = sign * float(log_own - log_other)
        apart_m = geometry.separation_m(others.points_m, posterior.fit.points_m[None])[:, 0]
        log_rivals = np.logaddexp.reduce(
            others.log_evidence[apart_m >= SAME_CANDIDATE_M], initial=log_chance
        )
        self._rival_share = math.exp(log_rivals - log_other)
        other_chance = swing.untested * float(expit(-sign * (self._history + self._latest)))
        self.doubt = other_chance * self._rival_share
