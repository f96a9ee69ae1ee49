"""Put a real recording of two resting antennas on any rig, in any motion, and add faults to it.

The range from each antenna's real place is taken out of its pseudoranges, phases and Dopplers, and
the range from its place on the moving rig is put in, both at that receiver's own sampling instant.
Noise, multipath, clocks and integers stay the recording's. So do the effects that real motion would
change: there is no phase wind-up, no tracking stress, and no antenna ever faces away from the sky.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cwls_attitude.gnss.arcs import Arcs
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import NoPosition, locate
from cwls_attitude.gnss.ranging import range_rate_m_s, trace
from cwls_attitude.gnss.signals import KEPLERIAN_SYSTEMS, satellite_name, wavelength_m
from cwls_attitude.sim.motion import Platform, Trajectory, checked_rig
from cwls_attitude.sim.simulator import SimulatedEpoch


class _Bare(NamedTuple):
    """A receiver's observations with the ranges taken out, and its clock bias."""

    observations: Observations
    clock_bias_s: float


def move_pair(
    epochs: Iterable[Epoch],
    orbits: Orbits,
    baseline_enu_m: ArrayLike,
    positions_body_m: ArrayLike,
    motion: Trajectory,
    systems: str = KEPLERIAN_SYSTEMS,
) -> Iterator[SimulatedEpoch]:
    """Yield what the rig would have measured. The recording is held in memory.

    `baseline_enu_m` is the true vector from the recording's antenna a to its b. The rig's first two
    antennas get the data of a and b. Each further one gets the data of a, plus b minus a from
    another part of the recording (half of it away for three antennas, wrapping round its end). Its
    single differences to a thus have real noise, multipath and clock offset, but are independent of
    b's, where a real third antenna's would be half correlated. It has the signals common to both
    parts. Signals of other `systems` or without an orbit, and epochs without both positions, are
    dropped.
    """
    rig = checked_rig(positions_body_m)
    letters = list(systems.encode())
    epochs = (
        tuple(
            None if each is None else each.select(np.isin(each.system, letters)) for each in epoch
        )
        for epoch in epochs
    )
    site_ecef_m, bare = _strip_all(epochs, orbits, np.asarray(baseline_enu_m, dtype=float))
    platform, start = Platform(site_ecef_m, motion), bare[0][0].observations.time
    for index, (a, b) in enumerate(bare):
        shifts = (len(bare) * extra // (len(rig) - 1) for extra in range(1, len(rig) - 1))
        receivers = [a, b, *(_borrow(a, *bare[(index + shift) % len(bare)]) for shift in shifts)]
        time = a.observations.time
        arcs, moved = orbits.arcs(time), []
        for receiver, position_body_m in zip(receivers, rig, strict=False):
            elapsed_s = receiver.observations.time - start - receiver.clock_bias_s
            antenna = platform.antenna(position_body_m, elapsed_s)
            moved.append(_add_ranges(receiver, arcs, *antenna, sign=1.0))
        _, _, enu_from_body = platform.at(time - start - a.clock_bias_s)
        yield SimulatedEpoch(time, tuple(moved), enu_from_body)


def inject_faults(
    observations: Observations,
    satellites: Iterable[str],
    code_m: float = 0.0,
    phase_cycles: float = 0.0,
) -> Observations:
    """Return a copy with these errors on all signals of the satellites, named like `G05`."""
    names = set(satellites)
    labels = zip(observations.system.tolist(), observations.prn.tolist(), strict=True)
    hit = np.array([satellite_name(*label) in names for label in labels], dtype=bool)
    return replace(
        observations,
        pseudorange_m=observations.pseudorange_m + hit * code_m,
        phase_cycles=observations.phase_cycles + hit * phase_cycles,
    )


def _strip_all(
    epochs: Iterable[Epoch], orbits: Orbits, baseline_enu_m: Floats
) -> tuple[Floats, list[tuple[_Bare, _Bare]]]:
    """Return the place of antenna a, and the epochs without their ranges."""
    bare: list[tuple[_Bare, _Bare]] = []
    cause, sky = "no epoch has both antennas", None
    for a, b, *_ in epochs:
        if a is None or b is None:
            continue
        try:
            sky = locate(a, orbits, sky)
            clock_b_s = locate(b, orbits, sky).clock_bias_s
        except NoPosition as error:
            cause = str(error)
            continue
        if not bare:
            site_a_m = sky.position_ecef_m
            site_b_m = site_a_m + baseline_enu_m @ sky.enu_from_ecef
        arcs = orbits.arcs(a.time)
        bare_a = _strip(a, sky.clock_bias_s, arcs, site_a_m)
        bare.append((bare_a, _strip(b, clock_b_s, arcs, site_b_m)))
    if not bare:
        raise InputError(f"the recording cannot be moved: {cause}")
    return site_a_m, bare


def _strip(observations: Observations, clock_bias_s: float, arcs: Arcs, site_m: Floats) -> _Bare:
    whole = _Bare(observations, clock_bias_s)
    return _Bare(_add_ranges(whole, arcs, site_m, np.zeros(3), sign=-1.0), clock_bias_s)


def _add_ranges(
    receiver: _Bare, arcs: Arcs, position_ecef_m: Floats, velocity_ecef_m_s: Floats, sign: float
) -> Observations:
    given = receiver.observations
    has_orbit = arcs.rows(given.satellite_id) < len(arcs.satellite_id)
    kept = given.select(has_orbit & np.isfinite(wavelength_m(given.system, given.band)))
    rows = arcs.rows(kept.satellite_id)
    states = arcs.at(kept.time, -receiver.clock_bias_s)[rows]
    paths = trace(states, position_ecef_m)
    rate_m_s = range_rate_m_s(states, position_ecef_m, paths)
    rate_m_s -= paths.line_of_sight_ecef @ velocity_ecef_m_s
    cycles_per_m = sign / wavelength_m(kept.system, kept.band, arcs.channel[rows])
    return replace(
        kept,
        pseudorange_m=kept.pseudorange_m + sign * paths.range_m,
        phase_cycles=kept.phase_cycles + cycles_per_m * paths.range_m,
        doppler_hz=kept.doppler_hz - cycles_per_m * rate_m_s,
    )


def _borrow(a_now: _Bare, a_then: _Bare, b_then: _Bare) -> _Bare:
    """Return a further receiver: a now, plus b minus a at another time."""
    now, then, other = _matched(a_now.observations, a_then.observations, b_then.observations)
    observations = replace(
        other,
        time=now.time + (other.time - then.time),
        pseudorange_m=now.pseudorange_m + (other.pseudorange_m - then.pseudorange_m),
        phase_cycles=now.phase_cycles + (other.phase_cycles - then.phase_cycles),
        doppler_hz=now.doppler_hz + (other.doppler_hz - then.doppler_hz),
        flags=now.flags | then.flags | other.flags,
    )
    return _Bare(observations, a_now.clock_bias_s + b_then.clock_bias_s - a_then.clock_bias_s)


def _matched(a_now: Observations, a_then: Observations, b: Observations) -> list[Observations]:
    """Line up b's signals with a's, by tracking code where they share it and else by carrier."""
    now, then = _places(a_now), _places(a_then)
    common = [key for key in now if key in then]
    by_carrier = {key[:2]: key for key in reversed(common)}
    rows = []
    for key, place in _places(b).items():
        own = key if key in now and key in then else by_carrier.get(key[:2])
        if own:
            rows.append((now[own], then[own], place))
    columns = np.array(rows, dtype=np.int64).reshape(-1, 3).T
    return [one.select(which) for one, which in zip((a_now, a_then, b), columns, strict=True)]


def _places(observations: Observations) -> dict[tuple[int, ...], int]:
    labels = np.array([observations.satellite_id, observations.band, observations.attribute])
    return {tuple(key): place for place, key in enumerate(labels.T.tolist())}
