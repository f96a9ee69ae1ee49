"""How far the baselines' ends have moved since the epoch before. Unbroken carriers tell that
with no integers; a cycle slip is an outlier among them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cwls_attitude.estimator.evidence import normalised
from cwls_attitude.estimator.measurements.clocks import ClockModel, geometry_of
from cwls_attitude.estimator.measurements.phases import CarrierPhases
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.gnss.frontend import MIN_DOUBLES
from cwls_attitude.solver.arrays import dots
from cwls_attitude.solver.fits import Errors
from cwls_attitude.solver.geometry import SAME_CANDIDATE_M, Geometry
from cwls_attitude.solver.mixture import Mixture
from cwls_attitude.solver.priors import Gaussian

_SLIP_SPAN_M = 1.0  # Slips of a few cycles are the ones that could pass for motion.
_SLIP_CHANCE = 0.003  # Of an unflagged slip or jump, for each signal and epoch, before any is seen.
_STEADY_M, _STEADY_SIGMAS = 0.03, 3.0  # Changes within either leave no room for a slip of a cycle.
_SURPRISES_M = (0.005, 0.03, 0.15)  # Departures from steady motion, all as likely as free motion.
_SLIP_GAIN = 0.1  # Slips need ten epochs to count.
_DESCENT = (1.0, 0.35, 0.12, 0.04)  # Of each departure: as fast a descent as finds most slips.


class Displacement(NamedTuple):
    """The step of the stacked baselines, and the risk that it leads to another candidate."""

    step_m: Floats
    risk: float


class Odometer:
    """Compares each epoch's phases with those of the one before."""

    def __init__(self, backwards: bool) -> None:
        self._backwards = backwards
        self._before: SingleDifferences | None = None
        self._velocity_m_s: Floats = np.zeros(0)
        self._slip_chance = _SLIP_CHANCE

    def advance(
        self, phases: CarrierPhases, point_m: Floats, interval_s: float
    ) -> Displacement | None:
        """Return the displacement from about `point_m`, or None if there is none to start from."""
        before, self._before = self._before, phases.rows
        if before is None or not len(point_m):
            self._velocity_m_s = np.zeros(phases.geometry.design.shape[1])
            return None
        changes, steady_m = self._changes(phases, before, point_m), self._velocity_m_s * interval_s
        if _is_steady(*changes, steady_m):
            return Displacement(steady_m, 0.0)
        mixture = Mixture(*changes)
        displacement, inlier = _fit(mixture, steady_m, float(np.abs(point_m).max()))
        self._velocity_m_s = displacement.step_m / interval_s
        compared = mixture.errors.row_chance < 1
        slipped = float((1 - inlier) @ compared / max(compared.sum(), 1))
        self._slip_chance += _SLIP_GAIN * (slipped - self._slip_chance)
        self._slip_chance = max(self._slip_chance, _SLIP_CHANCE)
        return displacement

    def _changes(
        self, phases: CarrierPhases, before: SingleDifferences, point_m: Floats
    ) -> tuple[Geometry, Floats, Errors]:
        """Return the phases' changes, as `Mixture` takes them. A row that is new is an outlier.

        phase - phase before + (sight - sight before) . baseline = -sight . step + clock
        """
        rows, geometry = phases.rows, geometry_of(phases.rows, ClockModel.BY_BASELINE)
        then = np.minimum(before.key.searchsorted(rows.key), len(before) - 1)
        is_old = before.key[then] == rows.key
        baselines_m = point_m.reshape(-1, 3).take(geometry.by.baseline.number, axis=0)
        turning_sky_m = dots(rows.sight_enu - before.sight_enu.take(then, axis=0), baselines_m)
        cycles = rows.phase_cycles - before.phase_cycles[then]
        change_m = cycles * rows.wavelength_m + turning_sky_m
        change_m[~is_old] = 0.0
        zeros = np.zeros(len(rows))
        span_m, links = zeros + _SLIP_SPAN_M, zeros + self._slip_chance
        chance = links.copy()
        # A loss of lock is flagged at the later epoch.
        lock_lost = before.lock_lost[then] if self._backwards else rows.lock_lost
        chance[lock_lost | ~is_old] = 1.0
        # Two epochs' noise adds up and their multipath cancels, so the scale is left wide open.
        changes = Errors(phases.errors.variance_m2, span_m, chance, links, 3.0, _SLIP_CHANCE)
        return geometry, change_m, changes


def _is_steady(geometry: Geometry, change_m: Floats, errors: Errors, steady_m: Floats) -> bool:
    """Tell whether each baseline has three double differences, and all fit steady motion."""
    compared = errors.row_chance < 1
    residual_m = change_m - geometry.design.dot(steady_m)
    residual_m = geometry.less_clocks(compared / errors.variance_m2, residual_m)
    allowed_m2 = np.maximum(_STEADY_M**2, _STEADY_SIGMAS**2 * errors.variance_m2)
    doubles = min(compared.dot(geometry.by.baseline.member).tolist()) - 1
    return doubles >= MIN_DOUBLES and not np.count_nonzero(compared & (residual_m**2 > allowed_m2))


def _fit(mixture: Mixture, steady_m: Floats, reach_m: float) -> tuple[Displacement, Floats]:
    """Fit under each size of surprise, and again with each satellite slipped."""
    geometry, errors = mixture.geometry, mixture.errors
    sigmas_m = np.array([*_SURPRISES_M, max(reach_m, 2 * _SURPRISES_M[-1])])
    starts_m = np.tile(steady_m, (len(sigmas_m), 1))
    start_sigmas_m = [share * sigmas_m[:, None] for share in _DESCENT]
    fits = mixture.fit(Gaussian(steady_m, sigmas_m), starts_m, start_sigmas_m)
    masks = geometry.by.satellite.member.T > 0
    others = mixture.without(Gaussian(steady_m, sigmas_m.repeat(len(masks))), fits, masks)
    others.log_evidence[:] += np.log(errors.link_chance[0])
    fits = fits.join(others)
    probability = normalised(fits.log_evidence)
    best = int(probability.argmax())
    apart_m = geometry.separation_m(fits.points_m, fits.points_m[best, None])[:, 0]
    square_m2 = geometry.mean_square_m2(fits.covariance_m2)
    room_m = np.maximum(1.4 * SAME_CANDIDATE_M - apart_m, 0.0)
    beyond = np.exp(-0.75 * room_m**2 / square_m2)  # Rayleigh's tail, with the errors in a plane.
    return Displacement(fits.points_m[best], float(probability @ beyond)), fits.inlier[best]
