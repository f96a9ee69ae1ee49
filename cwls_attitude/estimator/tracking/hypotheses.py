"""The attitudes that remain possible, carried from epoch to epoch with the evidence for each."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.evidence import DECISIVE, STALE, Evidence, lasting_ratios
from cwls_attitude.estimator.hindsight import Testimony
from cwls_attitude.estimator.measurements.phases import CarrierPhases
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.tracking.expectation import Expectation
from cwls_attitude.estimator.tracking.posterior import Posterior
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.status import NoFix, Status, WeakSky
from cwls_attitude.solver.arrays import sums
from cwls_attitude.solver.candidates import (
    CARRIED_SIGMAS_M,
    CROSSING_SIGMAS_M,
    Candidates,
    can_hide_a_fault,
    has_a_satellite_to_spare,
    log_partial_fit,
    log_unclimbed,
    maxima,
    probes_m,
    with_hidden_faults,
)
from cwls_attitude.solver.circles import WorkLimit
from cwls_attitude.solver.geometry import SAME_CANDIDATE_M
from cwls_attitude.solver.priors import Shape
from cwls_attitude.solver.search import search

_MAX_HYPOTHESES = 24  # With more of a like weight, none is near being sure.
_LEAD_PER_STALE = 7.0  # Log odds that a rival may make up while a search goes stale.
_TOLERANCE_GAIN = 3.0  # What a poor fit's log evidence typically gains without its worst satellite.
_MISFIT_CHANCE = 0.003  # That the phases are random, or the search has missed the truth.


class _Sources(NamedTuple):
    """The weightiest hypothesis that each maximum is, or one past the last; whether any is held."""

    number: Ints
    is_held: Bools


class Hypotheses:
    """Points, the likeliest first. Their `Evidence` has one more alternative: all other attitudes.

    Its log ratios are those of the last search: how each hypothesis fitted without its worst
    satellite. `is_held` marks those that descend from the last sure candidate.
    """

    def __init__(self) -> None:
        self.points_m: Floats = np.zeros((0, 0))
        self.held_probability = 0.0  # That of the held hypotheses, by the last epoch.
        self.is_held: Bools = np.zeros(0, dtype=bool)
        self.is_leading: Bools = np.zeros(0, dtype=bool)  # Part of the likeliest candidate.
        self._evidence = Evidence(np.zeros(1))
        self._log_rivals = 0.0  # The evidence that the last search found for other attitudes.
        self._log_odds = -math.inf  # The leader's at that search, unless its fit was surprising.
        self._unsearched = 0.0  # Samples of time since then.
        self._probes_m: Floats = np.zeros(0)
        self._satellite_id: Ints = np.zeros(0, dtype=np.int64)
        self._faults: Floats = np.zeros((0, 0))  # Each hypothesis's share of each one's outliers.

    def carry(self, points_m: Floats, risk: float, elapsed: float, turned: float) -> None:
        """Move the hypotheses to these points, with the risk that this has lost the truth.

        `elapsed` and `turned` are the samples that time and motion have brought since then.
        """
        self._evidence.advance(elapsed + turned, change_chance=risk)
        self._unsearched += elapsed
        self.points_m = points_m

    def testimony(self) -> Testimony:
        """Return what the epochs so far say of the one that the hypotheses were carried to."""
        return Testimony(self.points_m, self._evidence.log_past.copy())

    def update(
        self, phases: CarrierPhases, shape: Shape, expected: Expectation, settings: Settings
    ) -> Posterior:
        """Weigh the hypotheses by an epoch. Search only where that may decide on a fix.

        Raises NoFix if the search would exceed the work limit, or finds nothing.
        """
        self._book_faults(phases)
        # If other attitudes count for nothing, no search can decide among those listed.
        is_listed = self._evidence.samples_left > 1 - STALE and self._log_others < -DECISIVE / 2
        is_ahead = self._log_odds >= settings.min_log_odds and self._is_safe(self._log_odds)
        is_tracked = is_ahead or (is_listed and self._log_odds > -math.inf)
        if is_tracked:
            candidates, source, posterior = self._track(phases, shape, expected)
            is_sure = posterior.risk <= settings.max_risk
            is_enough = is_ahead and self._is_safe(posterior.log_odds) if is_sure else is_listed
            if is_enough and not posterior.is_surprising:
                self._keep(posterior, candidates, source)
                return posterior
        posterior = self._search(phases, shape, expected, settings.work_limit)
        self._log_odds = -math.inf if posterior.is_surprising else posterior.log_odds
        return posterior._replace(searches=1 + is_tracked)

    @property
    def _log_others(self) -> float:
        """The mass of the attitudes that are not listed, if they fit as at the last search."""
        return self._log_rivals + float(self._evidence.log_past[-1])

    def _is_safe(self, log_odds: float) -> bool:
        """Tell whether a lead is more than a rival can have made up since the last search."""
        return log_odds > DECISIVE or self._unsearched < STALE * max(log_odds / _LEAD_PER_STALE, 1)

    def _track(
        self, phases: CarrierPhases, shape: Shape, expected: Expectation
    ) -> tuple[Candidates, _Sources, Posterior]:
        """Refine the hypotheses alone."""
        fits = maxima(phases, shape, self._starts_m(phases, shape, expected), CARRIED_SIGMAS_M)
        source = self._sources(phases, fits.points_m)
        is_weak = (
            len(source.number) > 1
            or len(self._probes_m)
            or can_hide_a_fault(phases, fits.select(0))
        )
        candidates = with_hidden_faults(phases, shape, fits) if is_weak else Candidates.of(fits)
        log_prior = expected.log_odds(shape, phases.geometry, fits.points_m)
        log_prior += self._evidence.log_past[source.number]
        posterior = Posterior.of(phases, shape, candidates, log_prior, self._log_others)
        return candidates, source, posterior

    def _search(
        self, phases: CarrierPhases, shape: Shape, expected: Expectation, work_limit: int
    ) -> Posterior:
        """Refine the hypotheses together with the circles' crossings, and renew the log ratios."""
        crossings_m = _crossings_m(phases, shape, work_limit)
        starts_m = self._starts_m(phases, shape, expected), expected.starts_m(shape), crossings_m
        fits = maxima(phases, shape, np.concatenate(starts_m), CROSSING_SIGMAS_M)
        source, log_past = self._sources(phases, fits.points_m), self._evidence.log_past
        log_prior = log_past[source.number] + expected.log_odds(
            shape, phases.geometry, fits.points_m
        )
        log_mass = fits.log_evidence + log_prior
        kept = (-log_mass).argsort()[:_MAX_HYPOTHESES]
        kept = kept[log_mass[kept] > log_mass[kept[0]] - DECISIVE]
        candidates = with_hidden_faults(phases, shape, fits.select(kept))

        log_chance = phases.code.log_mean(shape.lengths_m, shape.angles)
        log_partial = log_partial_fit(phases, shape, fits.select(kept[:1]))
        log_misfit = np.logaddexp(log_chance, log_partial) + math.log(_MISFIT_CHANCE)
        log_unlisted = np.logaddexp(log_unclimbed(fits, log_chance), log_misfit) + log_past[-1]
        log_others = np.logaddexp.reduce(np.delete(log_mass, kept), initial=log_unlisted)
        posterior = Posterior.of(phases, shape, candidates, log_prior[kept], float(log_others))

        log_dropped = np.delete(fits.log_evidence, kept)
        log_rivals = [*candidates.fits.log_evidence[~posterior.alike], *log_dropped, log_misfit]
        self._log_rivals = float(np.logaddexp.reduce(log_rivals, initial=log_chance))
        log_fits = candidates.log_tolerant.max(axis=1)
        log_typical = np.median(np.append(log_fits, log_dropped + _TOLERANCE_GAIN))
        log_ratios = lasting_ratios(np.append(log_fits, log_typical), log_fits.max())
        log_ratios *= has_a_satellite_to_spare(phases, shape)  # Else any attitude fits without one.
        source = _Sources(source.number[kept], source.is_held[kept])
        log_ratios = log_ratios.take([*self._keep(posterior, candidates, source), -1])
        self._evidence.observe(np.zeros(len(log_ratios)), log_ratios)
        self._unsearched = 0.0
        return posterior

    def _book_faults(self, phases: CarrierPhases) -> None:
        """Put into the past the price of a fault whose satellite is gone, and cannot show it."""
        seen = set(phases.rows.satellite_id.tolist())
        gone = [each not in seen for each in self._satellite_id.tolist()]
        if any(gone):
            # Hypotheses that are one candidate, and fit about as well, share their weight.
            near = phases.geometry.separation_m(self.points_m, self.points_m) < SAME_CANDIDATE_M
            log_ratios = self._evidence.log_ratios[:-1]
            near &= log_ratios > log_ratios[:, None] - 1
            faults = (near * self._faults[:, gone].sum(axis=1)).max(axis=1)
            price = math.log(phases.errors.usual_chance)
            self._evidence.log_past[:-1] += price * (faults - faults[0]).clip(0.0, 1.0)
            self._faults[:, gone] = 0.0

    def _starts_m(self, phases: CarrierPhases, shape: Shape, expected: Expectation) -> Floats:
        starts_m = self.points_m.reshape(-1, shape.body_m.size)
        if len(self._probes_m):
            starts_m = np.concatenate([starts_m, starts_m[0] + self._probes_m])
        testimony = expected.testimony
        return testimony.added_to(starts_m, phases.geometry) if testimony else starts_m

    def _sources(self, phases: CarrierPhases, points_m: Floats) -> _Sources:
        log_past = self._evidence.log_past[None].repeat(len(points_m), axis=0)
        if not len(self.points_m):
            return _Sources(log_past.argmax(axis=1), np.zeros(len(points_m), dtype=bool))
        is_near = phases.geometry.separation_m(points_m, self.points_m) < SAME_CANDIDATE_M
        log_past[:, :-1][~is_near] = -np.inf
        return _Sources(log_past.argmax(axis=1), is_near.dot(self.is_held))

    def _keep(self, posterior: Posterior, candidates: Candidates, source: _Sources) -> list[int]:
        """Hold each maximum at its likeliest fit, with its source's past. Return those maxima."""
        chosen, phases = np.array([posterior.best]), posterior.phases
        if len(source.number) > 1:
            ranked = (-posterior.probabilities).argsort()
            is_own = candidates.parent[ranked] == np.arange(len(source.number))[:, None]
            chosen = ranked[np.sort(is_own.argmax(axis=1))]
            probabilities = posterior.probabilities[chosen]
            chosen = chosen[probabilities >= probabilities[0] * math.exp(-DECISIVE)]
        own: list[int] = candidates.parent[chosen].tolist()
        is_weak = len(candidates.parent) > 1 and can_hide_a_fault(phases, posterior.fit)
        self._probes_m = probes_m(posterior.fit) if is_weak else np.zeros(0)
        self.is_held = source.is_held.take(own)
        self.is_leading = posterior.alike.take(chosen)
        self.held_probability = float(
            posterior.probabilities.dot(source.is_held.take(candidates.parent))
        )
        self.points_m = posterior.fits.points_m.take(chosen, axis=0)
        _, first, member = phases.geometry.by.satellite
        self._satellite_id = phases.rows.satellite_id[first]
        self._faults = (1 - posterior.fits.inlier.take(chosen, axis=0)).dot(member) / sums(member.T)
        self._evidence.select(np.array([*source.number.take(own).tolist(), -1]))
        return own


def _crossings_m(phases: CarrierPhases, shape: Shape, work_limit: int) -> Floats:
    try:
        crossings_m = search(phases, shape, work_limit)
    except WorkLimit:
        reason = "the search would exceed work_limit before it had seen every candidate"
        raise NoFix(Status.SEARCH_LIMIT, f"{reason}: raise it, or shorten the baseline") from None
    if not len(crossings_m):
        raise WeakSky(Status.FEW_SATELLITES, "the satellites in common lie in too few directions")
    return crossings_m
