"""What the sightings say of each antenna, each satellite and each direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.report.sectors import BODY, ENU
from cwls_attitude.report.sightings import Rows, name_of

CELL_DEG = 15, 10  # Of a sky plot, in azimuth and elevation.
# A phase is off if its residual is so many times the median, within these limits. Good antennas
# stay below the first at any elevation, and the second is an eighth of a cycle.
_OFF_MEDIANS, _OFF_LIMITS_M = 4.0, (0.012, 0.025)
_MIN_SAMPLES = 10  # A satellite with fewer is ranked as if the rest had fitted.
_MIN_COMMON = 4  # Satellites, for an epoch to compare two antennas.
_SHADE_DB = 6.0  # A quarter of the power; antennas under one sky differ by half of that.
_AUDIBLE_DBHZ = 35.0  # Any receiver tracks a signal so strong.


@dataclass(frozen=True)
class SkyCell:
    """The mean C/N0 or the RMS residual in the cell of `CELL_DEG` that begins at these angles."""

    azimuth_deg: int
    elevation_deg: int
    samples: int
    value: float


@dataclass(frozen=True)
class SkyPlots:
    """The cells that have samples. Azimuth runs clockwise, from north or from the body's front."""

    enu: list[SkyCell]
    body: list[SkyCell]


@dataclass(frozen=True)
class SatelliteFacts:
    """How a satellite fitted. Its direction is the mean, and the shares are of the samples used."""

    name: str
    samples: int
    azimuth_deg: float
    elevation_deg: float
    cn0_dbhz: list[float | None]
    phase_rms_m: float | None
    phase_fault_share: float | None
    code_fault_share: float | None


def fault_limit_m(rows: Rows) -> float:
    """Return the phase residual beyond which a sighting counts as faulty."""
    known_m = rows["residual_m"][np.isfinite(rows["residual_m"])]
    return float(np.clip(_OFF_MEDIANS * np.median(known_m) if len(known_m) else 0, *_OFF_LIMITS_M))


def mean_of(values: Floats) -> float | None:
    """Return the mean of those that are not NaN; None if there are none."""
    known = values[np.isfinite(values)]
    return float(known.mean(dtype=np.float64)) if len(known) else None


def rms_of(values: Floats) -> float | None:
    """Return the same for the root mean square."""
    square = mean_of(values**2)
    return None if square is None else square**0.5


def heard_dbhz(rows: Rows) -> Floats:
    """Return the C/N0 (rows, antennas), with NaN where an antenna has none."""
    return np.where(rows["cn0_dbhz"] > 0, rows["cn0_dbhz"], np.nan)


def sky_plots(rows: Rows, values: Floats, power: int = 1) -> SkyPlots:
    """Return each cell's mean of the values; with a `power` of 2, their root mean square."""

    def cells(frame: str) -> list[SkyCell]:
        known = np.isfinite(values) & (rows[frame][:, 1] >= 0)
        azimuth, elevation = (rows[frame][known].clip(max=(359, 89)) // CELL_DEG).astype(int).T
        number = azimuth * CELL_DEG[0] * 90 + elevation * CELL_DEG[1]
        counts, sums = np.bincount(number), np.bincount(number, values[known] ** power)
        return [
            SkyCell(
                *divmod(each, 90), int(counts[each]), (sums[each] / counts[each]) ** (1 / power)
            )
            for each in counts.nonzero()[0].tolist()
        ]

    return SkyPlots(cells(ENU), cells(BODY))


def satellites_worst_first(rows: Rows) -> list[SatelliteFacts]:
    """Rank by the phases' RMS. A faulty code counts like a phase at twice the fault limit."""
    limit_m, ranked = fault_limit_m(rows), []
    for satellite_id in np.unique(rows["satellite_id"]):
        own = rows[rows["satellite_id"] == satellite_id]
        square_m2 = sum(
            np.nansum(each) / max(np.isfinite(each).sum(), _MIN_SAMPLES)
            for each in (own["residual_m"] ** 2, own["code_fault"] * (2 * limit_m) ** 2)
        )
        ranked.append((square_m2, _satellite(own, limit_m)))
    return [each for _, each in sorted(ranked, key=lambda each: -each[0])]


def _satellite(own: Rows, limit_m: float) -> SatelliteFacts:
    residuals_m = own["residual_m"][np.isfinite(own["residual_m"])]
    direction = np.exp(1j * np.radians(own[ENU][:, 0])).mean()
    return SatelliteFacts(
        name=name_of(own["satellite_id"][0]),
        samples=len(own),
        azimuth_deg=float(np.degrees(np.angle(direction)) % 360),
        elevation_deg=float(own[ENU][:, 1].mean()),
        cn0_dbhz=[mean_of(each) for each in heard_dbhz(own).T],
        phase_rms_m=rms_of(residuals_m),
        phase_fault_share=mean_of(1.0 * (residuals_m > limit_m)),
        code_fault_share=mean_of(own["code_fault"]),
    )


def gaps_db(rows: Rows, antenna: int, other: int) -> Floats:
    """Return by how much an antenna is weaker than another: each epoch's median satellite."""
    levels_dbhz = heard_dbhz(rows)
    gaps = levels_dbhz[:, other] - levels_dbhz[:, antenna]
    epochs: Ints = rows["epoch"][np.isfinite(gaps)]
    gaps = gaps[np.isfinite(gaps)]
    _, first, counts = np.unique(epochs, return_index=True, return_counts=True)
    middles = np.array([first + (counts - 1) // 2, first + counts // 2])[:, counts >= _MIN_COMMON]
    return np.asarray(gaps[np.lexsort((gaps, epochs))][middles].mean(axis=0))


def shaded(rows: Rows, antenna: int, other: int) -> tuple[Rows, Bools]:
    """Return the rows that another antenna hears well, and which of them this one hardly does.

    What it lacks in all directions is taken out first, and so are systems that it never tracks.
    """
    gaps = gaps_db(rows, antenna, other)
    own_dbhz, systems = rows["cn0_dbhz"][:, antenna], rows["satellite_id"] // 256
    due_dbhz = heard_dbhz(rows)[:, other] - (np.median(gaps) if len(gaps) else np.nan)
    counts = (due_dbhz >= _AUDIBLE_DBHZ) & np.isfinite(own_dbhz)
    counts &= np.isin(systems, systems[own_dbhz > 0])
    return rows[counts], (due_dbhz - own_dbhz)[counts] >= _SHADE_DB
