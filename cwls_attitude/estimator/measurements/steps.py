"""A baseline's step in each second, from the carriers that stayed unbroken all through it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cwls_attitude.estimator.attitude import Step
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences, find_keys
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.gnss.phase_change import fit_phase_change
from cwls_attitude.gnss.time import GpsTime

# From a second, however the time tags jitter, to as long as a turn is still known by its ends.
MIN_STEP_S, MAX_STEP_S = 0.95, 2.5


class Steps:
    """Takes the epochs that have single differences. No integer and no attitude enters it.

    If they come `backwards`, so do the steps.
    """

    def __init__(self, positions_body_m: Floats, backwards: bool = False) -> None:
        self._positions_body_m, self._backwards = positions_body_m, backwards
        self._later: SingleDifferences | None = None
        self._start: tuple[GpsTime, int, SingleDifferences] | None = None  # With the reference.

    def step_to(self, measured: Measurements) -> Step | None:
        """Return the step of the longest baseline that has one, if a second has passed."""
        rows = self._with_later_flags(measured.singles) if self._backwards else measured.singles
        time, reference, rows = now = measured.time, measured.reference, rows
        (start, start_reference, before), self._start = self._start or now, now
        interval_s = start - time if self._backwards else time - start
        if reference != start_reference or not 0 < interval_s <= MAX_STEP_S:
            return None
        if interval_s < MIN_STEP_S:
            unbroken = find_keys(before.key, rows.key[~rows.lock_lost])[0]
            self._start = start, reference, before.select(unbroken)
            return None
        baselines_m = self._positions_body_m - self._positions_body_m[reference]
        for antenna in sorted(rows.antennas, key=lambda each: -np.linalg.norm(baselines_m[each])):
            if change := fit_phase_change(rows.select(rows.antenna == antenna), before):
                return Step(*change, baselines_m[antenna], interval_s)
        return None

    def _with_later_flags(self, rows: SingleDifferences) -> SingleDifferences:
        """A loss of lock between two epochs is flagged at the later one."""
        later, self._later = self._later or rows, rows
        here, there = find_keys(rows.key, later.key)
        lock_lost = np.ones(len(rows), dtype=bool)
        lock_lost[here] = later.lock_lost[there]
        return replace(rows, lock_lost=lock_lost)
