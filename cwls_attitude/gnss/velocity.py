"""An antenna's velocity, which carries its measurements over to another receiver's instant."""

from __future__ import annotations

import numpy as np

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.matrices import inverse
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.selection import signal_ids

_MAX_MISFIT_M_S = 1.0
_MAX_DILUTION = 30.0
_MAX_INTERVAL_S = 60.0
_DAMPING = 1e-6 * np.eye(3)  # Satellites in one plane then give a large dilution, not an error.


def velocity_enu_m_s(
    now: Observations,
    before: Observations | None,
    wavelengths_m: Floats,
    sight_enu: Floats,
    rest_rate_m_s: Floats,
) -> Floats | None:
    """Return the velocity from Doppler, else from the phases' change since `before`, else None.

    The signals are the usable ones, sorted. For each of `now`, `sight_enu` points at the
    satellite and `rest_rate_m_s` is the pseudorange's rate at rest, or NaN to ignore the signal.
    """
    doppler_hz = np.where(now.doppler_hz == 0, np.nan, now.doppler_hz)
    velocity = _fit(sight_enu, -doppler_hz * wavelengths_m - rest_rate_m_s, _MAX_MISFIT_M_S)
    if velocity is not None or before is None or not len(before):
        return velocity
    interval_s = now.time - before.time
    if not 0 < interval_s <= _MAX_INTERVAL_S:
        return None
    ids, earlier_ids = signal_ids(now), signal_ids(before)
    earlier = np.minimum(earlier_ids.searchsorted(ids), len(before) - 1)
    change = np.where(
        earlier_ids[earlier] == ids, now.phase_cycles - before.phase_cycles[earlier], np.nan
    )
    # The mean rate is set against the present one; they part by up to 0.1 m/s for each second.
    misfit_m_s = _MAX_MISFIT_M_S + 0.1 * interval_s
    return _fit(sight_enu, change * wavelengths_m / interval_s - rest_rate_m_s, misfit_m_s)


def _fit(sight_enu: Floats, rate_m_s: Floats, misfit_m_s: float) -> Floats | None:
    """Fit velocity and clock drift, leaving out up to a third of the rates as faulty."""
    used = np.abs(rate_m_s) < 1e7
    sight_enu, rate_m_s = sight_enu.compress(used, axis=0), rate_m_s[used]
    for _ in range(len(rate_m_s) // 3 + 1):
        if len(rate_m_s) < 4:
            break
        mean = np.full(len(rate_m_s), 1 / len(rate_m_s))  # The drift takes up the means.
        design, relative_m_s = mean.dot(sight_enu) - sight_enu, rate_m_s - mean.dot(rate_m_s)
        cofactor = inverse(design.T.dot(design) + _DAMPING)
        if not 0 < sum(cofactor.diagonal().tolist()) < _MAX_DILUTION**2:
            break
        velocity_m_s: Floats = cofactor.dot(relative_m_s.dot(design))
        misfit = np.abs(relative_m_s - design.dot(velocity_m_s))
        worst = misfit.argmax()
        if misfit[worst] <= misfit_m_s:
            return velocity_m_s
        sight_enu, rate_m_s = np.delete(sight_enu, worst, axis=0), np.delete(rate_m_s, worst)
    return None
