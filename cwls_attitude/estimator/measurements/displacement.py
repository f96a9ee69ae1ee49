"""How far the baselines' ends have moved since the epoch before. Unbroken carriers tell that
with no integers; a cycle slip is an outlier among them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, softmax

from cwls_attitude.estimator.likelihood.geometry import Clocks, Geometry
from cwls_attitude.estimator.likelihood.mixture import Errors, Mixture
from cwls_attitude.estimator.likelihood.priors import Gaussian
from cwls_attitude.estimator.measurements.frontend import MIN_DOUBLES
from cwls_attitude.estimator.measurements.phases import Phases
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.solver.arrays import cross, dots
from cwls_attitude.solver.rotations import turns

# Points are one candidate if the phases see them closer than this: a fifth of a cycle of L1.
SAME_CANDIDATE_M = 0.055

_SLIP_SPAN_M = 1.0  # Slips of a few cycles are the ones that could pass for motion.
_SLIP_CHANCE = 0.003  # Of an unflagged slip or jump, for each signal and epoch, before any is seen.
_STEADY_M, _STEADY_SIGMAS = 0.03, 3.0  # Changes within either leave no room for a slip of a cycle.
_SURPRISES_M = (0.005, 0.03, 0.15)  # Departures from steady motion, all as likely as free motion.
_SHORT_STEP_M = 0.03  # The direction of a shorter step is noise, and the rate of turning fades.
_STRAIGHT_RAD = 0.002  # A smaller bend moves a step of a metre by less than the noise.
_TURNING_GAIN, _SLIP_GAIN = 0.3, 0.1  # Motion changes within three epochs; slips need ten to count.
_BLURS = (1.0, 0.35, 0.12, 0.04)  # Of each departure: as fast a descent as finds most slips.


class Displacement(NamedTuple):
    """The step of the stacked baselines, and the risk that it leads to another candidate."""

    step_m: Floats
    risk: float


class Odometer:
    """Compares each epoch's phases with those of the one before."""

    def __init__(self) -> None:
        self._before: SingleDifferences | None = None
        self._velocity_m_s: Floats = np.zeros(0)
        self._turning_rad_s = np.zeros(3)  # How the velocities' directions change.
        self._slip_chance = _SLIP_CHANCE

    def advance(self, phases: Phases, point_m: Floats, interval_s: float) -> Displacement | None:
        """Return the displacement from about `point_m`, or None if the antennas are others."""
        geometry = phases.geometry
        before, self._before = self._before, geometry.rows
        if before is None or before.antennas != geometry.rows.antennas or not len(point_m):
            self._velocity_m_s = np.zeros(geometry.design.shape[1])
            return None
        geometry = Geometry(geometry.rows, Clocks.BY_BASELINE)
        mixture = self._changes(geometry, phases.errors, before, point_m)
        steady_m = self._steady_step_m(interval_s)
        if _is_steady(mixture, steady_m):
            self._velocity_m_s = steady_m / interval_s
            return Displacement(steady_m, 0.0)
        displacement, sound = _fit(mixture, steady_m, float(np.abs(point_m).max()))
        self._velocity_m_s = displacement.step_m / interval_s
        self._learn_turning(steady_m, displacement.step_m, interval_s)
        compared = mixture.errors.row_chance < 1
        slipped = float((1 - sound) @ compared / max(compared.sum(), 1))
        self._slip_chance += _SLIP_GAIN * (slipped - self._slip_chance)
        self._slip_chance = max(self._slip_chance, _SLIP_CHANCE)
        return displacement

    def _steady_step_m(self, interval_s: float) -> Floats:
        """Return the step if the rig goes on turning as it did."""
        steps_m = self._velocity_m_s.reshape(-1, 3) * interval_s
        if math.hypot(*self._turning_rad_s.tolist()) * interval_s > _STRAIGHT_RAD:
            steps_m = steps_m.dot(turns(self._turning_rad_s[None] * interval_s)[0].T)
        return steps_m.ravel()

    def _learn_turning(self, steady_m: Floats, step_m: Floats, interval_s: float) -> None:
        """Correct the rate by the angle from the expected steps to the measured ones."""
        square_m2 = (steady_m.dot(steady_m) + step_m.dot(step_m)) / 2
        bend_m2 = cross(steady_m.reshape(-1, 3), step_m.reshape(-1, 3)).sum(axis=0)
        change_rad_s = bend_m2 / interval_s - self._turning_rad_s * _SHORT_STEP_M**2
        self._turning_rad_s += _TURNING_GAIN * change_rad_s / (square_m2 + _SHORT_STEP_M**2)

    def _changes(
        self, geometry: Geometry, errors: Errors, before: SingleDifferences, point_m: Floats
    ) -> Mixture:
        """Return the likelihood of the phases' changes. A row that is new is a sure outlier."""
        rows = geometry.rows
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
        chance[rows.lock_lost | ~is_old] = 1.0
        # Two epochs' noise adds up and their multipath cancels, so the scale is left wide open.
        changes = Errors(errors.variance_m2, 3.0, span_m, chance, links, _SLIP_CHANCE)
        return Mixture(geometry, change_m, changes)


def _is_steady(mixture: Mixture, steady_m: Floats) -> bool:
    """Tell whether each baseline has three double differences, and all fit steady motion."""
    geometry, errors = mixture.geometry, mixture.errors
    compared = errors.row_chance < 1
    residual_m = mixture.values_m - geometry.design.dot(steady_m)
    residual_m = geometry.less_clocks(compared / errors.variance_m2, residual_m)
    allowed_m2 = np.maximum(_STEADY_M**2, _STEADY_SIGMAS**2 * errors.variance_m2)
    doubles = min(compared.dot(geometry.by.baseline.member).tolist()) - 1
    return doubles >= MIN_DOUBLES and not np.count_nonzero(compared & (residual_m**2 > allowed_m2))


def _fit(mixture: Mixture, steady_m: Floats, reach_m: float) -> tuple[Displacement, Floats]:
    """Fit under each size of surprise, and again with each satellite slipped."""
    geometry, errors = mixture.geometry, mixture.errors
    sigmas_m = np.array([*_SURPRISES_M, max(reach_m, 2 * _SURPRISES_M[-1])])
    starts_m = np.tile(steady_m, (len(sigmas_m), 1))
    blurs_m = [blur * sigmas_m[:, None] for blur in _BLURS]
    fits = mixture.fit(Gaussian(steady_m, sigmas_m), starts_m, blurs_m)
    masks = geometry.by.satellite.member.T > 0
    others = mixture.without(Gaussian(steady_m, sigmas_m.repeat(len(masks))), fits, masks)
    others.log_evidence[:] += np.log(errors.link_chance[0])
    fits = fits.join(others)
    probability = softmax(fits.log_evidence)
    best = int(probability.argmax())
    apart_m = geometry.separation_m(fits.points_m, fits.points_m[best, None])[:, 0]
    blur_m2 = geometry.blur_m2(fits.covariance_m2)
    beyond = chdtrc(2, np.maximum(1.4 * SAME_CANDIDATE_M - apart_m, 0.0) ** 2 / blur_m2 * 1.5)
    return Displacement(fits.points_m[best], float(probability @ beyond)), fits.sound[best]
