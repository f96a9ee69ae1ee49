"""The likelihood of single differences that are each Gaussian or an outlier, and its maxima.

It serves the code, the phases' change between epochs, and the wrapped phases themselves.
docs/integrity.md gives the equations.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.likelihood.geometry import Geometry
from cwls_attitude.estimator.likelihood.priors import Prior
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.matrices import determinant, inverse
from cwls_attitude.solver.arrays import dots, invert_symmetric, sums

_MIN_SCALE = 0.25  # An epoch may fit well by luck; it is not believed to halve the sigmas or more.
# Faults come in crowds, as under a bridge. An epoch is such a one with this many times the usual
# chance of one fault, and each link is then an outlier with at least 0.3.
_MANY_FAULTS_ODDS, _LEAST_CHANCES = 2.0, np.array([0.0, 0.3]).reshape(2, 1, 1)
_MANY_FITS = 40  # From so many on, cofactors in NumPy are quicker than a loop in LAPACK.
_CLEAN_SIGMAS = 3.0  # If no residual is larger, no further step would find an outlier.


class Errors(NamedTuple):
    """The errors to expect of an epoch's rows.

    A sound row is Gaussian with `variance_m2`, times a scale that is 1 with `freedom` degrees of
    freedom. An outlier is uniform over `span_m`. Each row is one with `row_chance`. All rows of a
    *link*, a satellite on one baseline, are outliers together with the `link_chance` that they
    share. `usual_chance` is that of a link of which nothing is known.
    """

    variance_m2: Floats
    freedom: float
    span_m: Floats
    row_chance: Floats
    link_chance: Floats
    usual_chance: float

    @property
    def sound_chance(self) -> Floats:
        """Each row's chance of being no outlier."""
        return (1 - self.row_chance) * (1 - self.link_chance)


class Fits(NamedTuple):
    """n local maxima of the likelihood, as arrays along their first axis.

    `sound` is each row's probability of being no outlier. `scale` multiplies the variances.
    `log_evidence` is the likelihood integrated about the maximum, over that of outliers alone.
    """

    points_m: Floats
    clocks_m: Floats
    scale: Floats
    covariance_m2: Floats
    sound: Floats
    residual_m: Floats
    log_evidence: Floats

    def select(self, which: Ints | Bools | slice | int) -> Fits:
        """Return some of the fits; for a number, that one with its arrays less their first axis."""
        return Fits(*(array[which] for array in self))

    def join(self, other: Fits) -> Fits:
        """Return these fits, followed by the others."""
        return Fits(*map(np.concatenate, zip(self, other, strict=True)))


class _Step(NamedTuple):
    """One step's result, and what the evidence needs of the way there."""

    points_m: Floats
    clocks_m: Floats
    scale: Floats
    sound: Floats
    residual_m: Floats
    squares: Floats  # Of the residuals, over their variances before the step.
    scale_ratio: Floats
    spare: Floats
    log_density: Floats
    log_mixed: Floats
    clock_share: Floats
    information: Floats
    covariance_m2: Floats
    offset_m: Floats
    prior_information: Floats


@dataclass(frozen=True, eq=False)
class Mixture:
    """The likelihood of `values_m`. If they are `wrapped`, each counts modulo its span.

    `other_information` (D, D), that of other measurements, bounds the axes that these do not see.
    With a `clock_spread_m`, the clock terms of one baseline are expected to agree about so well.
    """

    geometry: Geometry
    values_m: Floats
    errors: Errors
    wrapped: bool = False
    other_information: Floats | float = 0.0
    clock_spread_m: float = 0.0

    def fit(
        self,
        prior: Prior,
        points_m: Floats,
        blurs_m: Iterable[Floats | float],
        scale: Floats | float = 1.0,
    ) -> Fits:
        """Climb from n points to the nearest maxima, by expectation and maximisation.

        Each of `blurs_m` is the error to allow the points in one step. The climb ends early if all
        rows of all fits are sound.
        """
        state = points_m, self._first_clocks_m(points_m), np.full(len(points_m), scale)
        for blur_m in blurs_m:
            step = self._step(prior, *state, blur_m=blur_m)
            if not np.count_nonzero((step.sound <= 0.9) | (step.squares >= _CLEAN_SIGMAS**2)):
                return self._fits(prior, step)
            state = step[:3]
        return self._fits(prior, self._step(prior, *state))

    def without(self, prior: Prior, fits: Fits, masks: Bools) -> Fits:
        """Fit again without each of V sets of rows (V, rows): n V fits, those of one together.

        The evidence is that of the remaining rows, with no price for leaving the others out.
        """
        points_m, clocks_m, scale = (each.repeat(len(masks), axis=0) for each in fits[:3])
        ignored = np.tile(masks, (len(fits.scale), 1))
        return self._fits(prior, self._step(prior, points_m, clocks_m, scale, ignored))

    def log_density(self, residual_m: Floats, variance_m2: Floats) -> Floats:
        """Return the log of a sound row's density over that of an outlier."""
        return self._log_span - 0.5 * (residual_m**2 / variance_m2 + np.log(variance_m2))

    @cached_property
    def _log_span(self) -> Floats:
        return np.log(self.errors.span_m / math.sqrt(math.tau))

    @cached_property
    def _clock_prior(self) -> Floats:
        """The information of a Gaussian as dense as a clock term that is uniform over the span."""
        return math.tau / self.errors.span_m[self.geometry.clock_rows] ** 2

    def _linearised_clocks(self, clocks_m: Floats) -> tuple[Floats, Floats | float]:
        """Return the information of the clock terms' prior, and their offsets from its mean."""
        if not self.clock_spread_m:
            return self._clock_prior, 0.0
        offset_m = clocks_m.dot(self.geometry.clock_spread)
        return 2 / (self.clock_spread_m**2 + offset_m**2), offset_m  # Cauchy's distribution.

    def _first_clocks_m(self, points_m: Floats) -> Floats:
        """Return the circular mean of each clock's rows if they are wrapped, else their median."""
        geometry, errors = self.geometry, self.errors
        residual_m = self.values_m - points_m.dot(geometry.design.T)
        if self.wrapped:
            weight = errors.sound_chance / np.sqrt(errors.variance_m2)
            angles = (residual_m * (math.tau / errors.span_m)).astype(np.float32)  # For speed.
            by_clock = geometry.clocks * weight[:, None]
            turns = np.arctan2(np.sin(angles) @ by_clock, np.cos(angles) @ by_clock) / math.tau
            return np.asarray(turns * errors.span_m[geometry.clock_rows])
        usable = errors.row_chance < 1
        medians_m = _medians(residual_m, geometry.clocks.T * usable > 0)
        if not self.clock_spread_m:
            return medians_m
        # A clock starts from its baseline's median, unless a clear majority of its rows differ.
        baseline = geometry.by.baseline
        common_m = _medians(residual_m, baseline.member.T > 0)[:, baseline.number]
        own_m = medians_m[:, geometry.by.clock.number]
        votes = np.sign(abs(residual_m - common_m) - abs(residual_m - own_m)).dot(geometry.clocks)
        return np.where(votes > 2, medians_m, common_m[:, geometry.clock_rows])

    @cached_property
    def _regimes(self) -> tuple[Floats, Floats]:
        """The links' chances (2, 1, links) as usual and among many faults, and each's log prior."""
        errors = self.errors
        chance = errors.link_chance[self.geometry.by.link.first]
        many = min(_MANY_FAULTS_ODDS * errors.usual_chance, 0.5)
        log_prior = np.array([[math.log(1 - many)], [math.log(many)]])
        return np.maximum(chance, _LEAST_CHANCES), log_prior

    def _soundness(self, density: Floats) -> tuple[Floats, Floats]:
        """Return each row's probability of being sound, and the log of the mixture's density."""
        by, errors = self.geometry.by, self.errors
        rows = density + errors.row_chance * (1 - density)
        chance, log_prior = self._regimes
        mixed = (1 - chance) * np.exp(np.log(rows).dot(by.link.member)) + chance
        sound = 1 - chance / mixed
        if len(by.baseline.first) > 1:  # A fault at the reference antenna is in all baselines.
            chance = chance.min(axis=2, keepdims=True)
            joint = np.exp(np.log(mixed) @ by.satellite.member[by.link.first])
            mixed = (1 - chance) * joint + chance
            sound *= (1 - chance / mixed).take(by.satellite.number[by.link.first], axis=2)
        usual, many = sums(np.log(mixed)) + log_prior
        log_mixed = np.logaddexp(usual, many)
        links = sound[0] + np.exp(many - log_mixed)[:, None] * (sound[1] - sound[0])
        return (1 - errors.row_chance / rows) * links.take(by.link.number, axis=1), log_mixed

    def _step(
        self,
        prior: Prior,
        points_m: Floats,
        clocks_m: Floats,
        scale: Floats,
        ignored: Bools | None = None,
        blur_m: Floats | float = 0.0,
    ) -> _Step:
        """Weigh the rows by their soundness, and take one Gauss-Newton step."""
        geometry, errors = self.geometry, self.errors
        residual_m = self.values_m - geometry.model_m(points_m, clocks_m)
        if self.wrapped:
            residual_m -= errors.span_m * np.rint(residual_m / errors.span_m)
        variance_m2 = scale[:, None] * errors.variance_m2
        log_density = self.log_density(residual_m, variance_m2 + blur_m**2)
        if ignored is not None:
            log_density[ignored] = 0.0
        sound, log_mixed = self._soundness(np.exp(np.maximum(log_density, -100.0)))
        if ignored is not None:
            sound[ignored] = 0.0

        clock_prior, clock_offset_m = self._linearised_clocks(clocks_m)
        normal = geometry.normal_equations(
            sound / variance_m2, residual_m, clock_prior, clock_offset_m
        )
        offset_m, prior_information = prior.linearised(points_m)
        information = normal.matrix + (prior_information + self.other_information)
        many = len(information) >= _MANY_FITS and information.shape[1] == 3
        covariance_m2 = invert_symmetric(information)[0] if many else inverse(information)
        pull = normal.vector[:, :, None] - prior_information @ offset_m[:, :, None]
        step_m = covariance_m2 @ pull
        clock_step_m = normal.clock_m - (normal.clock_design @ step_m)[:, :, 0]
        step_m = step_m[:, :, 0]
        residual_m -= geometry.model_m(step_m, clock_step_m)

        squares = residual_m**2 / variance_m2
        clock_share = clock_prior / normal.clock_weight
        fitted = dots(covariance_m2.reshape(len(scale), -1), normal.matrix.reshape(len(scale), -1))
        spare = np.maximum(sums(sound) - sums(1 - clock_share) - fitted, 0.0)
        new_scale = (errors.freedom + dots(sound, squares) * scale) / (errors.freedom + spare)
        new_scale = np.maximum(new_scale, _MIN_SCALE)
        return _Step(
            *(points_m + step_m, clocks_m + clock_step_m, new_scale, sound, residual_m, squares),
            *(new_scale / scale, spare, log_density, log_mixed, clock_share),
            *(information, covariance_m2, offset_m + step_m, prior_information),
        )

    def _fits(self, prior: Prior, step: _Step) -> Fits:
        """Integrate over the baselines, the clock terms and the scale by Laplace's method."""
        freedom, scale, ratio = self.errors.freedom, step.scale, step.scale_ratio
        # The rows' mixture: its chances as they were weighed, its Gaussians at the new residuals.
        at_maximum = self.log_density(step.residual_m, scale[:, None] * self.errors.variance_m2)
        log_evidence = step.log_mixed + dots(step.sound, at_maximum - step.log_density)
        offset = step.prior_information @ step.offset_m[:, :, None]
        cost = dots(offset[:, :, 0], step.offset_m) + np.log(
            determinant(step.information / math.tau)
        )
        cost -= sums(np.log(step.clock_share)) + (sums(step.sound) - step.spare) * np.log(ratio)
        cost += np.log1p(step.spare / freedom) + freedom * (1 / scale + np.log(scale) - 1)
        log_evidence += prior.log_peak - cost / 2
        covariance_m2 = step.covariance_m2 * ratio[:, None, None]
        return Fits(*step[:3], covariance_m2, step.sound, step.residual_m, log_evidence)


def _medians(values: Floats, among: Bools) -> Floats:
    """Return the medians (n, S) of values (n, rows) in S sets of rows; 0 for an empty one."""
    ranked = np.sort(np.where(among, values[:, None], np.inf), axis=2)
    medians = ranked[:, np.arange(len(among)), among.sum(axis=1) // 2]
    return np.where(medians < np.inf, medians, 0.0)
