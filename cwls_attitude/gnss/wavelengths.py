"""Checks that a receiver's phases have the wavelengths that they are named for.

Some converters give a signal another band's name, as gpsd's does BeiDou's B1I. Such phases still
fit an attitude, a slightly wrong one. GLONASS is not checked, as its channels come with the orbits.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Bytes, Floats, Ints
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.position import Sky
from cwls_attitude.gnss.signals import (
    GLONASS,
    KEPLERIAN_SYSTEMS,
    NO_BAND,
    SYSTEM_NAMES,
    bands_of,
    signal_name,
    wavelength_m,
)

_CARRIERS_M = np.unique(
    [wavelength_m(*np.array([s, b])) for s in KEPLERIAN_SYSTEMS.encode() for b in bands_of(s)]
)
_SCALES_M = np.array([*_CARRIERS_M, *-_CARRIERS_M, 1.0])  # Phases may be negated, or in metres.
_ALIGNED_M = 2000.0  # Most receivers start a phase at the code. The nearest carriers differ by 1 %.
_SAME_CARRIER = 0.002  # Of a wavelength: a quarter of the gap between the nearest two.
_MIN_RATES = 7  # Velocity, drift and the wavelength, and two to tell the noise.
_RATE_SIGMAS = 5.0
_RETRY_S = 10.0  # Between attempts to check by Doppler what the code cannot tell.


class Wavelengths:
    """One receiver's check. `remarks` name the signals that it takes for another band's."""

    def __init__(self) -> None:
        self.remarks: tuple[str, ...] = ()
        self._bands: Bytes | None = None  # Those of the last signals checked, if any is renamed.
        self._by_doppler_m: dict[int, float] = {}
        self._open: set[int] = set()
        self._tried_s = -math.inf

    def check(self, observations: Observations) -> None:
        """Compare each signal's phase with its code. Call this whenever the signals change."""
        named_m = wavelength_m(observations.system, observations.band)
        named_m[observations.system == GLONASS] = np.nan
        if _all_meet_the_code(observations, named_m):
            self._open, self._bands, self.remarks = set(), None, ()
            return
        found_m, kinds = _by_code_m(observations, named_m), _kinds(observations)
        unknown = np.isnan(found_m) & (named_m > 0) & (np.abs(observations.phase_cycles) > 0)
        self._open = set(kinds[unknown].tolist()) - set(kinds[np.isfinite(found_m)].tolist())
        for kind, length_m in self._by_doppler_m.items():
            found_m[unknown & (kinds == kind)] = length_m
            self._open.discard(kind)
        bands, remarks = observations.band.copy(), {}
        for row in np.flatnonzero(np.abs(found_m / named_m - 1) > _SAME_CARRIER).tolist():
            system, kind = int(observations.system[row]), int(kinds[row])
            bands[row] = _band_of(system, found_m[row])
            if bands[row] != NO_BAND:
                remarks[kind] = (
                    f"{SYSTEM_NAMES[chr(system)]} {signal_name(kind >> 8 & 0xFF, kind & 0xFF)} has "
                    f"the wavelength of RINEX band {bands[row]}, and is used as that"
                )
        self._bands = bands if (bands != observations.band).any() else None
        self.remarks = tuple(remarks.values())

    def check_dopplers(self, observations: Observations, sky: Sky) -> bool:
        """Compare Doppler with the orbits, where the code could not tell. Return if it is news."""
        time = observations.time
        if not self._open or abs(time.tow_s - self._tried_s) < _RETRY_S:
            return False
        self._tried_s, kinds, before = time.tow_s, _kinds(observations), self._bands
        for kind in self._open:
            if length_m := _by_doppler_m(observations.select(kinds == kind), sky):
                self._by_doppler_m[kind] = length_m
        self.check(observations)
        return not np.array_equal(np.asarray(before), np.asarray(self._bands))

    def renamed(self, observations: Observations) -> Observations:
        """Return the signals last checked with their true bands; `NO_BAND` for those of none."""
        return observations if self._bands is None else replace(observations, band=self._bands)


def _kinds(observations: Observations) -> Ints:
    carrier = observations.system.astype(np.int64) << 8 | observations.band
    return carrier << 8 | observations.attribute


def _all_meet_the_code(observations: Observations, named_m: Floats) -> bool:
    """Tell whether every phase that is checked has a code, and meets it under its own name."""
    code_m, phase_m = observations.pseudorange_m, named_m * observations.phase_cycles
    meets = (code_m - _ALIGNED_M < phase_m) & (phase_m < code_m + _ALIGNED_M)
    return not np.count_nonzero((np.abs(phase_m) > 0.0) & ~meets)


def _by_code_m(observations: Observations, named_m: Floats) -> Floats:
    """Return the wavelengths at which the phases meet the code; NaN unless most of them do."""
    code_m, cycles = observations.pseudorange_m, observations.phase_cycles
    given: Bools = np.isfinite(named_m + code_m + cycles) & (cycles != 0)
    found_m = np.full(len(observations), np.nan)
    code_m, cycles, named_m = code_m[given], cycles[given], named_m[given]
    named_gaps_m = code_m - named_m * cycles
    if not np.count_nonzero(np.abs(named_gaps_m) > _ALIGNED_M):
        found_m[given] = named_m
        return found_m
    gaps_m = code_m[:, None] - _SCALES_M * cycles[:, None]
    # A clock that is stepped in the code alone adds one offset to all gaps.
    for offset_m, fewest in (0.0, 1), (np.median(named_gaps_m), 4):
        misses_m = np.abs(gaps_m - offset_m)
        meets = misses_m.min(axis=1) < _ALIGNED_M
        if np.count_nonzero(meets) > max(len(meets) / 2, fewest - 1):
            found_m[given] = np.where(meets, _SCALES_M[misses_m.argmin(axis=1)], np.nan)
            break
    return found_m


def _by_doppler_m(signals: Observations, sky: Sky) -> float | None:
    """Fit velocity, clock drift and wavelength to one kind of signal. Return None if unsure."""
    row = np.minimum(sky.satellite_id.searchsorted(signals.satellite_id), len(sky.range_m) - 1)
    size_hz = np.abs(signals.doppler_hz)
    known = (sky.satellite_id[row] == signals.satellite_id) & (size_hz > 0) & (size_hz < 1e7)
    row, doppler_hz = row[known], signals.doppler_hz[known]
    if len(row) < _MIN_RATES:
        return None
    design = np.column_stack([-doppler_hz, sky.line_of_sight_enu[row], np.ones(len(row))])
    rate_m_s = (sky.range_rate_m_s - sky.clock_drift_m_s)[row]
    solver = np.linalg.pinv(design)
    solution = solver @ rate_m_s
    noise_m_s = np.linalg.norm(rate_m_s - design @ solution) / math.sqrt(len(row) - 5)
    length_m = abs(float(solution[0]))  # Doppler's sign says nothing about the phase's.
    is_sure = _RATE_SIGMAS * noise_m_s * np.linalg.norm(solver[0]) < _SAME_CARRIER * length_m
    # A Doppler in other units would pass for an unknown carrier, and says nothing about the phase.
    return length_m if is_sure and min(abs(length_m / _CARRIERS_M - 1)) < _SAME_CARRIER else None


def _band_of(system: int, length_m: float) -> int:
    bands = np.array(bands_of(system))
    misses = np.abs(length_m / wavelength_m(np.array(system), bands) - 1)
    return int(bands[misses.argmin()]) if misses.min() < _SAME_CARRIER else NO_BAND
