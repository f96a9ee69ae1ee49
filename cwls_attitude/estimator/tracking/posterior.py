"""The probability of each of an epoch's fits, and what that says about the likeliest."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.measurements.phases import MIN_PHASE_SIGMA_M, CarrierPhases
from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.solver.candidates import Candidates
from cwls_attitude.solver.fits import Fits
from cwls_attitude.solver.geometry import SAME_CANDIDATE_M
from cwls_attitude.solver.priors import Shape

_MIN_INLIER_SHARE = 0.55  # Of a baseline's unsuspected rows. Chance alone lets about half fit.
_RIVALS = 4  # Fits of one or two other candidates, each with a few choices of outliers.
_SURPRISING_SCALE = 4.0  # A variance so many times the expected one may be a wrong attitude's.


class Posterior(NamedTuple):
    """Fits with their `probabilities`. What these lack of 1 is that none of them is right.

    `fit` is the likeliest, number `best`, with its arrays less their first axis. `alike` marks the
    fits that are the same candidate, and `log_odds` is that candidate's against all else. It took
    so many `searches`, of which a tracking that did not suffice is one.
    """

    phases: CarrierPhases
    shape: Shape
    fits: Fits
    probabilities: Floats
    best: int
    fit: Fits
    alike: Bools
    log_odds: float
    is_misfit: bool
    searches: int = 0

    @classmethod
    def of(
        cls,
        phases: CarrierPhases,
        shape: Shape,
        candidates: Candidates,
        log_prior: Floats,
        log_others: float,
    ) -> Posterior:
        """Weigh candidates by the prior of each maximum, against the mass of all unlisted ones.

        P(fit) = prior x evidence / (sum of that over the fits + others)
        """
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
        expected = _MIN_INLIER_SHARE * phases.errors.inlier_chance
        lacking = (expected - fit.inlier).dot(phases.geometry.by.baseline.member)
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

    @property
    def risk(self) -> float:
        """The probability that the likeliest candidate is wrong, if all assumptions hold."""
        return 1 / (1 + math.exp(min(self.log_odds, 700.0)))

    @property
    def probability(self) -> float:
        """That it is right."""
        return 1 - self.risk

    @property
    def phase_sigma_m(self) -> float:
        """The noise that the likeliest fit shows, in the sense of the setting."""
        return max(self.phases.phase_sigma_m * math.sqrt(self.fit.scale), MIN_PHASE_SIGMA_M)

    @property
    def log_evidence(self) -> float:
        """That of this epoch alone, summed over the fits and chance."""
        return float(np.logaddexp.reduce(self.fits.log_evidence, initial=self.log_chance))

    @property
    def log_chance(self) -> float:
        """The evidence that random phases give, summed over all attitudes."""
        return self.phases.code.log_mean(self.shape.lengths_m, self.shape.angles)

    @property
    def is_surprising(self) -> bool:
        """Whether the best fit is clearly worse than the noise learned so far would have it."""
        return self.is_misfit or bool(self.fit.scale > _SURPRISING_SCALE)
