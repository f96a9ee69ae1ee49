"""The one accumulator: evidence for alternatives, from epochs whose errors are not independent."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.gnss.arrays import Floats, Ints

CORRELATION_S = 30.0  # Multipath repeats itself, so only this much time makes a new *sample*.
STALE = 0.25  # Samples after which slow things are worked out anew; sooner only costs time.
DECISIVE = 20.0  # Log odds past which a rival is dropped, and a leader needs no search.

_MAX_LEAD = 16.0  # However long an alternative has led, an epoch's data can overturn it.
_EQUAL_FIT = math.log(5.0)  # Part of each error lasts for hours, so small leads must not add up.


def samples_in(interval_s: float) -> float:
    """Return how much of a new sample of the errors an epoch is, this long after the last."""
    return min(interval_s / CORRELATION_S, 1.0)


def lasting_ratios(log_likelihood: Floats, log_best: float | None = None) -> Floats:
    """Return log likelihood ratios against the best, without the part that is the same for good."""
    log_best = log_likelihood.max() if log_best is None else log_best
    return np.minimum(log_likelihood - log_best + _EQUAL_FIT, 0.0)


class Evidence:
    """The latest look at some alternatives counts in full, and each earlier one by its samples.

    ln P = ln prior + ln latest + sum over earlier looks of samples x log ratios
    """

    def __init__(self, log_prior: Floats, max_lead: float = _MAX_LEAD) -> None:
        self.log_prior, self._least_chance = log_prior, math.exp(-max_lead)
        self.log_past, self.log_latest, self.log_ratios = np.zeros((3, len(log_prior)))
        self.samples_left = 0.0

    def observe(self, log_likelihood: Floats, log_ratios: Floats, samples: float = 1.0) -> None:
        """Take in a look. As time goes on, its `log_ratios` count for up to so many samples."""
        self.log_latest, self.log_ratios, self.samples_left = log_likelihood, log_ratios, samples

    def advance(self, samples: float, change_chance: float = 0.0) -> None:
        """Let samples pass, in which the truth has become another alternative with this chance."""
        samples = min(samples, self.samples_left)
        self.samples_left -= samples
        log_past = self.log_past + samples * self.log_ratios
        # One that has won against the prior keeps its full lead over those that the prior favours.
        handicap = self.log_prior[(log_past + self.log_prior).argmax()] - self.log_prior
        floor = np.minimum(handicap, 0.0) + math.log(change_chance + self._least_chance)
        self.log_past = np.maximum(log_past - max(log_past.tolist()), floor)

    def select(self, indices: Ints) -> None:
        """Go on with these alternatives. One may be taken several times."""
        arrays = self.log_prior, self.log_past, self.log_latest, self.log_ratios
        self.log_prior, self.log_past, self.log_latest, self.log_ratios = (
            each.take(indices) for each in arrays
        )

    @property
    def log_posterior(self) -> Floats:
        """Each alternative's log probability, less a constant."""
        return self.log_prior + self.log_past + self.log_latest

    @property
    def probabilities(self) -> Floats:
        """Each alternative's probability."""
        return normalised(self.log_posterior)


def normalised(log_weights: Floats) -> Floats:
    """Return probabilities in proportion to these weights."""
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())
