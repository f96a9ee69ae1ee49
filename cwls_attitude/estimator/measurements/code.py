"""What the code says: roughly where the baselines are, and which signals are reflections."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.likelihood.geometry import Geometry
from cwls_attitude.estimator.likelihood.mixture import Mixture
from cwls_attitude.estimator.likelihood.noise import STALE, Noise, Terms
from cwls_attitude.estimator.likelihood.priors import Gaussian
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.caching import cached_property
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.gnss.matrices import determinant, inverse
from cwls_attitude.solver.arrays import sums

_MIN_SIGMA_M = 0.08  # The best receivers' code noise.
_SPAN_M = 60.0  # Reflections that a receiver still tracks are late by tens of metres.
_BIAS_M = 3.0  # How two receivers differ in their delays of one band or system against another.
# Climbs start at these times the expected variance. From too low a one, noise passes for outliers.
_SCALES = np.array([1.0, 50.0])
_REACH_M = 2.0  # How much longer than configured a baseline may be and still be found.
_LASTING = 2.0  # The variance counts so many times, as a satellite's bands share their multipath.
_STEADY_SIGMAS = 4.0  # About three sigmas of the change between two epochs.
_TAIL_FREEDOM = 6.0  # Of Student's t: code never rules out what the phases are sure of.


class CodeFit(NamedTuple):
    """The point (D,) that the code gives, with its covariance and the inverse of that.

    `sound` is each row's probability of being no outlier.
    """

    point_m: Floats
    covariance_m2: Floats
    information: Floats
    sound: Floats
    sigma_m: float

    def log_likelihood(self, points_m: Floats) -> Floats:
        """Return that of points (n, D), relative to the best one's."""
        offsets_m = points_m.T - self.point_m[:, None]  # A search's many points lie in columns.
        cost = sums((self.information.dot(offsets_m) * offsets_m).T)
        return -(_TAIL_FREEDOM + len(self.point_m)) / 2 * np.log1p(cost / _TAIL_FREEDOM)

    def log_gain(self, lengths_m: Floats, angles: int) -> float:
        """Return the log of how many times the code narrows down all attitudes of a rig."""
        size = len(self.point_m)
        narrowed = np.eye(size) + 2 * self.information * lengths_m.repeat(3) ** 2
        return math.log(determinant(narrowed[None]).item()) * angles / (2 * size)

    def doubts(self, length_m: float) -> bool:
        """Tell whether one baseline is further from this length than the code's RMS error."""
        error_m = math.hypot(*self.point_m.tolist()) - length_m
        return bool(error_m**2 > self.covariance_m2.trace())

    def of_baseline(self, index: int, rows: slice) -> CodeFit:
        """Return the part that belongs to one baseline, which has these rows."""
        own = slice(3 * index, 3 * index + 3)
        blocks = self.covariance_m2[own, own], self.information[own, own]
        return CodeFit(self.point_m[own], *blocks, self.sound[rows], self.sigma_m)


class CodeFitter:
    """Fits each epoch's code and learns its noise.

    The outliers and weights of one fit serve the next few epochs too, for as long as the signals
    stay the same and their changes agree with each other.
    """

    def __init__(self, start_sigma_m: float) -> None:
        self._noise = Noise(start_sigma_m, _MIN_SIGMA_M)
        self._last: _Weighed | None = None
        self._age = 0.0

    def forget_outliers(self) -> None:
        """Let the next epoch find its own."""
        self._last = None

    def fit(self, rows: SingleDifferences, terms: Terms, length_m: float, weight: float) -> CodeFit:
        """Fit baselines of up to about this length, `weight` of a sample after the last epoch."""
        self._age += weight
        fit = self._last.follow(rows) if self._last and weight > 0 and self._age < STALE else None
        if fit is None:
            self._last = self._weigh(Geometry(rows), terms, length_m, min(self._age, 1.0))
            fit, self._age = self._last.fit, 0.0
        return fit

    def _weigh(self, geometry: Geometry, terms: Terms, length_m: float, weight: float) -> _Weighed:
        (count, size), noise = geometry.design.shape, self._noise
        span_m = np.full(count, _SPAN_M + 4 * length_m)
        errors = noise.errors(geometry, terms, span_m, np.zeros(count))
        mixture = Mixture(geometry, geometry.rows.code_m, errors, clock_spread_m=_BIAS_M)
        reach_m = length_m + _REACH_M
        prior = Gaussian(np.zeros(size), np.array([reach_m]))
        blurs_m = [reach_m / 3**step for step in range(1, 2 + int(math.log(reach_m, 3)))]
        fits = mixture.fit(prior, np.zeros((len(_SCALES), size)), blurs_m, _SCALES)
        best = int(fits.log_evidence.argmax())
        fits = fits.select(slice(best, best + 1))
        sigma_m = noise.sigma_m(terms, float(fits.scale[0]))
        noise.learn(terms, mixture, fits, np.ones(1), weight, np.ones(count))
        covariance_m2 = _LASTING * fits.covariance_m2[0]
        fit = CodeFit(
            fits.points_m[0], covariance_m2, inverse(covariance_m2), fits.sound[0], sigma_m
        )
        return _Weighed(geometry, fit, fits.scale[0] * errors.variance_m2)


@dataclass(frozen=True, eq=False)
class _Weighed:
    """An epoch's rows with their fit, and the variances that it found."""

    geometry: Geometry
    fit: CodeFit
    variance_m2: Floats

    def follow(self, rows: SingleDifferences) -> CodeFit | None:
        """Return a later epoch's fit at these weights, or None if they may no longer hold."""
        before = self.geometry.rows
        if rows.key.tobytes() != before.key.tobytes():
            return None
        to_step, to_sigmas = self._matrices
        change_m = rows.code_m - before.code_m
        if np.count_nonzero(np.abs(to_sigmas.dot(change_m)) > _STEADY_SIGMAS):
            return None
        fit = self.fit
        point_m = fit.point_m + to_step.dot(change_m)
        return CodeFit(point_m, fit.covariance_m2, fit.information, fit.sound, fit.sigma_m)

    @cached_property
    def _matrices(self) -> tuple[Floats, Floats]:
        """What turns the rows' changes into the point's, and into residuals in sigmas."""
        geometry = self.geometry
        weight = (self.fit.sound + 1e-6) / self.variance_m2
        member = geometry.by.baseline.member  # All clock terms of a baseline change alike.
        centred = np.eye(len(weight)) - (member / weight.dot(member)).dot(member.T * weight)
        design = centred.dot(geometry.design)
        to_step = (self.fit.covariance_m2 / _LASTING).dot(design.T * weight)
        return to_step, (centred - design.dot(to_step)) / np.sqrt(self.variance_m2)[:, None]
