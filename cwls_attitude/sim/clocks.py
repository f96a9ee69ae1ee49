"""The simulated receivers' clocks over time."""

from __future__ import annotations

import numpy as np

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.sim.scenario import Clocks

_OFFSET_S, _DRIFT_S_S, _STEERING_STEP_S = 2.5e-4, 2e-8, 1e-3


class ReceiverClocks:
    """One clock for each antenna, with what `Clocks` leaves open drawn at random."""

    def __init__(self, clocks: Clocks, antennas: int, random: np.random.Generator) -> None:
        self._clocks = clocks
        offsets_s, drifts_s_s = random.uniform(-1, 1, (2, antennas)) * [[_OFFSET_S], [_DRIFT_S_S]]
        self._offsets_s = _given(clocks, "offsets_s", offsets_s)
        self.drifts_s_s = _given(clocks, "drifts_s_s", drifts_s_s)
        self.line_biases_m = _given(clocks, "line_biases_m", np.zeros(antennas))
        if clocks.common:
            self._offsets_s[:], self.drifts_s_s[:] = self._offsets_s[0], self.drifts_s_s[0]
        for jump in clocks.jumps:
            if not 0 <= jump.antenna < antennas:
                raise InputError(f"jumps: expected antenna 0 to {antennas - 1}, got {jump.antenna}")

    def biases_s(self, elapsed_s: float) -> Floats:
        """Return each receiver's time minus GPS time."""
        drifted_s = self.drifts_s_s * elapsed_s
        if self._clocks.steered:
            drifted_s = np.fmod(drifted_s, _STEERING_STEP_S)
        biases_s: Floats = self._offsets_s + drifted_s
        for jump in self._clocks.jumps:
            if elapsed_s >= jump.time_s:
                biases_s[slice(None) if self._clocks.common else jump.antenna] += jump.step_s
        return biases_s


def _given(clocks: Clocks, name: str, otherwise: Floats) -> Floats:
    given = np.array(getattr(clocks, name), dtype=float)
    if len(given) not in (0, len(otherwise)):
        raise InputError(f"{name}: expected one for each of {len(otherwise)} antennas, got {given}")
    return given if len(given) else otherwise
