"""The likeliest fit in the terms of a solution: double differences, and the signals left out."""

from __future__ import annotations

import numpy as np

from cwls_attitude.estimator.ambiguities.posterior import Posterior
from cwls_attitude.estimator.solution import Ambiguities, Exclusion
from cwls_attitude.gnss.differences import unpack_keys


def ambiguities_of(posterior: Posterior, reference: int) -> Ambiguities:
    """Return the integers of the sound rows. Each group's pivot is its highest sound satellite."""
    phases, fit = posterior.phases, posterior.fit
    rows, used = phases.geometry.rows, fit.sound >= 0.5
    cycles = phases.cycles - phases.geometry.design.dot(fit.points_m) / rows.wavelength_m
    pivot_prn = np.zeros(len(rows), dtype=np.uint8)
    if phases.geometry.clocks.size:
        member = rows.group == np.arange(rows.group[-1] + 1)[:, None]
        heights = member * (2 * used + rows.sight_enu[:, 2] + 1)
        pivots = heights.argmax(axis=1)[rows.group]
        used &= pivots != np.arange(len(rows))
        cycles, pivot_prn = cycles - cycles[pivots], (rows.key[pivots] & 0xFF).astype(np.uint8)
    antenna, system, prn, band, attribute = np.array(unpack_keys(rows.key[used]), dtype=np.uint8)
    integer = np.rint(cycles[used])
    return Ambiguities(
        reference,
        antenna,
        system,
        prn,
        pivot_prn[used],
        band,
        attribute,
        integer.astype(np.int64),
        cycles[used] - integer,
    )


def satellite_count(ambiguities: Ambiguities) -> int:
    """Return how many satellites the differences come from."""
    systems = ambiguities.system.tolist()
    prns = ambiguities.prn.tolist() + ambiguities.pivot_prn.tolist()
    return len({each for each in zip(systems * 2, prns, strict=True) if each[1]})


def exclusions_of(posterior: Posterior) -> tuple[Exclusion, ...]:
    """Return the rows that are likelier outliers than not."""
    left_out = (posterior.fit.sound < 0.5).nonzero()[0].tolist()
    keys, code_sound = posterior.phases.geometry.rows.key, posterior.phases.code.sound
    exclusions = []
    for row in left_out:
        antenna, system, prn, band, attribute = map(int, unpack_keys(keys[row]))
        cause = "code" if code_sound[row] < 0.5 else "phase"
        exclusions.append(Exclusion(antenna, system, prn, band, attribute, cause))
    return tuple(exclusions)
