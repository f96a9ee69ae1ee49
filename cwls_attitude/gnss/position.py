"""Where a receiver is, from its own pseudoranges, and how the sky looks from there."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arcs import CLOCK_DRIFT, Arcs
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.earth import enu_from_ecef_at, geodetic_from_ecef
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.ranging import range_rate_m_s, trace
from cwls_attitude.gnss.signals import SPEED_OF_LIGHT_M_S, USED_SYSTEMS
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.gnss.trilateration import Fit, Guess, Ranges, blind_guess, fit, vote
from cwls_attitude.solver.arrays import inverse

_MAX_PSEUDORANGE_M = 1e9
_MAX_DILUTION = 2000.0  # Metres of code error then move the position by kilometres.
_THIN_SATELLITES = 6  # So few can hide a faulty range in a wrong position.
_MAX_JUMP_M, _MAX_SPEED_M_S = 5000.0, 400.0
_MAX_AGE_S = 10.0  # At that speed, the lines of sight have then turned by under a milliradian.
# No residual shows this part of the ionosphere's delay, for which there is no model here.
_IONOSPHERE_ENU_M2 = np.diag(np.square([2.0, 3.0, 12.0]))


class PositionSource(str, enum.Enum):
    """Who worked a position out. All but the first are the receiver's own."""

    SINGLE_POINT = "single_point"
    RECEIVER = "receiver"
    SBAS = "sbas"
    DIFFERENTIAL = "differential"  # With a base station's corrections, RTK float included.
    RTK = "rtk"  # The same, to a few centimetres.


class Position(NamedTuple):
    """A point on WGS 84, and its velocity if known. Vectors are in east, north, up at the point.

    `is_approximate` if the covariance comes from less than a measured sigma for each axis.
    `carried_s` is for how long the velocity has carried it on since it was measured.
    """

    ecef_m: Floats
    covariance_m2: Floats
    source: PositionSource
    is_approximate: bool = True
    velocity_m_s: Floats | None = None
    velocity_covariance_m2_s2: Floats | None = None
    carried_s: float = 0.0

    @property
    def geodetic(self) -> tuple[float, float, float]:
        """Latitude and longitude in degrees, and the height above the ellipsoid in metres."""
        latitude_rad, longitude_rad, height_m = geodetic_from_ecef(self.ecef_m)
        return math.degrees(latitude_rad), math.degrees(longitude_rad), height_m


class NoPosition(Exception):
    """An epoch gives no position. The text is the cause; `lacks_orbits` if orbits would help."""

    def __init__(self, cause: str, lacks_orbits: bool = False) -> None:
        super().__init__(cause)
        self.lacks_orbits = lacks_orbits


@dataclass(frozen=True, eq=False)
class Sky:
    """A receiver's place, and the observed satellites that have a usable orbit, in rising order.

    `time` is the receiver's tag; it sampled at `time - clock_bias_s`. `line_of_sight_enu` (N, 3)
    holds unit vectors from the receiver to where each satellite was when it sent the signal.
    `range_rate_m_s` is for a receiver at rest on the Earth, whose pseudorange changes at that rate
    minus `clock_drift_m_s`, the satellite clock's. `channel` is as in `Arcs`. `rejected_id` lists
    the satellites left out because their pseudorange contradicts their orbit by more than 150 m.
    `fit` is None if the place is an earlier epoch's.
    """

    time: GpsTime
    position_ecef_m: Floats
    enu_from_ecef: Floats
    clock_bias_s: float
    satellite_id: Ints
    line_of_sight_enu: Floats
    range_m: Floats
    range_rate_m_s: Floats
    clock_drift_m_s: Floats
    channel: Floats
    rejected_id: tuple[int, ...] = ()
    fit: Fit | None = None

    def single_point(self) -> Position | None:
        """Return the place with its covariance, if it is this epoch's own."""
        if self.fit is None:
            return None
        cofactor = self.enu_from_ecef.dot(self.fit.cofactor[:3, :3]).dot(self.enu_from_ecef.T)
        covariance_m2 = cofactor * self.fit.variance_m2() + _IONOSPHERE_ENU_M2
        return Position(self.position_ecef_m, covariance_m2, PositionSource.SINGLE_POINT)

    def horizontal_dilution(self) -> float:
        """Return the HDOP of these satellites with one clock; infinite if they fix no place."""
        design = self.line_of_sight_enu - self.line_of_sight_enu.mean(axis=0)
        try:
            return math.sqrt(abs(inverse(design.T.dot(design))[:2, :2].trace()))
        except np.linalg.LinAlgError:
            return math.inf


def locate(observations: Observations, orbits: Orbits, previous: Sky | None = None) -> Sky:
    """Find the receiver to some tens of metres, or raise NoPosition.

    Each satellite's first pseudorange is used; a satellite that has none cannot be checked, and
    stays in the sky. `previous` is where the search starts, and may be of any place and time;
    but six satellites or fewer are not believed if they put the receiver out of reach of it.
    """
    arcs = orbits.arcs(observations.time)
    rows = arcs.rows(observations.satellite_id)
    ranges = _first_pseudoranges(observations, arcs, rows)
    if len(ranges.rows) < 4:
        raise _too_few(observations, orbits, len(ranges.rows))
    solution = _solve(ranges, previous)
    if previous and np.count_nonzero(solution.agrees) <= _THIN_SATELLITES:
        _check_jump(solution, observations.time, previous)
    rejected = ranges.rows[~solution.agrees].tolist()
    shown = sorted(set(rows.tolist()) - {*rejected, len(arcs.satellite_id)})
    clock_bias_s = solution.clock_m / SPEED_OF_LIGHT_M_S
    position_m = solution.position_ecef_m
    return _sky(observations.time, arcs, shown, rejected, position_m, clock_bias_s, solution)


def seen_from(previous: Sky, observations: Observations, orbits: Orbits) -> Sky | None:
    """Return the sky from a place of some seconds ago; None if it is older, or has no orbits."""
    arcs = orbits.arcs(time := observations.time)
    shown = sorted(set(arcs.rows(observations.satellite_id).tolist()) - {len(arcs.satellite_id)})
    if not shown or abs(time - previous.time) > _MAX_AGE_S:
        return None
    return _sky(time, arcs, shown, [], previous.position_ecef_m, previous.clock_bias_s)


def _first_pseudoranges(observations: Observations, arcs: Arcs, rows: Ints) -> Ranges:
    size_m = np.abs(observations.pseudorange_m)
    backwards = ((size_m > 0.0) & (size_m < _MAX_PSEUDORANGE_M)).nonzero()[0][::-1]
    by_row_m = np.zeros(len(arcs.satellite_id) + 1)
    by_row_m[rows[backwards]] = observations.pseudorange_m[backwards]
    ranged = by_row_m[:-1].nonzero()[0]
    return Ranges(arcs, observations.time, ranged, by_row_m[ranged])


def _solve(ranges: Ranges, previous: Sky | None) -> Fit:
    solution = fit(ranges, _warm_guess(ranges, previous)) if previous else None
    if solution is None or np.count_nonzero(solution.agrees) < min(5, len(ranges.rows) - 1):
        solution = fit(ranges, blind_guess(ranges))
    if solution is None and (guess := vote(ranges)):
        solution = fit(ranges, guess)
    if (solution := solution or _without_one_system(ranges)) is None:
        raise NoPosition(
            f"the pseudoranges of {len(ranges.rows)} satellites do not agree on a position: "
            "the time tags, the pseudoranges or the ephemerides are wrong"
        )
    if solution.dilution > _MAX_DILUTION:
        raise NoPosition(f"the geometry of {len(ranges.rows)} satellites gives no position")
    return solution


def _without_one_system(ranges: Ranges) -> Fit | None:
    """A system that is a second late is off by its range rates, so a vote keeps a part of it."""
    guess, fits = blind_guess(ranges), []
    for system in sorted(set(ranges.system.tolist())):
        used = ranges.system != system
        is_thin = np.count_nonzero(used) <= _THIN_SATELLITES
        if not is_thin and (found := fit(ranges, guess._replace(used=used))):
            fits.append(found._replace(agrees=used))
    return max(fits, key=lambda each: np.count_nonzero(each.agrees), default=None)


def _check_jump(solution: Fit, time: GpsTime, previous: Sky) -> None:
    jump_m = math.dist(solution.position_ecef_m.tolist(), previous.position_ecef_m.tolist())
    if jump_m > _MAX_JUMP_M + _MAX_SPEED_M_S * abs(time - previous.time):
        raise NoPosition(
            f"the position jumped by {jump_m / 1000:.0f} km, and too few satellites confirm it"
        )


def _warm_guess(ranges: Ranges, previous: Sky) -> Guess:
    used = np.ones(len(ranges.rows), dtype=bool)
    for satellite in previous.rejected_id:
        used &= ranges.arcs.satellite_id[ranges.rows] != satellite
    return Guess(previous.position_ecef_m, previous.clock_bias_s * SPEED_OF_LIGHT_M_S, used)


def _sky(
    time: GpsTime,
    arcs: Arcs,
    shown: list[int],
    rejected: list[int],
    position_m: Floats,
    clock_bias_s: float,
    solution: Fit | None = None,
) -> Sky:
    rows = np.array(shown)
    states = arcs.at(time, -clock_bias_s).take(rows, axis=0)
    paths = trace(states, position_m)
    enu_from_ecef = enu_from_ecef_at(*geodetic_from_ecef(position_m)[:2])
    return Sky(
        time=time,
        position_ecef_m=position_m,
        enu_from_ecef=enu_from_ecef,
        clock_bias_s=clock_bias_s,
        satellite_id=arcs.satellite_id[rows],
        line_of_sight_enu=paths.line_of_sight_ecef.dot(enu_from_ecef.T),
        range_m=paths.range_m,
        range_rate_m_s=range_rate_m_s(states, position_m, paths),
        clock_drift_m_s=states[:, CLOCK_DRIFT],
        channel=arcs.channel[rows],
        rejected_id=tuple(map(arcs.satellite_id.item, rejected)),
        fit=solution,
    )


def _too_few(observations: Observations, orbits: Orbits, usable: int) -> NoPosition:
    size_m = np.abs(observations.pseudorange_m)
    ranged = observations.satellite_id[(size_m > 0) & (size_m < _MAX_PSEUDORANGE_M)]
    seen = sum(chr(satellite >> 8) in USED_SYSTEMS for satellite in set(ranged.tolist()))
    if seen < 4:
        return NoPosition(f"a position needs pseudoranges of 4 satellites, got {seen}")
    span = orbits.span()
    if span is None:
        return NoPosition("no ephemeris has been received", lacks_orbits=True)
    return NoPosition(
        f"{usable} of {seen} satellites have a healthy ephemeris for {observations.time}, and a "
        f"position needs 4; the ephemerides run from {span[0]} to {span[1]}",
        lacks_orbits=True,
    )
