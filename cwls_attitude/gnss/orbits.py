"""The store of broadcast orbits: which ephemerides to believe, keep and use."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arcs import ARC_S, Arcs
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.broadcast import pack, propagate
from cwls_attitude.gnss.ephemeris import Ephemeris, GlonassEphemeris
from cwls_attitude.gnss.glonass import CHANNELS
from cwls_attitude.gnss.kepler import ELEMENT_COUNT, SatelliteStates
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS
from cwls_attitude.gnss.time import DAY_S, WEEK_S, GpsTime


class _Rules(NamedTuple):
    max_age_s: float  # Either side of the time of ephemeris.
    capacity: int  # Ephemerides kept for one satellite: two weeks' worth.
    harmless_health: int = 0


_RULES = {
    GPS: _Rules(3 * 3600, 14 * 14),
    GALILEO: _Rules(4 * 3600, 14 * 144),
    BEIDOU: _Rules(6 * 3600, 14 * 24),
    # A QZSS satellite sends either L1 C/A or L1 C/B, and marks the other as unhealthy.
    QZSS: _Rules(2 * 3600, 14 * 24, harmless_health=0b010001),
    GLONASS: _Rules(3600, 14 * 48),  # Made for 15 minutes, and still within 100 m after 60.
}
_MAX_PRN = 63
_MAX_PULL_M_S2 = 1e-4  # Of sun and moon on a GLONASS satellite: several times what is broadcast.

# The largest believable size of each element: what its broadcast field can hold, with some room.
_LIMITS = {
    "clock_bias_s": 0.07, "clock_drift_s_s": 1e-7, "clock_drift_rate_s_s2": 1e-12,
    "group_delay_s": 1e-6, "mean_anomaly_rad": 7.0, "mean_motion_difference_rad_s": 1e-7,
    "perigee_argument_rad": 7.0, "inclination_rad": 3.2, "inclination_rate_rad_s": 1e-7,
    "node_longitude_rad": 7.0, "node_rate_rad_s": 1e-5, "cuc_rad": 1e-3, "cus_rad": 1e-3,
    "crc_m": 1e4, "crs_m": 1e4, "cic_rad": 1e-3, "cis_rad": 1e-3,
}  # fmt: skip
_NO_ELEMENTS = np.full(ELEMENT_COUNT, np.nan).tobytes()


class _Entry(NamedTuple):
    toe_s: float
    healthy: bool
    elements: bytes


class Orbits:
    """Broadcast orbits and clocks of GPS, Galileo, BeiDou, QZSS and GLONASS, added in any order.

    At any time, a satellite's ephemeris is the one nearest in time. If that one is too old or says
    "unhealthy", the satellite has no orbit. About two weeks' worth are kept; beyond that, those
    farthest from the time last asked for make room.
    """

    def __init__(self, ephemerides: Iterable[Ephemeris] = ()) -> None:
        self._entries: dict[int, list[_Entry]] = {}
        self._asked_s: float | None = None
        self._arcs: Arcs | None = None
        for ephemeris in ephemerides:
            self.add(ephemeris)

    def __len__(self) -> int:
        """The number of ephemerides held."""
        return sum(map(len, self._entries.values()))

    def add(self, ephemeris: Ephemeris) -> bool:
        """Keep an ephemeris, in place of any with the same satellite and time of ephemeris.

        Returns False, and changes nothing, for a repeat, an unused system or impossible elements.
        """
        if not is_plausible(ephemeris):
            return False
        rules = _RULES[ephemeris.system]
        healthy = not ephemeris.health & ~rules.harmless_health
        entry = _Entry(_seconds(ephemeris.toe), healthy, pack(ephemeris).tobytes())
        entries = self._entries.setdefault(ephemeris.satellite_id, [])
        place = bisect.bisect_left(entries, (entry.toe_s,))
        if place < len(entries) and entries[place].toe_s == entry.toe_s:
            if entries[place] == entry:
                return False
            del entries[place]
        entries.insert(place, entry)
        if len(entries) > rules.capacity:
            now_s = entry.toe_s if self._asked_s is None else self._asked_s
            del entries[0 if now_s - entries[0].toe_s >= entries[-1].toe_s - now_s else -1]
        self._arcs = None
        return True

    def states(
        self, satellite_ids: Ints | Iterable[int], time: GpsTime, offset_s: Floats | float = 0.0
    ) -> SatelliteStates:
        """Return the satellites' states at `time + offset_s`, with NaN where there is no orbit.

        `offset_s` is one number or one for each satellite. Ephemerides are chosen at `time`.
        """
        self._asked_s = _seconds(time)
        rows = [self._best(int(satellite), self._asked_s) for satellite in satellite_ids]
        return propagate(_stack(row or _NO_ELEMENTS for row in rows), time, offset_s)

    def arcs(self, time: GpsTime) -> Arcs:
        """Return every usable orbit around a time, in a form that is quick to evaluate."""
        if self._arcs is None or not 0 <= time - self._arcs.start < ARC_S:
            start = GpsTime(time.week, time.tow_s // ARC_S * ARC_S)
            middle_s = self._asked_s = _seconds(start) + ARC_S / 2
            best = ((key, self._best(key, middle_s)) for key in sorted(self._entries))
            usable = {key: row for key, row in best if row}
            self._arcs = Arcs(np.array(list(usable), np.int64), _stack(usable.values()), start)
        return self._arcs

    def span(self) -> tuple[GpsTime, GpsTime] | None:
        """Return the earliest and the latest time of ephemeris held, or None if there is none."""
        ends_s = [entries[end].toe_s for entries in self._entries.values() for end in (0, -1)]
        return (GpsTime(0, min(ends_s)), GpsTime(0, max(ends_s))) if ends_s else None

    def is_unhealthy(self, satellite_id: int, time: GpsTime) -> bool:
        """Tell whether a satellite has an ephemeris for this time, which says not to use it."""
        entry = self._nearest(satellite_id, _seconds(time))
        return entry is not None and not entry.healthy

    def _best(self, satellite_id: int, time_s: float) -> bytes | None:
        entry = self._nearest(satellite_id, time_s)
        return entry.elements if entry and entry.healthy else None

    def _nearest(self, satellite_id: int, time_s: float) -> _Entry | None:
        entries = self._entries.get(satellite_id)
        if not entries:
            return None
        place = bisect.bisect_left(entries, (time_s,))
        before, after = entries[max(place - 1, 0)], entries[min(place, len(entries) - 1)]
        best = before if time_s - before.toe_s < after.toe_s - time_s else after
        is_fresh = abs(time_s - best.toe_s) <= _RULES[satellite_id >> 8].max_age_s
        return best if is_fresh else None


def is_plausible(ephemeris: Ephemeris) -> bool:
    """Tell whether the elements are finite and could be those of a satellite that we use."""
    return (
        ephemeris.system in _RULES
        and (ephemeris.system != GLONASS or _is_plausible_state(ephemeris))
        and 1 <= ephemeris.prn <= _MAX_PRN
        and math.sqrt(20e6) < ephemeris.sqrt_semi_major_axis_sqrt_m < math.sqrt(45e6)
        and 0 <= ephemeris.eccentricity < 0.3
        and 0 <= ephemeris.toe.week < 10_000
        and abs(ephemeris.toe - ephemeris.toc) <= DAY_S
        and all(abs(getattr(ephemeris, name)) <= limit for name, limit in _LIMITS.items())
    )


def _is_plausible_state(ephemeris: Ephemeris) -> bool:
    return (
        isinstance(ephemeris, GlonassEphemeris)
        and ephemeris.channel in CHANNELS
        and all(abs(each) < _MAX_PULL_M_S2 for each in ephemeris.acceleration_ecef_m_s2)
    )


def _seconds(time: GpsTime) -> float:
    return time.week * WEEK_S + time.tow_s


def _stack(rows: Iterable[bytes]) -> Floats:
    return np.frombuffer(b"".join(rows)).reshape(-1, ELEMENT_COUNT)
