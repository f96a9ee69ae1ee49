"""The probability of each of an epoch's fits, and what that says about the likeliest."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from cwls_attitude.estimator.ambiguities.candidates import Candidates
from cwls_attitude.estimator.likelihood.mixture import Fits
from cwls_attitude.estimator.likelihood.priors import Shape
from cwls_attitude.estimator.measurements.displacement import SAME_CANDIDATE_M
from cwls_attitude.estimator.measurements.phases import MIN_PHASE_SIGMA_M, Phases
from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.gnss.caching import cached_property

_MIN_SOUND_SHARE = 0.55  # Of a baseline's unsuspected rows. Chance alone lets about half fit.
_RIVALS = 4  # Fits of one or two other candidates, each with a few choices of outliers.
_SURPRISING_SCALE = 4.0  # A variance so many times the expected one may be a wrong attitude's.


@dataclass(frozen=True, eq=False)
class Posterior:
    """Fits with their `probabilities`. What these lack of 1 is that none of them is right.

    `fit` is the likeliest, number `best`, with its arrays less their first axis. `alike` marks the
    fits that are the same candidate, and `log_odds` is that candidate's against all else.
    """

    phases: Phases
    shape: Shape
    fits: Fits
    probabilities: Floats
    best: int
    fit: Fits
    alike: Bools
    log_odds: float
    is_misfit: bool

    @classmethod
    def of(
        cls,
        phases: Phases,
        shape: Shape,
        candidates: Candidates,
        log_prior: Floats,
        log_others: float,
    ) -> Posterior:
        """Weigh candidates by the prior of each maximum, against the mass of all unlisted ones."""
        fits, parent = candidates.fits, candidates.parent
        log_mass = fits.log_evidence + log_prior[parent]
        log_total = np.logaddexp.reduce(log_mass, initial=log_others)
        probabilities = np.exp(log_mass - log_total)
        if len(parent) == 1:
            best, alike, log_odds = 0, np.array([True]), float(log_mass[0] - log_others)
        else:
            likeliest = int(np.bincount(parent, probabilities).argmax())
            best = int(np.where(parent == likeliest, log_mass, -np.inf).argmax())
            leading_m = fits.points_m.take([best, likeliest], axis=0)
            near = phases.geometry.separation_m(leading_m, fits.points_m) < SAME_CANDIDATE_M
            alike = near[0] | near[1]
            alike |= alike[parent]
            log_rest = np.logaddexp.reduce(log_mass[~alike], initial=log_others)
            log_odds = float(np.logaddexp.reduce(log_mass[alike]) - log_rest)
        fit = fits.select(best)
        expected = _MIN_SOUND_SHARE * phases.errors.sound_chance
        lacking = (expected - fit.sound).dot(phases.geometry.by.baseline.member)
        is_misfit = bool(log_others > log_total - math.log(2) or max(lacking.tolist()) > 0)
        return cls(phases, shape, fits, probabilities, best, fit, alike, log_odds, is_misfit)

    def own_fits(self) -> tuple[Fits, Floats]:
        """Return the likeliest candidate's fits, and their probabilities if it is right."""
        if len(self.alike) == 1:
            return self.fits, np.ones(1)
        own = self.alike & (self.probabilities > 1e-9)
        own[self.best] = True
        probabilities = self.probabilities[own] + 1e-30
        return self.fits.select(own), probabilities / probabilities.sum()

    def leading_points_m(self) -> Floats:
        """Return the likeliest fit's point, followed by those of its likeliest rivals."""
        rivals = (-self.probabilities * ~self.alike).argsort()[:_RIVALS]
        rivals = rivals[~self.alike[rivals]]
        return np.asarray(self.fits.points_m[[self.best, *rivals.tolist()]])

    def doubted(self, doubt: float) -> Posterior:
        """Return the same with this further probability that the likeliest candidate is wrong."""
        if not doubt:
            return self
        return replace(self, log_odds=float(logit(self.probability * (1 - doubt))))

    @cached_property
    def probability(self) -> float:
        """That of the likeliest candidate."""
        return float(expit(self.log_odds))

    @property
    def phase_sigma_m(self) -> float:
        """The noise that the likeliest fit shows, in the sense of the setting."""
        return max(self.phases.sigma_m * math.sqrt(self.fit.scale), MIN_PHASE_SIGMA_M)

    @property
    def log_evidence(self) -> float:
        """That of this epoch alone, summed over the fits and chance."""
        return float(np.logaddexp.reduce(self.fits.log_evidence, initial=self.log_chance))

    @property
    def log_chance(self) -> float:
        """The evidence that random phases give, summed over all attitudes."""
        return -self.phases.code.log_gain(self.shape.lengths_m, self.shape.angles)

    @property
    def is_surprising(self) -> bool:
        """Whether the best fit is clearly worse than the noise learned so far would have it."""
        return self.is_misfit or bool(self.fit.scale > _SURPRISING_SCALE)
