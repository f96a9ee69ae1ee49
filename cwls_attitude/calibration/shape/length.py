"""What the surveys say of the one thing that all epochs share: a baseline's length."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from cwls_attitude.estimator.evidence import Evidence, normalised
from cwls_attitude.estimator.surveyor import BaselineSurvey
from cwls_attitude.gnss.arrays import Floats

_PEAK_M = 0.04  # Lengths this close to the likeliest have the same integers.
_SHORT_M = 0.5  # Few rigs are shorter. Above it, twice a length is as likely as half of it.
_NO_LIMIT = 700.0  # Log odds: about all that a float holds.
_NO_LENGTH_ODDS = 0.1  # That no length fits, as when an antenna is loose.


class LengthEvidence:
    """An average epoch's log evidence for each of `lengths_m`, against random phases.

    A length that was not searched has that of chance, so it remains a rival.
    """

    def __init__(self, lengths_m: Floats) -> None:
        self.lengths_m = lengths_m
        prior = 1 / np.maximum(lengths_m, _SHORT_M)
        self._log_prior = np.log(prior / prior.sum())
        # A short baseline gains by having few directions. At rest that is one gain, not many.
        self._log_shortness = 2 * np.log(_SHORT_M / lengths_m).clip(0.0)
        self._log_all, self._log_tolerant = np.zeros((2, len(lengths_m)))
        self._searched = np.zeros(len(lengths_m), dtype=bool)

    def enter(self, lengths_m: Floats, surveys: Sequence[BaselineSurvey | None]) -> None:
        """Replace what is known of some of the lengths. An epoch with no survey says nothing."""
        which, done = np.isin(self.lengths_m, lengths_m), [each for each in surveys if each]
        self._searched[which] = 2 * len(done) > len(surveys)
        log_all = sum(each.log_likelihood(lengths_m) for each in done)
        log_tolerant = sum(each.log_tolerant_likelihood(lengths_m) for each in done)
        self._log_all[which] = log_all / len(surveys)
        self._log_tolerant[which] = np.minimum(log_all, log_tolerant) / len(surveys)

    def likeliest_m(self, count: float) -> float:
        """Return the best of the lengths searched, if the epochs are worth `count` of their own."""
        log_posterior = np.where(self._searched, self._log_posterior(self._log_all, count), -np.inf)
        return float(self.lengths_m[log_posterior.argmax()])

    def log_odds(self, count: float) -> float:
        """Return the log odds of a rigid baseline, of any length, against random phases."""
        return float(logsumexp(self._log_posterior(self._log_all, count)))

    def risk(self, length_m: float, count: float) -> float:
        """Return the probability that the length is another, if the epochs are worth `count`.

        One satellite's fault may last as long as the recording. So what an epoch owes to a single
        satellite counts only once.
        """
        log_posterior = self._log_posterior(self._log_tolerant, count)
        other = np.append(np.abs(self.lengths_m - length_m) > _PEAK_M, True)
        return float(normalised(np.append(log_posterior, math.log(_NO_LENGTH_ODDS))) @ other)

    def _log_posterior(self, log_repeated: Floats, count: float) -> Floats:
        """The average epoch counts in full once. The recording is over, so no lead is limited."""
        evidence = Evidence(self._log_prior, max_lead=_NO_LIMIT)
        evidence.observe(self._log_all, log_repeated - self._log_shortness, count - 1)
        evidence.advance(count - 1)
        # Its past is relative to the best length's; that of random phases is zero.
        return evidence.log_posterior + (count - 1) * float(evidence.log_ratios.max())
