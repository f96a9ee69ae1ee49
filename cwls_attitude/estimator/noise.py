"""The noise of phase and code, learned from the data. Sigmas are those of the settings."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.gnss.arrays import Floats

# Multipath repeats itself, so only this much time makes a new sample of the errors.
CORRELATION_S = 45.0
_MEMORY_SAMPLES = 60.0

SIGMAS_M = np.geomspace(0.0006, 0.0125, 18)  # The first is the floor.
_START_SPREAD = 0.5  # Of the logarithm of sigma.
_START_VOID = 0.3
_WARY_VOID = 0.02
_MIN_VOID = 0.003
_JUMP_CHANCE = 0.003

_MIN_CODE_SIGMA_M = 0.08
_START_CODE_FREEDOM = 3.0
_MAX_CODE_FREEDOM = 20.0


def novelty(interval_s: float) -> float:
    """Return how much of a new sample an epoch is, this long after the last."""
    return min(interval_s / CORRELATION_S, 1.0)


def _bell(centre_m: float, spread: float) -> Floats:
    density = np.exp(-0.5 * (np.log(SIGMAS_M / centre_m) / spread) ** 2)
    return np.asarray(density / density.sum())


def cautious_sigmas(start_m: float) -> Floats:
    """Return the probability of each of `SIGMAS_M` before any data."""
    return 0.97 * _bell(start_m, _START_SPREAD) + 0.03 / len(SIGMAS_M)


# Row: the lasting sigma. Column: one epoch's, which is near it, and now and then far above.
_HEAVY_TAILS = np.array([0.97 * _bell(s, 0.15) + 0.03 * _bell(1.6 * s, 0.35) for s in SIGMAS_M])


@dataclass(frozen=True, eq=False)
class Belief:
    """Probabilities that sum to one: for each of `SIGMAS_M`, and for *void*.

    Void means that no attitude explains the phases, whatever the integers: the rig is wrongly
    configured, or signals are faulty. The phases are then as good as random.
    """

    sigmas: Floats
    void: float

    def quantile_m(self, share: float) -> float:
        """Return the sigma below which this share of the belief lies, void aside."""
        below = self.sigmas.cumsum()
        return float(np.interp(share * below[-1], below - self.sigmas / 2, SIGMAS_M))


class PhaseNoise:
    """A belief about sigma, updated by the likelihood summed over all candidates.

    No candidate is singled out, so a wrong one that happens to fit well teaches nothing.
    """

    def __init__(self, start_m: float) -> None:
        self._cautious = cautious_sigmas(start_m)
        self._set((1 - _START_VOID) * self._cautious, _START_VOID)

    def learn(self, likelihood: Floats, void_likelihood: float, weight: float) -> None:
        """Take in one epoch, given its likelihood for each sigma and for void."""
        lasting = self._lasting
        steady = _HEAVY_TAILS @ likelihood + _MIN_VOID * void_likelihood + 1e-300
        sigmas = lasting.sigmas * steady**weight
        void = lasting.void * (void_likelihood + 1e-300) ** weight
        total = sigmas.sum() + void
        leak = weight / _MEMORY_SAMPLES
        sigmas = (1 - leak) * sigmas / total + leak * (lasting.sigmas @ _HEAVY_TAILS)
        void /= total

        # Bad news counts at once and in full.
        worse = (self.typical_m < SIGMAS_M) * likelihood / len(SIGMAS_M)
        jump = _JUMP_CHANCE * (worse.sum() + void_likelihood)
        usual = lasting.sigmas @ steady + lasting.void * void_likelihood
        if jump > 0.25 * usual:
            share = 0.5 * _JUMP_CHANCE / (jump + usual)
            kept = 1 - 0.5 * jump / (jump + usual)
            sigmas, void = kept * sigmas + share * worse, kept * void + share * void_likelihood
        self._set(sigmas, void)

    def relax(self, weight: float) -> None:
        """Drift back to the start, for want of evidence: high noise can be what stops a search."""
        sigmas = self._lasting.sigmas
        self._set(sigmas + weight * (sigmas.sum() * self._cautious - sigmas), self._lasting.void)

    def beware(self) -> None:
        """Expect more faults than usual, since some have been seen."""
        if self._lasting.void < _WARY_VOID:
            self._set(self._lasting.sigmas, _WARY_VOID)

    def _set(self, sigmas: Floats, void: float) -> None:
        void = min(void / (void + sigmas.sum()), _START_VOID)
        sigmas = sigmas + 1e-6 * self._cautious
        self._lasting = Belief(sigmas * (1 - void) / sigmas.sum(), void)
        self.belief = Belief(
            (1 - _MIN_VOID) * self._lasting.sigmas @ _HEAVY_TAILS, void + _MIN_VOID * (1 - void)
        )
        self.typical_m = self._lasting.quantile_m(0.5)
        self.low_m = self._lasting.quantile_m(0.05)
        self.high_m = self.belief.quantile_m(0.9)


@dataclass(frozen=True)
class CodeNoise:
    """A sigma, and the degrees of freedom that it rests on. It needs no integers to learn."""

    sigma_m: float
    freedom: float = _START_CODE_FREEDOM

    def including(self, square_m2: float, freedom: float, weight: float = 1.0) -> CodeNoise:
        """Return the noise after residuals whose squares, at unit variance factor, sum to this."""
        total = self.freedom + weight * freedom
        variance_m2 = (self.freedom * self.sigma_m**2 + weight * square_m2) / total
        return CodeNoise(
            max(math.sqrt(variance_m2), _MIN_CODE_SIGMA_M), min(total, _MAX_CODE_FREEDOM)
        )

    def learned(self, square_m2: float, freedom: float, weight: float) -> CodeNoise:
        """Return the noise for the next epoch. Residuals far above it count in full.

        So do many residuals far below it, lest one wild epoch blunt the screening for long.
        """
        expected_m2 = self.sigma_m**2
        worse = square_m2 > expected_m2 * (freedom + 4 * math.sqrt(2 * freedom) + 4)
        better = freedom > 5 and self.sigma_m > 1 and square_m2 < expected_m2 * freedom / 16
        return self.including(square_m2, freedom, 1.0 if worse or better else weight)
