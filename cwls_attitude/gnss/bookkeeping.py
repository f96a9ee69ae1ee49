"""Follows each signal of an epoch to its use, for the account."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.account import USES, Account, Use
from cwls_attitude.gnss.arrays import Bytes, Ints
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import Sky
from cwls_attitude.gnss.selection import Selection
from cwls_attitude.gnss.time import GpsTime

_PLACE = {use: place for place, use in enumerate(USES)}
_USED, _LOW = _PLACE[Use.USED], _PLACE[Use.LOW]
# As signals near the horizon are expected to be.
_IS_POOR = np.array([use in (Use.INCOMPLETE, Use.HALF_CYCLE, Use.WEAK) for use in USES])
_NONE = np.zeros(0, dtype=np.int64)


class Rows(NamedTuple):
    """The bytes of single differences' keys: of all, those in the fit, and its outliers."""

    reference: int
    formed: bytes
    fitted: bytes
    excluded: bytes


class Bookkeeper:
    """Makes each epoch's account. It gives the same object again for as long as nothing changes."""

    def __init__(self, orbits: Orbits, elevation_mask_deg: float) -> None:
        self._orbits, self._least_sine = orbits, math.sin(math.radians(elevation_mask_deg))
        self._facts: tuple[object, ...] = ()
        self._account = Account()

    def account(
        self, time: GpsTime, selections: Mapping[int, Selection], sky: Sky | None, rows: Rows | None
    ) -> Account:
        """Return the account of these antennas' signals. Without `rows`, no partner is needed."""
        arcs = self._orbits.arcs(time)
        low = sky.satellite_id[sky.line_of_sight_enu[:, 2] < self._least_sine] if sky else _NONE
        facts = (arcs, *selections.items(), sky and (low.tobytes(), sky.rejected_id), rows)
        if facts == self._facts:
            return self._account
        by_satellite = np.full(1 << 16, _PLACE[Use.NO_ORBIT], np.uint8)
        by_satellite[arcs.satellite_id], by_satellite[low] = _USED, _LOW
        by_satellite[list(sky.rejected_id if sky else ())] = _PLACE[Use.EXCLUDED]
        counts: dict[tuple[int, str, Use], int] = {}
        for antenna, selection in selections.items():
            ids, use = selection.signal_id, selection.use
            later = self._of_satellites(ids >> 8 & 0xFF00 | ids & 0xFF, by_satellite, time)
            is_replaced = (use == _USED) | (_IS_POOR[use] & (later == _LOW))
            last = _in_rows(ids, antenna, rows) if rows else _USED if sky else _PLACE[Use.NO_EPOCH]
            use = np.where(is_replaced, np.where(later == _USED, last, later), use)
            for kind, count in Counter((ids >> 16 << 8 | use).tolist()).items():
                counts[antenna, chr(kind >> 8), USES[kind & 0xFF]] = count
        self._facts, self._account = facts, Account(counts, 1)
        return self._account

    def _of_satellites(self, satellite_id: Ints, by_satellite: Bytes, time: GpsTime) -> Ints:
        """Return what each satellite allows, telling the unhealthy from those with no orbit."""
        for each in set(satellite_id[by_satellite[satellite_id] == _PLACE[Use.NO_ORBIT]].tolist()):
            if self._orbits.is_unhealthy(each, time):
                by_satellite[each] = _PLACE[Use.UNHEALTHY]
        return by_satellite[satellite_id].astype(np.int64)


def _in_rows(signal_id: Ints, antenna: int, rows: Rows) -> Ints:
    """Return the use of an antenna's signals. The reference's have their best on any baseline."""
    formed, fitted, excluded = (np.frombuffer(keys, np.int64) for keys in rows[1:])
    use = np.full(len(formed), _PLACE[Use.CHANNEL_BIAS])
    use[formed.searchsorted(fitted)] = _USED
    use[formed.searchsorted(excluded)] = _PLACE[Use.EXCLUDED]
    own = np.argsort(use) if antenna == rows.reference else (formed >> 40 == antenna).nonzero()[0]
    ids = formed[own] >> 16 & 0xFFFF00 | formed[own] & 0xFF
    by_id = dict(zip(ids.tolist(), use[own].tolist(), strict=True))
    otherwise = itertools.repeat(_PLACE[Use.ONE_ANTENNA])
    return np.array([*map(by_id.get, signal_id.tolist(), otherwise)], dtype=np.int64)
