"""What the scheduler asks of an assumption, and the test of those that need searches."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.evidence import DECISIVE, Evidence, lasting_ratios
from cwls_attitude.estimator.measurements.phases import CarrierPhases
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.tracking.posterior import Posterior
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.gnss.status import NoFix
from cwls_attitude.solver.candidates import CROSSING_SIGMAS_M, log_unclimbed, maxima
from cwls_attitude.solver.circles import WorkLimit
from cwls_attitude.solver.geometry import SAME_CANDIDATE_M
from cwls_attitude.solver.search import search

_SETTLED_SHARE = 0.1  # Of the risk that a fix may have. An assumption with less is left in peace.
_LEADERS, _CROSSINGS = 4, 32  # Of the likeliest fits and crossings, to climb in another model.


class Solved(NamedTuple):
    """An epoch, as it was solved under all the assumptions."""

    measured: Measurements
    posterior: Posterior
    settings: Settings

    @property
    def settled_risk(self) -> float:
        """That below which an assumption needs no attention."""
        return _SETTLED_SHARE * self.settings.max_risk

    @property
    def is_sure(self) -> bool:
        """Whether the likeliest candidate would be a fix, if all assumptions held."""
        return self.posterior.risk <= self.settings.max_risk and not self.posterior.is_surprising

    @property
    def known_scale(self) -> float:
        """That of the epoch's noise, as far as it is known."""
        return float(self.posterior.fit.scale) if self.is_sure else 1.0


class Assumption(ABC):
    """Something that the integers rest on, with a prior over its alternatives.

    `harm` is the chance that the leader of the last test is wrong if the assumption is. `refusal`
    is set while the data show that it is false. `unconfirmed` says why a fix waits for it.
    """

    unconfirmed: NoFix
    valid_samples = 1.0  # For which a test stands, once the assumption is settled.
    harm = 1.0
    refusal: NoFix | None = None
    warnings: tuple[str, ...] = ()

    @property
    @abstractmethod
    def probability(self) -> float:
        """That it is false."""

    def is_settled(self, solved: Solved) -> bool:
        """Tell whether it is as good as certain."""
        return self.probability <= solved.settled_risk

    def follow(self, solved: Solved) -> bool:
        """Take note of an epoch, and tell whether its solution rests on the assumption."""
        return True

    @abstractmethod
    def searches(self, solved: Solved) -> int | None:
        """Return how many searches a test takes; None if this epoch cannot make one."""

    @abstractmethod
    def test(self, solved: Solved, samples: float) -> None:
        """Add this epoch's evidence, so many samples after the last test."""


class Remodelling(Assumption):
    """One whose alternatives are other models of the phases. Number `in_use` is assumed."""

    def __init__(self, log_prior: Floats) -> None:
        self.evidence, self.in_use = Evidence(log_prior), 0
        self.probabilities = self.evidence.probabilities

    @abstractmethod
    def phases(self, solved: Solved, alternative: int) -> CarrierPhases:
        """Return the epoch's phases as an alternative has them."""

    @property
    def probability(self) -> float:
        """That another model holds."""
        return 1.0 - float(self.probabilities[self.in_use])

    def searches(self, solved: Solved) -> int | None:
        """No other attitude comes near an overwhelming fit, in whatever model."""
        return (len(self.probabilities) - 1) * (solved.posterior.log_evidence < DECISIVE)

    def test(self, solved: Solved, samples: float) -> None:
        """Change the model, search again, and compare."""
        found = [
            (solved.posterior.log_evidence, 0.0)
            if index == self.in_use
            else _solved_again(solved, self.phases(solved, index))
            for index in range(len(self.probabilities))
        ]
        log_evidence, rivals_share = np.array(found).T
        self.evidence.advance(samples)
        self.evidence.observe(log_evidence, lasting_ratios(log_evidence))
        self.probabilities = self.evidence.probabilities
        self.harm = min(float(self.probabilities @ rivals_share) / (self.probability + 1e-15), 1.0)


def _solved_again(solved: Solved, phases: CarrierPhases) -> tuple[float, float]:
    """Return another model's log evidence, and the share of that which is not the leader's."""
    posterior, shape = solved.posterior, solved.posterior.shape
    starts_m = [posterior.fits.points_m[(-posterior.probabilities).argsort()[:_LEADERS]]]
    if posterior.log_evidence < DECISIVE:
        with contextlib.suppress(WorkLimit):  # Other attitudes keep the evidence of chance.
            starts_m.append(search(phases, shape, solved.settings.work_limit)[:_CROSSINGS])
    fits = maxima(phases, shape, np.concatenate(starts_m), CROSSING_SIGMAS_M, solved.known_scale)
    apart_m = phases.geometry.separation_m(fits.points_m, posterior.fit.points_m[None])[:, 0]
    rivals, log_chance = fits.log_evidence[apart_m >= SAME_CANDIDATE_M], posterior.log_chance
    log_rivals = np.logaddexp.reduce(rivals, initial=log_unclimbed(fits, log_chance))
    log_all = float(np.logaddexp.reduce(fits.log_evidence, initial=log_chance))
    return log_all, math.exp(log_rivals - log_all)
