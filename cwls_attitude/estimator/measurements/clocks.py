"""The clock terms that single differences may have."""

from __future__ import annotations

import enum

from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.solver.geometry import Geometry, Labels


class ClockModel(enum.Enum):
    """Which rows of a baseline share a clock term."""

    BY_GROUP = enum.auto()  # Those of one system, band and pair of tracking codes.
    BY_FREQUENCY = enum.auto()  # Those of one frequency, whatever their system.
    BY_BASELINE = enum.auto()  # All, as their changes between two epochs do.
    NONE = enum.auto()  # The receivers have one clock, and their line biases are known.


def geometry_of(rows: SingleDifferences, clocks: ClockModel = ClockModel.BY_GROUP) -> Geometry:
    """Return the solver's view of the rows."""
    clock = rows.antenna if clocks is ClockModel.BY_BASELINE else rows.group
    clock = rows.frequency if clocks is ClockModel.BY_FREQUENCY else clock
    labels = Labels(rows.antenna, rows.satellite_id, clock, clocks is not ClockModel.NONE)
    return Geometry(rows.sight_enu, labels)
