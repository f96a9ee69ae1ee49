"""Resolves an epoch's integers, with what has been learned and held from earlier epochs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator import faults
from cwls_attitude.estimator.audit import Auditor
from cwls_attitude.estimator.continuity import Continuity
from cwls_attitude.estimator.errors import NoFix
from cwls_attitude.estimator.frontend import MIN_DOUBLES
from cwls_attitude.estimator.inquiry import SEARCH_MARGIN, Inquiry
from cwls_attitude.estimator.model import Rig
from cwls_attitude.estimator.noise import SIGMAS_M, CodeNoise, PhaseNoise, novelty
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Exclusion, Status
from cwls_attitude.estimator.suspects import NO_KEYS, Suspects
from cwls_attitude.estimator.tracker import Tracker
from cwls_attitude.estimator.trial import Trial
from cwls_attitude.gnss.arrays import Bools, Ints
from cwls_attitude.gnss.differences import SingleDifferences, unpack_keys
from cwls_attitude.solver.effort import Effort

_MAX_GAP_S = 120.0
_MAX_MISFITS = 3  # So many epochs in a row without any fit end a hold.


@dataclass(frozen=True, eq=False)
class Resolution:
    """An epoch's final trial, the signals left out of it, and the code's noise in it."""

    trial: Trial
    exclusions: tuple[Exclusion, ...]
    code_sigma_m: float


class Resolver:
    """Owns all that lasts from epoch to epoch: noise, held integers and suspect signals."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.phase_noise = PhaseNoise(settings.phase_sigma_m)
        self.code_noise = CodeNoise(settings.code_sigma_m)
        self._reference = 0
        self._bad_code: Ints = NO_KEYS  # The last epoch's faulty rows are the first to be tried.
        self._bad_phase: Ints = NO_KEYS
        self._forget()

    def resolve(
        self, singles: SingleDifferences, rig: Rig, interval_s: float, rig_is_wrong: bool
    ) -> Resolution:
        """Resolve an epoch that comes `interval_s` after the last; zero if there was none.

        While the rig is known to be wrong, no signal is blamed and nothing is held or learned.
        """
        if rig_is_wrong:
            self.phase_noise = PhaseNoise(self.settings.phase_sigma_m)
            self._forget()
        self._follow(singles, rig, interval_s)
        sound, bad_code, code_noise = self._sift_code(singles, rig, novelty(interval_s))
        suspect = self._suspects.among(sound)
        trusted = _enough(sound, ~suspect)
        if len(trusted) < len(singles):
            self.phase_noise.beware()

        effort = Effort(self.settings.work_limit, SEARCH_MARGIN)
        inquiry = Inquiry(self.settings, rig, self.phase_noise, code_noise, self._tracker, effort)
        trial = inquiry.plain(trusted)
        if not rig_is_wrong:
            trial = inquiry.without_faults(trial, self._bad_phase)
            trial = self._auditor.audited(trial, trusted, inquiry)
        if not trial.found and self.settings.accept_all:
            trial = inquiry.whatever_the_fit(trial)
        self._bad_phase = trial.faults.keys

        self._learn(trial, novelty(interval_s))
        if trial.probability >= self.settings.min_probability:
            self._suspects.review(sound, suspect, trial.model.baselines_enu_m(trial.point_m))
            self._suspects.add(self._bad_phase)
        exclusions = _exclusions(bad_code, "code")
        exclusions += _exclusions(np.append(sound.key[suspect], self._bad_phase), "phase")
        return Resolution(trial, exclusions, code_noise.sigma_m)

    def _forget(self) -> None:
        self._tracker, self._continuity, self._suspects = Tracker(), Continuity(), Suspects()
        self._bad_code = self._bad_phase = NO_KEYS
        self._auditor, self._misfits = Auditor(), 0

    def _follow(self, singles: SingleDifferences, rig: Rig, interval_s: float) -> None:
        """Drop from the history whatever a gap, a slip or a new reference antenna has voided."""
        alone = self.settings.single_epoch
        if alone or not 0 < interval_s <= _MAX_GAP_S or rig.reference != self._reference:
            self._forget()
        self._reference = rig.reference
        if not alone:
            changes = self._continuity.advance(singles, rig, interval_s, self.phase_noise.typical_m)
            self._tracker.keep_only(changes.continuous)
            self._auditor.age(novelty(interval_s))
            self._suspects.age(interval_s)
            self._suspects.add(changes.torn)

    def _sift_code(
        self, singles: SingleDifferences, rig: Rig, weight: float
    ) -> tuple[SingleDifferences, Ints, CodeNoise]:
        """Return the rows with sound code, the others' keys, and this epoch's code noise."""
        before = self.code_noise
        sifted = faults.sift_code(singles, rig, before.sigma_m, self._bad_code)
        self.code_noise = before.learned(sifted.square_m2, sifted.freedom, weight)
        now = before.including(sifted.square_m2, sifted.freedom)
        if now.sigma_m > 5 * self.settings.code_sigma_m:
            self.phase_noise.beware()  # Faults that could not be told apart may be in there.
        self._bad_code = singles.key[~sifted.keep]
        return _enough(singles, sifted.keep), self._bad_code, now

    def _learn(self, trial: Trial, weight: float) -> None:
        if not trial.minima.complete:
            self.phase_noise.relax(weight)
            return
        # With one spare phase, some wrong candidate fits well for minutes on end.
        problem = trial.model.problem
        spare = len(problem.phase.cycles) - problem.angles
        teaching = weight * min(max(spare - 1, 0) / 2, 1.0)
        if not len(trial.faults.keys) or trial.fit_odds > 10:
            self.phase_noise.learn(trial.noise_likelihood, trial.evidence.void, teaching)
        else:
            self.phase_noise.learn(np.zeros(len(SIGMAS_M)), 1.0, weight)
        self._misfits = 0 if trial.fit_odds > 1 else self._misfits + 1
        if self._misfits >= _MAX_MISFITS:
            self._tracker.reset()
        if not self._misfits and not self.settings.single_epoch:
            integers, history = trial.minima.candidates.integers, trial.history_after(weight)
            self._tracker.remember(trial.model, integers, history, trial.evidence.cells)
            self._continuity.baselines_enu_m = trial.model.baselines_enu_m(trial.point_m)


def _enough(singles: SingleDifferences, keep: Bools) -> SingleDifferences:
    """Return the rows kept, of the baselines that still have enough; raise NoFix if none has."""
    if keep.all():
        return singles
    baselines = singles.select(keep).baselines().values()
    enough = [rows for rows in baselines if rows.double_count >= MIN_DOUBLES]
    if not enough:
        raise NoFix(
            Status.FEW_SATELLITES,
            f"too few signals remain once {np.count_nonzero(~keep)} faulty ones are left out: "
            "move away from walls and other reflectors",
        )
    return SingleDifferences.join(enough)


def _exclusions(keys: Ints, cause: str) -> tuple[Exclusion, ...]:
    if not len(keys):
        return ()
    names = np.array(unpack_keys(keys)).T.tolist()
    return tuple(
        Exclusion(antenna, system, prn, band, attribute, cause)
        for antenna, system, prn, band, attribute in names
    )
