"""One epoch's candidates for a baseline of which nothing is known, not even the length."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cwls_attitude.estimator.model import Model, Rig
from cwls_attitude.estimator.screening import Test, screen, wrapped_residual_cycles
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences, unpack_keys
from cwls_attitude.solver.effort import Effort
from cwls_attitude.solver.sphere import free_minima

SIGMAS_M = np.geomspace(0.0007, 0.006, 12)  # The phase noises that are weighed against each other.
REACH = 3.0  # The longest baseline sought, in units of `Search.scale_m`.

_SEARCH_SIGMAS_M = (0.002, 0.004)
_EPOCH_WORK = 1_200_000
_OVERHEAD_WORK = 5_000  # What setting up one search costs, in the same unit.
_MAX_CANDIDATES = 60
_MIN_CODE_SIGMA_M = 0.15
_CODE_CAUTION = 1.15
_CONVINCING_LOG_ODDS = 9.0
_FAULT_CHANCE = 0.03  # Of each phase.
_SUBSETS = 24
_SUBSET_DOUBLES = 11


@dataclass(frozen=True, eq=False)
class Candidates:
    """Baselines (n, 3) that fit `rows`, with their cofactors: the covariance at a sigma of 1 m.

    `log_odds` (n, K) weighs each against random phases, for each of `SIGMAS_M`. `log_rest` (K,) is
    that of all other candidates together. `sigmas_m` (n,) is the noise that the residuals show.
    """

    rows: SingleDifferences
    points_enu_m: Floats
    cofactors: Floats
    log_odds: Floats
    log_rest: Floats
    sigmas_m: Floats

    @property
    def convincing(self) -> bool:
        """Whether the best one fits too well for chance."""
        return bool(self.log_odds.max() > _CONVINCING_LOG_ODDS)


class Search:
    """Seeks one baseline, epoch by epoch. `work` counts the partial sets of integers examined.

    The code gives `scale_m`: each component of the baseline is expected to be that, or less.
    """

    def __init__(self, epochs: Sequence[SingleDifferences]) -> None:
        fits = [screen(rows, rows.code_m, Test(1.0, 1000.0, 5.0, 0.34)) for rows in epochs]
        misfit, freedom = np.median([(fit.misfit, fit.freedom) for fit in fits], axis=0)
        sigma_m = math.sqrt((misfit + 0.3**2) / (freedom + 1))
        self.scale_m = max(float(np.median([np.linalg.norm(fit.shift_m) for fit in fits])), 1.0)
        self.work = self._work_limit = 0
        self._code_sigma_m = _CODE_CAUTION * max(sigma_m, _MIN_CODE_SIGMA_M)
        self._trusted = epochs[0].key[:0]
        offsets_m = np.tile([self.scale_m, 0.0, 0.0], (epochs[0].antennas[0] + 1, 1))
        self._rig = Rig(0, ("",) * len(offsets_m), offsets_m, offsets_m[:, 0], None)

    def candidates(self, rows: SingleDifferences) -> Candidates | None:
        """Return an epoch's candidates; if the phases do not fit, those without the faulty ones."""
        self._work_limit = self.work + _EPOCH_WORK
        test = Test(self._code_sigma_m, self.scale_m, 5.0, 0.34, 2.0)
        rows = rows.select(screen(rows, rows.code_m, test).keep)
        found = None
        for sigma_m in _SEARCH_SIGMAS_M:
            found = self._search(rows, rows, sigma_m) or found
            if found and found.convincing:
                return self._cleaned(rows, found) or found
        for subset in self._subsets(rows):
            lead = self._search(subset, rows, _SEARCH_SIGMAS_M[0])
            cleaned = lead and self._cleaned(rows, lead)
            if cleaned and cleaned.convincing:
                self._trusted = cleaned.rows.key
                return cleaned
        return found

    def _cleaned(self, rows: SingleDifferences, lead: Candidates) -> Candidates | None:
        """Search again without the phases that contradict the best candidate, at a price."""
        test = Test(max(float(lead.sigmas_m[0]), 0.0012), 0.03, 4.5, 0.3, 0.02)
        residual_m = wrapped_residual_cycles(rows, lead.points_enu_m[0]) * rows.wavelength_m
        fit = screen(rows, residual_m, test)
        if fit.keep.all() or not fit.clean:
            return None
        found = self._search(rows.select(fit.keep), rows, max(1.2 * test.sigma_m, 0.002))
        price = np.count_nonzero(~fit.keep) * math.log(_FAULT_CHANCE)
        if found is None or found.log_odds.max() + price < lead.log_odds.max():
            return None
        return replace(found, log_odds=found.log_odds + price, log_rest=found.log_rest + price)

    def _search(
        self, rows: SingleDifferences, code_rows: SingleDifferences, sigma_m: float
    ) -> Candidates | None:
        freedom = rows.double_count - 3
        if freedom < 1 or self.work >= self._work_limit:
            return None
        model = Model.of(rows, self._rig, sigma_m, self._code_sigma_m)
        problem = model.problem
        if code_rows is not rows:
            whole = Model.of(code_rows, self._rig, sigma_m, self._code_sigma_m).problem
            problem = replace(whole, phase=problem.phase)
        effort = Effort(self._work_limit - self.work, margin=10.0)
        found = free_minima(problem, effort, (REACH - 1) * self.scale_m)
        self.work += effort.work + _OVERHEAD_WORK
        if not len(found.cost) or not effort.complete:
            return None
        code_cost = problem.prior_cost(found.points_m)
        phase_cost = np.maximum(found.cost - code_cost, 0.0)
        volume = np.linalg.det(problem.covariance_m2 @ problem.prior_information)
        ratio = SIGMAS_M / sigma_m
        log_odds = np.outer(phase_cost, -0.5 / ratio**2) - freedom * np.log(ratio)
        log_odds += model.log_peak + (math.log(volume) - code_cost[:, None]) / 2
        best, rest = slice(_MAX_CANDIDATES), slice(_MAX_CANDIDATES, None)
        return Candidates(
            rows,
            found.points_m[best],
            problem.covariance_m2 / sigma_m**2,
            log_odds[best],
            np.logaddexp.reduce(log_odds[rest], axis=0, initial=-np.inf),
            sigma_m * np.sqrt(phase_cost[best] / freedom),
        )

    def _subsets(self, rows: SingleDifferences) -> Iterator[SingleDifferences]:
        """Yield the rows that were sound last time, then random sets of whole satellites."""
        if rows.double_count <= _SUBSET_DOUBLES + 2:
            return
        yield rows.select(np.isin(rows.key, self._trusted))
        _, system, prn, _, _ = unpack_keys(rows.key)
        satellite = np.unique(system << 8 | prn, return_inverse=True)[1]
        generator = np.random.default_rng(0)
        for _ in range(_SUBSETS):
            rank = generator.permutation(satellite.max() + 1)[satellite]
            growing = (rows.select(rank <= last) for last in range(5, len(rank)))
            yield next((each for each in growing if each.double_count >= _SUBSET_DOUBLES), rows)
