"""An antenna's velocity, from its Dopplers or the change of its phases."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.observations import Observations, unpack_labels
from cwls_attitude.gnss.position import Sky
from cwls_attitude.gnss.selection import signal_ids
from cwls_attitude.gnss.signals import strength, wavelength_m
from cwls_attitude.solver.arrays import inverse

_MAX_MISFIT_M_S = 1.0
_SUSPECT = 0.3  # Of the largest misfit allowed: such a rate is left out, if the others do without.
_MAX_DILUTION = 30.0
_MAX_INTERVAL_S = 60.0
_MOVING_M_S, _MOVING_SIGMAS = 0.15, 2.5  # Doppler at rest seldom shows more.
_DAMPING = 1e-6 * np.eye(3)  # Satellites in one plane then give a large dilution, not an error.

# A rate's noise counts as so many residuals of this size.
_USUAL_NOISE_M_S, _USUAL_WEIGHT = 0.05, 3


class Sightlines(NamedTuple):
    """For each of a receiver's signals: the way to its satellite, and its wavelength.

    `rest_rate_m_s` is the pseudorange's rate at rest, or NaN if the satellite is not in the sky.
    """

    sight_enu: Floats
    wavelength_m: Floats
    rest_rate_m_s: Floats

    @classmethod
    def of(cls, observations: Observations, sky: Sky) -> Sightlines:
        """Look the signals up in a sky of about their instant."""
        satellite, wavelengths_m, absent = _places(
            observations.labels, sky.satellite_id.tobytes(), sky.channel.tobytes()
        )
        rate_m_s = (sky.range_rate_m_s - sky.clock_drift_m_s)[satellite]
        rate_m_s[absent] = np.nan
        return cls(sky.line_of_sight_enu.take(satellite, axis=0), wavelengths_m.copy(), rate_m_s)


@lru_cache(maxsize=64)  # The signals in view stay the same for many epochs.
def _places(labels: bytes, sky_ids: bytes, channels: bytes) -> tuple[Ints, Floats, Bools]:
    """Return each signal's satellite in the sky, its wavelength, and whether the sky lacks it."""
    system, prn, band, _ = unpack_labels(labels)
    ids, in_sky = system << 8 | prn, np.frombuffer(sky_ids, np.int64)
    satellite = np.minimum(in_sky.searchsorted(ids), len(in_sky) - 1)
    wavelengths_m = wavelength_m(system, band, np.frombuffer(channels)[satellite])
    return satellite, wavelengths_m, in_sky[satellite] != ids


@dataclass(frozen=True, eq=False)
class Velocity:
    """That of the point `position_body_m`, an antenna, as it was `age_s` before the epoch."""

    enu_m_s: Floats
    covariance_m2_s2: Floats
    position_body_m: Floats
    age_s: float = 0.0

    @property
    def least_speed_m_s(self) -> float:
        """The level speed above which it counts as moving."""
        sigma_m_s = math.sqrt(self.covariance_m2_s2[:2, :2].trace() / 2)
        return max(_MOVING_M_S, _MOVING_SIGMAS * sigma_m_s)


class VelocityFit(NamedTuple):
    """A velocity as it was `age_s` ago. Its covariance is `cofactor` times `variance_m2_s2`."""

    enu_m_s: Floats
    cofactor: Floats
    variance_m2_s2: float
    age_s: float


def fit_dopplers(now: Observations, geometry: Sightlines) -> VelocityFit | None:
    """Return the velocity from the Dopplers of any signals, if they give one."""
    sight_enu, wavelengths_m, rest_rate_m_s = geometry
    rate_m_s = -now.doppler_hz * wavelengths_m - rest_rate_m_s
    rate_m_s[now.doppler_hz == 0.0] = np.nan
    return _fit(sight_enu, rate_m_s, strength(now.cn0_dbhz), _MAX_MISFIT_M_S)


def fit_velocity(
    now: Observations, before: Observations | None, geometry: Sightlines
) -> VelocityFit | None:
    """Return the velocity from Doppler, else from the phases' change since `before`, else None.

    The signals are the usable ones, sorted.
    """
    sight_enu, wavelengths_m, rest_rate_m_s = geometry
    velocity = fit_dopplers(now, geometry)
    if velocity is not None or before is None or not len(before):
        return velocity
    interval_s = now.time - before.time
    if not 0 < abs(interval_s) <= _MAX_INTERVAL_S:
        return None
    ids, earlier_ids = signal_ids(now.labels), signal_ids(before.labels)
    earlier = np.minimum(earlier_ids.searchsorted(ids), len(before) - 1)
    change = np.where(
        earlier_ids[earlier] == ids, now.phase_cycles - before.phase_cycles[earlier], np.nan
    )
    # The mean rate is set against the present one; they part by up to 0.1 m/s for each second.
    misfit_m_s = _MAX_MISFIT_M_S + 0.1 * abs(interval_s)
    rate_m_s = change * wavelengths_m / interval_s - rest_rate_m_s
    return _fit(sight_enu, rate_m_s, strength(now.cn0_dbhz), misfit_m_s, age_s=interval_s / 2)


def _fit(
    sight_enu: Floats, rate_m_s: Floats, weights: Floats, misfit_m_s: float, age_s: float = 0.0
) -> VelocityFit | None:
    """Fit velocity and clock drift, leaving out up to a third of the rates as faulty."""
    used, found = np.abs(rate_m_s) < 1e7, None
    for _ in range(np.count_nonzero(used) // 3 + 1):
        sight_enu, rate_m_s, weights = sight_enu.compress(used, 0), rate_m_s[used], weights[used]
        if len(rate_m_s) < 4:
            break
        mean = weights / weights.sum()  # The drift takes up the means.
        design, relative_m_s = mean.dot(sight_enu) - sight_enu, rate_m_s - mean.dot(rate_m_s)
        weighted = design.T * weights
        cofactor = inverse(weighted.dot(design) + _DAMPING)
        if not 0 < sum(cofactor.diagonal().tolist()) * weights.max() < _MAX_DILUTION**2:
            break
        velocity_m_s: Floats = cofactor.dot(weighted.dot(relative_m_s))
        squares = weights * (relative_m_s - design.dot(velocity_m_s)) ** 2
        worst = squares.argmax()
        if squares[worst] <= misfit_m_s**2:
            square = float(squares.sum()) + _USUAL_WEIGHT * _USUAL_NOISE_M_S**2
            variance = square / (len(squares) - 4 + _USUAL_WEIGHT)
            found = VelocityFit(velocity_m_s, cofactor, variance, age_s)
        if squares[worst] <= (_SUSPECT * misfit_m_s) ** 2:
            break
        used = np.arange(len(squares)) != worst
    return found
