"""What the code says: roughly where the baselines are, and which signals are reflections."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.evidence import STALE
from cwls_attitude.estimator.measurements.clocks import geometry_of
from cwls_attitude.estimator.measurements.noise import NoiseModel, Terms
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.solver.arrays import inverse
from cwls_attitude.solver.caching import cached_property
from cwls_attitude.solver.geometry import Geometry
from cwls_attitude.solver.mixture import Mixture
from cwls_attitude.solver.phases import CodeFit
from cwls_attitude.solver.priors import Gaussian

_MIN_SIGMA_M = 0.08  # The best receivers' code noise.
_SPAN_M = 60.0  # Reflections that a receiver still tracks are late by tens of metres.
_BIAS_M = 3.0  # How two receivers differ in their delays of one band or system against another.
# Climbs start at these times the expected variance. From too low a one, noise passes for outliers.
_SCALES = np.array([1.0, 50.0])
_REACH_M = 2.0  # How much longer than configured a baseline may be and still be found.
_LASTING = 2.0  # The variance counts so many times, as a satellite's bands share their multipath.
_STEADY_SIGMAS = 4.0  # About three sigmas of the change between two epochs.


class Code(NamedTuple):
    """A fit, each row's probability of being an `inlier`, and the noise as in `code_sigma_m`."""

    fit: CodeFit
    inlier: Floats
    sigma_m: float


class CodeFitter:
    """Fits each epoch's code and learns its noise.

    The outliers and weights of one fit serve the next few epochs too, for as long as the signals
    stay the same and their changes agree with each other.
    """

    def __init__(self, start_sigma_m: float) -> None:
        self._noise = NoiseModel(start_sigma_m, _MIN_SIGMA_M)
        self._last: _Weighed | None = None
        self._age = 0.0

    def forget_outliers(self) -> None:
        """Let the next epoch find its own."""
        self._last = None

    def fit(self, rows: SingleDifferences, terms: Terms, length_m: float, samples: float) -> Code:
        """Fit baselines of up to about this length, so many `samples` after the last epoch."""
        self._age += samples
        code = self._last.follow(rows) if self._last and samples and self._age < STALE else None
        if code is None:
            self._last = self._weigh(rows, terms, length_m, min(self._age, 1.0))
            code, self._age = self._last.code, 0.0
        return code

    def _weigh(
        self, rows: SingleDifferences, terms: Terms, length_m: float, samples: float
    ) -> _Weighed:
        geometry, noise = geometry_of(rows), self._noise
        count, size = geometry.design.shape
        span_m = np.full(count, _SPAN_M + 4 * length_m)
        errors = noise.errors(geometry, terms, span_m, np.zeros(count))
        mixture = Mixture(geometry, rows.code_m, errors, clock_spread_m=_BIAS_M)
        reach_m = length_m + _REACH_M
        prior = Gaussian(np.zeros(size), np.array([reach_m]))
        start_sigmas_m = [reach_m / 3**step for step in range(1, 2 + int(math.log(reach_m, 3)))]
        fits = mixture.fit(prior, np.zeros((len(_SCALES), size)), start_sigmas_m, _SCALES)
        best = int(fits.log_evidence.argmax())
        fits = fits.select(slice(best, best + 1))
        sigma_m = noise.sigma_m(terms, float(fits.scale[0]))
        noise.learn(terms, mixture, fits, np.ones(1), samples, np.ones(count))
        covariance_m2 = _LASTING * fits.covariance_m2[0]
        fit = CodeFit(fits.points_m[0], covariance_m2, inverse(covariance_m2))
        code = Code(fit, fits.inlier[0], sigma_m)
        return _Weighed(rows, geometry, code, fits.scale[0] * errors.variance_m2)


@dataclass(frozen=True, eq=False)
class _Weighed:
    """An epoch's rows with their fit, and the variances that it found."""

    rows: SingleDifferences
    geometry: Geometry
    code: Code
    variance_m2: Floats

    def follow(self, rows: SingleDifferences) -> Code | None:
        """Return a later epoch's fit at these weights, or None if they may no longer hold."""
        before = self.rows
        if rows.key.tobytes() != before.key.tobytes():
            return None
        to_step, to_sigmas = self._matrices
        change_m = rows.code_m - before.code_m
        if np.count_nonzero(np.abs(to_sigmas.dot(change_m)) > _STEADY_SIGMAS):
            return None
        fit = self.code.fit
        return self.code._replace(fit=fit._replace(point_m=fit.point_m + to_step.dot(change_m)))

    @cached_property
    def _matrices(self) -> tuple[Floats, Floats]:
        """What turns the rows' changes into the point's, and into residuals in sigmas."""
        geometry = self.geometry
        weight = (self.code.inlier + 1e-6) / self.variance_m2
        member = geometry.by.baseline.member  # All clock terms of a baseline change alike.
        centred = np.eye(len(weight)) - (member / weight.dot(member)).dot(member.T * weight)
        design = centred.dot(geometry.design)
        to_step = (self.code.fit.covariance_m2 / _LASTING).dot(design.T * weight)
        return to_step, (centred - design.dot(to_step)) / np.sqrt(self.variance_m2)[:, None]
