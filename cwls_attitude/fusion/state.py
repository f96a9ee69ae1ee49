"""The error-state Kalman filter: what it estimates, how that moves on, and how it is corrected.

docs/imu.md gives the model. The true attitude is `rotation(error) @ enu_from_body`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from cwls_attitude.fusion.history import FORCE, RATE, History
from cwls_attitude.fusion.rotations import UP, cross_matrix, rotation, shortest_turn_rad
from cwls_attitude.fusion.settings import MAX_HEADING_SIGMA_DEG, FusionSettings
from cwls_attitude.gnss.arrays import Floats

# A sensor's calibration is a matrix (3, 4) by rows. Times its three values and a one, it gives the
# truth: so it holds scale errors and misalignment, and in its last column the bias.
ANGLE, GYRO, OFFSET = slice(0, 3), slice(3, 15), 15
VELOCITY, ACCELEROMETER = slice(16, 19), slice(19, 31)
PLACE, GNSS_ERROR = slice(31, 34), slice(34, 37)  # The IMU's in the body; in sigmas of each fix.
SIZE = 37
YAW = slice(2, 3)
TURNING = slice(0, 16)  # All that an attitude depends on.
GYRO_BIAS, _ACCELEROMETER_BIAS = slice(6, 15, 4), slice(22, 31, 4)

GRAVITY_M_S2 = 9.80665
MAX_OFFSET_S = 0.25
_PERFECT = np.eye(3, 4).ravel()

# What is known beforehand of a consumer IMU, as sigmas.
_SCALE = 0.015
_MISALIGNMENT_RAD = 0.02  # Of the axes, among themselves and as mounted.
_GYRO_BIAS_RAD_S = math.radians(3.0)
_FORCE_BIAS_M_S2 = 0.15
_OFFSET_S = 0.1
_PLACE_M = 1.0  # From the antennas' centre.
_FIRST_TILT_RAD = math.radians(10.0)  # What acceleration and vibration do to a first sample.

# Random walks, each in a second.
_TURNING_NOISE = 0.003  # Of the turn itself: nonlinearity, and the rig's flexing.
_FORCE_NOISE_M_S, _FORCE_DRIFT_M_S2 = 0.02, 0.001
_OFFSET_DRIFT_S = 2e-4  # Lets the offset follow the stamps' own slow changes.
# Multipath changes in this time. In such a turn, other parts of its error come into the heading.
_GNSS_ERROR_S, _GNSS_ERROR_RAD = 120.0, 1.0


def _sensor(bias: float) -> Floats:
    axes = np.where(np.eye(3), _SCALE, _MISALIGNMENT_RAD)
    return np.column_stack([axes, [bias] * 3]).ravel()


PRIOR_SIGMAS = np.array(
    [
        *(_FIRST_TILT_RAD, _FIRST_TILT_RAD, 0.0),
        *_sensor(_GYRO_BIAS_RAD_S),
        _OFFSET_S,
        *(0.0, 0.0, 0.0),
        *_sensor(_FORCE_BIAS_M_S2),
        *(_PLACE_M,) * 3,
        *(1.0,) * 3,
    ]
)


@dataclass(frozen=True, eq=False)
class State:
    """The estimate at `time_s` on the IMU's clock. `values` has zeros for the angle.

    Until `has_heading`, the yaw is arbitrary and the velocity is not followed. `noise_scale`
    multiplies the variance of the sensors' noise. `best_fix_rad2` is the covariance of the best
    recent fixes, in the body frame, as of `best_fix_s`.
    """

    time_s: float
    enu_from_body: Floats
    values: Floats
    covariance: Floats
    has_heading: bool = False
    noise_scale: float = 1.0
    best_fix_rad2: Floats = field(default_factory=lambda: np.eye(3))
    best_fix_s: float = -math.inf

    @classmethod
    def first(cls, time_s: float, force_m_s2: Floats, place_m: Floats) -> State:
        """Return the state of a platform that feels this force, with its IMU near `place_m`."""
        values = np.zeros(SIZE)
        values[GYRO] = values[ACCELEROMETER] = _PERFECT
        values[PLACE] = place_m
        level = rotation(shortest_turn_rad(force_m_s2 + 1e-9 * UP, UP))
        return cls(time_s, level, values, np.diag(PRIOR_SIGMAS**2))

    @property
    def gyro(self) -> Floats:
        """The gyro's calibration (3, 4)."""
        return self.values[GYRO].reshape(3, 4)

    @property
    def accelerometer(self) -> Floats:
        """The accelerometer's calibration (3, 4)."""
        return self.values[ACCELEROMETER].reshape(3, 4)

    @property
    def offset_s(self) -> float:
        """How much later the IMU's stamps are than the epochs'."""
        return float(self.values[OFFSET])

    @property
    def has_lost_heading(self) -> bool:
        """Whether the heading has become too uncertain to linearise about."""
        return self.has_heading and self.covariance[2, 2] > math.radians(MAX_HEADING_SIGMA_DEG) ** 2

    @property
    def worst_calibration_sigmas(self) -> float:
        """How far the least plausible term of the sensors' calibrations is from its prior."""
        return max(
            float(np.abs((self.values[part] - _PERFECT) / PRIOR_SIGMAS[part]).max())
            for part in (GYRO, ACCELEROMETER)
        )

    def gravity_shift_rad(self, row: Floats) -> float:
        """Return by how much the accelerometer's calibration turns a force like gravity."""
        change_m_s2 = self.accelerometer.dot(row[FORCE]) - row[4:7]
        across_m_s2 = self.enu_from_body[:2].dot(change_m_s2)
        return math.hypot(*across_m_s2.tolist()) / GRAVITY_M_S2

    def propagated(self, time_s: float, history: History, settings: FusionSettings) -> State:
        """Return the state at a later time."""
        span = history.span(self.time_s, time_s)
        durations_s, interval_s = span.durations_s, time_s - self.time_s
        increments = span.rows * durations_s[:, None]
        turns_rad = increments[:, RATE].dot(self.gyro.T)
        attitudes = [self.enu_from_body]
        for turn_rad in turns_rad:
            attitudes.append(attitudes[-1].dot(rotation(turn_rad)))
        stacked = np.array(attitudes).reshape(-1, 9)
        # How each term of either calibration enters the turn, or the velocity, in east, north, up.
        effects = ((stacked[1:] + stacked[:-1]).T.dot(increments) / 2).reshape(3, 3, 8)
        of_gyro, of_force = effects[..., RATE].reshape(3, 12), effects[..., FORCE].reshape(3, 12)
        gain_m_s = of_force.dot(self.values[ACCELEROMETER])
        turned_rad = float(np.linalg.norm(turns_rad.sum(axis=0)))
        kept = np.exp(-interval_s / _GNSS_ERROR_S - turned_rad / _GNSS_ERROR_RAD * UP)

        values = self.values.copy()
        values[VELOCITY] += gain_m_s - GRAVITY_M_S2 * interval_s * UP
        values[GNSS_ERROR] *= kept
        transition = np.eye(SIZE)
        transition[ANGLE, GYRO] = of_gyro
        transition[VELOCITY, ANGLE] = tilting = -cross_matrix(gain_m_s)
        transition[VELOCITY, GYRO] = tilting.dot(of_gyro) / 2
        transition[VELOCITY, ACCELEROMETER] = of_force
        transition[GNSS_ERROR, GNSS_ERROR] *= kept
        noise = np.zeros(SIZE)
        noise[ANGLE] = self.turn_variance_rad2(interval_s, turned_rad, settings)
        noise[GYRO_BIAS] = math.radians(settings.gyro_drift_deg_s_sqrt_s) ** 2 * interval_s
        noise[OFFSET] = _OFFSET_DRIFT_S**2 * interval_s
        noise[VELOCITY] = self.noise_scale * _FORCE_NOISE_M_S**2 * interval_s
        noise[_ACCELEROMETER_BIAS] = _FORCE_DRIFT_M_S2**2 * interval_s
        noise[GNSS_ERROR] = 1 - kept**2
        covariance = transition.dot(self.covariance).dot(transition.T) + np.diag(noise)
        covariance[ANGLE, ANGLE] += (attitudes[-1] * span.variance_rad2).dot(attitudes[-1].T)
        return replace(
            self, time_s=time_s, enu_from_body=attitudes[-1], values=values, covariance=covariance
        )

    def turn_variance_rad2(
        self, interval_s: float, turned_rad: float, settings: FusionSettings
    ) -> float:
        """Return the variance that the gyro's noise adds about each axis, in a steady turn."""
        at_rest_rad2 = math.radians(settings.gyro_noise_deg_sqrt_s) ** 2 * interval_s
        turning_rad2 = (_TURNING_NOISE * turned_rad) ** 2 / max(interval_s, 1e-9)
        return self.noise_scale * (at_rest_rad2 + turning_rad2)

    def rate_covariance(self, row: Floats) -> Floats:
        """Return what the gyro's calibration leaves open of a rate, in the body frame."""
        effect = by_calibration(np.eye(3), row[RATE])
        return np.asarray(effect.dot(self.covariance[GYRO, GYRO]).dot(effect.T))

    def surprise(self, measurement: Measurement) -> float:
        """Return the squared length of a residual, in its sigmas."""
        residual, design, noise = measurement.residual, measurement.design, measurement.noise
        spread = design.dot(self.covariance).dot(design.T) + noise
        return float(residual.dot(np.linalg.solve(spread, residual)))

    def corrected(self, measurement: Measurement) -> State:
        """Return the state after a measurement, by Joseph's form of the update."""
        design, noise = measurement.design, measurement.noise
        shared = design.dot(self.covariance)
        gain = np.linalg.solve(shared.dot(design.T) + noise, shared).T
        rest = np.eye(SIZE) - gain.dot(design)
        covariance = rest.dot(self.covariance).dot(rest.T) + gain.dot(noise).dot(gain.T)
        values = self.values + gain.dot(measurement.residual)
        attitude = rotation(values[ANGLE]).dot(self.enu_from_body)
        attitude = 1.5 * attitude - attitude.dot(attitude.T).dot(attitude) / 2  # Undoes rounding.
        values[ANGLE] = 0.0
        values[OFFSET] = min(max(values[OFFSET], -MAX_OFFSET_S), MAX_OFFSET_S)
        covariance = (covariance + covariance.T) / 2
        return replace(self, enu_from_body=attitude, values=values, covariance=covariance)

    def with_errors_turned(self, turn: Floats) -> State:
        """Return the state with the attitude's errors turned along with the body by a rotation."""
        covariance = self.covariance.copy()
        covariance[ANGLE] = turn.dot(covariance[ANGLE])
        covariance[:, ANGLE] = covariance[:, ANGLE].dot(turn.T)
        return replace(self, covariance=covariance)

    def widened(self, part: slice, added: Floats | float) -> State:
        """Return the state with more covariance in a part."""
        covariance = self.covariance.copy()
        covariance[part, part] += added
        return replace(self, covariance=covariance)

    def without_heading(self) -> State:
        """Return the state with its yaw taken as arbitrary, and its velocity as zero."""
        return replace(self.forgetting(VELOCITY, 0.0).forgetting(YAW, 0.0), has_heading=False)

    def forgetting(self, part: slice, sigma: float, value: Floats | float = 0.0) -> State:
        """Return the state with a part set anew, independent of the rest."""
        values, covariance = self.values.copy(), self.covariance.copy()
        values[part] = value
        covariance[part] = covariance[:, part] = 0.0
        covariance[part, part] = sigma**2 * np.eye(len(values[part]))
        return replace(self, values=values, covariance=covariance)


@dataclass(frozen=True, eq=False)
class Measurement:
    """`residual` (n,) is `design` (n, SIZE) times the state's error, plus `noise` (n, n)."""

    residual: Floats
    design: Floats
    noise: Floats


def by_calibration(then: Floats, values: Floats) -> Floats:
    """Return the derivative (3, 12) of `then @ calibration @ values` by the calibration."""
    return np.asarray((then[:, :, None] * values).reshape(3, 12))
