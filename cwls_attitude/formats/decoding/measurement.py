"""What the decoders share: carriers of all systems, lock times, and an epoch's table."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.observations import HALF_CYCLE, LOCK_LOST, Observations
from cwls_attitude.gnss.signals import BEIDOU, GLONASS
from cwls_attitude.gnss.time import GpsTime

# By RINEX band (RINEX 3.04, section 5.1). GLONASS has a centre and a step between its channels.
_CARRIER_HZ = {
    1: 1575.42e6, 2: 1227.60e6, 3: 1202.025e6, 5: 1176.45e6, 6: 1278.75e6, 7: 1207.14e6,
    8: 1191.795e6, 9: 2492.028e6,
}  # fmt: skip
_BEIDOU_HZ = _CARRIER_HZ | {2: 1561.098e6, 6: 1268.52e6}
_GLONASS_HZ = {1: (1602e6, 562_500.0), 2: (1246e6, 437_500.0)}
_LOCK_SLACK_S = 1.0  # Some receivers count whole seconds, whatever the field's resolution.
_KEY_WEIGHTS = np.array([1 << 24, 1 << 16, 1 << 8, 1])  # Make one number of a `Signal`.

Signal = tuple[int, int, int, int]  # System, PRN, band and attribute.


class DecodedSignal(NamedTuple):
    """One signal at one epoch; NaN where missing.

    The phase has been locked for at least `min_lock_s`, and for less than `max_lock_s`.
    """

    pseudorange_m: float
    phase_cycles: float
    doppler_hz: float
    cn0_dbhz: float
    half_cycle: bool
    min_lock_s: float
    max_lock_s: float


def carrier_hz(system: int, band: int, glonass_channel: float = math.nan) -> float:
    """Return a carrier's frequency; NaN if it needs a GLONASS channel that is not known."""
    if system == GLONASS and band in _GLONASS_HZ:
        centre_hz, step_hz = _GLONASS_HZ[band]
        return centre_hz + glonass_channel * step_hz
    return (_BEIDOU_HZ if system == BEIDOU else _CARRIER_HZ)[band]


class LockHistory:
    """Makes one antenna's epochs, and turns its lock times into loss-of-lock flags."""

    def __init__(self) -> None:
        # Every signal that has had a phase, in order, and a last entry that is above them all.
        self._keys: Ints = np.array([1 << 32])
        self._seen_s, self._lock_s = np.zeros(1), np.zeros(1)  # When last seen, and the lock then.

    def observations(self, time: GpsTime, measured: dict[Signal, DecodedSignal]) -> Observations:
        """Return the next epoch: the signals that have a pseudorange or a phase."""
        rows = [(*signal, *each) for signal, each in measured.items()]
        table = np.array(rows, dtype=float).reshape(-1, 11).T
        return self.from_columns(time, table[:4].astype(np.int64), table[4:])

    def from_columns(self, time: GpsTime, signals: Ints, measured: Floats) -> Observations:
        """The same from arrays with a row for each field of `Signal` and of `DecodedSignal`.

        No signal may occur twice.
        """
        has_phase = ~np.isnan(measured[1])
        half_cycle, min_lock_s, max_lock_s = measured[4:, has_phase]
        keys = _KEY_WEIGHTS.dot(signals[:, has_phase])
        lost = self._lost(time - GpsTime(0, 0), keys, min_lock_s, max_lock_s)
        flags = np.zeros(len(has_phase), np.uint8)
        flags[has_phase] = lost * LOCK_LOST | (half_cycle != 0) * HALF_CYCLE
        kept = has_phase | ~np.isnan(measured[0])
        columns = [each[kept] for each in (*signals, *measured[:4], flags)]
        return Observations(time, *columns)

    def _lost(self, now_s: float, keys: Ints, min_lock_s: Floats, max_lock_s: Floats) -> Bools:
        """A lock must have grown by the time gone by, so that a slip within a gap shows too."""
        at = self._keys.searchsorted(keys)
        if len(new := np.sort(keys[self._keys[at] != keys])):
            before = self._keys.searchsorted(new)
            self._keys = np.insert(self._keys, before, new)
            self._seen_s = np.insert(self._seen_s, before, now_s)
            self._lock_s = np.insert(self._lock_s, before, 0.0)
            at = self._keys.searchsorted(keys)
        gone_s, then_s = now_s - self._seen_s[at], self._lock_s[at]
        self._seen_s[at], self._lock_s[at] = now_s, min_lock_s
        needed_s = np.maximum(np.maximum(then_s, gone_s), then_s + gone_s - _LOCK_SLACK_S)
        lost: Bools = (min_lock_s == 0) | (max_lock_s <= needed_s)
        return lost
