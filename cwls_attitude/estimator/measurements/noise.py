"""The variance and the outlier rate of a kind of measurement, learned from residuals."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.evidence import STALE
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.gnss.signals import CARRIER_COUNT
from cwls_attitude.solver.arrays import dots, inverse, sums
from cwls_attitude.solver.fits import Errors, Fits
from cwls_attitude.solver.geometry import Geometry
from cwls_attitude.solver.mixture import Mixture

# The logarithm of a row's variance is linear in these terms. Each has a start and its sigma.
_TERMS = (
    (0.0, 1.0),  # The level: antennas differ threefold either way from the settings' start.
    (0.5, 0.25),  # Elevation, and
    (0.5, 0.25),  # C/N0: either alone would have the exponent 1, and they mostly go together.
    (0.05, 0.05),  # Each dB between the antennas' C/N0, which shows that a reflection interferes.
    *[(0.0, 0.4)] * CARRIER_COUNT,  # Each system and frequency.
)
_START, _START_SIGMA = np.array(_TERMS).T
_START_COVARIANCE = np.diag(_START_SIGMA**2)
_CARRIER_TERMS = np.eye(len(_TERMS))[4:] + np.eye(len(_TERMS))[0]  # The level, and its own term.
_MEMORY_SAMPLES = 60.0  # Half an hour, in which the sky and the surroundings change.
_EPOCH_VARIANCE = 0.15  # Of the level in one epoch: its sigmas scatter by a fifth.
_MIN_FREEDOM = 3.0  # With fewer, the likelihood of the level would have no mean.
_SUDDEN_SCALE = 3.0  # An epoch this far above the learned variance shows that the level has jumped.
_CHOICE_UNKNOWNS = 1.5  # The choice among attitudes fits noise as so many further unknowns would.
_LOG_AT_30_DEG = math.log(2 * 5)  # Two receivers, each with a factor 1 + 1/sin² of 5.
_MIN_SINE = 0.05  # Weights stop falling at 3 degrees of elevation.

# The chance of an outlier: where it starts, how many signals that start is worth, and its range.
_START_CHANCE, _START_COUNT, _CHANCE_LIMITS = 0.02, 30.0, (0.004, 0.3)


class Terms:
    """What sets the variances of an epoch's rows: `values` (rows, terms).

    They are zero at 30° of elevation and the usual C/N0 there. `mean` is their mean over the rows.
    """

    def __init__(self, rows: SingleDifferences) -> None:
        sine = np.maximum(rows.sight_enu[:, 2], _MIN_SINE)
        cn0_dbhz = np.minimum(rows.cn0_dbhz.T, 55.0)
        if np.count_nonzero(given := cn0_dbhz > 0) < given.size:  # An open sky's stands in.
            cn0_dbhz = np.where(given, cn0_dbhz, 35 + 15 * sine)
        weakness = (42.5 - cn0_dbhz) * (math.log(10) / 10)
        self.values: Floats = _CARRIER_TERMS.take(rows.carrier, axis=0)
        self.values[:, 1] = np.log((1 + sine**-2) / 5)
        self.values[:, 2] = np.logaddexp(weakness[0], weakness[1]) - math.log(2)
        self.values[:, 3] = np.abs(cn0_dbhz[0] - cn0_dbhz[1])
        self.mean = sums(self.values.T) / len(rows)


class NoiseModel:
    """A Kalman filter on the coefficients of the log variance, and a count of outliers.

    Sigmas are in the sense of the settings: one receiver's variance is σ² (1 + 1/sin² elevation).
    """

    def __init__(self, start_sigma_m: float, min_sigma_m: float) -> None:
        self._min_sigma_m = min_sigma_m
        self._start_sigma_m: float | None = start_sigma_m
        self._coefficients = _START.copy()
        self._coefficients[0] = 2 * math.log(start_sigma_m) + _LOG_AT_30_DEG
        self._covariance = _START_COVARIANCE.copy()
        self._freedom: float = _MIN_FREEDOM
        self._outliers, self._count = np.full(2, _START_CHANCE * _START_COUNT), _START_COUNT
        self._chances = _START_CHANCE, _START_CHANCE  # Of a row alone, and of a whole link.
        self._unlearned = 0.0

    def errors(self, geometry: Geometry, terms: Terms, span_m: Floats, suspicion: Floats) -> Errors:
        """Return the errors to expect. `suspicion` is each row's known chance of an outlier."""
        if self._start_sigma_m is not None:  # Weak signals start higher, but strong ones no lower.
            self._raise_to(self._start_sigma_m, terms)
            self._start_sigma_m = None
        row_chance, link_chance = self._chances
        variance_m2 = self.variances_m2(terms, span_m)
        whole = _whole_link(geometry, suspicion)
        rows, links = np.maximum(suspicion - whole, row_chance), np.maximum(whole, link_chance)
        return Errors(variance_m2, span_m, rows, links, self._freedom, link_chance)

    def variances_m2(self, terms: Terms, span_m: Floats) -> Floats:
        """Return those of inliers: below an outlier's, or the two would change places."""
        learned_m2: Floats = np.exp(terms.values.dot(self._coefficients))
        return np.minimum(learned_m2, (0.2 * span_m) ** 2)

    def sigma_m(self, terms: Terms, scale: float = 1.0) -> float:
        """Return the sigma that describes these rows on average, at an epoch's scale."""
        return max(math.sqrt(scale) * math.exp(self._log_sigma(terms)), self._min_sigma_m)

    def learn(
        self,
        terms: Terms,
        mixture: Mixture,
        fits: Fits,
        probability: Floats,
        samples: float,
        counted: Floats,
    ) -> None:
        """Take in an epoch, so many `samples` after the last, with each fit's probability.

        All fits count, so one that is wrong and happens to fit well teaches little. `counted` is
        each row's share in the count of outliers.
        """
        scale = float(probability.dot(fits.scale))
        sudden = scale > _SUDDEN_SCALE
        self._unlearned += samples
        if self._unlearned < STALE and not sudden:
            return
        samples, self._unlearned = min(self._unlearned, 1.0), 0.0
        inlier: Floats = probability.dot(fits.inlier)
        variance_m2 = mixture.errors.variance_m2
        squares = probability.dot(fits.inlier * fits.residual_m**2) / variance_m2
        likeliest = fits.select(int(probability.argmax()))
        redundancy = inlier * _redundancy(mixture.geometry, likeliest, variance_m2)
        samples *= max(1 - _CHOICE_UNKNOWNS * mixture.wrapped / max(redundancy.sum(), 1e-9), 0.0)
        if not samples:
            return
        self._covariance += samples / _MEMORY_SAMPLES * (_START_COVARIANCE - self._covariance)
        self._covariance[0, 0] += sudden * math.log(scale) ** 2
        self._update(terms, squares, redundancy, samples)
        whole = _whole_link(mixture.geometry, 1 - inlier)
        kept = 1 - samples / _MEMORY_SAMPLES
        outliers = np.dot([1 - inlier - whole, whole], counted)
        self._outliers = kept * self._outliers + samples * outliers
        self._count = kept * self._count + samples * counted.sum()
        self._chances = tuple((self._outliers / self._count).clip(*_CHANCE_LIMITS).tolist())

    def _update(self, terms: Terms, squares: Floats, redundancy: Floats, samples: float) -> None:
        """Take one step of Fisher scoring. A large change of level is taken by its logarithm."""
        values = terms.values
        level = squares.sum() / redundancy.sum() + 1e-9
        score = squares / level + redundancy * (min(level - 1, math.log(level) + 1) - 1)
        information = inverse(self._covariance) + (values.T * (samples / 2 * redundancy)).dot(
            values
        )
        self._covariance = inverse(information)
        self._coefficients += self._covariance.dot(samples / 2 * score.dot(values))
        self._coefficients[1:4] = np.maximum(self._coefficients[1:4], 0.0)
        self._raise_to(self._min_sigma_m, terms)
        level_variance = terms.mean.dot(self._covariance).dot(terms.mean) + _EPOCH_VARIANCE
        self._freedom = max(2 / float(level_variance), _MIN_FREEDOM)

    def _raise_to(self, sigma_m: float, terms: Terms) -> None:
        self._coefficients[0] += 2 * max(math.log(sigma_m) - self._log_sigma(terms), 0.0)

    def _log_sigma(self, terms: Terms) -> float:
        return float(terms.mean.dot(self._coefficients) - terms.mean[1] - _LOG_AT_30_DEG) / 2


def _redundancy(geometry: Geometry, fit: Fits, variance_m2: Floats) -> Floats:
    """Return the share of each row's error that stays in its residual."""
    weight = fit.inlier / (fit.scale * variance_m2)
    design = geometry.less_clocks(weight, geometry.design)
    clock_share = geometry.clock_shares(weight)
    return np.maximum(1 - clock_share - weight * dots(design.dot(fit.covariance_m2), design), 0.0)


def _whole_link(geometry: Geometry, chance: Floats) -> Floats:
    """Return the part of each row's chance of a fault that all rows of its link share."""
    link = geometry.by.link
    least = chance[link.first]
    np.minimum.at(least, link.number, chance)
    return np.asarray(least[link.number])
