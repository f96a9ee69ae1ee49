"""The part of the sky where faults gather, in the body frame or in north and east."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Ints
from cwls_attitude.report.sightings import Rows, name_of

BODY, ENU = "body_deg", "enu_deg"  # The frames, by their columns.
MIN_SAMPLES = 10  # Fewer give no share.
MIN_SHARE = 0.25  # Of a sector's samples, and of a satellite's in it.
_SLICES = 24  # Of 15 degrees of azimuth.
_SLICE_DEG = 360 // _SLICES
_WIDTHS = range(2, _SLICES // 2 + 1)  # From 30 degrees to half the sky.
_TOPS_DEG = 30, 45, 60, 90  # What reflects or shades rises from the horizon.
_MIN_FAULTS = 30  # A sector has so many samples with a fault, or it was a passing event.
_CONTRAST = 3.0  # Its share of faults, over that of the rest of the sky at the same elevations.
_OWN_CONTRAST = 2.0  # The same for one satellite, which else is at fault itself.
_NARROW_DEG = 45  # Some wider sector joins any two bad satellites, so that needs a third.


@dataclass(frozen=True)
class Sector:
    """From the azimuth `start_deg`, `width_deg` clockwise, and up to the elevation `top_deg`."""

    frame: str
    start_deg: int
    width_deg: int
    top_deg: int

    @property
    def middle_deg(self) -> float:
        """The azimuth of its middle."""
        return (self.start_deg + self.width_deg / 2) % 360

    @property
    def mirrored(self) -> Sector:
        """The same, with left and right exchanged."""
        start_deg = -(self.start_deg + self.width_deg) % 360
        return Sector(self.frame, start_deg, self.width_deg, self.top_deg)

    def holds(self, rows: Rows) -> Bools:
        """Tell which rows lie in it."""
        azimuth_deg, elevation_deg = rows[self.frame].T
        is_within = (azimuth_deg - self.start_deg) % 360 < self.width_deg
        return np.asarray(is_within & (elevation_deg <= self.top_deg))


class BadSector(NamedTuple):
    """A sector's `share` of faults, that `elsewhere` as low, and the satellites that show it."""

    sector: Sector
    share: float
    elsewhere: float
    satellites: list[str]


def worst_sector(frame: str, rows: Rows, is_faulty: Bools) -> BadSector | None:
    """Return the sector of a frame that explains the faults best, of those that stand out."""
    known = np.isfinite(rows[frame][:, 0])
    rows, is_faulty = rows[known], is_faulty[known]
    ids, satellite = np.unique(rows["satellite_id"], return_inverse=True)
    totals = np.array(
        [np.bincount(s, minlength=len(ids)) for s in (satellite[is_faulty], satellite)]
    )
    best, best_fit = None, -np.inf
    for sector, by_satellite, ring in _counted_sectors(frame, rows, is_faulty, ids):
        inside = by_satellite.sum(axis=1)
        if inside[0] < _MIN_FAULTS or not stands_out(inside, ring - inside):
            continue
        fit = log_likelihood(inside) + log_likelihood(totals.sum(axis=1) - inside)
        if fit > best_fit and (shown := _witnesses(sector, by_satellite, totals)).any():
            share, elsewhere = (float(part / whole) for part, whole in (inside, ring - inside))
            best_fit, names = fit, [name_of(each) for each in ids[shown]]
            best = BadSector(sector, share, elsewhere, names)
    return best


def tally(is_faulty: Bools, which: Bools) -> Ints:
    """Return the count of faults among some rows, and the count of those."""
    return np.array([(is_faulty & which).sum(), which.sum()])


def stands_out(inside: Ints, outside: Ints) -> bool:
    """Tell whether one tally has many faults, and far more than another."""
    if min(inside[1], outside[1]) < MIN_SAMPLES:
        return False
    return bool(inside[0] / inside[1] >= max(MIN_SHARE, _CONTRAST * outside[0] / outside[1]))


def log_likelihood(counted: Ints) -> float:
    """Return that of a tally, if each sample has the same chance of a fault."""
    faults, count = counted.tolist()
    return float(sum(part * np.log(part / count) for part in (faults, count - faults) if part))


def _witnesses(sector: Sector, inside: Ints, totals: Ints) -> Bools:
    """Mark the satellites that are faulty there and better elsewhere; none unless most there are.

    Both arrays have the satellites' tallies. In the body frame a turn sweeps the whole sector.
    """
    (faults, counts), (other_faults, others) = inside, totals - inside
    shown = (faults >= MIN_SAMPLES) & (faults >= MIN_SHARE * counts)
    shown &= (others < MIN_SAMPLES) | (faults * others >= _OWN_CONTRAST * other_faults * counts)
    least = 2 if sector.frame == BODY or sector.width_deg <= _NARROW_DEG else 3
    is_enough = shown.sum() >= least and shown.sum() > (counts >= MIN_SAMPLES).sum() / 2
    return np.asarray(shown & is_enough)


def _counted_sectors(
    frame: str, rows: Rows, is_faulty: Bools, ids: Ints
) -> Iterator[tuple[Sector, Ints, Ints]]:
    """Yield every sector with its faults and samples (2, satellites), and those all round (2,)."""
    slices = (rows[frame][:, 0] // _SLICE_DEG).astype(int) % _SLICES
    cells, size = slices * len(ids) + ids.searchsorted(rows["satellite_id"]), _SLICES * len(ids)
    for top_deg in _TOPS_DEG:
        low = rows[frame][:, 1] <= top_deg
        both = [np.bincount(cells[each], minlength=size) for each in (low & is_faulty, low)]
        counts = np.reshape(both, (2, _SLICES, len(ids))).swapaxes(0, 1)
        summed = np.concatenate([0 * counts[:1], counts, counts]).cumsum(axis=0)
        ring = counts.sum(axis=(0, 2))
        for width, start in itertools.product(_WIDTHS, range(_SLICES)):
            sector = Sector(frame, start * _SLICE_DEG, width * _SLICE_DEG, top_deg)
            yield sector, summed[start + width] - summed[start], ring
