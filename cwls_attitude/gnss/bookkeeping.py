"""Follows each signal of an epoch to its use, for the account."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.account import Account, Use
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import Sky
from cwls_attitude.gnss.selection import Selection
from cwls_attitude.gnss.time import GpsTime

_POOR = Use.INCOMPLETE, Use.HALF_CYCLE, Use.WEAK  # As signals near the horizon are expected to be.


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
        low = sky.satellite_id[sky.line_of_sight_enu[:, 2] < self._least_sine] if sky else None
        facts = (
            *(arcs, *selections.items()),
            sky and low is not None and (low.tobytes(), sky.rejected_id),
            rows,
        )
        if facts == self._facts:
            return self._account
        by_satellite = dict.fromkeys(low.tolist() if low is not None else (), Use.LOW)
        by_satellite |= dict.fromkeys(sky.rejected_id if sky else (), Use.EXCLUDED)
        by_row = _by_row(rows) if rows else {}
        otherwise = Use.NO_EPOCH if sky is None else Use.ONE_ANTENNA if rows else Use.USED
        with_orbit = set(arcs.satellite_id.tolist())

        def followed(antenna: int, signal_id: int, use: Use) -> Use:
            satellite = signal_id >> 8 & 0xFF00 | signal_id & 0xFF
            if use is not Use.USED:
                return Use.LOW if use in _POOR and by_satellite.get(satellite) is Use.LOW else use
            if satellite not in with_orbit:
                return Use.UNHEALTHY if self._orbits.is_unhealthy(satellite, time) else Use.NO_ORBIT
            return by_satellite.get(satellite) or by_row.get((antenna, signal_id), otherwise)

        counts = Counter(
            (antenna, chr(signal_id >> 16), followed(antenna, signal_id, use))
            for antenna, selection in selections.items()
            for signal_id, use in zip(selection.signal_id.tolist(), selection.use, strict=True)
        )
        self._facts, self._account = facts, Account(counts, 1)
        return self._account


def _by_row(rows: Rows) -> dict[tuple[int, int], Use]:
    """Return the use of each antenna's signals. The reference's have their best on any baseline."""
    by_key = {
        key: use
        for keys, use in zip(rows[1:], (Use.CHANNEL_BIAS, Use.USED, Use.EXCLUDED), strict=True)
        for key in np.frombuffer(keys, np.int64).tolist()
    }
    uses: dict[tuple[int, int], Use] = {}
    for key, use in by_key.items():
        signal_id = key >> 16 & 0xFFFF00 | key & 0xFF
        uses[key >> 40, signal_id] = use
        if uses.get((rows.reference, signal_id)) is not Use.USED:
            uses[rows.reference, signal_id] = use
    return uses
