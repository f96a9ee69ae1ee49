"""The IMU's rotation in the body frame, from a drive.

Over each stretch, the IMU's readings are integrated and set against the antennas' attitudes and
velocities. One least-squares fit finds the rotation with the biases, scales, lever arm and clock
offset. Each stretch's first attitude and velocity are free, and are eliminated from it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cwls_attitude.calibration.drive import inertial, robust
from cwls_attitude.calibration.drive.diagnosis import diagnosis
from cwls_attitude.calibration.drive.inertial import GYRO_BIAS, OFFSET, TURN, Integrals, Prediction
from cwls_attitude.calibration.drive.stretches import STEP_S, Stretches, cut, near_fixes
from cwls_attitude.calibration.drive.track import DriveTrack
from cwls_attitude.calibration.drive.yaw import LEAN_SIGMA_RAD
from cwls_attitude.calibration.errors import CalibrationError
from cwls_attitude.fusion import priors
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.priors import GRAVITY_M_S2, MAX_OFFSET_S
from cwls_attitude.fusion.rotations import rotation_vectors
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import inverse
from cwls_attitude.solver.rotations import best_rotations, rotation

MAX_SIGMA_DEG = 2.0  # No better than setting the IMU square by eye.
_MAX_LEVEL_SIGMA_DEG = 5.0  # About the line of a pair.
# In the order of the parameters. That of the turn only steadies the steps.
_SENSORS = priors.GYRO_BIAS_RAD_S, priors.SCALE, priors.FORCE_BIAS_M_S2, priors.SCALE
_PRIOR_SIGMAS = np.append(np.repeat([*_SENSORS, priors.PLACE_M, 1.0], 3), priors.OFFSET_S)
_GYRO_RAD, _FORCE_M_S = math.radians(0.1), 0.03  # What the IMU's noise adds within a stretch.
_SKEW_RAD = math.radians(0.25)  # Between the axes of one chip's gyro and accelerometer.
_RATE_WEIGHT_M_S = 5.0  # In the first guess, 1 rad/s counts as much as this many m/s².
_MAX_ROUNDS, _MAX_STEP_RAD, _SETTLED_SIGMAS = 15, 0.5, 0.1
_NUDGE = 1e-6  # Of each parameter, for its derivative.
_MAX_MISFIT = 4.0
_DRIVE = "drive for a few minutes, with turns both ways, and speed up and brake firmly"
_CHECK_IMU = (
    "check that it is fastened, that its axes are right-handed and the same for gyro and "
    "accelerometer, and that its clock is right to 0.2 s"
)


class ImuMounting(NamedTuple):
    """The rotation, and the covariance of a small error about the body's axes.

    The IMU's stamps are `offset_s` late. If `assumes_level`, the turn about the antennas' line is
    that with which the body was level on average.
    """

    body_from_imu: Floats
    covariance_rad2: Floats
    offset_s: float
    assumes_level: bool


def fit_imu(
    track: DriveTrack,
    samples: Iterable[ImuSample],
    progress: Callable[[float], None],
    settings: FusionSettings | None = None,
) -> ImuMounting:
    """Return the mounting, or raise CalibrationError. Of the settings, the scales count."""
    settings = settings or FusionSettings()
    readings = near_fixes(track, samples, settings)
    fit = _Fit(track, cut(track, readings))
    guess = fit.body_from_imu
    for done in range(_MAX_ROUNDS):
        progress(done / _MAX_ROUNDS)
        if (step_sigmas := fit.step()) < _SETTLED_SIGMAS:
            break
    if not fit.is_plausible:
        # A sensor with a reversed axis spoils the guess, so the configured mounting is tried too.
        tried = (
            diagnosis(track, readings, each, settings) for each in (settings.body_from_imu, guess)
        )
        cause = next(filter(None, tried), _CHECK_IMU)
        raise CalibrationError("no rotation makes the IMU follow the antennas", cause)
    # A fit that has not settled is no surer than its last step was long.
    covariance = robust.widened(fit.covariance, fit.gradients) * max(step_sigmas, 1.0) ** 2
    turn_rad2 = covariance[TURN, TURN] + _lasting_rad2(track) + _SKEW_RAD**2 * np.eye(3)
    body_from_imu, line = fit.body_from_imu, track.line_body
    across = np.eye(3) if line is None else np.eye(3) - np.outer(line, line)
    turn_rad2 = across @ turn_rad2 @ across
    sigma_deg = math.degrees(math.sqrt(np.linalg.eigvalsh(turn_rad2)[-1]))
    if sigma_deg > MAX_SIGMA_DEG:
        raise CalibrationError(
            f"the IMU's rotation is uncertain by {sigma_deg:.1f} deg, and {MAX_SIGMA_DEG:g} deg is "
            "the most that will do",
            _DRIVE,
        )
    if line is not None:
        lean_rad, lean_rad2 = _mean_lean(fit.leans_rad(line))
        body_from_imu = rotation(lean_rad * line[None])[0] @ body_from_imu
        turn_rad2 = turn_rad2 + lean_rad2 * np.outer(line, line)
    return ImuMounting(body_from_imu, turn_rad2, float(fit.values[OFFSET]), line is not None)


class _Fit:
    """Gauss-Newton with robust weights. `covariance` and `gradients` are those of the last step."""

    def __init__(self, track: DriveTrack, stretches: Stretches) -> None:
        self._track, self._stretches = track, stretches
        self.values = np.zeros(inertial.COUNT)
        self.body_from_imu, self.values[GYRO_BIAS] = _first_guess(track, stretches)
        self._enu_from_first = track.enu_from_body[stretches.fixes[:, 0]] @ self.body_from_imu
        turn_rad2 = track.covariances_rad2.diagonal(axis1=1, axis2=2) + _GYRO_RAD**2
        variances = np.hstack([turn_rad2, track.variances_m2_s2 + _FORCE_M_S**2])
        self._sigmas = np.sqrt(variances[stretches.fixes])
        self._weights = stretches.is_used[..., None] / self._sigmas**2
        self._misfit = math.inf

    def step(self) -> float:
        """Improve the parameters, and return the largest change in its sigmas."""
        roots = np.sqrt(self._weights)[..., None]
        own, shared = self._linearised()
        count = len(own)
        from_shared = np.linalg.pinv((own * roots).reshape(count, -1, 6))
        followed = from_shared @ (shared * roots).reshape(count, -1, shared.shape[-1])
        left = shared - own @ followed[:, None]
        rows = (left * roots).reshape(count, -1, shared.shape[-1])
        normal = rows.swapaxes(1, 2) @ rows
        self.covariance = inverse(normal.sum(axis=0)[:-1, :-1] + np.diag(_PRIOR_SIGMAS**-2))
        change = -self.covariance @ (normal.sum(axis=0)[:-1, -1] + self.values / _PRIOR_SIGMAS**2)
        change *= _MAX_STEP_RAD / max(float(np.linalg.norm(change[TURN])), _MAX_STEP_RAD)
        whole = np.append(change, 1.0)
        self.gradients = (normal @ whole)[:, :-1]
        self._reweigh(left @ whole / self._sigmas)
        self._enu_from_first = rotation(-(followed @ whole)[:, :3]) @ self._enu_from_first
        self.values += change
        self.body_from_imu = rotation(self.values[None, TURN])[0] @ self.body_from_imu
        self.values[TURN] = 0.0
        self.values[OFFSET] = np.clip(self.values[OFFSET], -MAX_OFFSET_S, MAX_OFFSET_S)
        return float(np.max(np.abs(change) / np.sqrt(self.covariance.diagonal())))

    @property
    def is_plausible(self) -> bool:
        """Whether an IMU with usual errors could have given these readings."""
        is_odd = np.abs(self.values / _PRIOR_SIGMAS).max() > priors.MAX_SIGMAS
        return not (
            is_odd or self._misfit > _MAX_MISFIT or abs(self.values[OFFSET]) >= MAX_OFFSET_S
        )

    def leans_rad(self, line_body: Floats) -> Floats:
        """Return how far each stretch was turned about the line from level, on average."""
        stretches = self._stretches
        fitted = self._predicted(self.values).enu_from_body(self._enu_from_first)
        level = self._track.enu_from_body[stretches.fixes]
        leans_rad = rotation_vectors(level.swapaxes(-1, -2) @ fitted) @ line_body
        return np.asarray(np.average(leans_rad, 1, stretches.is_used))

    def _predicted(self, values: Floats, integrals: Integrals | None = None) -> Prediction:
        integrals = integrals or Integrals(self._stretches, values)
        return Prediction(self._track, self._stretches, integrals, values, self.body_from_imu)

    def _linearised(self) -> tuple[Floats, Floats]:
        """Return the misfits' derivatives by each stretch's start, and by the shared parameters.

        The misfits themselves follow the latter, as a last column.
        """
        first, integrals = self._enu_from_first, Integrals(self._stretches, self.values)
        prediction = self._predicted(self.values, integrals)
        misfits = prediction.misfits(first)
        own = [prediction.misfits(turn @ first) - misfits for turn in rotation(_NUDGE * np.eye(3))]
        own += [np.broadcast_to(_NUDGE * row, misfits.shape) for row in np.eye(6)[3:]]
        shared = []
        for index, nudged in enumerate(self.values + _NUDGE * np.eye(inertial.COUNT)):
            kept = integrals if index >= inertial.LEVER.start else None
            shared.append((self._predicted(nudged, kept).misfits(first) - misfits) / _NUDGE)
        return np.stack(own, axis=-1) / _NUDGE, np.stack([*shared, misfits], axis=-1)

    def _reweigh(self, scores: Floats) -> None:
        is_used = self._stretches.is_used
        weights = [robust.weights(column) for column in scores[is_used].T]
        self._weights[is_used] = np.transpose(weights) / self._sigmas[is_used] ** 2
        self._misfit = max(map(robust.spread, scores[is_used].T))


def _first_guess(track: DriveTrack, stretches: Stretches) -> tuple[Floats, Floats]:
    """Return a rotation and the gyro's bias, from the mean rates and forces between the fixes."""
    rows, places = np.nonzero(stretches.is_used[:, 1:])
    before, after = stretches.fixes[rows, places], stretches.fixes[rows, places + 1]
    ends = np.round(stretches.times_s / STEP_S).astype(int)
    spans = list(zip(rows, map(slice, ends[rows, places], ends[rows, places + 1] + 1), strict=True))
    rates = np.array([stretches.rates_rad_s[span].mean(axis=0) for span in spans])
    forces = np.array([stretches.forces_m_s2[span].mean(axis=0) for span in spans])

    apart_s = (track.times_s[after] - track.times_s[before])[:, None]
    first, second = track.enu_from_body[before], track.enu_from_body[after]
    body_rates = rotation_vectors(first.swapaxes(1, 2) @ second) / apart_s
    gained_m_s = track.velocities_enu_m_s[after] - track.velocities_enu_m_s[before]
    enu_forces = gained_m_s / apart_s - inertial.GRAVITY_ENU_M_S2
    body_forces = np.einsum("ni,nij->nj", enu_forces, (first + second) / 2)
    body_from_imu = best_rotations(
        np.vstack([forces, _RATE_WEIGHT_M_S * (rates - rates.mean(axis=0))]),
        np.vstack([body_forces, _RATE_WEIGHT_M_S * body_rates]),
    )
    return body_from_imu, np.mean(rates - body_rates @ body_from_imu, axis=0)


def _lasting_rad2(track: DriveTrack) -> Floats:
    """Return what is left of the attitudes' own errors in their mean, about the body's axes."""
    enu_from_body = track.enu_from_body
    body_rad2 = enu_from_body.swapaxes(1, 2) @ track.covariances_rad2 @ enu_from_body
    return np.asarray(body_rad2.mean(axis=0) * track.correlations().mean())


def _mean_lean(leans_rad: Floats) -> tuple[float, float]:
    """Return the mean lean and its variance as a measure of level, or raise CalibrationError."""
    scatter_rad2 = float(np.var(leans_rad, ddof=1)) / len(leans_rad)
    if math.degrees(math.sqrt(scatter_rad2)) > _MAX_LEVEL_SIGMA_DEG:
        raise CalibrationError(
            "the rig turned too far about the antennas' line to tell which way is level",
            "drive on level ground, or add a third antenna",
        )
    bias_rad = priors.FORCE_BIAS_M_S2 / GRAVITY_M_S2
    return float(leans_rad.mean()), scatter_rad2 + LEAN_SIGMA_RAD**2 + bias_rad**2
