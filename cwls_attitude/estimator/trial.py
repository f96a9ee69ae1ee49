"""One search of one set of rows, and what its candidates are worth."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cwls_attitude.estimator.evidence import Evidence
from cwls_attitude.estimator.model import Model
from cwls_attitude.estimator.noise import SIGMAS_M, Belief
from cwls_attitude.estimator.tracker import Prior
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.minima import Minima


@dataclass(frozen=True, eq=False)
class Trial:
    """The posterior over a search's candidates, dearer minima, and no attitude at all.

    `history` and `tilt` make the candidates' prior. If rows were left out because that made the
    rest fit, `log_doubt` is the log of the odds against such luck, in the evidence's absolute unit.
    """

    model: Model
    minima: Minima
    evidence: Evidence
    noise: Belief
    history: Prior
    tilt: Floats
    log_doubt: float = -math.inf

    @cached_property
    def _fits(self) -> Floats:
        return self.evidence.listed @ self.noise.sigmas

    @cached_property
    def _masses(self) -> Floats:
        return self._fits * self.history.listed * self.tilt

    @cached_property
    def _chance(self) -> float:
        """The mass of all that is not on the list."""
        unlisted = self.history.unlisted * float(self.evidence.unlisted @ self.noise.sigmas)
        doubt = math.exp(min(self.log_doubt - self.evidence.log_unit, 500.0))
        return unlisted + self.noise.void * self.evidence.void + doubt + 1e-300

    @property
    def found(self) -> bool:
        """Whether there is any candidate."""
        return bool(len(self._masses))

    @cached_property
    def best(self) -> int:
        """The index of the likeliest candidate."""
        return int(self._masses.argmax())

    @property
    def point_m(self) -> Floats:
        """The likeliest candidate's stacked baselines."""
        return np.asarray(self.minima.candidates.points_m[self.best])

    @cached_property
    def probability(self) -> float:
        """That of the likeliest candidate; zero if the search was cut short."""
        if not self.found or not self.minima.complete:
            return 0.0
        return float(self._masses[self.best] / (self._masses.sum() + self._chance))

    @cached_property
    def fit_odds(self) -> float:
        """The odds that the truth is on the list at all."""
        return float(self._masses.sum()) / self._chance

    @property
    def log_mass(self) -> float:
        """The log of the listed candidates' mass, in the evidence's absolute unit."""
        return math.log(float(self._masses.sum()) + 1e-300) + self.evidence.log_unit

    @cached_property
    def phase_sigma_m(self) -> float:
        """This epoch's noise, if the likeliest candidate is right."""
        posterior = self.evidence.listed[self.best] * self.noise.sigmas + 1e-300
        return math.sqrt(posterior @ SIGMAS_M**2 / posterior.sum())

    @property
    def point_covariance_m2(self) -> Floats:
        """The covariance of the baselines, free of the rig's shape, at this epoch's noise."""
        scale = (self.phase_sigma_m / self.model.phase_sigma_m) ** 2
        return self.model.problem.covariance_m2 * scale

    @property
    def noise_likelihood(self) -> Floats:
        """The likelihood of each sigma, over all candidates."""
        listed = (self.history.listed * self.tilt) @ self.evidence.listed
        return listed + self.history.unlisted * self.evidence.unlisted

    def history_after(self, weight: float) -> Prior:
        """Return the history with this epoch counted as `weight` of a new sample."""
        chance = self.noise.void * self.evidence.void
        chance += float(self.evidence.unlisted @ self.noise.sigmas) + 1e-300
        listed = self._fits * self.evidence.cells + chance
        top = listed.max()
        return Prior(
            self.history.listed * (listed / top) ** weight,
            self.history.unlisted * (chance / top) ** weight,
        )
