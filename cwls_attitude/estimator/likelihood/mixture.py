"""The likelihood of single differences that are each Gaussian or an outlier, and its maxima.

It serves the code, the phases' change between epochs, and the wrapped phases themselves.
docs/integrity.md gives the equations.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.likelihood.geometry import Geometry
from cwls_attitude.estimator.likelihood.priors import Prior
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.caching import cached_property
from cwls_attitude.gnss.matrices import determinant, inverse
from cwls_attitude.solver.arrays import dots, invert_symmetric, sums

_MIN_SCALE = 0.25  # An epoch may fit well by luck; it is not believed to halve the sigmas or more.
# Faults come in crowds, as under a bridge. An epoch is such a one with this many times the usual
# chance of one fault, and each link is then an outlier with at least 0.3.
_MANY_FAULTS_ODDS, _LEAST_CHANCES = 2.0, np.array([0.0, 0.3]).reshape(2, 1, 1)
_MANY_FITS = 9  # From so many on, cofactors are the quickest when taken in arrays.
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
        if isinstance(which, int | slice):
            return Fits(*[array[which] for array in self])
        rows = which.nonzero()[0] if which.dtype == bool else which
        return Fits(*[array.take(rows, axis=0) for array in self])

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
    misfit: Floats  # The sum of the sound rows' squares, at a scale of 1.
    scale_ratio: Floats
    spare: Floats
    variance_m2: Floats  # Before the step, and without its blur.
    row_cost: Floats  # The `_cost` that the rows were weighed by.
    log_mixed: Floats
    clock_share: Floats
    information: Floats
    covariance_m2: Floats
    offset_m: Floats
    prior_information: Floats


class _Constants(NamedTuple):
    """What all steps share. Arrays over the rows are (1, rows): NumPy is quickest on equal shapes.

    The links' chances (2, 1, links) are as usual and among many faults, each with a `log_prior`.
    `clock_prior` is the information of a Gaussian as dense as a clock term uniform over the span.
    """

    values_m: Floats
    variance_m2: Floats
    span_m: Floats
    log_span: Floats
    row_chance: Floats
    sound_row_chance: Floats
    link_chance: Floats
    sound_link_chance: Floats
    log_prior: Floats
    clock_prior: Floats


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
        state = points_m, self._first_clocks_m(points_m), np.zeros(len(points_m)) + scale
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
        ignored = masks[None].repeat(len(fits.scale), axis=0).reshape(len(scale), -1)
        return self._fits(prior, self._step(prior, points_m, clocks_m, scale, ignored))

    def log_density(self, residual_m: Floats, variance_m2: Floats) -> Floats:
        """Return the log of a sound row's density over that of an outlier."""
        return self._constants.log_span - 0.5 * _cost(residual_m, variance_m2)

    @cached_property
    def _constants(self) -> _Constants:
        geometry, errors = self.geometry, self.errors
        span_m, row_chance = errors.span_m[None], errors.row_chance[None]
        link_chance = np.maximum(errors.link_chance[geometry.by.link.first], _LEAST_CHANCES)
        many = min(_MANY_FAULTS_ODDS * errors.usual_chance, 0.5)
        return _Constants(
            values_m=self.values_m[None],
            variance_m2=errors.variance_m2[None],
            span_m=span_m,
            log_span=np.log(span_m / math.sqrt(math.tau)),
            row_chance=row_chance,
            sound_row_chance=1.0 - row_chance,
            link_chance=link_chance,
            sound_link_chance=1.0 - link_chance,
            log_prior=np.array((math.log(1 - many), math.log(many)))[:, None],
            clock_prior=math.tau / span_m.take(geometry.clock_rows, axis=1) ** 2,
        )

    def _linearised_clocks(self, clocks_m: Floats) -> tuple[Floats, Floats | None]:
        """Return the information of the clock terms' prior, and the offsets from its mean."""
        if not self.clock_spread_m:
            return self._constants.clock_prior, None
        offset_m = clocks_m.dot(self.geometry.clock_spread)
        return 2 / (self.clock_spread_m**2 + offset_m**2), offset_m  # Cauchy's distribution.

    def _first_clocks_m(self, points_m: Floats) -> Floats:
        """Return the circular mean of each clock's rows if they are wrapped, else their median."""
        geometry, errors, span_m = self.geometry, self.errors, self._constants.span_m
        residual_m = self._constants.values_m - points_m.dot(geometry.design.T)
        if self.wrapped:
            radian_m = span_m / math.tau
            angles = (residual_m / radian_m).astype(np.float32)  # For speed.
            by_clock = (geometry.clocks.T * (errors.sound_chance / np.sqrt(errors.variance_m2))).T
            means = np.arctan2(np.sin(angles).dot(by_clock), np.cos(angles).dot(by_clock))
            return np.asarray(means * radian_m.take(geometry.clock_rows, axis=1))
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

    def _soundness(self, density: Floats) -> tuple[Floats, Floats]:
        """Return each row's probability of being sound, and the log of the mixture's density."""
        by, constants = self.geometry.by, self._constants
        sound_rows = constants.sound_row_chance * density
        rows, chance = sound_rows + constants.row_chance, constants.link_chance
        sound_links = constants.sound_link_chance * np.exp(np.log(rows).dot(by.link.member))
        mixed = sound_links + chance
        sound = sound_links / mixed
        if len(by.baseline.first) > 1:  # A fault at the reference antenna is in all baselines.
            chance = chance.min(axis=2, keepdims=True)
            joint = np.exp(np.log(mixed) @ by.satellite.member[by.link.first])
            mixed = (1 - chance) * joint + chance
            sound *= (1 - chance / mixed).take(by.satellite.number[by.link.first], axis=2)
        log_regimes = np.add.reduce(np.log(mixed), axis=2) + constants.log_prior
        log_mixed = np.logaddexp(log_regimes[0], log_regimes[1])
        weighted = np.exp(log_regimes - log_mixed)[:, :, None] * sound
        links = weighted[0] + weighted[1]
        return sound_rows / rows * links.take(by.link.number, axis=1), log_mixed

    def _step(
        self,
        prior: Prior,
        points_m: Floats,
        clocks_m: Floats,
        scale: Floats,
        ignored: Bools | None = None,
        blur_m: Floats | float | None = None,
    ) -> _Step:
        """Weigh the rows by their soundness, and take one Gauss-Newton step."""
        geometry, constants, freedom = self.geometry, self._constants, self.errors.freedom
        residual_m = constants.values_m - geometry.model_m(points_m, clocks_m)
        if self.wrapped:
            residual_m -= constants.span_m * np.rint(residual_m / constants.span_m)
        variance_m2 = scale[:, None].dot(constants.variance_m2)
        row_cost = _cost(residual_m, variance_m2 if blur_m is None else variance_m2 + blur_m**2)
        log_density = constants.log_span - 0.5 * row_cost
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
        spare = np.maximum(sums(sound) - sums(1.0 - clock_share) - fitted, 0.0)
        misfit = dots(sound, squares) * scale
        new_scale = np.maximum((freedom + misfit) / (freedom + spare), _MIN_SCALE)
        return _Step(
            *(points_m + step_m, clocks_m + clock_step_m, new_scale, sound, residual_m, squares),
            *(misfit, new_scale / scale, spare, variance_m2, row_cost, log_mixed, clock_share),
            *(information, covariance_m2, offset_m + step_m, prior_information),
        )

    def _fits(self, prior: Prior, step: _Step) -> Fits:
        """Integrate over the baselines, the clock terms and the scale by Laplace's method."""
        freedom, scale, ratio = self.errors.freedom, step.scale, step.scale_ratio
        # The rows' mixture: its chances as they were weighed, its Gaussians at the new residuals.
        cost = dots(step.sound, np.log(step.variance_m2) - step.row_cost)
        cost += (step.misfit + freedom) / scale + freedom * np.log(scale)
        cost += step.spare * np.log(ratio) + np.log1p(step.spare / freedom)
        offset = step.prior_information @ step.offset_m[:, :, None]
        cost += dots(offset[:, :, 0], step.offset_m) - sums(np.log(step.clock_share))
        cost += np.log(determinant(step.information))
        log_peak = prior.log_peak + (freedom + step.points_m.shape[1] * math.log(math.tau)) / 2
        log_evidence = step.log_mixed + log_peak - 0.5 * cost
        covariance_m2 = step.covariance_m2 * ratio[:, None, None]
        return Fits(*step[:3], covariance_m2, step.sound, step.residual_m, log_evidence)


def _cost(residual_m: Floats, variance_m2: Floats) -> Floats:
    """Return minus twice the log of a Gaussian density, less its constant."""
    return np.asarray(residual_m**2 / variance_m2 + np.log(variance_m2))


def _medians(values: Floats, among: Bools) -> Floats:
    """Return the medians (n, S) of values (n, rows) in S sets of rows; 0 for an empty one."""
    ranked = np.sort(np.where(among, values[:, None], np.inf), axis=2)
    medians = ranked[:, np.arange(len(among)), among.sum(axis=1) // 2]
    return np.where(medians < np.inf, medians, 0.0)
