"""The attitudes that were published for simulated IMU samples, against the truth."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.euler import mat2euler

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim.scenario import Scenario

MAX_SIGMAS = 5.0
_MAX_PITCH_RAD = math.radians(80)  # Towards 90°, small turns change roll and yaw without bound.


class FusedScore:
    """Counts attitudes, and those with an angle that is off by more than five of its sigmas.

    `judged` leaves out those near a pitch of 90°. The samples' clock must have no offset.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.count = self.judged = self.beyond = 0
        self.worst_yaw_rad = 0.0
        self._scenario, self._yaw_squares_rad2 = scenario, 0.0

    @property
    def yaw_rms_rad(self) -> float:
        """The root mean square of the errors of yaw."""
        return math.sqrt(self._yaw_squares_rad2 / max(self.judged, 1))

    def add(self, time_ns: int, enu_from_body: Floats, covariance_rad2: ArrayLike) -> Floats:
        """Judge an attitude by its covariance of roll, pitch and yaw, and return the true one."""
        elapsed_s = GpsTime.from_unix_ns(time_ns) - self._scenario.start
        truth = self._scenario.motion(elapsed_s).enu_from_body
        true_rad = mat2euler(truth)
        self.count += 1
        if abs(true_rad[1]) < _MAX_PITCH_RAD:
            apart_rad = np.subtract(mat2euler(enu_from_body), true_rad)
            errors_rad = (apart_rad + math.pi) % math.tau - math.pi
            variances_rad2 = np.reshape(covariance_rad2, (3, 3)).diagonal()
            self.judged += 1
            self.beyond += not (errors_rad**2 <= MAX_SIGMAS**2 * variances_rad2).all()
            self.worst_yaw_rad = max(self.worst_yaw_rad, abs(errors_rad[2]))
            self._yaw_squares_rad2 += errors_rad[2] ** 2
        return truth
