"""One row for each satellite and second: where it stood, how strong it was, and how it fitted."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.resolver import Resolution
from cwls_attitude.estimator.tracking.posterior import Posterior
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.position import NoPosition, Sky, locate
from cwls_attitude.gnss.ranging import trace
from cwls_attitude.gnss.signals import satellite_name, wavelength_m

Rows = NDArray[Any]  # Of `row_type`.

_FIRST_STEP_S = 1.0  # Reflections change more slowly, so further epochs would tell nothing new.
_JITTER_S = 0.02  # Time tags stray from the round second by some milliseconds.
_MAX_ROWS = 300_000  # 15 MB. When it is full, every other epoch goes, and the step doubles.
_SURE = 0.99  # With `accept_all`, an attitude alone does not show that the integers are right.
_MIN_CLOCK_ROWS = 3  # Of two rows with one clock term, nobody can tell which is off.
_L1_BELOW_M = 0.2  # Other bands' C/N0 depends on how a make tracks them.
_MAX_DBHZ = 70.0  # No satellite is so strong.


def row_type(antennas: int) -> np.dtype[Any]:
    """Return the columns. What an epoch does not show is NaN.

    `enu_deg` is azimuth, clockwise from north, and elevation. `body_deg` is the same from the
    body's forward axis. `residual_m` is the RMS of a satellite's phase residuals, left out or not,
    where the integers are sure. `code_fault` is 1 or 0. `cn0_dbhz` is 0 at an antenna that has the
    epoch, but not the satellite.
    """
    pairs = [("enu_deg", "f4", (2,)), ("body_deg", "f4", (2,)), ("cn0_dbhz", "f4", (antennas,))]
    singles = [(name, "f4") for name in ("time_s", "heading_deg", "residual_m", "code_fault")]
    return np.dtype([("epoch", "i4"), ("satellite_id", "i4"), *pairs, *singles])


def name_of(satellite_id: int) -> str:
    """Return a name such as `G05`."""
    return satellite_name(*divmod(int(satellite_id), 256))


class Sightings:
    """Samples the epochs of a rig evenly, however many there are."""

    def __init__(self, antennas: int, orbits: Orbits) -> None:
        self._orbits, self._type = orbits, row_type(antennas)
        self._table = np.empty(_MAX_ROWS, self._type)
        self._count = self._epochs = 0
        self._step_s, self._last_s = _FIRST_STEP_S, -np.inf
        self._sky: Sky | None = None  # An old position serves: 100 km turn the sky by a degree.

    @property
    def rows(self) -> Rows:
        """All that were kept."""
        return self._table[: self._count]

    def add(self, time_s: float, epoch: Epoch, resolution: Resolution | None) -> None:
        """Take in an epoch with the estimator's fit of it, if one is due."""
        if 0 <= time_s - self._last_s < self._step_s - _JITTER_S:
            return
        rows = self._seen(epoch, resolution)
        if not len(rows):
            return
        while self._count + len(rows) > _MAX_ROWS:
            self._thin()
        rows["epoch"], rows["time_s"] = self._epochs, time_s
        self._table[self._count : self._count + len(rows)] = rows
        self._count, self._epochs, self._last_s = self._count + len(rows), self._epochs + 1, time_s

    def _thin(self) -> None:
        kept = self.rows[self.rows["epoch"] % 2 == 0]
        kept["epoch"] //= 2
        self._count, self._epochs = len(kept), (self._epochs + 1) // 2
        self._table[: len(kept)] = kept
        self._step_s *= 2

    def _seen(self, epoch: Epoch, resolution: Resolution | None) -> Rows:
        present = [each for each in epoch if each is not None]
        sky = self._sky = resolution.measured.sky if resolution else self._any_sky(present)
        if sky is None:
            return np.empty(0, self._type)
        arcs = self._orbits.arcs(present[0].time)
        ids = np.unique(np.concatenate([each.satellite_id for each in present]))
        ids = ids[arcs.rows(ids) < len(arcs.satellite_id)]
        paths = trace(arcs.at(present[0].time)[arcs.rows(ids)], sky.position_ecef_m)
        sight_enu = paths.line_of_sight_ecef @ sky.enu_from_ecef.T
        rows = np.empty(len(ids), self._type)
        for name in "body_deg", "cn0_dbhz", "heading_deg", "residual_m", "code_fault":
            rows[name] = np.nan
        rows["satellite_id"], rows["enu_deg"] = ids, _angles_deg(*sight_enu.T)
        for antenna, observations in enumerate(epoch):
            if observations is not None:
                rows["cn0_dbhz"][:, antenna] = _levels_dbhz(observations, ids)
        if resolution and (posterior := resolution.posterior):
            _add_code(rows, posterior)
            if (attitude := resolution.verdict.unaided) and posterior.probability >= _SURE:
                _add_attitude(rows, sight_enu, attitude)
                _add_residuals(rows, posterior)
        return rows[sight_enu[:, 2] > 0]

    def _any_sky(self, present: list[Observations]) -> Sky | None:
        for observations in () if self._sky else present:
            with contextlib.suppress(NoPosition):
                return locate(observations, self._orbits)
        return self._sky


def _angles_deg(right: Floats, ahead: Floats, up: Floats) -> Floats:
    azimuth_deg = np.degrees(np.arctan2(right, ahead)) % 360
    return np.column_stack([azimuth_deg, np.degrees(np.arcsin(up.clip(-1, 1)))])


def _levels_dbhz(observations: Observations, ids: Ints) -> Floats:
    """Return each satellite's C/N0 on L1; NaN if it is tracked, but without that."""
    own, levels_dbhz = observations.satellite_id, observations.cn0_dbhz
    is_l1 = wavelength_m(observations.system, observations.band) < _L1_BELOW_M
    counts = is_l1 & (levels_dbhz > 0) & (levels_dbhz < _MAX_DBHZ)
    is_its = ids[:, None] == own
    found_dbhz = np.where(is_its & counts, levels_dbhz, 0.0).max(axis=1, initial=0.0)
    return np.where(is_its.any(axis=1) & (found_dbhz == 0), np.nan, found_dbhz)


def _add_attitude(rows: Rows, sight_enu: Floats, attitude: Attitude) -> None:
    forward, left, up = (sight_enu @ attitude.enu_from_body).T
    rows["body_deg"], rows["heading_deg"] = _angles_deg(-left, forward, up), attitude.heading_deg


def _add_code(rows: Rows, posterior: Posterior) -> None:
    is_its = rows["satellite_id"][:, None] == posterior.phases.rows.satellite_id
    is_faulty = (is_its & (posterior.phases.code_inlier < 0.5)).any(axis=1)
    rows["code_fault"] = np.where(is_its.any(axis=1), is_faulty, np.nan)


def _add_residuals(rows: Rows, posterior: Posterior) -> None:
    is_its = rows["satellite_id"][:, None] == posterior.phases.rows.satellite_id
    clocks = posterior.phases.geometry.clocks
    if clocks.size:
        is_its &= clocks @ clocks.sum(axis=0) >= _MIN_CLOCK_ROWS
    counts = is_its.sum(axis=1)
    squares_m2 = is_its @ posterior.fit.residual_m**2
    rows["residual_m"] = np.sqrt(squares_m2 / np.where(counts > 0, counts, np.nan))
