"""What the receivers' channels add to the true ranges: integers, noise and faults."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Bytes, Floats, Ints
from cwls_attitude.gnss.observations import HALF_CYCLE, LOCK_LOST
from cwls_attitude.gnss.signals import wavelength_m
from cwls_attitude.sim.scenario import Scenario

# The RINEX signal that stands for each band of each system.
_SIGNALS = {
    "G": {"L1": "1C", "L2": "2L", "L5": "5Q"},
    "E": {"L1": "1C", "L2": "7Q", "L5": "5Q", "L6": "6C"},
    "C": {"L1": "2I", "L2": "7I", "L5": "5P", "L6": "6I"},
    "J": {"L1": "1C", "L2": "2L", "L5": "5Q", "L6": "6L"},
}
_MAX_INTEGER, _MAX_SLIP = 1000, 5
_MIN_SINE = 0.02


class Signals:
    """Every signal of every satellite. `row` is its satellite's place in `satellite_id`."""

    def __init__(self, satellite_id: Ints, bands: tuple[str, ...]) -> None:
        table = [
            (row, satellite >> 8, satellite & 255, int(name[0]), ord(name[1]))
            for row, satellite in enumerate(satellite_id.tolist())
            for band, name in _SIGNALS[chr(satellite >> 8)].items()
            if band in bands
        ]
        columns = np.array(table, dtype=np.int64).reshape(-1, 5).T
        self.satellite_id = satellite_id
        self.row: Ints = columns[0].copy()
        self.labels: Bytes = columns[1:].astype(np.uint8)  # System, PRN, band and attribute.
        self.wavelength_m = wavelength_m(self.labels[0], self.labels[2])


class ChannelErrors(NamedTuple):
    """Arrays indexed by antenna and signal in view."""

    code_m: Floats
    phase_cycles: Floats
    rate_m_s: Floats
    flags: Bytes
    tracked: Bools


class Channels:
    """The state of all receivers' tracking, from epoch to epoch."""

    def __init__(
        self, scenario: Scenario, signals: Signals, antennas: int, random: np.random.Generator
    ) -> None:
        self._noise, self._faults = scenario.noise, scenario.faults
        self._interval_s = 1 / scenario.rate_hz
        self._signals, self._random = signals, random
        self._shape = antennas, len(signals.row)
        self._ambiguity = random.integers(-_MAX_INTEGER, _MAX_INTEGER, self._shape).astype(float)
        if not scenario.clocks.common:  # Each receiver's carriers start at phases of their own.
            self._ambiguity += random.random((antennas, 10))[:, signals.labels[2]]
        self._multipath = random.standard_normal((2, *self._shape))
        self._tracked: Bools | None = None
        self._spell = -1

    def step(self, elapsed_s: float, seen: Ints, sine: Floats) -> ChannelErrors:
        """Advance by an epoch, given the signals in view and their sines of elevation."""
        self._renew_spell(elapsed_s)
        noise, faults = self._noise, self._faults
        scale = np.sqrt(1 + np.maximum(sine, _MIN_SINE) ** -2)
        code_m, phase_m, rate_m_s = self._random.standard_normal((3, self._shape[0], len(seen)))
        code_m, phase_m = code_m * noise.code_sigma_m, phase_m * noise.phase_sigma_m
        if faults.multipath_code_m or faults.multipath_phase_m:
            multipath = self._step_multipath(seen)
            code_m += faults.multipath_code_m * multipath[0]
            phase_m += faults.multipath_phase_m * multipath[1]
        tracked, flags = self._step_lock(elapsed_s, seen)
        cycles = phase_m * (scale / self._signals.wavelength_m[seen])
        cycles += (self._ambiguity + self._half_cycles).take(seen, axis=1)
        code_m *= scale
        if faults.outlier_share:
            self._add_outliers(code_m, cycles, seen)
        rate_m_s *= scale * noise.doppler_sigma_m_s
        return ChannelErrors(code_m, cycles, rate_m_s, flags, tracked)

    def _renew_spell(self, elapsed_s: float) -> None:
        faults, random = self._faults, self._random
        spell = int(elapsed_s / faults.spell_s + 1e-9)
        if spell == self._spell:
            return
        self._spell = spell
        antennas, satellites = self._shape[0], len(self._signals.satellite_id)
        self._outlier_rank = random.random(satellites)
        self._outlier_antenna = random.integers(antennas, size=satellites)
        self._outlier_cycles = random.choice(faults.outlier_phase_cycles, satellites)
        self._outlier_rounding = random.random()
        is_open = random.random((antennas, satellites)) >= faults.blocked_share
        self._open = is_open[:, self._signals.row]
        halved = random.random(self._shape) < faults.half_cycle_share
        flagged = halved & (random.random(self._shape) < faults.flagged_share)
        self._half_cycles = 0.5 * halved
        self._half_flags = flagged.astype(np.uint8) * np.uint8(HALF_CYCLE)

    def _step_multipath(self, seen: Ints) -> Floats:
        kept = math.exp(-self._interval_s / self._faults.multipath_time_s)
        fresh = self._random.standard_normal((2, self._shape[0], len(seen)))
        multipath: Floats = kept * self._multipath[..., seen] + math.sqrt(1 - kept**2) * fresh
        self._multipath[..., seen] = multipath
        return multipath

    def _step_lock(self, elapsed_s: float, seen: Ints) -> tuple[Bools, Bytes]:
        """Slip and regain signals; return which of those in view are tracked, and their flags."""
        tracked = self._available(elapsed_s, seen)
        flagged = np.zeros_like(tracked) if self._tracked is None else tracked & ~self._tracked
        self._tracked, slipped = tracked, flagged
        if self._faults.slips_per_s:
            chance = -math.expm1(-self._faults.slips_per_s * self._interval_s)
            draw = self._random.random(self._shape)
            slipped = flagged | (draw < chance)
            flagged = flagged | (draw < chance * self._faults.flagged_share)
        if count := np.count_nonzero(slipped):
            size = self._random.integers(-_MAX_SLIP, _MAX_SLIP, count)
            self._ambiguity[slipped] += size + (size >= 0)
        flags = self._half_flags | flagged * np.uint8(LOCK_LOST)
        return tracked.take(seen, axis=1), flags.take(seen, axis=1)

    def _available(self, elapsed_s: float, seen: Ints) -> Bools:
        in_view = np.zeros(self._shape[1], dtype=bool)
        in_view[seen] = True
        available: Bools = self._open & in_view
        system, prn = self._signals.labels[:2]
        for start_s, end_s, antenna, name in self._faults.outages:
            if start_s <= elapsed_s < end_s:
                lost = (system == ord(name[0])) & (prn == int(name[1:])) if name else slice(None)
                available[slice(None) if antenna is None else antenna, lost] = False
        return available

    def _add_outliers(self, code_m: Floats, cycles: Floats, seen: Ints) -> None:
        rows = self._signals.row[seen]
        in_view = np.bincount(rows).nonzero()[0]
        count = int(self._faults.outlier_share * len(in_view) + self._outlier_rounding)
        faulty = np.zeros(len(self._outlier_rank), dtype=bool)
        faulty[in_view[self._outlier_rank[in_view].argsort()[:count]]] = True
        hit = faulty[rows].nonzero()[0]
        where = self._outlier_antenna[rows[hit]], hit
        code_m[where] += self._faults.outlier_code_m
        cycles[where] += self._outlier_cycles[rows[hit]]
