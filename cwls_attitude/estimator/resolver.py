"""Resolves an epoch's integers, with what has been learned and held from earlier epochs."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator import faults
from cwls_attitude.estimator.continuity import Continuity
from cwls_attitude.estimator.errors import NoFix
from cwls_attitude.estimator.evidence import weigh
from cwls_attitude.estimator.frontend import MIN_DOUBLES
from cwls_attitude.estimator.model import Model, Rig
from cwls_attitude.estimator.noise import SIGMAS_M, CodeNoise, PhaseNoise, novelty
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Exclusion, Status
from cwls_attitude.estimator.tilt import tilt_odds
from cwls_attitude.estimator.tracker import Tracker
from cwls_attitude.estimator.trial import Trial
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.differences import SingleDifferences, unpack_keys
from cwls_attitude.solver.effort import Effort
from cwls_attitude.solver.search import lowest_minima, minima_within_gate

_MAX_GAP_S = 120.0
_MAX_MISFITS = 3  # So many epochs in a row without any fit end a hold.
_SUSPICION_S = 60.0  # A faulty signal that cannot be checked again is readmitted after this long.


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
        self._seek_faults = True
        self._forget()

    def resolve(self, singles: SingleDifferences, rig: Rig, interval_s: float) -> Resolution:
        """Resolve an epoch that comes `interval_s` after the last; zero if there was none."""
        self._follow(singles, rig, interval_s)
        code = faults.sift_code(singles, rig, self.code_noise.sigma_m)
        code_noise = self.code_noise.including(code.square_m2, code.freedom)
        self.code_noise = self.code_noise.learned(code.square_m2, code.freedom, novelty(interval_s))
        sound = _enough(singles, code.keep)
        suspect = np.zeros(len(sound), dtype=bool)
        if self._suspects:
            suspect = np.isin(sound.key, list(self._suspects))
        trusted = _enough(sound, ~suspect)

        trial = self._try(trusted, rig, code_noise, self.phase_noise.high_m)
        if self._seek_faults:
            trial = self._without_faults(trial, rig, code_noise)
        self._seek_faults = True
        if not trial.found and self.settings.accept_all:
            trial = self._judge(trial.model, code_noise, whatever_the_fit=True)
        faulty = np.zeros(0, dtype=np.int64)
        if trial.model.singles is not trusted:
            faulty = np.setdiff1d(trusted.key, trial.model.singles.key)
        self._learn(trial, novelty(interval_s))
        if trial.probability >= self.settings.min_probability:
            self._review_suspects(sound, suspect, faulty, trial)

        exclusions = _exclusions(singles.key[~code.keep], "code")
        exclusions += _exclusions(np.append(sound.key[suspect], faulty), "phase")
        return Resolution(trial, exclusions, code_noise.sigma_m)

    def distrust(self) -> None:
        """Unlearn what a wrong rig has taught, and seek no faults to blame in the next epoch."""
        self.phase_noise = PhaseNoise(self.settings.phase_sigma_m)
        self._tracker.reset()
        self._seek_faults = False

    def _forget(self) -> None:
        self._tracker, self._continuity = Tracker(), Continuity()
        self._suspects: dict[int, float] = {}  # For each key, the time since it was seen faulty.
        self._misfits = 0

    def _follow(self, singles: SingleDifferences, rig: Rig, interval_s: float) -> None:
        """Drop from the history whatever a gap, a slip or a new reference antenna has voided."""
        alone = self.settings.single_epoch
        if alone or not 0 < interval_s <= _MAX_GAP_S or rig.reference != self._reference:
            self._forget()
        self._reference = rig.reference
        if alone:
            return
        changes = self._continuity.advance(singles, rig, interval_s, self.phase_noise.typical_m)
        self._tracker.keep_only(changes.continuous)
        aged = {key: age_s + interval_s for key, age_s in self._suspects.items()}
        self._suspects = {key: age_s for key, age_s in aged.items() if age_s <= _SUSPICION_S}
        self._suspects.update(dict.fromkeys(changes.torn.tolist(), 0.0))

    def _try(self, singles: SingleDifferences, rig: Rig, code: CodeNoise, sigma_m: float) -> Trial:
        return self._judge(Model.of(singles, rig, sigma_m, code.sigma_m), code)

    def _judge(self, model: Model, code: CodeNoise, whatever_the_fit: bool = False) -> Trial:
        search = lowest_minima if whatever_the_fit else minima_within_gate
        minima = search(model.problem, Effort(self.settings.work_limit))
        evidence = weigh(model, minima, code.freedom)
        history = self._tracker.prior(model, minima.candidates.integers, evidence.cells)
        tilt = tilt_odds(model.problem, minima.candidates.points_m, self.settings.tilt_sigma_deg)
        return Trial(model, minima, evidence, self.phase_noise.belief, history, tilt)

    def _without_faults(self, first: Trial, rig: Rig, code: CodeNoise) -> Trial:
        """Search again without faulty phases, or with more noise, if that explains more."""
        singles = first.model.singles
        baselines_m = self._baselines_to_test(first, rig, code)
        if baselines_m is None:
            return first
        sifted = faults.sift_phase(singles, baselines_m, self.phase_noise.typical_m)
        seen_m = min(math.sqrt(sifted.square_m2 / max(sifted.freedom, 1.0)), float(SIGMAS_M[-1]))
        sigma_m = max(first.model.phase_sigma_m, 1.2 * seen_m)
        left_out = np.count_nonzero(~sifted.keep)
        if not left_out and (first.fit_odds > 1 or sigma_m == first.model.phase_sigma_m):
            return first
        if left_out:
            singles = singles.select(sifted.keep)
            if min(rows.double_count for rows in singles.baselines().values()) < MIN_DOUBLES:
                return first
        second = self._try(singles, rig, code, sigma_m)
        if not left_out:
            return second
        # Among all ways to leave out so many rows, chance finds a fit of this weight.
        log_luck = -left_out * math.log(faults.FAULT_CHANCE)
        if second.log_mass - log_luck <= first.log_mass:
            return first
        rival = first.log_mass if first.fit_odds > 1 and not _agree(first, second) else -math.inf
        doubt = log_luck + float(np.logaddexp(math.log(0.1), rival))
        return dataclasses.replace(second, log_doubt=doubt)

    def _baselines_to_test(
        self, trial: Trial, rig: Rig, code: CodeNoise
    ) -> dict[int, Floats] | None:
        if not trial.minima.complete:
            return None
        if trial.fit_odds > 1:
            return trial.model.baselines_enu_m(trial.point_m)
        sigma_m = max(trial.model.phase_sigma_m, self.settings.phase_sigma_m)
        return faults.robust_baselines(trial.model.singles, rig, sigma_m, code.sigma_m)

    def _learn(self, trial: Trial, weight: float) -> None:
        if not trial.minima.complete:
            return
        if trial.log_doubt == -math.inf or trial.fit_odds > 100:
            self.phase_noise.learn(trial.noise_likelihood, trial.evidence.void, weight)
        else:
            self.phase_noise.learn(np.zeros(len(SIGMAS_M)), 1.0, weight)
        self._misfits = 0 if trial.fit_odds > 1 else self._misfits + 1
        if self._misfits >= _MAX_MISFITS:
            self._tracker.reset()
        if not self._misfits and not self.settings.single_epoch:
            integers, history = trial.minima.candidates.integers, trial.history_after(weight)
            self._tracker.remember(trial.model, integers, history, trial.evidence.cells)
            self._continuity.baselines_enu_m = trial.model.baselines_enu_m(trial.point_m)

    def _review_suspects(
        self, sound: SingleDifferences, suspect: Bools, faulty: Ints, trial: Trial
    ) -> None:
        """With a sure attitude, see which suspects still disagree with it, and add the new ones."""
        if suspect.any():
            self._suspects.update(dict.fromkeys(sound.key[suspect].tolist(), 0.0))
            baselines_m = trial.model.baselines_enu_m(trial.point_m)
            for key in faults.healed(sound, suspect, baselines_m).tolist():
                del self._suspects[key]
        self._suspects.update(dict.fromkeys(faulty.tolist(), 0.0))


def _agree(one: Trial, other: Trial) -> bool:
    """Tell whether two trials' likeliest candidates are the same attitude."""
    return one.point_m.shape == other.point_m.shape and bool(
        np.abs(one.point_m - other.point_m).max() < 0.06
    )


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
    return tuple(Exclusion(*names, cause) for names in np.array(unpack_keys(keys)).T.tolist())
