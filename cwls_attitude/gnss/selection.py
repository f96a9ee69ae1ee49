"""Which of a receiver's signals are fit for differencing."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cwls_attitude.gnss.account import USES, Use
from cwls_attitude.gnss.arrays import Bools, Ints
from cwls_attitude.gnss.observations import HALF_CYCLE, Observations, unpack_labels
from cwls_attitude.gnss.signals import CARRIER_COUNT, NO_BAND, carrier_index

_MAX_PSEUDORANGE_M = 1e9
_MAX_PHASE_CYCLES = 1e11
_USED, _SECOND_CODE = USES.index(Use.USED), USES.index(Use.SECOND_CODE)
_WITH_RATE = [USES.index(use) for use in (Use.USED, Use.INCOMPLETE, Use.HALF_CYCLE)]


@dataclass(frozen=True, eq=False)
class Masks:
    """`carriers` comes from `signals.carrier_table`. An unknown signal strength passes."""

    carriers: Bools
    elevation_deg: float
    cn0_dbhz: float


def signal_ids(labels: bytes) -> Ints:
    """Return one number for each of `Observations.labels`, which sorts by system, band and PRN."""
    system, prn, band, _ = unpack_labels(labels)
    return np.asarray(system << 16 | band << 8 | prn)


@dataclass(frozen=True, eq=False)
class Selection:
    """The indices of the `usable` signals, and each signal's `signal_id` and `use` so far.

    Usable ones have code and a whole-cycle phase, and are sorted by `signal_ids`. A use is given
    by its place in `USES`.
    """

    usable: Ints
    signal_id: Ints
    use: Ints

    @property
    def with_rate(self) -> Ints:
        """The indices of the signals whose Doppler may be used: they need no phase."""
        return np.isin(self.use, _WITH_RATE).nonzero()[0]


def select(observations: Observations, masks: Masks) -> Selection:
    """Judge each signal by itself. Epochs with the same result mostly get the same object.

    Of a satellite's tracking codes on one band, that which the most satellites have is kept.
    """
    code_m, phase = np.abs(observations.pseudorange_m), np.abs(observations.phase_cycles)
    complete = (
        (np.minimum(code_m, phase) > 0.0)
        & (code_m < _MAX_PSEUDORANGE_M)
        & (phase < _MAX_PHASE_CYCLES)
    )
    halved, cn0 = observations.flags & HALF_CYCLE, observations.cn0_dbhz
    weak = np.logical_and(cn0, cn0 < masks.cn0_dbhz)
    tests = complete.tobytes() + halved.tobytes() + weak.tobytes()
    return _selection(observations.labels, tests, masks)


@lru_cache(maxsize=64)  # The signals in view stay the same for many epochs.
def _selection(labels: bytes, tests: bytes, masks: Masks) -> Selection:
    (system, _, band, attribute), ids = unpack_labels(labels), signal_ids(labels)
    complete, halved, weak = np.frombuffer(tests, np.uint8).reshape(3, -1) > 0
    flaws = {
        Use.WRONG_WAVELENGTH: band == NO_BAND,
        Use.NOT_SUPPORTED: carrier_index(system, band) == CARRIER_COUNT,
        Use.NOT_CHOSEN: ~masks.carriers[system, band],
        Use.INCOMPLETE: ~complete,
        Use.HALF_CYCLE: halved,
        Use.WEAK: weak,
    }
    use = np.full(len(ids), _SECOND_CODE)
    for flaw, has_it in reversed(flaws.items()):  # So that the first flaw is the one named.
        use[has_it] = USES.index(flaw)
    good = (use == _SECOND_CODE).nonzero()[0]
    if len(set(ids[good].tolist())) < len(good):
        good = good[_rarities(ids[good] & ~0xFF | attribute[good]).argsort(kind="stable")]
        good = good[np.unique(ids[good], return_index=True)[1]]
    use[good] = _USED
    return Selection(good[ids[good].argsort()], ids, use)


def _rarities(codes: Ints) -> Ints:
    """Rank each signal's code by how many signals have it, the commonest first."""
    _, index, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return np.asarray((-counts).argsort(kind="stable").argsort()[index])
