"""How far a baseline has swung about the vertical, from its steps and with no heading.

Its end moves on a circle, so the chord gives the size of the swing but not its sign. That comes
from the gyro if its bias is known well enough, or else from the way in which the steps bend.
"""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.attitude import Step
from cwls_attitude.fusion.rotations import UP, angle_about_rad
from cwls_attitude.fusion.state import GYRO, SIZE, Measurement, State
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import skew

_SURE_SIGMAS = 4.0
_MAX_RAD = math.radians(90.0)  # Towards a half turn, the chord stops growing.
_GAIN = 2.0  # A swing of unknown sign is used when the gyro's sigma is so many times its size.
_CANCELLING = 0.9  # Of a step's variance: the noise of an epoch, which the next step takes back.
_NOTHING = Measurement(np.zeros(1), np.zeros((1, SIZE)), np.ones((1, 1)))


class Chord:
    """Adds up successive steps until they say something."""

    def __init__(self) -> None:
        self._end_s = -math.inf
        self._restart()

    def _restart(self) -> None:
        self._chord_m, self._area_m2 = np.zeros(2), 0.0
        # The gyro's swing is the constant, plus these derivatives times its calibration.
        self._by_gyro, self._constant_rad = np.zeros(12), 0.0
        self._walk_rad2 = self._radial_m = 0.0

    def swing(self, state: State, step: Step, measured: Measurement) -> Measurement:
        """Add a step, given its measurement against a state of any heading."""
        if abs(state.time_s - step.interval_s - self._end_s) > step.interval_s / 2:
            self._restart()
        self._end_s = state.time_s
        now_m = state.enu_from_body.dot(step.baseline_body_m)
        before_m = now_m - (step.enu_m - measured.residual)
        radius_m = math.hypot(*before_m[:2].tolist())
        if radius_m < abs(before_m[2]):
            self._restart()
            return _NOTHING
        self._add(state, step, measured, before_m, now_m)
        return self._measurement(state, step, radius_m)

    def _measurement(self, state: State, step: Step, radius_m: float) -> Measurement:
        """Return the swing so far and start anew, unless more steps are needed to tell anything."""
        gyro_rad = self._constant_rad + self._by_gyro.dot(state.values[GYRO])
        gyro_rad2 = self._by_gyro.dot(state.covariance[GYRO, GYRO]).dot(self._by_gyro)
        chord_m = math.hypot(*self._chord_m.tolist())
        size_rad = 2 * math.asin(min(chord_m / radius_m / 2, 1.0))
        ends_m2 = _CANCELLING * step.covariance_m2[:2, :2].trace() / 2
        noise_rad2 = self._walk_rad2 + (ends_m2 + self._radial_m**2) / radius_m**2
        noise_rad2 += (gyro_rad * state.tilt_sigma_rad**2) ** 2
        if abs(gyro_rad) > _MAX_RAD and size_rad > _MAX_RAD / 2:
            self._restart()
            return _NOTHING
        if abs(self._area_m2) > _SURE_SIGMAS * math.sqrt(noise_rad2) * radius_m * chord_m:
            swing_rad = math.copysign(size_rad, self._area_m2)  # The steps bend to that side.
        elif min(abs(gyro_rad), size_rad) ** 2 > _SURE_SIGMAS**2 / 4 * (gyro_rad2 + noise_rad2):
            swing_rad = math.copysign(size_rad, gyro_rad)  # The other sign is sure to be far off.
        elif _GAIN**2 * (noise_rad2 + size_rad**2) < max(gyro_rad2, gyro_rad**2 / 4):
            swing_rad, noise_rad2 = 0.0, noise_rad2 + size_rad**2  # Either sign, and it is small.
        else:
            return _NOTHING
        design = np.zeros((1, SIZE))
        design[0, GYRO] = self._by_gyro
        self._restart()
        return Measurement(np.array([swing_rad - gyro_rad]), design, np.array([[noise_rad2]]))

    def _add(
        self, state: State, step: Step, measured: Measurement, before_m: Floats, now_m: Floats
    ) -> None:
        radius_m = math.hypot(*before_m[:2].tolist())
        by_gyro = skew(UP).dot(before_m).dot(measured.design[:, GYRO]) / radius_m**2
        self._by_gyro = self._by_gyro + by_gyro
        self._constant_rad += angle_about_rad(UP, before_m, now_m) - by_gyro.dot(state.values[GYRO])
        self._radial_m += math.hypot(*now_m[:2].tolist()) - radius_m
        (x, y), (east, north, _) = self._chord_m.tolist(), step.enu_m.tolist()
        self._area_m2 += (x * north - y * east) / 2
        self._chord_m = self._chord_m + step.enu_m[:2]
        walk_m2 = (measured.noise - _CANCELLING * step.covariance_m2)[:2, :2].trace()
        self._walk_rad2 += walk_m2 / radius_m**2
