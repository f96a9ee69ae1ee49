"""What SBF and RTCM 3 share: carriers of all systems, lock times, and an epoch's table."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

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

Signal = tuple[int, int, int, int]  # System, PRN, band and attribute.


class Measurement(NamedTuple):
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
        self._locks: dict[Signal, tuple[float, float]] = {}  # When last seen, and the lock then.

    def observations(self, time: GpsTime, measured: dict[Signal, Measurement]) -> Observations:
        """Return the next epoch: the signals that have a pseudorange or a phase."""
        now_s = time - GpsTime(0, 0)
        rows = [
            (*signal, *each[:4], self._flags(signal, each, now_s))
            for signal, each in measured.items()
            if not (math.isnan(each.pseudorange_m) and math.isnan(each.phase_cycles))
        ]
        return Observations(time, *np.array(rows, dtype=float).reshape(-1, 9).T.copy())

    def _flags(self, signal: Signal, measured: Measurement, now_s: float) -> int:
        """A lock must have grown by the time gone by, so that a slip within a gap shows too."""
        if math.isnan(measured.phase_cycles):
            return 0
        then_s, lock_then_s = self._locks.get(signal, (now_s, 0.0))
        self._locks[signal] = now_s, measured.min_lock_s
        gone_s = now_s - then_s
        needed_s = max(lock_then_s, gone_s, lock_then_s + gone_s - _LOCK_SLACK_S)
        lost = measured.min_lock_s == 0 or measured.max_lock_s <= needed_s
        return lost * LOCK_LOST | measured.half_cycle * HALF_CYCLE
