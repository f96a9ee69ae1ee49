"""Which phases ran on without a slip since the epoch before."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.model import Rig
from cwls_attitude.estimator.screening import Screened, Test, screen
from cwls_attitude.estimator.suspects import NO_KEYS
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.differences import SingleDifferences, find_keys

_SIGMAS = 4.5
_SEEN_SIGMAS = 7.0  # A slip this large would not have been missed.
_STEADY_M = 0.005
_MIN_JUMP_M = 0.025
_WHOLE_CYCLES = 0.15  # A jump further from a whole number than this is a fault, not a slip.


@dataclass(frozen=True, eq=False)
class Changes:
    """Keys of the rows known to have run on, and of those that jumped by part of a cycle."""

    continuous: Ints
    torn: Ints


class Continuity:
    """Tests the phases' change against steady motion first, and against any motion if need be.

    A row counts as continuous only if a slip of one cycle on it would have shown.
    """

    def __init__(self) -> None:
        self._before: dict[int, SingleDifferences] = {}
        self._velocity_m_s: dict[int, Floats] = {}
        self.baselines_enu_m: dict[int, Floats] = {}  # The last estimates; rough ones will do.

    def advance(
        self, singles: SingleDifferences, rig: Rig, interval_s: float, sigma_m: float
    ) -> Changes:
        """Compare an epoch with the last one."""
        baselines = singles.baselines()
        changes = [
            self._compare(antenna, rows, float(rig.lengths_m[antenna]), interval_s, sigma_m)
            for antenna, rows in baselines.items()
        ]
        self._before = baselines
        return Changes(
            np.concatenate([each.continuous for each in changes]),
            np.concatenate([each.torn for each in changes]),
        )

    def _compare(
        self,
        antenna: int,
        rows: SingleDifferences,
        length_m: float,
        interval_s: float,
        sigma_m: float,
    ) -> Changes:
        velocity_m_s = self._velocity_m_s.pop(antenna, np.zeros(3))
        expected_m = velocity_m_s * interval_s
        before = self._before.get(antenna)
        if before is None:
            return Changes(NO_KEYS, NO_KEYS)
        now, then = find_keys(rows.key, before.key)
        locked = ~rows.lock_lost[now]
        now, then = now[locked], then[locked]
        if len(now) < 3:
            return Changes(NO_KEYS, NO_KEYS)
        rows = rows if len(now) == len(rows) else rows.select(now)
        change_m = (rows.phase_cycles - before.phase_cycles[then]) * rows.wavelength_m
        if antenna in self.baselines_enu_m:
            change_m += (rows.sight_enu - before.sight_enu[then]) @ self.baselines_enu_m[antenna]
        change_m += rows.sight_enu @ expected_m
        firsts = rows.group.searchsorted(rows.group)
        if np.abs(change_m - change_m[firsts]).max() < _MIN_JUMP_M:
            self._velocity_m_s[antenna] = velocity_m_s
            return Changes(rows.key[np.bincount(firsts)[firsts] > 1], NO_KEYS)

        reach_m = _STEADY_M + 0.05 * float(expected_m @ expected_m) ** 0.5
        steady = Test(2**0.5 * sigma_m, reach_m, _SIGMAS, 0.25, _MIN_JUMP_M)
        fit = _best_account(rows, change_m, steady, 2 * length_m)
        if not fit.clean:
            return Changes(NO_KEYS, NO_KEYS)
        self._velocity_m_s[antenna] = (expected_m + fit.shift_m) / interval_s
        seen = _SEEN_SIGMAS * fit.error_sigma_m < rows.wavelength_m
        jump_cycles = fit.residual_m / rows.wavelength_m
        torn = ~fit.keep & (np.abs(jump_cycles - np.rint(jump_cycles)) > _WHOLE_CYCLES)
        return Changes(rows.key[fit.keep & seen], rows.key[torn])


def _best_account(
    rows: SingleDifferences, change_m: Floats, steady: Test, reach_m: float
) -> Screened:
    """Prefer steady motion; else free motion, if that needs fewer jumps and can still see them."""
    fit = screen(rows, change_m, steady)
    if fit.clean and fit.keep.all():
        return fit
    free = screen(rows, change_m, dataclasses.replace(steady, reach_m=reach_m))
    convincing = free.clean and free.keep.sum() > fit.keep.sum() and free.freedom >= 3
    return free if convincing or not fit.clean else fit
