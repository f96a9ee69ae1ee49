"""The error-state Kalman filter: what it estimates, how that moves on, and how it is corrected.

docs/method.md gives the model. The true attitude is `rotation(error) @ enu_from_body`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.fusion import priors
from cwls_attitude.fusion.history import FORCE, RATE, History, Span
from cwls_attitude.fusion.instruments import instrument
from cwls_attitude.fusion.priors import GRAVITY_M_S2
from cwls_attitude.fusion.rotations import UP
from cwls_attitude.fusion.settings import MAX_HEADING_SIGMA_DEG, FusionSettings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import skew
from cwls_attitude.solver.rotations import rotation

# A sensor's calibration is a matrix (3, 4) by rows. Times its three values and a one, it gives the
# truth: so it holds scale errors and misalignment, and in its last column the bias.
ANGLE, GYRO, OFFSET = slice(0, 3), slice(3, 15), 15
VELOCITY, ACCELEROMETER = slice(16, 19), slice(19, 31)
PLACE, GNSS_ERROR = slice(31, 34), slice(34, 37)  # The IMU's in the body; in sigmas of each fix.
SIZE = 37
TILT, YAW = slice(0, 2), slice(2, 3)
TURNING = slice(0, 16)  # All that an attitude depends on.
GYRO_BIAS, _ACCELEROMETER_BIAS = slice(6, 15, 4), slice(22, 31, 4)
_PERFECT = np.eye(3, 4).ravel()

# Random walks, each in a second.
_TURNING_NOISE = 0.003  # Of the turn itself: nonlinearity, and the rig's flexing.
_FORCE_NOISE_M_S, _FORCE_DRIFT_M_S2 = 0.02, 0.001
_OFFSET_DRIFT_S = 2e-4  # Lets the offset follow the stamps' own slow changes.
# Multipath changes in this time. In such a turn, other parts of its error come into the heading.
_GNSS_ERROR_S, _GNSS_ERROR_RAD = 120.0, 1.0
_RAMP_S = 10.0  # A ramp of the bias may end at any time. It adds the walk that it makes in so long.


def _sensor(bias: float) -> Floats:
    axes = np.where(np.eye(3), priors.SCALE, priors.MISALIGNMENT_RAD)
    return np.column_stack([axes, [bias] * 3]).ravel()


PRIOR_SIGMAS = np.array(
    [
        *(0.0, 0.0, 0.0),
        *_sensor(priors.GYRO_BIAS_RAD_S),
        priors.OFFSET_S,
        *(0.0, 0.0, 0.0),
        *_sensor(priors.FORCE_BIAS_M_S2),
        *(priors.PLACE_M,) * 3,
        *(1.0,) * 3,
    ]
)


@dataclass(frozen=True, eq=False)
class State:
    """The estimate at `time_s` on the IMU's clock. `values` has zeros for the angle.

    `noise_scale` multiplies the variance of the sensors' noise. `best_fix_rad2` is the covariance
    of the best recent fixes, in the body frame, as of `best_fix_s`. `ramp_rad_s2` is the steady
    change of the gyro's bias.
    """

    time_s: float
    enu_from_body: Floats
    values: Floats
    covariance: Floats
    noise_scale: float = 1.0
    ramp_rad_s2: Floats = field(default_factory=lambda: np.zeros(3))
    best_fix_rad2: Floats = field(default_factory=lambda: np.eye(3))
    best_fix_s: float = -math.inf

    @classmethod
    def first(cls, time_s: float, enu_from_body: Floats, tilt_rad: float, place_m: Floats) -> State:
        """Return a state whose tilt has this sigma, with the IMU near `place_m`."""
        values, sigmas = np.zeros(SIZE), PRIOR_SIGMAS.copy()
        values[GYRO] = values[ACCELEROMETER] = _PERFECT
        values[PLACE], sigmas[TILT] = place_m, tilt_rad
        return cls(time_s, enu_from_body, values, np.diag(sigmas**2))

    @property
    def gyro(self) -> Floats:
        """The gyro's calibration (3, 4)."""
        return self.values[GYRO].reshape(3, 4)

    @property
    def accelerometer(self) -> Floats:
        """The accelerometer's calibration (3, 4)."""
        return self.values[ACCELEROMETER].reshape(3, 4)

    @property
    def attitude(self) -> Attitude:
        """The attitude with its covariance."""
        return Attitude(self.enu_from_body, self.covariance[ANGLE, ANGLE])

    @property
    def resting_row(self) -> Floats:
        """About what the IMU would read at rest."""
        force_m_s2 = GRAVITY_M_S2 * self.enu_from_body[2]
        return np.concatenate([-self.values[GYRO_BIAS], [1.0], force_m_s2, [1.0]])

    @property
    def offset_s(self) -> float:
        """How much later the IMU's stamps are than the epochs'."""
        return float(self.values[OFFSET])

    @property
    def has_lost_heading(self) -> bool:
        """Whether the heading has become too uncertain to linearise about."""
        return bool(self.covariance[2, 2] > math.radians(MAX_HEADING_SIGMA_DEG) ** 2)

    @property
    def tilt_sigma_rad(self) -> float:
        """That about either level axis."""
        return math.sqrt(self.covariance[TILT, TILT].trace() / 2)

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
        interval_s = time_s - self.time_s
        attitude, of_gyro, of_force = span.integrated(self.enu_from_body, self.gyro)
        gain_m_s = of_force.dot(self.values[ACCELEROMETER])
        turned_rad = math.hypot(*self.gyro.dot(span.durations_s.dot(span.rows[:, RATE])).tolist())
        kept = np.exp(-interval_s / _GNSS_ERROR_S - turned_rad / _GNSS_ERROR_RAD * UP)

        values = self.values.copy()
        values[VELOCITY] += gain_m_s - GRAVITY_M_S2 * interval_s * UP
        values[GYRO_BIAS] += self.ramp_rad_s2 * interval_s
        values[GNSS_ERROR] *= kept
        transition = np.eye(SIZE)
        earlier, middle = history.earlier(self.time_s), (self.enu_from_body + attitude) / 2
        by_gyro, by_force = self._derivatives(span, earlier, middle, of_gyro, of_force)
        by_angle = -skew(by_force.dot(self.values[ACCELEROMETER]))
        transition[ANGLE, GYRO], transition[VELOCITY, ANGLE] = by_gyro, by_angle
        transition[VELOCITY, GYRO] = by_angle.dot(by_gyro) / 2
        transition[VELOCITY, ACCELEROMETER] = by_force
        transition[GNSS_ERROR, GNSS_ERROR] *= kept
        noise = np.zeros(SIZE)
        noise[GYRO_BIAS] = math.radians(settings.gyro_drift_deg_s_sqrt_s) ** 2 * interval_s
        noise[GYRO_BIAS] += self.ramp_rad_s2**2 * _RAMP_S * interval_s
        noise[OFFSET] = _OFFSET_DRIFT_S**2 * interval_s
        noise[_ACCELEROMETER_BIAS] = _FORCE_DRIFT_M_S2**2 * interval_s
        noise[GNSS_ERROR] = 1 - kept**2
        covariance = transition.dot(self.covariance).dot(transition.T) + np.diag(noise)
        turn_rad2 = self.turn_variance_rad2(interval_s, turned_rad, settings, span.variance_rad2)
        covariance[ANGLE, ANGLE] += (attitude * turn_rad2).dot(attitude.T)
        force_m2_s2 = _FORCE_NOISE_M_S**2 * interval_s + span.variance_m2_s2
        covariance[VELOCITY, VELOCITY] += self.noise_scale * (attitude * force_m2_s2).dot(
            attitude.T
        )
        return replace(
            self, time_s=time_s, enu_from_body=attitude, values=values, covariance=covariance
        )

    def _derivatives(
        self, span: Span, earlier: Floats, middle: Floats, of_gyro: Floats, of_force: Floats
    ) -> tuple[Floats, Floats]:
        """Return those of the turn and of the velocity by the calibrations, about an attitude."""
        interval_s, rest = span.durations_s.sum(), self.resting_row
        sensors = (
            (RATE, GYRO, of_gyro, span.variance_rad2),
            (FORCE, ACCELEROMETER, of_force, span.variance_m2_s2),
        )
        found = []
        for part, terms, present, variances in sensors:
            at_rest, before = (
                by_calibration(middle, interval_s * r[part]) for r in (rest, earlier)
            )
            effects = at_rest, before, present
            found.append(instrument(effects, self.values[terms], variances.sum(), interval_s))
        return found[0], found[1]

    def turn_variance_rad2(
        self, interval_s: float, turned_rad: float, settings: FusionSettings, shown_rad2: Floats
    ) -> Floats:
        """Return the variance that the gyro adds about each of its axes, in a steady turn.

        Its noise is that of the settings, or what the samples have `shown`, if that is more.
        """
        at_rest_rad2 = math.radians(settings.gyro_noise_deg_sqrt_s) ** 2 * interval_s
        turning_rad2 = (_TURNING_NOISE * turned_rad) ** 2 / max(interval_s, 1e-9)
        return np.asarray(self.noise_scale * (np.maximum(at_rest_rad2, shown_rad2) + turning_rad2))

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
        covariance = (covariance + covariance.T) / 2
        return replace(self, enu_from_body=attitude, values=values, covariance=covariance)

    def with_errors_turned(self, turn: Floats) -> State:
        """Return the state with the attitude's errors turned along with the body by a rotation."""
        covariance = self.covariance.copy()
        covariance[ANGLE] = turn.dot(covariance[ANGLE])
        covariance[:, ANGLE] = covariance[:, ANGLE].dot(turn.T)
        return replace(self, covariance=covariance)

    def turned(self, turn: Floats) -> State:
        """Return the state with the attitude and its errors turned in east, north and up."""
        return replace(self.with_errors_turned(turn), enu_from_body=turn.dot(self.enu_from_body))

    def widened(self, part: slice, added: Floats | float) -> State:
        """Return the state with more covariance in a part."""
        covariance = self.covariance.copy()
        covariance[part, part] += added
        return replace(self, covariance=covariance)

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
