"""Whether the faults of a part of the sky are the mounting's or the site's.

A fault of the mounting keeps its place in the body frame at every heading, and one of the site
keeps its place in north and east. At one heading the two cannot be told apart.
"""

from __future__ import annotations

import enum
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.report.sectors import (
    BODY,
    ENU,
    MIN_SAMPLES,
    MIN_SHARE,
    BadSector,
    Sector,
    log_likelihood,
    stands_out,
    tally,
    worst_sector,
)
from cwls_attitude.report.sightings import Rows

_HEADING_DEG = 30  # Headings this close count as one.
_MIN_TURN_DEG = 90  # Between headings that tell the frames apart.
_MOST = 2 / 3  # Of the headings: so many show a fault that belongs to a frame.
_ABEAM_DEG = 15  # A sector whose middle is this close to abeam may be one wall of a street.
_MAX_SECTORS = 3


class Blame(str, enum.Enum):
    """Whose fault a sector is, as far as the recording can tell."""

    MOUNTING = "mounting"
    SITE = "site"
    UNDECIDED = "undecided"


class BlamedSector(NamedTuple):
    """A sector with its blame, and why that may be undecided.

    The headings may differ too little for `has_turned`. One that turns with the vehicle
    `may_be_street` all the same.
    """

    bad: BadSector
    blame: Blame
    has_turned: bool
    may_be_street: bool


def blamed_sectors(rows: Rows, is_faulty: Bools, has_travelled: bool) -> Iterator[BlamedSector]:
    """Yield the sectors that hold far more than their share of the faulty rows, the worst first."""
    has_turned = _spread_deg([each for each, _ in _headings(rows)]) >= _MIN_TURN_DEG
    for _ in range(_MAX_SECTORS):
        frames = (ENU, BODY) if has_turned else (ENU,)
        found = [each for frame in frames if (each := worst_sector(frame, rows, is_faulty))]
        if not found:
            return
        bad = max(found, key=lambda each: _fit(each.sector, rows, is_faulty))
        blame = _blame(bad.sector, rows, is_faulty)
        is_street = blame is Blame.MOUNTING and has_travelled
        is_street = is_street and _may_be_walls(bad.sector, rows, is_faulty)
        yield BlamedSector(bad, Blame.UNDECIDED if is_street else blame, has_turned, is_street)
        outside = ~bad.sector.holds(rows)
        rows, is_faulty = rows[outside], is_faulty[outside]


def _fit(sector: Sector, rows: Rows, is_faulty: Bools) -> float:
    """The frames compete on the rows that both have."""
    inside, has_both = sector.holds(rows), np.isfinite(rows["heading_deg"])
    return sum(log_likelihood(tally(is_faulty, each & has_both)) for each in (inside, ~inside))


def _blame(sector: Sector, rows: Rows, is_faulty: Bools) -> Blame:
    """A frame is to blame if its sector is faulty at most headings, and some lie far apart."""
    inside = sector.holds(rows)
    seen = [(each, then) for each, then in _headings(rows) if (then & inside).sum() >= MIN_SAMPLES]
    faulty_deg = [
        heading_deg
        for heading_deg, then in seen
        if stands_out(tally(is_faulty, then & inside), tally(is_faulty, then & ~inside))
    ]
    # After a turn by less than its width, a sector still covers some of its old place.
    needed_deg = min(max(_MIN_TURN_DEG, sector.width_deg), 180 - _HEADING_DEG)
    if _spread_deg(faulty_deg) < needed_deg or len(faulty_deg) < _MOST * len(seen):
        return Blame.UNDECIDED
    return Blame.SITE if sector.frame == ENU else Blame.MOUNTING


def _may_be_walls(sector: Sector, rows: Rows, is_faulty: Bools) -> bool:
    """The walls of a street stay abeam of a vehicle that follows it, as its own parts do."""
    off_abeam_deg = abs(sector.middle_deg % 180 - 90)
    faults, count = tally(is_faulty, sector.mirrored.holds(rows) & ~sector.holds(rows))
    has_twin = count >= MIN_SAMPLES and faults >= MIN_SHARE * count
    return bool(off_abeam_deg <= _ABEAM_DEG or (has_twin and off_abeam_deg < 45))


def _headings(rows: Rows) -> Iterator[tuple[float, Bools]]:
    """Yield each heading that the vehicle had for some samples, with the rows of then."""
    number = np.nan_to_num(rows["heading_deg"], nan=-1.0) // _HEADING_DEG
    for each in range(360 // _HEADING_DEG):
        if (then := number == each).sum() >= MIN_SAMPLES:
            yield float(np.median(rows["heading_deg"][then])), then


def _spread_deg(headings_deg: list[float]) -> float:
    """Return the widest angle between two headings."""
    apart_deg: Floats = np.subtract.outer(headings_deg, headings_deg)
    return float(np.abs((apart_deg + 180) % 360 - 180).max(initial=0.0))
