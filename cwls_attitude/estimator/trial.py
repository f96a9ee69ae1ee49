"""One search of one set of rows, and what its candidates are worth."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cwls_attitude.estimator.evidence import Evidence, lucky_baselines
from cwls_attitude.estimator.faults import FAULT_CHANCE, NO_FAULTS, Faults
from cwls_attitude.estimator.model import Model
from cwls_attitude.estimator.noise import SIGMAS_M, Belief
from cwls_attitude.estimator.tracker import Prior
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.minima import Minima

SAME_ATTITUDE_M = 0.04

_GOOD_ODDS = 100.0
_EQUALLY_GOOD = 5.0
_WORTH_OF_A_SIGNAL = 30.0  # About the most by which one phase multiplies a likelihood.
_MAX_FAULTY_FIT = 100.0
_FAULTY_VOID = 0.15
_FAULTS_A_VOID = 5.0  # Faults that are found do not count as void, so there are more of them.
_LONE_VOID = 0.01  # The chance that one antenna's phases are void while the others' are good.


@dataclass(frozen=True, eq=False)
class Trial:
    """The posterior over a search's candidates, dearer minima, and no attitude at all.

    `history` and `tilt` make the candidates' prior. `faults` were left out because that made the
    rest fit. `log_rivals` is the `log_mass` of other accounts of the epoch that lead to another
    attitude.
    """

    model: Model
    minima: Minima
    evidence: Evidence
    noise: Belief
    history: Prior
    tilt: Floats
    faults: Faults = NO_FAULTS
    log_rivals: float = -math.inf

    @cached_property
    def _fits(self) -> Floats:
        return self.evidence.listed @ self.noise.sigmas

    @cached_property
    def _masses(self) -> Floats:
        return self._fits * self.history.listed * self.tilt

    @property
    def _void(self) -> float:
        """Among all the ways to leave rows out, chance finds a fit as it does with none out."""
        return max(self.noise.void, _FAULTY_VOID) if len(self.faults.keys) else self.noise.void

    @property
    def fault_chance(self) -> float:
        """The prior of a fault that this account does not know of. It falls as epochs fit."""
        return min(_FAULTS_A_VOID * self._void, FAULT_CHANCE)

    @cached_property
    def _chance(self) -> float:
        """The mass of all that is not on the list."""
        unlisted = self.history.unlisted * float(self.evidence.unlisted @ self.noise.sigmas)
        log_others = float(np.logaddexp(math.log(self._void), self.log_rivals))
        log_others -= self.faults.log_chance
        return unlisted + math.exp(min(log_others - self.evidence.log_unit, 500.0)) + 1e-300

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
        share = float(self._masses[self.best] / (self._masses.sum() + self._chance))
        if len(self.model.singles.antennas) == 1 or share < 0.5:
            return share
        known = math.pow(max(self.history.listed[self.best], 1.0), 1 / 3)
        luck = (
            lucky_baselines(self.model, self.point_m, self.phase_sigma_m, self.faults.log_chances)
            / known
        )
        return share / (1 + max(self.noise.void, _LONE_VOID) * luck)

    @cached_property
    def fit_odds(self) -> float:
        """The odds that the truth is on the list at all."""
        return float(self._masses.sum()) / self._chance

    @property
    def fits_well(self) -> bool:
        """Whether the fit is too good to be worth a look for faults or a wrong rig."""
        return self.fit_odds >= _GOOD_ODDS

    @property
    def log_mass(self) -> float:
        """The log of the listed candidates' mass, in the evidence's absolute unit."""
        return (
            math.log(float(self._masses.sum()) + 1e-300)
            + self.evidence.log_unit
            + self.faults.log_chance
        )

    @property
    def log_fit(self) -> float:
        """The log likelihood of the likeliest candidate in this epoch alone, against chance."""
        return math.log(self._fits[self.best] + 1e-300) + self.evidence.log_unit

    @property
    def log_odds(self) -> float:
        """`log_fit`, less what it costs to have left faulty rows out."""
        return self.log_fit + self.faults.log_chance

    @cached_property
    def sigma_posterior(self) -> Floats:
        """This epoch's probability of each of `SIGMAS_M`, if the likeliest candidate is right."""
        posterior = self.evidence.listed[self.best] * self.noise.sigmas + 1e-300
        return np.asarray(posterior / posterior.sum())

    @cached_property
    def phase_sigma_m(self) -> float:
        """This epoch's noise, if the likeliest candidate is right."""
        return math.sqrt(self.sigma_posterior @ SIGMAS_M**2)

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

    def log_mass_beside(self, point_m: Floats) -> float:
        """Return the `log_mass` of the candidates that are another attitude than this point."""
        elsewhere = np.abs(self.minima.candidates.points_m - point_m).max(axis=1) > SAME_ATTITUDE_M
        share = self._masses[elsewhere].sum() / (self._masses.sum() + 1e-300)
        return self.log_mass + math.log(share) if share else -math.inf

    def history_after(self, weight: float) -> Prior:
        """Return the history with this epoch counted as `weight` of a new sample."""
        listed = self._fits * self.evidence.cells
        # Part of each error lasts for hours, so a slightly better fit must not add up.
        listed = np.minimum(listed, listed.max() / _EQUALLY_GOOD)
        # A candidate that fits badly may be the truth with one lasting fault, and fit the rest.
        faulty = min(listed.max() / _WORTH_OF_A_SIGNAL, _MAX_FAULTY_FIT * self.evidence.void)
        chance = faulty + self.noise.void * self.evidence.void + 1e-300
        chance += float(self.evidence.unlisted @ self.noise.sigmas)
        listed += chance
        top = listed.max()
        return Prior(
            self.history.listed * (listed / top) ** weight,
            self.history.unlisted * (chance / top) ** weight,
            self.history.audited,
        )


def likeliest(trials: list[Trial]) -> Trial:
    """Return the trial with the most mass. The others' candidates elsewhere count against it."""
    best = max(trials, key=lambda trial: trial.log_mass)
    if not best.found:
        return best
    rivals = [each.log_mass_beside(best.point_m) for each in trials if each is not best]
    log_rivals = max([best.log_rivals, *rivals])
    return dataclasses.replace(best, log_rivals=log_rivals) if log_rivals > -math.inf else best
