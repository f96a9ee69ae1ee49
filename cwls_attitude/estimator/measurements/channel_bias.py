"""GLONASS: what each satellite's own frequency adds to a single difference.

The difference of the receivers' clocks is another number of cycles on each channel; the code tells
it well enough. Receivers of two makes add a *slope*, so many cycles for each channel:

    phase <- phase - clocks (1 / wavelength - 1 / channel 0's wavelength) - slope x channel
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.differences import SingleDifferences, group_key, unpack_keys
from cwls_attitude.gnss.signals import GLONASS, wavelength_m

_ENOUGH_OTHERS = 5  # With fewer satellites of other systems, no attitude is found without GLONASS.

SlopeKey = int  # That of a group of rows: a baseline, a band and a pair of tracking codes.


class Group(NamedTuple):
    """The rows that have one slope, and whether they are in the fit."""

    key: SlopeKey
    rows: slice
    is_used: bool


class ChannelBias:
    """Leaves GLONASS out until its slope is known, unless it is needed.

    Put known slopes into `slopes`, and the baselines as they were last found into `ends_m`.
    `groups` and `less_clocks`, the phases before any slope is taken out, are the last epoch's.
    """

    def __init__(self, common_clock: bool) -> None:
        self.slopes: dict[SlopeKey, float] = {}
        self.ends_m: dict[int, Floats] = {}
        self.groups: list[Group] = []
        self.less_clocks: Floats = np.zeros(0)
        self.is_assumed = False  # Whether the last epoch needed a slope that is not known.
        self._least_others = 1 if common_clock else _ENOUGH_OTHERS
        self._layout: _Layout | None = None

    def corrected(self, rows: SingleDifferences) -> tuple[SingleDifferences, Floats]:
        """Return the rows to use, and their phases less what the channels add."""
        if self._layout is None or self._layout.key != rows.key.tobytes():
            self._layout = _Layout(rows)
        layout, self.groups, self.is_assumed = self._layout, [], False
        if not layout.groups:
            return rows, rows.phase_cycles
        self.less_clocks = self._less_clocks(rows, layout)
        cycles, kept = self.less_clocks.copy(), np.ones(len(rows), dtype=bool)
        for key, own in layout.groups.items():
            is_needed = layout.others[int(rows.antenna[own.start])] < self._least_others
            self.is_assumed |= is_needed and key not in self.slopes
            kept[own] = is_used = is_needed or key in self.slopes
            cycles[own] -= self.slopes.get(key, 0.0) * layout.channel[own]
            self.groups.append(Group(key, own, is_used))
        return (rows, cycles) if kept.all() else (rows.select(kept), cycles[kept])

    def _less_clocks(self, rows: SingleDifferences, layout: _Layout) -> Floats:
        """Return the phases as if the clocks' difference had the same cycles on all channels."""
        cycles = rows.phase_cycles.copy()
        for antenna, own in layout.baselines.items():
            end_m = self.ends_m.get(antenna, np.zeros(3))
            clocks_m = sorted((rows.code_m[own] + rows.sight_enu[own].dot(end_m)).tolist())
            cycles[own] -= clocks_m[len(clocks_m) // 2] * layout.cycles_per_m[own]
        return cycles


class _Layout:
    """Where GLONASS is among some rows. `others` counts each antenna's other satellites."""

    def __init__(self, rows: SingleDifferences) -> None:
        self.key = rows.key.tobytes()
        antenna, system, _, band, _ = unpack_keys(rows.key)
        is_glonass, keys = system == GLONASS, group_key(rows.key)
        self.groups = {each: _run(keys, each) for each in sorted(set(keys[is_glonass].tolist()))}
        if not self.groups:
            return
        self.channel = rows.channel
        self.cycles_per_m = 1 / rows.wavelength_m - 1 / wavelength_m(system, band)
        self.baselines = {each: _run(antenna, each) for each in rows.antennas}
        self.others = {
            each: len(set(rows.satellite_id[own][~is_glonass[own]].tolist()))
            for each, own in self.baselines.items()
        }


def _run(rising: Ints, value: int) -> slice:
    return slice(*rising.searchsorted([value, value + 1]).tolist())
