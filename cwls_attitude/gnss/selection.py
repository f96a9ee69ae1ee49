"""Which of a receiver's signals are fit for differencing."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cwls_attitude.gnss.account import USES, Use
from cwls_attitude.gnss.arrays import Bools, Ints
from cwls_attitude.gnss.observations import HALF_CYCLE, Observations
from cwls_attitude.gnss.signals import CARRIER_COUNT, NO_BAND, carrier_index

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


@dataclass(frozen=True, eq=False)
class Selection:
    """The indices of the `usable` signals, and each signal's `signal_id` and `use` so far.

    Usable ones have code and a whole-cycle phase, and are sorted by `signal_ids`. A use is given
    by its place in `USES`.
    """

    usable: Ints
    signal_id: Ints
    use: Ints


def select(observations: Observations, masks: Masks) -> Selection:
    """Judge each signal by itself. Epochs with the same result mostly get the same object.

    Of a satellite's tracking codes on one band, that which the most satellites have is kept.
    """
    code_m, phase = np.abs(observations.pseudorange_m), np.abs(observations.phase_cycles)
    cn0 = observations.cn0_dbhz
    tests = (
        (np.minimum(code_m, phase) > 0)
        & (code_m < _MAX_PSEUDORANGE_M)
        & (phase < _MAX_PHASE_CYCLES),
        observations.flags & HALF_CYCLE,
        (cn0 < masks.cn0_dbhz) & (cn0 != 0),
    )
    labels = observations.system, observations.band, observations.prn, observations.attribute
    return _selection(b"".join([column.tobytes() for column in (*labels, *tests)]), masks)


@lru_cache(maxsize=64)  # The signals in view stay the same for many epochs.
def _selection(table: bytes, masks: Masks) -> Selection:
    columns = np.frombuffer(table, np.uint8).reshape(7, -1).astype(np.int64)
    system, band, prn, attribute, complete, halved, weak = columns
    flaws = {
        Use.WRONG_WAVELENGTH: band == NO_BAND,
        Use.NOT_SUPPORTED: carrier_index(system, band) == CARRIER_COUNT,
        Use.NOT_CHOSEN: ~masks.carriers[system, band],
        Use.INCOMPLETE: complete == 0,
        Use.HALF_CYCLE: halved > 0,
        Use.WEAK: weak > 0,
        Use.SECOND_CODE: band >= 0,
    }
    first_flaw = np.array(list(flaws.values())).argmax(axis=0)
    ids, good = system << 16 | band << 8 | prn, np.flatnonzero(first_flaw == len(flaws) - 1)
    good = good[_rarities(ids[good] & ~0xFF | attribute[good]).argsort(kind="stable")]
    usable = good[np.unique(ids[good], return_index=True)[1]]
    first_flaw[usable] = len(flaws)
    return Selection(usable, ids, np.array([*map(USES.index, [*flaws, Use.USED])])[first_flaw])


def _rarities(codes: Ints) -> Ints:
    """Rank each signal's code by how many signals have it, the commonest first."""
    _, index, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return np.asarray((-counts).argsort(kind="stable").argsort()[index])
