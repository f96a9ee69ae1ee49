"""The likelihood of single differences that are each Gaussian or an outlier, and its maxima.

It serves the code, the phases' change between epochs, and the wrapped phases themselves. Below, r
is a row's residual, v its variance, w its span, s the epoch's scale and f that one's freedom.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cwls_attitude.solver.arrays import Bools, Floats, determinant, dots, inverse, sums
from cwls_attitude.solver.fits import Errors, Fits
from cwls_attitude.solver.geometry import Geometry
from cwls_attitude.solver.priors import Prior

_MIN_SCALE = 0.25  # An epoch may fit well by luck; it is not believed to halve the sigmas or more.
# Faults come in crowds, as under a bridge. An epoch is such a one with this many times the usual
# chance of one fault, and each link is then an outlier with at least 0.3.
_MANY_FAULTS_ODDS, _LEAST_CHANCES = 2.0, np.array([0.0, 0.3]).reshape(2, 1, 1)
_CLEAN_SIGMAS = 3.0  # If no residual is larger, no further step would find an outlier.


class _Estimate(NamedTuple):
    """Where n climbs stand."""

    points_m: Floats
    clocks_m: Floats
    scale: Floats


class _Expectation(NamedTuple):
    """The E-step's result. `row_cost` is minus twice the log of a row's Gaussian, less ln 2 pi."""

    residual_m: Floats
    variance_m2: Floats
    row_cost: Floats
    inlier: Floats
    log_likelihood: Floats


class _Maximisation(NamedTuple):
    """The M-step's result. `prior_share` is that of the prior in each clock term's information."""

    estimate: _Estimate
    residual_m: Floats
    squares: Floats  # Of the residuals, over their variances before the step.
    redundancy: Floats
    information: Floats
    covariance_m2: Floats
    prior_share: Floats
    prior_offset_m: Floats
    prior_information: Floats


class Mixture:
    """The likelihood of `values_m`. If they are `wrapped`, each counts modulo its span.

    `other_information` (D, D), that of other measurements, bounds the axes that these do not see.
    With a `clock_spread_m`, the clock terms of one baseline are expected to agree about so well.
    """

    def __init__(
        self,
        geometry: Geometry,
        values_m: Floats,
        errors: Errors,
        wrapped: bool = False,
        other_information: Floats | float = 0.0,
        clock_spread_m: float = 0.0,
    ) -> None:
        self.geometry, self.values_m, self.errors = geometry, values_m, errors
        self.wrapped = wrapped
        self._other_information, self._clock_spread_m = other_information, clock_spread_m
        # Arrays over the rows are (1, rows), as NumPy is quickest on equal shapes.
        self._span_m, self._row_chance = errors.span_m[None], errors.row_chance[None]
        self._log_span = np.log(self._span_m / math.sqrt(math.tau))
        # The links' chances (2, 1, links) are as usual, and among many faults.
        self._link_chance = np.maximum(errors.link_chance[geometry.by.link.first], _LEAST_CHANCES)
        many = min(_MANY_FAULTS_ODDS * errors.usual_chance, 0.5)
        self._log_regime_prior = np.array((math.log(1 - many), math.log(many)))[:, None]
        # The information of a Gaussian that is as dense as a clock term uniform over the span.
        self._clock_prior = math.tau / self._span_m.take(geometry.clock_rows, axis=1) ** 2

    def fit(
        self,
        prior: Prior,
        points_m: Floats,
        start_sigmas_m: Iterable[Floats | float],
        scale: Floats | float = 1.0,
    ) -> Fits:
        """Climb from n points to the nearest maxima, by expectation and maximisation.

        Each of `start_sigmas_m` is the error to allow the points in one step, as in annealing. The
        climb ends early if all rows of all fits are inliers.
        """
        scales = np.zeros(len(points_m)) + scale
        estimate = _Estimate(points_m, self._first_clocks_m(points_m), scales)
        for sigma_m in (*start_sigmas_m, None):
            expected = self._expect(estimate, start_sigma_m=sigma_m)
            found = self._maximise(prior, estimate, expected)
            if sigma_m is None or not np.count_nonzero(
                (expected.inlier <= 0.9) | (found.squares >= _CLEAN_SIGMAS**2)
            ):
                break
            estimate = found.estimate
        return self._integrate(prior, estimate.scale, expected, found)

    def without(self, prior: Prior, fits: Fits, masks: Bools) -> Fits:
        """Fit again without each of V sets of rows (V, rows): n V fits, those of one together.

        The evidence is that of the remaining rows, with no price for leaving the others out.
        """
        estimate = _Estimate(*(each.repeat(len(masks), axis=0) for each in fits[:3]))
        ignored = masks[None].repeat(len(fits.scale), axis=0).reshape(len(estimate.scale), -1)
        expected = self._expect(estimate, ignored)
        found = self._maximise(prior, estimate, expected)
        return self._integrate(prior, estimate.scale, expected, found)

    def log_density(self, residual_m: Floats, variance_m2: Floats) -> Floats:
        """Return the log of an inlier's density over that of an outlier: ln (w N(r; 0, v))."""
        return self._log_span - 0.5 * _cost(residual_m, variance_m2)

    def _expect(
        self,
        estimate: _Estimate,
        ignored: Bools | None = None,
        start_sigma_m: Floats | float | None = None,
    ) -> _Expectation:
        """The E-step: each row's probability of being an inlier.

        r = wrap(value - design b - clock),    d = w N(r; 0, s v + start sigma^2)
        """
        residual_m = self.values_m - self.geometry.model_m(estimate.points_m, estimate.clocks_m)
        if self.wrapped:
            residual_m -= self._span_m * np.rint(residual_m / self._span_m)
        variance_m2 = estimate.scale[:, None].dot(self.errors.variance_m2[None])
        allowed_m2 = variance_m2 if start_sigma_m is None else variance_m2 + start_sigma_m**2
        row_cost = _cost(residual_m, allowed_m2)
        log_density = self._log_span - 0.5 * row_cost
        if ignored is not None:
            log_density[ignored] = 0.0
        inlier, log_likelihood = self._mix(np.exp(np.maximum(log_density, -100.0)))
        if ignored is not None:
            inlier[ignored] = 0.0
        return _Expectation(residual_m, variance_m2, row_cost, inlier, log_likelihood)

    def _mix(self, density: Floats) -> tuple[Floats, Floats]:
        """Return each row's probability of being an inlier, and ln L, summed over both regimes.

        L = product over links of [link chance + (1 - link chance) product over its rows of m],
        m = row chance + (1 - row chance) d
        """
        by, chance = self.geometry.by, self._link_chance
        as_inliers = (1.0 - self._row_chance) * density
        rows = as_inliers + self._row_chance
        fault_free = (1.0 - chance) * np.exp(np.log(rows).dot(by.link.member))
        mixed = fault_free + chance
        fault_free /= mixed
        if len(by.baseline.first) > 1:  # A fault at the reference antenna is in all baselines.
            chance = chance.min(axis=2, keepdims=True)
            joint = np.exp(np.log(mixed) @ by.satellite.member[by.link.first])
            mixed = (1 - chance) * joint + chance
            fault_free *= (1 - chance / mixed).take(by.satellite.number[by.link.first], axis=2)
        log_regimes = np.add.reduce(np.log(mixed), axis=2) + self._log_regime_prior
        log_likelihood = np.logaddexp(log_regimes[0], log_regimes[1])
        usual, many = np.exp(log_regimes - log_likelihood)[:, :, None] * fault_free
        return as_inliers / rows * (usual + many).take(by.link.number, axis=1), log_likelihood

    def _maximise(self, prior: Prior, estimate: _Estimate, expected: _Expectation) -> _Maximisation:
        """The M-step: one of Gauss-Newton, with each row's inlier probability p, and the scale.

        minimise  sum of p r^2 / (s v) + offset' (prior information) offset
        s = (f + sum of p r^2 / v) / (f + redundancy)
        """
        geometry, freedom = self.geometry, self.errors.freedom
        residual_m, variance_m2, _, inlier, _ = expected
        clock_prior, clock_offset_m = self._linearised_clocks(estimate.clocks_m)
        normal = geometry.normal_equations(
            inlier / variance_m2, residual_m, clock_prior, clock_offset_m
        )
        offset_m, prior_information = prior.linearised(estimate.points_m)
        information = normal.matrix + (prior_information + self._other_information)
        covariance_m2 = inverse(information)
        pull = normal.vector[:, :, None] - prior_information @ offset_m[:, :, None]
        step_m = covariance_m2 @ pull
        clock_step_m = normal.clock_m - (normal.clock_design @ step_m)[:, :, 0]
        step_m = step_m[:, :, 0]
        residual_m = residual_m - geometry.model_m(step_m, clock_step_m)

        squares, prior_share = residual_m**2 / variance_m2, clock_prior / normal.clock_weight
        count = len(step_m)
        unknowns = dots(covariance_m2.reshape(count, -1), normal.matrix.reshape(count, -1))
        redundancy = np.maximum(sums(inlier) - sums(1.0 - prior_share) - unknowns, 0.0)
        scale = (freedom + dots(inlier, squares) * estimate.scale) / (freedom + redundancy)
        points_m, clocks_m = estimate.points_m + step_m, estimate.clocks_m + clock_step_m
        return _Maximisation(
            estimate=_Estimate(points_m, clocks_m, np.maximum(scale, _MIN_SCALE)),
            residual_m=residual_m,
            squares=squares,
            redundancy=redundancy,
            information=information,
            covariance_m2=covariance_m2,
            prior_share=prior_share,
            prior_offset_m=offset_m + step_m,
            prior_information=prior_information,
        )

    def _integrate(
        self, prior: Prior, scale_before: Floats, expected: _Expectation, found: _Maximisation
    ) -> Fits:
        """Laplace's method over the D axes of the baselines, the clock terms and the scale.

        ln Z = ln L + ln prior + (D ln 2 pi - ln |information| + sum of ln prior share) / 2
               - (f / s - f + f ln s + ln (1 + redundancy / f)) / 2
        """
        freedom, inlier, scale = self.errors.freedom, expected.inlier, found.estimate.scale
        ratio, offset_m = scale / scale_before, found.prior_offset_m
        # L keeps the E-step's probabilities, but has its Gaussians at the new residuals and scale.
        cost = dots(inlier, np.log(expected.variance_m2) - expected.row_cost)
        cost += dots(inlier, found.squares) / ratio + found.redundancy * np.log(ratio)
        cost += freedom * (1 / scale - 1 + np.log(scale)) + np.log1p(found.redundancy / freedom)
        cost += dots((found.prior_information @ offset_m[:, :, None])[:, :, 0], offset_m)
        cost += np.log(determinant(found.information)) - sums(np.log(found.prior_share))
        log_peak = prior.log_peak + offset_m.shape[1] * math.log(math.tau) / 2
        log_evidence = expected.log_likelihood + log_peak - 0.5 * cost
        covariance_m2 = found.covariance_m2 * ratio[:, None, None]
        return Fits(*found.estimate, covariance_m2, inlier, found.residual_m, log_evidence)

    def _linearised_clocks(self, clocks_m: Floats) -> tuple[Floats, Floats | None]:
        """Return the information of the clock terms' prior, and the offsets from its mean."""
        if not self._clock_spread_m:
            return self._clock_prior, None
        offset_m = clocks_m.dot(self.geometry.clock_spread)
        return 2 / (self._clock_spread_m**2 + offset_m**2), offset_m  # Cauchy's distribution.

    def _first_clocks_m(self, points_m: Floats) -> Floats:
        """Return the circular mean of each clock's rows if they are wrapped, else their median."""
        geometry, errors = self.geometry, self.errors
        residual_m = self.values_m - points_m.dot(geometry.design.T)
        if self.wrapped:
            radian_m = self._span_m / math.tau
            angles = (residual_m / radian_m).astype(np.float32)  # For speed.
            by_clock = (geometry.clocks.T * (errors.inlier_chance / np.sqrt(errors.variance_m2))).T
            means = np.arctan2(np.sin(angles).dot(by_clock), np.cos(angles).dot(by_clock))
            return np.asarray(means * radian_m.take(geometry.clock_rows, axis=1))
        usable = errors.row_chance < 1
        medians_m = _medians(residual_m, geometry.clocks.T * usable > 0)
        if not self._clock_spread_m:
            return medians_m
        # A clock starts from its baseline's median, unless a clear majority of its rows differ.
        baseline = geometry.by.baseline
        common_m = _medians(residual_m, baseline.member.T > 0)[:, baseline.number]
        own_m = medians_m[:, geometry.by.clock.number]
        votes = np.sign(abs(residual_m - common_m) - abs(residual_m - own_m)).dot(geometry.clocks)
        return np.where(votes > 2, medians_m, common_m[:, geometry.clock_rows])


def _cost(residual_m: Floats, variance_m2: Floats) -> Floats:
    """Return minus twice the log of a Gaussian density, less its constant."""
    return np.asarray(residual_m**2 / variance_m2 + np.log(variance_m2))


def _medians(values: Floats, among: Bools) -> Floats:
    """Return the medians (n, S) of values (n, rows) in S sets of rows; 0 for an empty one."""
    ranked = np.sort(np.where(among, values[:, None], np.inf), axis=2)
    medians = ranked[:, np.arange(len(among)), among.sum(axis=1) // 2]
    return np.where(medians < np.inf, medians, 0.0)
