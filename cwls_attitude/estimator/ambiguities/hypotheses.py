"""The attitudes that remain possible, carried from epoch to epoch with the evidence for each."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import logit

from cwls_attitude.estimator.ambiguities.candidates import (
    SEARCH_BLURS_M,
    TRACKING_BLURS_M,
    Candidates,
    can_hide_a_fault,
    has_a_satellite_to_spare,
    log_partial_fit,
    maxima,
    probes_m,
    with_hidden_faults,
)
from cwls_attitude.estimator.ambiguities.expectation import Expectation
from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.ambiguities.search import search
from cwls_attitude.estimator.ambiguities.work import Work
from cwls_attitude.estimator.likelihood.history import MAX_HISTORY, lasting_gains
from cwls_attitude.estimator.likelihood.noise import STALE
from cwls_attitude.estimator.likelihood.priors import Shape
from cwls_attitude.estimator.measurements.displacement import SAME_CANDIDATE_M
from cwls_attitude.estimator.measurements.phases import Phases
from cwls_attitude.estimator.solution import Status, WeakSky
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.solver.arrays import sums

_MAX_HYPOTHESES = 24  # With more of a like weight, none is near being sure.
DECISIVE = 20.0  # Log odds past which a rival is dropped, and a leader needs no search.
_SURE_LOG_ODDS = 7.0  # Those of the default `min_probability`.
_TOLERANCE_GAIN = 3.0  # What a poor fit's log evidence typically gains without its worst satellite.
_MISFIT_CHANCE = 0.003  # That the phases are random, or the search has missed the truth.


class Hypotheses:
    """Points, each with the log weight that the past gives it. All other attitudes share one.

    The present epoch counts in full. The past counts by samples, each with the *gain* found by the
    last search: how a hypothesis fitted without its worst satellite, against the best that did.
    The last weight and gain are those of all other attitudes.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget all hypotheses."""
        self.points_m: Floats = np.zeros((0, 0))  # The likeliest first.
        self._log_weights, self._gains = np.zeros(1), np.zeros(1)
        self._log_rivals = 0.0  # The evidence that the last search found for other attitudes.
        self._unsearched = self._counted = 0.0  # Samples since that search: of time, and in all.
        self._log_odds = -math.inf  # The leader's at that search, unless its fit was surprising.
        self._probes_m: Floats = np.zeros(0)
        self._satellite_id: Ints = np.zeros(0, dtype=np.int64)
        self._faults: Floats = np.zeros((0, 0))  # Each hypothesis's share of each one's outliers.

    def carry(self, points_m: Floats, risk: float, elapsed: float, turned: Floats) -> None:
        """Move the hypotheses to these points, with the risk that this has lost the truth.

        `elapsed` and `turned` are the samples that time and motion have brought since then; the
        second for each hypothesis, and last for all other attitudes.
        """
        samples = np.minimum(elapsed + turned, 1.0 - self._counted)
        self._counted += float(samples[-1])
        self._unsearched += elapsed
        log_weights = self._log_weights + samples * self._gains
        log_weights -= max(log_weights.tolist())
        log_weights[-1] = max(log_weights[-1], math.log(risk + math.exp(-MAX_HISTORY)))
        self.points_m, self._log_weights = points_m, log_weights

    def update(
        self, phases: Phases, shape: Shape, expected: Expectation, sure: float, work: Work
    ) -> Posterior:
        """Weigh the hypotheses by an epoch. Search where that may decide if one is `sure`.

        Raises NoFix if the search would exceed the work limit, or finds nothing.
        """
        self._book_faults(phases)
        # If other attitudes count for nothing, no search can settle a doubt among those listed.
        listed = self._counted < STALE and self._log_weights[-1] + self._log_rivals < -DECISIVE / 2
        held = self._log_odds >= logit(sure) and self._is_fresh(self._log_odds)
        if held or (listed and self._log_odds > -math.inf):
            candidates, source, posterior = self._track(phases, shape, expected)
            confirmed = held and self._is_fresh(posterior.log_odds)
            enough = confirmed if posterior.probability >= sure else listed
            if enough and not posterior.is_surprising:
                self._keep(posterior, candidates, source, self._gains.take([*source.tolist(), -1]))
                return posterior
            work.spend()
        work.spend()
        posterior = self._search(phases, shape, expected, work.limit)
        self._log_odds = -math.inf if posterior.is_surprising else posterior.log_odds
        return posterior

    def _is_fresh(self, log_odds: float) -> bool:
        """Tell whether no rival can have caught up with this lead since the last search."""
        return log_odds > DECISIVE or self._unsearched < STALE * max(log_odds / _SURE_LOG_ODDS, 1)

    def _track(
        self, phases: Phases, shape: Shape, expected: Expectation
    ) -> tuple[Candidates, Ints, Posterior]:
        """Refine the hypotheses alone. Other attitudes are taken to fit as at the last search."""
        fits = maxima(phases, shape, self._starts_m(shape), TRACKING_BLURS_M)
        source = self._sources(phases, fits.points_m)
        is_weak = len(source) > 1 or len(self._probes_m) or can_hide_a_fault(phases, fits.select(0))
        candidates = with_hidden_faults(phases, shape, fits) if is_weak else Candidates.of(fits)
        log_prior = self._log_weights[source] + expected.log_odds(shape, fits.points_m)
        log_others = self._log_rivals + self._log_weights[-1]
        return candidates, source, Posterior.of(phases, shape, candidates, log_prior, log_others)

    def _search(
        self, phases: Phases, shape: Shape, expected: Expectation, work_limit: int
    ) -> Posterior:
        """Refine the hypotheses together with the circles' crossings, and renew the gains."""
        crossings_m = search(phases, shape, work_limit)
        if not len(crossings_m):
            raise WeakSky(
                Status.FEW_SATELLITES, "the satellites in common lie in too few directions"
            )
        starts_m = [self._starts_m(shape), expected.starts_m(shape), crossings_m]
        fits = maxima(phases, shape, np.concatenate(starts_m), SEARCH_BLURS_M)
        source = self._sources(phases, fits.points_m)
        log_prior = self._log_weights[source] + expected.log_odds(shape, fits.points_m)
        log_mass = fits.log_evidence + log_prior
        kept = (-log_mass).argsort()[:_MAX_HYPOTHESES]
        kept = kept[log_mass[kept] > log_mass[kept[0]] - DECISIVE]
        candidates = with_hidden_faults(phases, shape, fits.select(kept))

        # The maxima that were not climbed are taken to be as many again as the worse half.
        log_chance = -phases.code.log_gain(shape.lengths_m, shape.angles)
        log_dropped = np.delete(fits.log_evidence, kept)
        log_unseen = min(np.median(fits.log_evidence) + math.log(len(source) / 2), log_chance)
        log_partial = log_partial_fit(phases, shape, fits.select(kept[:1]))
        log_misfit = np.logaddexp(log_chance, log_partial) + math.log(_MISFIT_CHANCE)
        log_unlisted = np.logaddexp(log_unseen, log_misfit)
        log_others = np.logaddexp.reduce(
            np.delete(log_mass, kept), initial=log_unlisted + self._log_weights[-1]
        )
        posterior = Posterior.of(phases, shape, candidates, log_prior[kept], float(log_others))

        log_rivals = [*candidates.fits.log_evidence[~posterior.alike], *log_dropped, log_misfit]
        self._log_rivals = float(np.logaddexp.reduce(log_rivals, initial=log_chance))
        log_fits = candidates.log_tolerant.max(axis=1)
        log_typical = np.median(np.append(log_fits, log_dropped + _TOLERANCE_GAIN))
        gains = lasting_gains(np.append(log_fits, log_typical), log_fits.max())
        gains *= has_a_satellite_to_spare(phases, shape)  # Else any attitude fits without one.
        self._unsearched = self._counted = 0.0
        self._keep(posterior, candidates, source[kept], gains)
        return posterior

    def _book_faults(self, phases: Phases) -> None:
        """Put into the weights the price of a fault whose satellite is gone, and cannot show it."""
        seen = set(phases.geometry.rows.satellite_id.tolist())
        gone = [each not in seen for each in self._satellite_id.tolist()]
        if any(gone):
            # Hypotheses that are one candidate, and fit about as well, share their weight.
            near = phases.geometry.separation_m(self.points_m, self.points_m) < SAME_CANDIDATE_M
            near &= self._gains[:-1] > self._gains[:-1, None] - 1
            faults = (near * self._faults[:, gone].sum(axis=1)).max(axis=1)
            price = math.log(phases.errors.usual_chance)
            self._log_weights[:-1] += price * (faults - faults[0]).clip(0.0, 1.0)
            self._faults[:, gone] = 0.0

    def _starts_m(self, shape: Shape) -> Floats:
        if not len(self._probes_m):
            return self.points_m.reshape(-1, shape.body_m.size)
        return np.concatenate([self.points_m, self.points_m[0] + self._probes_m])

    def _sources(self, phases: Phases, points_m: Floats) -> Ints:
        """Return the weightiest hypothesis that each point is; one past the last if it is none."""
        log_weights = self._log_weights[None].repeat(len(points_m), axis=0)
        if len(self.points_m):
            far = phases.geometry.separation_m(points_m, self.points_m) >= SAME_CANDIDATE_M
            log_weights[:, :-1][far] = -np.inf
        return np.asarray(log_weights.argmax(axis=1))

    def _keep(
        self, posterior: Posterior, candidates: Candidates, source: Ints, gains: Floats
    ) -> None:
        """Hold each maximum at its likeliest variant, with the weight of its source."""
        chosen = np.array([posterior.best])
        if len(source) > 1:
            ranked = (-posterior.probabilities).argsort()
            is_own = candidates.parent[ranked] == np.arange(len(source))[:, None]
            chosen = ranked[np.sort(is_own.argmax(axis=1))]
            probabilities = posterior.probabilities[chosen]
            chosen = chosen[probabilities >= probabilities[0] * math.exp(-DECISIVE)]
        own = candidates.parent[chosen].tolist()
        is_weak = len(candidates.parent) > 1 and can_hide_a_fault(posterior.phases, posterior.fit)
        self._probes_m = probes_m(posterior.fit) if is_weak else np.zeros(0)
        self.points_m, self._gains = (
            posterior.fits.points_m.take(chosen, axis=0),
            gains.take([*own, -1]),
        )
        geometry = posterior.phases.geometry
        _, first, member = geometry.by.satellite
        self._satellite_id = geometry.rows.satellite_id[first]
        self._faults = (1 - posterior.fits.sound.take(chosen, axis=0)).dot(member) / sums(member.T)
        self._log_weights = self._log_weights.take([*source.take(own).tolist(), -1])
