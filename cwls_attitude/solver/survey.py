"""Measuring a baseline with its length left open, by the likelihood that serves the attitude."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from cwls_attitude.solver.arrays import Floats, dots, unit
from cwls_attitude.solver.caching import cached_property
from cwls_attitude.solver.candidates import (
    CROSSING_SIGMAS_M,
    Candidates,
    maxima,
    with_hidden_faults,
)
from cwls_attitude.solver.fits import Fits
from cwls_attitude.solver.phases import Phases
from cwls_attitude.solver.priors import Flat

STEP_M = 0.003  # Between the lengths that are weighed against each other.
UNLISTED = 0.3  # The evidence that every length has from chance fits that no list holds.

_MAX_MAXIMA = 16  # Of a weak sky's many, the others are left to `UNLISTED`.
_NEGLIGIBLE = 25.0  # A maximum this far below the best, in log evidence, is dropped.

_Phases = TypeVar("_Phases", bound=Phases)


@dataclass(frozen=True, eq=False)
class Survey(Generic[_Phases]):
    """One epoch's candidates for one baseline of any length."""

    phases: _Phases
    candidates: Candidates

    @classmethod
    def of(cls, phases: _Phases, starts_m: Floats, known_scale: float = 1.0) -> Survey[_Phases]:
        """Climb from these points (n, 3). See `maxima` for the scale."""
        fits = maxima(phases, Flat(), starts_m, CROSSING_SIGMAS_M, known_scale)
        fits = fits.select(slice(_MAX_MAXIMA))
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
        log_odds = self._log_odds(fits, fits.log_evidence)
        log_others = np.logaddexp.reduce(log_odds[apart_m > 0.1], initial=0.0)
        return bool(log_odds.max() - log_others > math.log(1e4))

    def log_likelihood(self, lengths_m: Floats) -> Floats:
        """Return the evidence for each of these rising lengths, against random phases."""
        fits = self.candidates.fits
        return self._over_lengths(lengths_m, fits, fits.log_evidence, _summed)

    def log_tolerant_likelihood(self, lengths_m: Floats) -> Floats:
        """Return the same if whichever satellite suits a length best is faulty at no cost."""
        log_tolerant = self.candidates.log_tolerant.ravel()
        fits = self.candidates.fits.select(slice(-len(log_tolerant), None))
        return self._over_lengths(lengths_m, fits, log_tolerant, lambda each: each.max(axis=0))

    def log_odds_at(self, length_m: float) -> Floats:
        """Return each fit's log odds against random phases, if the baseline is this long."""
        fits = self.candidates.fits
        log_bells = _log_bells(np.array([length_m]), *_lengths_of(fits))[:, 0]
        return np.asarray(self._log_odds(fits, fits.log_evidence) + log_bells)

    def _over_lengths(
        self,
        lengths_m: Floats,
        fits: Fits,
        log_evidence: Floats,
        combine: Callable[[Floats], Floats],
    ) -> Floats:
        """Combine the likeliest fits' evidence at the lengths they reach, and add chance's."""
        log_odds = self._log_odds(fits, log_evidence)
        kept = (-log_odds).argsort()[: 2 * _MAX_MAXIMA]
        own_m, sigmas_m = _lengths_of(fits.select(kept))
        reach_m = sigmas_m * np.sqrt(2 * np.maximum(log_odds[kept] + _NEGLIGIBLE, 0.0))
        near = slice(*lengths_m.searchsorted([(own_m - reach_m).min(), (own_m + reach_m).max()]))
        listed = combine(log_odds[kept, None] + _log_bells(lengths_m[near], own_m, sigmas_m))
        total = np.full(len(lengths_m), math.log(UNLISTED))
        total[near] = np.logaddexp(total[near], listed)
        return total

    def _log_odds(self, fits: Fits, log_evidence: Floats) -> Floats:
        """Spread each fit's evidence over the sphere of its length, as far as the code allows.

        No sphere counts as smaller than the fit's own errors.
        """
        squares_m2 = (
            dots(fits.points_m, fits.points_m) + np.einsum("nii->n", fits.covariance_m2) / 3
        )
        log_mean = self.phases.code.log_mean(np.sqrt(squares_m2[[log_evidence.argmax()]]), 2)
        return np.asarray(log_evidence - log_mean - np.log(4 * math.pi * squares_m2))


def _lengths_of(fits: Fits) -> tuple[Floats, Floats]:
    """Return the fits' lengths and their sigmas."""
    along = unit(fits.points_m + 1e-12)
    variance_m2 = dots((fits.covariance_m2 @ along[:, :, None])[:, :, 0], along) + STEP_M**2 / 4
    return dots(fits.points_m, along), np.sqrt(variance_m2)


def _log_bells(lengths_m: Floats, means_m: Floats, sigmas_m: Floats) -> Floats:
    apart = (lengths_m - means_m[:, None]) / sigmas_m[:, None]
    return np.asarray(-0.5 * apart**2 - np.log(math.sqrt(math.tau) * sigmas_m)[:, None])


def _summed(log_evidence: Floats) -> Floats:
    """Return the log of each column's sum. Single precision is enough, and much quicker."""
    top = log_evidence.max(axis=0)
    terms = np.maximum(log_evidence - top, -_NEGLIGIBLE).astype(np.float32)
    return np.asarray(top + np.log(np.exp(terms).sum(axis=0)))
