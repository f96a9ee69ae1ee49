"""Finding other attitudes that fit all phases but a few, by leaving satellites out in turn."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.evidence import weigh
from cwls_attitude.estimator.frontend import is_searchable
from cwls_attitude.estimator.model import Model, Rig
from cwls_attitude.estimator.noise import SIGMAS_M, CodeNoise
from cwls_attitude.estimator.screening import wrapped_residual_cycles
from cwls_attitude.estimator.trial import SAME_ATTITUDE_M, Trial
from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.solver.effort import Effort
from cwls_attitude.solver.search import minima_within_gate

_MARGIN = 6.0
_ENOUGH_SPARE = 3  # So many spare satellites make a short list.
_MOST_CANDIDATES = 60
_MOST_LEADS = 2
_FAULTY_DENSITY = 0.3  # A phase that fits worse than this, per cycle, is taken as faulty.
_HOPELESS_LOG_ODDS = math.log(1e3)


class _Lead(NamedTuple):
    """The rows that fit another attitude, and roughly its log likelihood."""

    keep: Bools
    log_fit: float


@dataclass(frozen=True, eq=False)
class LeadSearch:
    """A search for a trial's rivals. `singles` has its rows, and those it left out as faulty."""

    trial: Trial
    singles: SingleDifferences
    rig: Rig
    code_noise: CodeNoise

    def leads(self, work_limit: int) -> list[Bools]:
        """Return the rows to keep in each other account that is worth a search of its own."""
        effort = Effort(work_limit, _MARGIN)
        found = [lead for out in self._omissions() for lead in self._without(out, effort)]
        leads: dict[bytes, Bools] = {}
        for lead in sorted(found, key=lambda lead: -lead.log_fit):
            leads.setdefault(lead.keep.tobytes(), lead.keep)
        return list(leads.values())[:_MOST_LEADS]

    def _omissions(self) -> Iterator[Bools]:
        """Leave out every satellite once: one at a time if they are few, else several."""
        satellites = np.unique(self.singles.satellite_id)
        spare = min(rows.spare_satellites for rows in self.singles.baselines().values())
        turns = max(math.ceil(len(satellites) / max(spare - _ENOUGH_SPARE, 1)), 2)
        for turn in range(turns):
            yield np.isin(self.singles.satellite_id, satellites[turn::turns])

    def _without(self, out: Bools, effort: Effort) -> Iterator[_Lead]:
        rest = self.singles.select(~out)
        if not is_searchable(rest, self.singles):
            return
        model = Model.of(rest, self.rig, self.trial.model.phase_sigma_m, self.code_noise.sigma_m)
        minima = minima_within_gate(model.problem, effort)
        evidence = weigh(model, minima, self.code_noise.freedom)
        by_sigma = evidence.listed * self.trial.noise.sigmas + 1e-300
        best = (-by_sigma.sum(axis=1)).argsort()[:_MOST_CANDIDATES]
        if not len(best):
            return
        points_m, fits = minima.candidates.points_m[best], by_sigma[best].sum(axis=1)
        density = self._density(points_m, by_sigma[best] @ SIGMAS_M**2 / fits, out)
        keep = ~out | (density > _FAULTY_DENSITY)
        log_fits = np.log(fits) + evidence.log_unit
        log_fits += np.log(np.maximum(density[:, out], _FAULTY_DENSITY)).sum(axis=1)
        used = np.isin(self.singles.key, self.trial.model.singles.key)
        elsewhere = np.abs(points_m - self.trial.point_m).max(axis=1) > SAME_ATTITUDE_M
        news = elsewhere & (keep != used).any(axis=1)
        for index in np.flatnonzero(news & (log_fits > self.trial.log_odds - _HOPELESS_LOG_ODDS)):
            yield _Lead(keep[index], float(log_fits[index]))

    def _density(self, points_m: Floats, sigmas_m2: Floats, out: Bools) -> Floats:
        """Return the density (points, rows) of each phase, as the rows not `out` predict it."""
        singles = self.singles
        ends_m = points_m.reshape(len(points_m), -1, 3).swapaxes(0, 1)
        residual = np.hstack(
            [
                wrapped_residual_cycles(rows, end_m, ~out[singles.antenna == antenna])
                for (antenna, rows), end_m in zip(singles.baselines().items(), ends_m, strict=True)
            ]
        )
        variance = 4 * np.outer(sigmas_m2, singles.variance_factor / singles.wavelength_m**2)
        return np.asarray(np.exp(-0.5 * residual**2 / variance) / np.sqrt(2 * np.pi * variance))
