"""GLONASS's slopes are what the other systems' candidates have shown them to be."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.evidence import STALE, Evidence, lasting_ratios, normalised
from cwls_attitude.estimator.measurements.channel_bias import SlopeKey
from cwls_attitude.estimator.measurements.phases import Weighting
from cwls_attitude.estimator.models.assumption import Assumption, Solved
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.gnss.status import Status, WeakSky

_SLOPES = np.linspace(-0.5, 0.5, 400, endpoint=False)  # A step is 3 mm on the outer channels.
_ONE_MAKE_SIGMA = 0.003  # What a metre and a half between code and phase makes of the slope.
_LOG_PRIOR = np.log(normalised(-0.5 * (_SLOPES / _ONE_MAKE_SIGMA) ** 2) + 1 / len(_SLOPES))
_SAME_SLOPE = 0.015  # A tenth of a cycle on the outer channels.
_OUTLIER_CHANCE = 0.05
_CANDIDATES = 8  # The likeliest attitudes; the others count as saying nothing.


class Slopes(Assumption):
    """Has a probability for every slope of each baseline and band, and hands over sure ones."""

    unconfirmed = WeakSky(Status.AMBIGUOUS, "GLONASS's bias between channels is not yet certain")
    valid_samples = STALE  # A step of a receiver's clock may change a slope.

    def __init__(self, weighting: Weighting) -> None:
        self._weighting, self._channels = weighting, weighting.channels
        self._evidence: dict[SlopeKey, Evidence] = {}
        self._risks: dict[SlopeKey, float] = {}  # Of the slopes that were handed over.

    @property
    def probability(self) -> float:
        """That a slope in use is wrong."""
        return sum(self._risks.get(group.key, 0.0) for group in self._channels.groups)

    def follow(self, solved: Solved) -> bool:
        """One line bias does not describe the channels, so a common clock learns nothing."""
        return bool(self._channels.groups) and not solved.settings.common_clock

    def searches(self, solved: Solved) -> int | None:
        """It needs no search, and a misfit teaches nothing."""
        return None if solved.posterior.is_misfit else 0

    def test(self, solved: Solved, samples: float) -> None:
        """Weigh the slopes by how well GLONASS fits at the likeliest attitudes."""
        rows, cycles = solved.measured.singles, self._channels.less_clocks
        for key, own, is_used in self._channels.groups:
            # The fits were chosen to suit a slope in use, so they can only keep a known one.
            if is_used and not (solved.is_sure and key in self._risks):
                continue
            log_likelihood = self._log_likelihood(solved, rows.select(own), cycles[own])
            evidence = self._evidence.setdefault(key, Evidence(_LOG_PRIOR))
            evidence.advance(samples)
            evidence.observe(log_likelihood, solved.is_sure * lasting_ratios(log_likelihood))
            self._hand_over(key, evidence.probabilities, solved.settings.max_risk)

    def _hand_over(self, key: SlopeKey, probabilities: Floats, max_risk: float) -> None:
        peak = _SLOPES[probabilities.argmax()]
        apart = (_SLOPES - peak + 0.5) % 1 - 0.5
        near = probabilities * (np.abs(apart) <= _SAME_SLOPE)
        self._risks[key] = max(1 - float(near.sum()), 0.0)
        self._channels.slopes[key] = float(peak + near @ apart / near.sum())
        if self._risks[key] > max_risk:
            del self._risks[key], self._channels.slopes[key]

    def _log_likelihood(self, solved: Solved, rows: SingleDifferences, cycles: Floats) -> Floats:
        """Return that of each slope for one baseline's rows on one band, against random phases."""
        probabilities = solved.posterior.probabilities
        best = (-probabilities).argsort()[:_CANDIDATES]
        best = best[probabilities[best] >= solved.settings.max_risk * probabilities[best[0]]]
        fits, first = solved.posterior.fits.select(best), solved.measured.singles.antennas
        start = 3 * first.index(rows.antennas[0])
        axes, sight = slice(start, start + 3), rows.sight_enu - rows.sight_enu.mean(axis=0)
        variance_m2 = np.einsum("ri,nij,rj->nr", sight, fits.covariance_m2[:, axes, axes], sight)
        variance_m2 += fits.scale[:, None] * self._weighting.variances_m2(rows)
        residual_cycles = cycles + fits.points_m[:, axes] @ rows.sight_enu.T / rows.wavelength_m
        ratios = _ratios(residual_cycles, variance_m2 / rows.wavelength_m**2, rows.channel)
        unlisted = 0.0 if solved.is_sure else max(1 - probabilities[best].sum(), 0.0)
        return np.asarray(np.log(probabilities[best] @ ratios + unlisted))


def _ratios(residual_cycles: Floats, variance: Floats, channel: Floats) -> Floats:
    """Return the likelihood (n, slopes) of n sets of residuals, over that of random phases.

    r = wrap(residual - slope x channel - clock),    L = product of (chance + (1 - chance) N(r))
    """
    angles = math.tau * (residual_cycles[:, None] % 1 - _SLOPES[:, None] * channel)
    angles, weight = angles.astype(np.float32), 1 / variance[:, :, None]
    clock = np.arctan2(np.sin(angles) @ weight, np.cos(angles) @ weight)
    cycles = ((angles - clock) / math.tau + 0.5) % 1 - 0.5
    peak = 1 / np.sqrt(math.tau * variance[:, None])
    density = peak * np.exp(-0.5 * np.minimum(cycles**2 / variance[:, None], 60.0))
    mixed = _OUTLIER_CHANCE + (1 - _OUTLIER_CHANCE) * density
    return np.asarray(mixed.prod(axis=2) * np.sqrt(math.tau / weight.sum(axis=1)))
