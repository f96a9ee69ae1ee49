"""Which of a receiver's signals are fit for differencing."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Ints
from cwls_attitude.gnss.observations import HALF_CYCLE, Observations

_MAX_PSEUDORANGE_M = 1e9
_MAX_PHASE_CYCLES = 1e11


@dataclass(frozen=True, eq=False)
class Masks:
    """`carriers` comes from `signals.carrier_table`. An unknown signal strength passes."""

    carriers: Bools
    elevation_deg: float
    cn0_dbhz: float


def signal_ids(observations: Observations) -> Ints:
    """Return one number for each signal that sorts by system, band and PRN."""
    carrier = observations.system.astype(np.int64) << 8 | observations.band
    return carrier << 8 | observations.prn


def usable_signals(observations: Observations, masks: Masks) -> Observations:
    """Return the signals with code and a whole-cycle phase, sorted by `signal_ids`.

    Tracking codes on one frequency may lie a quarter cycle apart, so each system and band keeps
    only the code that has the most signals.
    """
    code_m, phase = np.abs(observations.pseudorange_m), np.abs(observations.phase_cycles)
    cn0 = observations.cn0_dbhz
    good = (
        masks.carriers[observations.system, observations.band]
        & (np.minimum(code_m, phase) > 0)
        & (code_m < _MAX_PSEUDORANGE_M)
        & (phase < _MAX_PHASE_CYCLES)
        & (observations.flags & HALF_CYCLE == 0)
        & ~((cn0 < masks.cn0_dbhz) & (cn0 != 0))
    )
    labels = observations.system, observations.band, observations.prn, observations.attribute
    return observations.select(_chosen(np.concatenate([*labels, good.view(np.uint8)]).tobytes()))


@lru_cache(maxsize=64)  # The signals in view stay the same for many epochs.
def _chosen(table: bytes) -> Ints:
    """Return the indices to keep, given rows of system, band, PRN, tracking code and fitness."""
    system, band, prn, attribute, fit = np.frombuffer(table, np.uint8).reshape(5, -1).astype(int)
    good = np.flatnonzero(fit)
    ids = (system << 16 | band << 8 | prn)[good]
    commonest = _is_commonest(ids & ~0xFF | attribute[good])
    return np.asarray(good[commonest][np.unique(ids[commonest], return_index=True)[1]])


def _is_commonest(codes: Ints) -> Bools:
    ranked = sorted(Counter(codes.tolist()).items(), key=lambda pair: (pair[1], -pair[0]))
    winners = np.array(sorted({code >> 8: code for code, _ in ranked}.values()), dtype=np.int64)
    return np.asarray(winners.take(winners.searchsorted(codes), mode="clip") == codes)
