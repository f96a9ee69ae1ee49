"""The searches of one epoch: of all its rows, and again without those that look faulty."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator import faults
from cwls_attitude.estimator.evidence import weigh
from cwls_attitude.estimator.frontend import is_searchable
from cwls_attitude.estimator.model import Model, Rig
from cwls_attitude.estimator.noise import SIGMAS_M, CodeNoise, PhaseNoise
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.tilt import tilt_odds
from cwls_attitude.estimator.tracker import Tracker
from cwls_attitude.estimator.trial import Trial, likeliest
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.solver.effort import Effort
from cwls_attitude.solver.minima import Minima
from cwls_attitude.solver.search import lowest_minima, minima_within_gate, refined_from

SEARCH_MARGIN = 16.0  # At the high end of the noise; dearer minima enter the evidence as a lump.
_UNRIVALLED_LOG_ODDS = 70.0
_PLAIN_CYCLES = 0.17


@dataclass(frozen=True, eq=False)
class Inquiry:
    """What the searches of one epoch share. They change only the account of `effort`."""

    settings: Settings
    rig: Rig
    phase_noise: PhaseNoise
    code_noise: CodeNoise
    tracker: Tracker
    effort: Effort

    def plain(self, singles: SingleDifferences, sigma_m: float = 0.0) -> Trial:
        """Search these rows, allowing for high noise, or for `sigma_m` if that is more."""
        sigma_m = max(sigma_m, self.phase_noise.high_m)
        model = Model.of(singles, self.rig, sigma_m, self.code_noise.sigma_m)
        return self._held(model) or self._judge(
            model, minima_within_gate(model.problem, self.effort)
        )

    def whatever_the_fit(self, trial: Trial) -> Trial:
        """Search a trial's rows again, as widely as it takes to have a candidate."""
        return self._judge(trial.model, lowest_minima(trial.model.problem, self.effort))

    def without_faults(self, first: Trial, last_faulty: Ints) -> Trial:
        """Return the best account of the rows: as they are, less some faulty ones, or noisier."""
        singles = first.model.singles
        if not first.minima.complete or _is_plainly_sound(first):
            return first
        trials = [first]
        if first.fit_odds > 1:
            trials += self._sifted(first, first.model.baselines_enu_m(first.point_m))
        if len(last_faulty) and not _any_good(trials):
            trials += self._without(first, ~np.isin(singles.key, last_faulty), 0.0)
        if not _any_good(trials):
            sigma_m = max(self.phase_noise.typical_m, self.settings.phase_sigma_m)
            found_m = faults.robust_baselines(singles, self.rig, sigma_m, self.code_noise.sigma_m)
            trials += self._sifted(first, found_m) if found_m else []
        return likeliest(trials) if self.effort.complete else trials[-1]

    def _held(self, model: Model) -> Trial | None:
        """Spare the search if the one set held fits so many phases that it can have no rival."""
        problem = model.problem
        integers = self.tracker.sole_integers(model)
        if integers is None or not problem.self_correcting:
            return None
        found = refined_from(problem, problem.free_fit(integers)[0])
        gate = self.effort.gate(problem.freedom)
        if len(found.cost) != 1 or found.cost[0] > gate:
            return None
        trial = self._judge(model, Minima(found, gate, complete=True))
        return trial if trial.evidence.log_unit > _UNRIVALLED_LOG_ODDS else None

    def _judge(self, model: Model, minima: Minima) -> Trial:
        evidence = weigh(model, minima, self.code_noise.freedom)
        history = self.tracker.prior(model, minima.candidates.integers, evidence.cells)
        tilt = tilt_odds(model.problem, minima.candidates.points_m, self.settings.tilt_sigma_deg)
        return Trial(model, minima, evidence, self.phase_noise.belief, history, tilt)

    def _sifted(self, first: Trial, baselines_enu_m: dict[int, Floats]) -> list[Trial]:
        """Try without the rows that disagree with these baselines, at the noise of the rest."""
        sigma_m = min(self.phase_noise.low_m, self.settings.phase_sigma_m)
        sifted = faults.sift_phase(first.model.singles, baselines_enu_m, sigma_m)
        seen_m = min(1.2 * math.sqrt(sifted.square_m2 / max(sifted.freedom, 1.0)), SIGMAS_M[-1])
        if not sifted.keep.all():
            return self._without(first, sifted.keep, seen_m)
        if first.fit_odds <= 1 and seen_m > first.model.phase_sigma_m:
            return [self.plain(first.model.singles, seen_m)]
        return []

    def _without(self, first: Trial, keep: Bools, sigma_m: float) -> list[Trial]:
        singles = first.model.singles
        rest = singles.select(keep)
        if keep.all() or not is_searchable(rest, singles):
            return []
        blameless = singles.select(~np.isin(singles.satellite_id, singles.satellite_id[~keep]))
        if blameless.spare_satellites < 0:
            return []  # With so few, picking among the other satellites' bands fits anything.
        return [
            dataclasses.replace(self.plain(rest, sigma_m), faults=faults.Faults.of(singles, keep))
        ]


def _is_plainly_sound(trial: Trial) -> bool:
    """Among many phases a fault cannot hide in the attitude: it shows in its residual."""
    if not trial.fits_well or not trial.model.problem.self_correcting:
        return False
    phase = trial.model.problem.phase
    residual = phase.cycles - phase.design @ trial.point_m
    return bool(np.abs(residual - np.rint(residual)).max() < _PLAIN_CYCLES)


def _any_good(trials: list[Trial]) -> bool:
    return any(trial.fits_well for trial in trials)
