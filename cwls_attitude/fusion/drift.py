"""How fast the gyro's bias drifts, as it does while the IMU warms up."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.fusion.state import GYRO_BIAS, State

_MEMORY_S = 90.0
_SIGMAS = 3.0  # A smaller slope is taken for the random walk's.
_RAMP_RAD_S2 = math.radians(0.3) / 60  # The sigma of a ramp, if there is one.


class Drift:
    """Fits a line to the recent estimates of each bias, weighted by their inverse variances."""

    def __init__(self, time_s: float, settings: FusionSettings) -> None:
        self._time_s, self._walk = time_s, math.radians(settings.gyro_drift_deg_s_sqrt_s) ** 2
        self._sums = np.zeros((6, 3))  # Of the weight times 1, t, t^2, bias, t bias and variance.

    def learned(self, state: State) -> State:
        """Take in a corrected state, and return it with the slope that its walk cannot explain."""
        step_s, self._time_s = state.time_s - self._time_s, state.time_s
        one, time, square, bias, product, variance = self._sums * math.exp(-step_s / _MEMORY_S)
        square = square - 2 * step_s * time + step_s**2 * one  # Times count from the present.
        time, product = time - step_s * one, product - step_s * bias
        variances = state.covariance.diagonal()[GYRO_BIAS]
        weight = min(max(step_s, 1e-3), 1.0) / variances
        one, bias = one + weight, bias + weight * state.values[GYRO_BIAS]
        self._sums = np.array([one, time, square, bias, product, variance + weight * variances])

        spread_s2 = square / one - (time / one) ** 2 + 1e-6
        slope = (product / one - time * bias / one**2) / spread_s2
        span_s = np.sqrt(12 * spread_s2)
        chance = (self._walk * span_s + 2 * self._sums[5] / one) / span_s**2
        share = np.maximum(1 - _SIGMAS**2 * chance / (slope**2 + 1e-30), 0.0)
        share *= _RAMP_RAD_S2**2 / (_RAMP_RAD_S2**2 + chance)
        return replace(state, ramp_rad_s2=share * slope)
