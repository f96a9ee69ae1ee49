"""Follows each signal of an epoch to its use, for the account."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.account import USES, Account, Use
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import Sky
from cwls_attitude.gnss.selection import Selection
from cwls_attitude.gnss.time import GpsTime

_PLACE = {use: place for place, use in enumerate(USES)}
_USED, _LOW, _EXCLUDED = _PLACE[Use.USED], _PLACE[Use.LOW], _PLACE[Use.EXCLUDED]
# Flaws that are expected near the horizon. There they count as masked by elevation.
_POOR = {_PLACE[use] for use in (Use.INCOMPLETE, Use.HALF_CYCLE, Use.WEAK)}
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
        by_satellite = dict.fromkeys(arcs.satellite_id.tolist(), _USED)
        by_satellite |= dict.fromkeys(low.tolist(), _LOW)
        by_satellite |= dict.fromkeys(sky.rejected_id if sky else (), _EXCLUDED)
        otherwise = _PLACE[Use.ONE_ANTENNA if rows else Use.USED if sky else Use.NO_EPOCH]
        counts: dict[tuple[int, str, Use], int] = {}
        for antenna, selection in selections.items():
            in_rows, kinds = _in_rows(antenna, rows) if rows else {}, []
            signals = zip(selection.signal_id.tolist(), selection.use.tolist(), strict=True)
            for signal, use in signals:
                satellite = signal >> 8 & 0xFF00 | signal & 0xFF
                if use == _USED:
                    use = by_satellite.get(satellite) or self._without_orbit(satellite, time)
                    use = in_rows.get(signal, otherwise) if use == _USED else use
                elif use in _POOR and by_satellite.get(satellite) == _LOW:
                    use = _LOW
                kinds.append(signal >> 16 << 8 | use)
            for kind, count in Counter(kinds).items():
                counts[antenna, chr(kind >> 8), USES[kind & 0xFF]] = count
        self._facts, self._account = facts, Account(counts, 1)
        return self._account

    def _without_orbit(self, satellite_id: int, time: GpsTime) -> int:
        is_unhealthy = self._orbits.is_unhealthy(satellite_id, time)
        return _PLACE[Use.UNHEALTHY if is_unhealthy else Use.NO_ORBIT]


def _in_rows(antenna: int, rows: Rows) -> dict[int, int]:
    """Return the use of an antenna's signals. The reference's have their best on any baseline."""
    formed, fitted, excluded = (np.frombuffer(keys, np.int64).tolist() for keys in rows[1:])
    by_key = dict.fromkeys(formed, _PLACE[Use.CHANNEL_BIAS])
    by_key |= dict.fromkeys(fitted, _USED) | dict.fromkeys(excluded, _EXCLUDED)
    return {
        key >> 16 & 0xFFFF00 | key & 0xFF: by_key[key]
        for key in sorted(by_key, key=by_key.__getitem__)
        if antenna in (rows.reference, key >> 40)
    }
