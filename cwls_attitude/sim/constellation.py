"""Nominal GPS, Galileo, BeiDou and QZSS constellations, as ephemerides for any time.

Each satellite keeps one undisturbed Kepler orbit for ever, so its ephemerides agree with each other
at any age. Sizes, inclinations and patterns are the systems' own; the slots are not the real ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.kepler import CONSTANTS, GEO_UNTILT, is_beidou_geostationary
from cwls_attitude.gnss.signals import BEIDOU, GALILEO, GPS, KEPLERIAN_SYSTEMS, QZSS
from cwls_attitude.gnss.time import BEIDOU_LAG_S, GpsTime

ISSUE_INTERVAL_S = 7200

_REFERENCE = GpsTime(2300, 0.0)


class _Slot(NamedTuple):
    """An orbit at `_REFERENCE`. The node is a longitude, and the phase is counted from it."""

    system: int
    prn: int
    axis_m: float | None  # None: one turn in a sidereal day.
    eccentricity: float
    inclination_deg: float
    node_deg: float
    phase_deg: float


def _walker(
    system: int, first_prn: int, count: int, planes: int, axis_m: float, inclination_deg: float
) -> Iterator[_Slot]:
    for index in range(count):
        place, plane = divmod(index, planes)
        node_deg = 360 * plane / planes + system
        phase_deg = 360 * (place * planes + plane) / count + 9 * math.sin(7.0 * index)
        eccentricity = 0.001 * (1 + index % 9) if system == GPS else 0.0005
        yield _Slot(
            system, first_prn + index, axis_m, eccentricity, inclination_deg, node_deg, phase_deg
        )


def _synchronous(
    system: int, eccentricity: float, inclination_deg: float, longitudes_deg: dict[int, float]
) -> Iterator[_Slot]:
    for index, (prn, longitude_deg) in enumerate(longitudes_deg.items()):
        phase_deg = 360 * index / len(longitudes_deg)
        node_deg = longitude_deg - phase_deg
        yield _Slot(system, prn, None, eccentricity, inclination_deg, node_deg, phase_deg)


_SLOTS = sorted(
    [
        *_walker(GPS, 1, 30, 6, 26_559_700.0, 55.0),
        *_walker(GALILEO, 1, 27, 3, 29_599_800.0, 56.0),
        *_walker(BEIDOU, 19, 24, 3, 27_906_100.0, 55.0),
        *_synchronous(BEIDOU, 0.0005, 1.0, {1: 140.0, 2: 80.0, 3: 110.5, 4: 160.0, 59: 58.75}),
        *_synchronous(BEIDOU, 0.003, 55.0, {6: 118, 7: 95, 8: 118, 9: 95, 10: 118, 13: 95}),
        *_synchronous(QZSS, 0.075, 41.0, {2: 139.0, 3: 139.0, 4: 139.0}),
        *_synchronous(QZSS, 0.0005, 0.1, {7: 127.0}),
    ],
    key=lambda slot: (slot.system, slot.prn),
)


def nominal_ephemerides(
    start: GpsTime, duration_s: float = 0.0, systems: str = KEPLERIAN_SYSTEMS
) -> list[Ephemeris]:
    """Return an issue for every two hours of a span, each sorted by satellite.

    The first issue is the last one due a minute before `start`; a span of 0 s gives it alone.
    """
    first = GpsTime(start.week, (start.tow_s - 60) // ISSUE_INTERVAL_S * ISSUE_INTERVAL_S)
    issues = int((start - first + duration_s) // ISSUE_INTERVAL_S) + 1 if duration_s else 1
    return [
        _ephemeris(slot, first, issue * ISSUE_INTERVAL_S)
        for issue in range(issues)
        for slot in _SLOTS
        if chr(slot.system) in systems
    ]


def _ephemeris(slot: _Slot, first: GpsTime, later_s: float) -> Ephemeris:
    gravity, rotation = CONSTANTS[slot.system]
    own_toe = first + later_s
    toe = own_toe + (BEIDOU_LAG_S if slot.system == BEIDOU else 0)
    axis_m = slot.axis_m or (gravity / rotation**2) ** (1 / 3)
    age_s = toe - _REFERENCE
    perigee = -math.pi / 2
    mean = math.radians(slot.phase_deg) - perigee + math.sqrt(gravity / axis_m**3) * age_s
    inclination = math.radians(slot.inclination_deg)
    node = math.radians(slot.node_deg) - rotation * age_s
    if is_beidou_geostationary(slot.system, slot.prn):
        inclination, node, perigee = _in_tilted_frame(inclination, node, perigee)
    drift = 4e-12 * math.cos(slot.system + 3.0 * slot.prn)
    return Ephemeris(
        system=slot.system, prn=slot.prn, health=0, toe=toe, toc=toe,
        issue=1 + int(own_toe.tow_s // ISSUE_INTERVAL_S) % 28,
        clock_bias_s=3e-4 * math.sin(slot.system + 2.0 * slot.prn) + drift * later_s,
        clock_drift_s_s=drift, clock_drift_rate_s_s2=0.0, group_delay_s=0.0,
        sqrt_semi_major_axis_sqrt_m=math.sqrt(axis_m), eccentricity=slot.eccentricity,
        mean_anomaly_rad=math.remainder(mean, math.tau), mean_motion_difference_rad_s=0.0,
        perigee_argument_rad=perigee, inclination_rad=inclination, inclination_rate_rad_s=0.0,
        node_longitude_rad=math.remainder(node + rotation * own_toe.tow_s, math.tau),
        node_rate_rad_s=0.0,
        cuc_rad=0.0, cus_rad=0.0, crc_m=0.0, crs_m=0.0, cic_rad=0.0, cis_rad=0.0,
    )  # fmt: skip


def _in_tilted_frame(inclination: float, node: float, perigee: float) -> tuple[float, float, float]:
    """Return the same orbit's three angles in the frame of BeiDou's geostationary elements."""
    sin, cos = math.sin(node), math.cos(node)
    to_node = GEO_UNTILT @ [cos, sin, 0.0]
    normal = GEO_UNTILT @ (np.array([sin, -cos, 0.0]) * math.sin(inclination))
    normal += GEO_UNTILT[:, 2] * math.cos(inclination)
    new_node = math.atan2(normal[0], -normal[1])
    to_new_node = np.array([math.cos(new_node), math.sin(new_node), 0.0])
    shift = math.atan2(np.cross(to_new_node, to_node) @ normal, to_new_node @ to_node)
    return math.acos(normal[2]), new_node, math.remainder(perigee + shift, math.tau)
