"""What an IMU's readings predict for the fixes of a drive, given its mounting and its errors."""

from __future__ import annotations

import numpy as np

from cwls_attitude.calibration.drive.stretches import STEP_S, Stretches
from cwls_attitude.calibration.drive.track import DriveTrack
from cwls_attitude.fusion.priors import GRAVITY_M_S2
from cwls_attitude.fusion.rotations import rotation_vectors
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.rotations import rotation

GRAVITY_ENU_M_S2 = np.array([0.0, 0.0, -GRAVITY_M_S2])  # The scales take up local gravity.

# The parameters. The first four change what is integrated. `LEVER` leads from the IMU to the
# antennas in the IMU's frame, `OFFSET` is its clock's, and `TURN` turns it about the body's axes.
GYRO_BIAS, GYRO_SCALE, FORCE_BIAS, FORCE_SCALE, LEVER, TURN = (
    slice(first, first + 3) for first in range(0, 18, 3)
)
OFFSET, COUNT = 18, 19


class Integrals:
    """Each stretch's turn since its first fix, and the double integral of its specific force."""

    def __init__(self, stretches: Stretches, values: Floats) -> None:
        rates = (stretches.rates_rad_s - values[GYRO_BIAS]) * (1 + values[GYRO_SCALE])
        forces = (stretches.forces_m_s2 - values[FORCE_BIAS]) * (1 + values[FORCE_SCALE])
        count, steps = rates.shape[:2]
        each = rotation(rates.reshape(-1, 3) * STEP_S).reshape(count, steps, 3, 3)
        turned = np.tile(np.eye(3), (count, steps + 1, 1, 1))
        for step in range(steps):
            turned[:, step + 1] = turned[:, step] @ each[:, step]
        self.first_from_imu = turned[:, [stretches.lead_steps]].swapaxes(-1, -2) @ turned
        during = (self.first_from_imu[:, 1:] + self.first_from_imu[:, :-1]) / 2
        speeds_m_s = _running_sums(_applied(during, forces) * STEP_S)
        self.ways_m = _running_sums((speeds_m_s[:, 1:] + speeds_m_s[:, :-1]) / 2 * STEP_S)


class Prediction:
    """The attitudes and velocities at the fixes, in the IMU's frame at each stretch's first."""

    def __init__(
        self,
        track: DriveTrack,
        stretches: Stretches,
        integrals: Integrals,
        values: Floats,
        body_from_imu: Floats,
    ) -> None:
        self._track, self._fixes = track, stretches.fixes
        body_from_imu = rotation(values[None, TURN])[0] @ body_from_imu
        times_s, ages_s = stretches.times_s + values[OFFSET], track.ages_s[stretches.fixes]
        self._first_from_body = _at(integrals.first_from_imu, times_s) @ body_from_imu.T
        places_m = track.places_body_m[stretches.fixes] - track.places_body_m[0]
        levers_m = values[LEVER] + places_m @ body_from_imu
        half_s = np.maximum(ages_s, STEP_S)
        before_m, after_m = (
            _at(integrals.ways_m, at_s) + _applied(_at(integrals.first_from_imu, at_s), levers_m)
            for at_s in (times_s - ages_s - half_s, times_s - ages_s + half_s)
        )
        self._speeds_m_s = (after_m - before_m) / (2 * half_s[..., None])
        self._fallen_m_s = (stretches.times_s - ages_s)[..., None] * GRAVITY_ENU_M_S2

    def enu_from_body(self, enu_from_first: Floats) -> Floats:
        """Return the attitudes (S, K, 3, 3), given the IMU's at the first fixes (S, 3, 3)."""
        return np.asarray(enu_from_first[:, None] @ self._first_from_body)

    def misfits(self, enu_from_first: Floats) -> Floats:
        """Return the prediction less the fixes (S, K, 6): a turn in ENU, and a velocity.

        The velocities of a stretch all lack the one with which it began.
        """
        track, predicted = self._track, self.enu_from_body(enu_from_first)
        measured = track.enu_from_body[self._fixes]
        if track.line_body is None:
            turn_rad = rotation_vectors(predicted @ measured.swapaxes(-1, -2))
        else:
            turn_rad = np.cross(measured @ track.line_body, predicted @ track.line_body)
        velocities_m_s = _applied(enu_from_first[:, None], self._speeds_m_s) + self._fallen_m_s
        return np.dstack([turn_rad, velocities_m_s - track.velocities_enu_m_s[self._fixes]])


def _applied(rotations: Floats, vectors: Floats) -> Floats:
    return np.asarray((rotations @ vectors[..., None])[..., 0])


def _running_sums(steps: Floats) -> Floats:
    return np.cumsum(np.pad(steps, ((0, 0), (1, 0), (0, 0))), axis=1)


def _at(values: Floats, times_s: Floats) -> Floats:
    """Interpolate values (S, G + 1, ...) at the edges of the steps to times (S, K)."""
    step = np.floor(times_s / STEP_S).astype(int).clip(0, values.shape[1] - 2)
    share = (times_s / STEP_S - step).reshape(step.shape + (1,) * (values.ndim - 2))
    rows = np.arange(len(values))[:, None]
    return np.asarray(values[rows, step] * (1 - share) + values[rows, step + 1] * share)
