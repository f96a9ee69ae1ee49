"""Broadcast orbits of every system as rows of numbers, and their evaluation."""

from __future__ import annotations

import dataclasses

import numpy as np

from cwls_attitude.gnss import glonass, kepler
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.ephemeris import Ephemeris, GlonassEphemeris
from cwls_attitude.gnss.kepler import SatelliteStates
from cwls_attitude.gnss.time import GpsTime


def pack(ephemeris: Ephemeris) -> Floats:
    """Return the `kepler.ELEMENT_COUNT` numbers that `propagate` needs."""
    if isinstance(ephemeris, GlonassEphemeris):
        return glonass.pack(ephemeris)
    return kepler.pack(ephemeris)


def propagate(rows: Floats, time: GpsTime, offset_s: Floats | float = 0.0) -> SatelliteStates:
    """Evaluate rows made by `pack` at `time + offset_s`; the offset may differ from row to row."""
    own = rows[:, 1] == glonass.MARK
    states = kepler.propagate(np.where(own[:, None], np.nan, rows), time, offset_s)
    if own.any():
        integrated = glonass.propagate(rows[own], time, np.broadcast_to(offset_s, own.shape)[own])
        for field in dataclasses.fields(states):
            getattr(states, field.name)[own] = getattr(integrated, field.name)
    return states
