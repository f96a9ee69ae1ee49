"""The likeliest fit in the terms of a solution: double differences, and the signals left out."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from cwls_attitude.estimator.measurements.clocks import ClockModel
from cwls_attitude.estimator.solution import Ambiguities, Exclusion
from cwls_attitude.estimator.tracking.posterior import Posterior
from cwls_attitude.gnss.arrays import Bools, Bytes
from cwls_attitude.gnss.differences import band_key, group_key, satellite_ids, unpack_keys
from cwls_attitude.solver.geometry import Partition

_MERITS = np.array([1.0, 3.0])  # Added to the sine of elevation, any inlier beats any outlier.


def ambiguities_of(posterior: Posterior, reference: int) -> tuple[Ambiguities, int]:
    """Return the integers of the inliers, and how many satellites they come from.

    The pivot of each system, band and clock term is its highest inlier.
    """
    phases, fit, geometry = posterior.phases, posterior.fit, posterior.phases.geometry
    rows, inlier = phases.rows, fit.inlier >= 0.5
    cycles = phases.cycles - geometry.design.dot(fit.points_m) / rows.wavelength_m
    pivots = None
    if geometry.clocks.size:
        sets = _pivot_sets(rows.key.tobytes(), phases.clocks)
        merit = rows.sight_enu[:, 2] + _MERITS.take(inlier)
        pivots = (sets.member.T * merit).argmax(axis=1)[sets.number]
        cycles = cycles - cycles[pivots]
    used, labels, count = _entries(
        rows.key.tobytes(), inlier.tobytes(), b"" if pivots is None else pivots.tobytes()
    )
    cycles = cycles[used]
    integer = np.rint(cycles)
    antenna, system, prn, pivot_prn, band, attribute = [each.copy() for each in labels]
    columns = antenna, system, prn, pivot_prn, band, attribute
    return Ambiguities(reference, *columns, integer.astype(np.int64), cycles - integer), count


@lru_cache(maxsize=16)  # The signals in use stay the same for many epochs.
def _pivot_sets(key_bytes: bytes, clocks: ClockModel) -> Partition:
    keys = np.frombuffer(key_bytes, np.int64)
    return Partition.of(band_key(keys) if clocks is ClockModel.BY_FREQUENCY else group_key(keys))


@lru_cache(maxsize=16)
def _entries(key_bytes: bytes, inlier: bytes, pivot_bytes: bytes) -> tuple[Bools, list[Bytes], int]:
    """Return which rows have an entry, their labels and pivots, and the count of satellites."""
    keys, used = np.frombuffer(key_bytes, np.int64), np.frombuffer(inlier, bool)
    pivot_keys = np.zeros_like(keys)
    if pivot_bytes:
        pivot_keys = keys[np.frombuffer(pivot_bytes, np.intp)]
        used = used & (pivot_keys != keys)
    keys, pivot_keys = keys[used], pivot_keys[used]
    satellites = {*satellite_ids(keys).tolist(), *satellite_ids(pivot_keys).tolist()} - {0}
    antenna, system, prn, band, attribute = unpack_keys(keys)
    labels = np.array([antenna, system, prn, unpack_keys(pivot_keys)[2], band, attribute], np.uint8)
    return used, list(labels), len(satellites)


def exclusions_of(posterior: Posterior) -> tuple[Exclusion, ...]:
    """Return the rows that are likelier outliers than not."""
    left_out = (posterior.fit.inlier < 0.5).nonzero()[0].tolist()
    keys, code_inlier = posterior.phases.rows.key, posterior.phases.code_inlier
    exclusions = []
    for row in left_out:
        antenna, system, prn, band, attribute = map(int, unpack_keys(keys[row]))
        cause = "code" if code_inlier[row] < 0.5 else "phase"
        exclusions.append(Exclusion(antenna, system, prn, band, attribute, cause))
    return tuple(exclusions)
