"""Measuring a baseline with its length left open, by the likelihood that serves the attitude."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cwls_attitude.estimator.ambiguities.candidates import (
    SEARCH_BLURS_M,
    Candidates,
    maxima,
    with_hidden_faults,
)
from cwls_attitude.estimator.likelihood.mixture import Fits
from cwls_attitude.estimator.likelihood.priors import Flat
from cwls_attitude.estimator.measurements.phases import Phases
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import unit

STEP_M = 0.003  # Between the lengths that are weighed against each other.
UNLISTED = 0.3  # The evidence that every length has from chance fits that no list holds.

_MAX_MAXIMA = 16  # Of a weak sky's many, the others are left to `UNLISTED`.
_NEGLIGIBLE = 25.0  # A maximum this far below the best, in log evidence, is dropped.


@dataclass(frozen=True, eq=False)
class Survey:
    """One epoch's candidates for one baseline of any length."""

    phases: Phases
    candidates: Candidates

    @classmethod
    def of(cls, phases: Phases, starts_m: Floats) -> Survey:
        """Climb from these points (n, 3)."""
        fits = maxima(phases, Flat(), starts_m, SEARCH_BLURS_M).select(slice(_MAX_MAXIMA))
        fits = fits.select(fits.log_evidence > fits.log_evidence[0] - _NEGLIGIBLE)
        return cls(phases, with_hidden_faults(phases, Flat(), fits))

    @cached_property
    def fit(self) -> Fits:
        """The likeliest fit, its arrays without their first axis."""
        return self.candidates.fits.select(int(self.candidates.fits.log_evidence.argmax()))

    @cached_property
    def is_sure(self) -> bool:
        """Whether this epoch alone rules out every other baseline, and chance."""
        fits = self.candidates.fits
        apart_m = np.linalg.norm(fits.points_m - self.fit.points_m, axis=1)
        log_odds = self._log_odds(fits.points_m, fits.log_evidence)
        log_others = np.logaddexp.reduce(log_odds[apart_m > 0.1], initial=0.0)
        return bool(log_odds.max() - log_others > math.log(1e4))

    def log_likelihood(self, lengths_m: Floats) -> Floats:
        """Return the evidence for each of these lengths, against random phases."""
        fits = self.candidates.fits
        return _summed(self.log_evidence_at(lengths_m, fits, fits.log_evidence, prune=True))

    def log_tolerant_likelihood(self, lengths_m: Floats) -> Floats:
        """Return the same if whichever satellite suits a length best is faulty at no cost."""
        log_tolerant = self.candidates.log_tolerant.ravel()
        fits = self.candidates.fits.select(slice(-len(log_tolerant), None))
        log_evidence = self.log_evidence_at(lengths_m, fits, log_tolerant, prune=True)
        return np.asarray(np.logaddexp(log_evidence.max(axis=0), math.log(UNLISTED)))

    def log_evidence_at(
        self, lengths_m: Floats, fits: Fits, log_evidence: Floats, prune: bool = False
    ) -> Floats:
        """Return the evidence (n, lengths) of each fit, if the baseline had each length."""
        log_odds = self._log_odds(fits.points_m, log_evidence)
        if prune:
            kept = (-log_odds).argsort()[: 2 * _MAX_MAXIMA]
            fits, log_odds = fits.select(kept), log_odds[kept]
        along = unit(fits.points_m + 1e-12)[:, None]
        variance_m2 = (along @ fits.covariance_m2 @ along.transpose(0, 2, 1))[:, 0] + STEP_M**2 / 4
        apart_m = lengths_m - np.linalg.norm(fits.points_m, axis=1)[:, None]
        log_bell = -0.5 * (apart_m**2 / variance_m2 + np.log(math.tau * variance_m2))
        return np.asarray(log_odds[:, None] + log_bell)

    def _log_odds(self, points_m: Floats, log_evidence: Floats) -> Floats:
        """Spread each fit's evidence over the sphere of its length, as far as the code allows."""
        lengths_m = np.maximum(np.linalg.norm(points_m, axis=1), 0.05)
        log_gain = self.phases.code.log_gain(lengths_m[[log_evidence.argmax()]], 2)
        return np.asarray(log_evidence + log_gain - np.log(4 * math.pi * lengths_m**2))


def _summed(log_evidence: Floats) -> Floats:
    top = max(float(log_evidence.max()), 0.0)
    total = np.exp(np.maximum(log_evidence - top, -600.0)).sum(axis=0)
    return np.asarray(np.logaddexp(np.log(total) + top, math.log(UNLISTED)))
