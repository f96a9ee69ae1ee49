"""What the code says: roughly where the baselines are, and which signals are reflections."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.likelihood.geometry import Geometry
from cwls_attitude.estimator.likelihood.mixture import Mixture
from cwls_attitude.estimator.likelihood.noise import Noise, Terms
from cwls_attitude.estimator.likelihood.priors import Gaussian
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import inverse, quadratic

MIN_CODE_SIGMA_M = 0.08  # The best receivers' code noise.

_SPAN_M = 60.0  # Reflections that a receiver still tracks are late by tens of metres.
_BIAS_M = 3.0  # How two receivers differ in their delays of one band or system against another.
# Climbs start at these times the expected variance. From too low a one, noise passes for outliers.
_SCALES = np.array([1.0, 50.0])
_REACH_M = 2.0  # How much longer than configured a baseline may be and still be found.
_LASTING = 2.0  # The variance counts so many times, as a satellite's bands share their multipath.
_TAIL_FREEDOM = 6.0  # Of Student's t: code never rules out what the phases are sure of.


@dataclass(frozen=True, eq=False)
class CodeFit:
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
        cost = quadratic(points_m - self.point_m, self.information)
        return -(_TAIL_FREEDOM + len(self.point_m)) / 2 * np.log1p(cost / _TAIL_FREEDOM)

    def log_gain(self, lengths_m: Floats, angles: int) -> float:
        """Return the log of how many times the code narrows down all attitudes of a rig."""
        size = len(self.point_m)
        narrowed = np.eye(size) + 2 * self.information * lengths_m.repeat(3) ** 2
        return float(np.linalg.slogdet(narrowed)[1]) * angles / (2 * size)

    def length_m(self, expected_m: float) -> float:
        """Return one baseline's length, as far as the code shows it to be other than expected."""
        measured_m = max(float(np.linalg.norm(self.point_m)), 1e-9)
        variance_m2 = float(self.covariance_m2.trace())
        error_m2 = (measured_m - expected_m) ** 2
        return measured_m if error_m2 > variance_m2 else expected_m

    def of_baseline(self, index: int, rows: slice) -> CodeFit:
        """Return the part that belongs to one baseline, which has these rows."""
        own = slice(3 * index, 3 * index + 3)
        blocks = self.covariance_m2[own, own], self.information[own, own]
        return CodeFit(self.point_m[own], *blocks, self.sound[rows], self.sigma_m)


def fit_code(
    geometry: Geometry, terms: Terms, noise: Noise, length_m: float, weight: float
) -> CodeFit:
    """Fit baselines of up to about this length, and teach `noise` with `weight` of a sample."""
    count, size = geometry.design.shape
    errors = noise.errors(geometry, terms, np.full(count, _SPAN_M + 4 * length_m), np.zeros(count))
    mixture = Mixture(geometry, geometry.rows.code_m, errors, clock_spread_m=_BIAS_M)
    prior = Gaussian(np.zeros(size), np.array([length_m + _REACH_M]))
    blurs_m = [(length_m + 2) / 3**step for step in range(1, 2 + int(math.log(length_m + 2, 3)))]
    fits = mixture.fit(prior, np.zeros((len(_SCALES), size)), blurs_m, _SCALES)
    fits = fits.select(np.array([fits.log_evidence.argmax()]))
    sigma_m = noise.sigma_m(terms, float(fits.scale[0]))
    noise.learn(terms, mixture, fits, np.ones(1), weight, np.ones(count))
    covariance_m2 = _LASTING * fits.covariance_m2[0]
    return CodeFit(fits.points_m[0], covariance_m2, inverse(covariance_m2), fits.sound[0], sigma_m)
