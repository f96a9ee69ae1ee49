"""Before a set of integers is first trusted, it must beat the accounts with a faulty satellite.

A fault keeps the true attitude off the list of candidates, and the best of the wrong ones may fit
well enough. The truth is then on the list of a search that leaves the faulty satellite out.
"""

from __future__ import annotations

import dataclasses
import math

from cwls_attitude.estimator.faults import FAULT_CHANCE, Faults
from cwls_attitude.estimator.inquiry import Inquiry
from cwls_attitude.estimator.leads import LeadSearch
from cwls_attitude.estimator.tracker import Prior
from cwls_attitude.estimator.trial import Trial, likeliest
from cwls_attitude.gnss.arrays import Bools
from cwls_attitude.gnss.differences import SingleDifferences

_LUCKY_LOG_ODDS = math.log(1e5)
_AS_WELL_LOG_ODDS = math.log(5.0)
_FADING_LOG_ODDS = math.log(100.0)  # With each new sample of the errors.


class Auditor:
    """Remembers the odds of the rivals that it found, so that no lucky epoch can pass instead."""

    def __init__(self) -> None:
        self._log_doubt = -math.inf

    def age(self, weight: float) -> None:
        """Let `weight` of a new sample pass."""
        self._log_doubt -= _FADING_LOG_ODDS * weight

    def audited(self, trial: Trial, singles: SingleDifferences, inquiry: Inquiry) -> Trial:
        """Return the trial, or a likelier account of the rows, with the others as its rivals.

        Only a trial that would give a fix, on integers that have not passed before, is audited.
        """
        sure = inquiry.settings.min_probability
        if trial.probability < sure or trial.history.audited == trial.best:
            return trial
        if not _is_beyond_luck(trial):
            search = LeadSearch(trial, singles, inquiry.rig, inquiry.code_noise)
            leads = search.leads(inquiry.settings.work_limit)
            trial = likeliest([trial, *(_rival(trial, singles, keep, inquiry) for keep in leads)])
            self._log_doubt = max(self._log_doubt, trial.log_rivals - trial.log_mass)
            trial = dataclasses.replace(trial, log_rivals=trial.log_mass + self._log_doubt)
        if trial.probability < sure:
            return trial
        history = dataclasses.replace(trial.history, audited=trial.best)
        return dataclasses.replace(trial, history=history)


def _is_beyond_luck(trial: Trial) -> bool:
    """Tell whether the fit is too good for a wrong candidate to reach by chance.

    A satellite's further bands and baselines share its geometry, so one luck may serve them all.
    """
    model = trial.model
    repeats = len(model.singles) / model.satellite_count
    return model.has_many_satellites or trial.log_odds > repeats * _LUCKY_LOG_ODDS


def _rival(held: Trial, singles: SingleDifferences, keep: Bools, inquiry: Inquiry) -> Trial:
    """Search the rows to keep, and weigh them against the trial that is held.

    An attitude that fits about as well would have done so all along, had a lasting fault not kept
    it off the lists. So it has the same history, and past fits do not speak against the fault.
    """
    rival, chance = inquiry.plain(singles.select(keep)), held.fault_chance
    if rival.found and rival.log_fit > held.log_fit - _AS_WELL_LOG_ODDS:
        listed = rival.history.listed.copy()
        listed[rival.best] = max(listed[rival.best], held.history.listed[held.best])
        rival = dataclasses.replace(rival, history=Prior(listed, rival.history.unlisted))
        chance = FAULT_CHANCE
    return dataclasses.replace(rival, faults=Faults.of(singles, keep, chance))
