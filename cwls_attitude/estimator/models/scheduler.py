"""The one scheduler: which assumptions are tested in an epoch, and what risk each leaves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from cwls_attitude.estimator.evidence import STALE, samples_in
from cwls_attitude.estimator.integrity.risk import Risk
from cwls_attitude.estimator.models.assumption import Assumption, Solved

_SEARCHES = 2  # That an epoch has time for. Each costs as much as three tracked open-sky epochs.
_SEARCH_INTERVAL_S = 0.99  # For the same leader, a search tells nothing new much sooner.


@dataclass
class _Entry:
    """An assumption, and what has happened since its last test."""

    assumption: Assumption
    waited_s: float = math.inf
    samples: float = math.inf
    leader_change: float = 0.0  # The chance that the leader has other integers by now.
    is_overdue: bool = False  # A surprising fit calls for a test, and there was no time.

    def risk(self, open_share: float) -> float:
        """P(false) x P(the leader is wrong, if so) x the share of attitudes that turns left open"""
        harm = min(self.assumption.harm + self.leader_change, 1.0)
        return 1.0 if self.is_overdue else self.assumption.probability * harm * open_share


class Scheduler:
    """Tests an assumption when its last test is old, and sooner if a fix or a fault hangs on it.

    An epoch has time for two searches, that for the attitude included. Further tests wait, unless
    the epoch before lies seconds back, or a cold start's answer needs them.
    """

    def __init__(self, assumptions: Sequence[Assumption]) -> None:
        self._entries = [_Entry(each) for each in assumptions]
        self._searches_left: float = _SEARCHES
        self._is_cold = True

    def begin(self, interval_s: float, samples: float, is_cold: bool) -> None:
        """Start an epoch, which time and motion make so much of a sample."""
        self._searches_left = math.inf if samples_in(interval_s) >= STALE else _SEARCHES
        self._is_cold = is_cold
        for entry in self._entries:
            entry.waited_s += interval_s
            entry.samples += samples

    def allows(self, searches: int, is_urgent: bool = True) -> bool:
        """Tell whether the epoch has the time for some searches."""
        return not searches or self._searches_left > 0 or (is_urgent and self._is_cold)

    def test(self, solved: Solved, leader_change: float, open_share: float) -> list[Risk]:
        """Make the tests that are due. Return the risk of each assumption that the epoch rests on.

        `leader_change` and `open_share` are as in `TurnTest`.
        """
        self._searches_left -= solved.posterior.searches
        for entry in self._entries:
            entry.leader_change += leader_change
        entries = [each for each in self._entries if each.assumption.follow(solved)]
        for entry in sorted(entries, key=lambda each: -each.waited_s):
            self._attend(entry, solved, open_share)
        return [Risk(each.risk(open_share), each.assumption.unconfirmed) for each in entries]

    def _attend(self, entry: _Entry, solved: Solved, open_share: float) -> None:
        assumption, posterior = entry.assumption, solved.posterior
        holds_back = entry.risk(open_share) > solved.settled_risk and posterior.probability > 0.5
        is_urgent = holds_back or posterior.is_surprising or assumption.refusal is not None
        is_stale = entry.samples >= STALE and not assumption.is_settled(solved)
        is_old, entry.is_overdue = is_stale or entry.samples >= assumption.valid_samples, False
        if not (is_urgent or is_old) or (searches := assumption.searches(solved)) is None:
            return
        is_new = solved.is_sure and holds_back and entry.leader_change > 0.5
        if not is_new and entry.waited_s < _SEARCH_INTERVAL_S * max(searches, not is_old):
            return
        if self.allows(searches, is_urgent=solved.is_sure or posterior.is_misfit):
            assumption.test(solved, entry.samples)
            self._searches_left -= searches
            entry.waited_s = entry.samples = entry.leader_change = 0.0
        else:
            entry.is_overdue = posterior.is_surprising
