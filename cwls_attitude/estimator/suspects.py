"""Signals whose phase was seen to be faulty. They stay out until they agree with a fix again."""

from __future__ import annotations

import numpy as np

from cwls_attitude.estimator.screening import wrapped_residual_cycles
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.differences import SingleDifferences, satellite_ids

NO_KEYS: Ints = np.zeros(0, dtype=np.int64)

_HEALED_CYCLES = 0.1
# A suspect that no fix could check for this long is readmitted. One satellite is easily spared;
# several may be what prevents a fix.
_PAROLE_OF_ONE_S, _PAROLE_OF_SEVERAL_S = 300.0, 60.0


class Suspects:
    """Keys of rows, each with the time since it was last seen faulty."""

    def __init__(self) -> None:
        self._ages_s: dict[int, float] = {}

    def add(self, keys: Ints) -> None:
        """Note that these rows are faulty now."""
        self._ages_s.update(dict.fromkeys(keys.tolist(), 0.0))

    def age(self, interval_s: float) -> None:
        """Let time pass."""
        if not self._ages_s:
            return
        satellites = satellite_ids(np.array(list(self._ages_s)))
        parole_s = _PAROLE_OF_ONE_S if np.ptp(satellites) == 0 else _PAROLE_OF_SEVERAL_S
        aged = ((key, age_s + interval_s) for key, age_s in self._ages_s.items())
        self._ages_s = {key: age_s for key, age_s in aged if age_s <= parole_s}

    def among(self, singles: SingleDifferences) -> Bools:
        """Tell which rows are suspect."""
        if not self._ages_s:
            return np.zeros(len(singles), dtype=bool)
        return np.array([key in self._ages_s for key in singles.key.tolist()])

    def review(
        self, singles: SingleDifferences, suspect: Bools, baselines_enu_m: dict[int, Floats]
    ) -> None:
        """Check the suspect rows against a fix that was found without them."""
        if not suspect.any():
            return
        for antenna, rows in singles.baselines().items():
            if antenna in baselines_enu_m:
                residual = wrapped_residual_cycles(rows, baselines_enu_m[antenna])
                mine = suspect[singles.antenna == antenna]
                self.add(rows.key[mine])
                for key in rows.key[mine & (np.abs(residual) < _HEALED_CYCLES)].tolist():
                    del self._ages_s[key]
