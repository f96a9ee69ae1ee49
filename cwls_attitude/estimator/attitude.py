"""An attitude with its uncertainty, in the forms that users ask for."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from transforms3d.euler import euler2quat, mat2euler

from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.velocity import Velocity
from cwls_attitude.solver.caching import cached_property
from cwls_attitude.solver.rotations import UNKNOWN_ANGLE_VARIANCE_RAD2, rotation

__all__ = ["UNKNOWN_ANGLE_VARIANCE_RAD2", "UPRIGHT_SINE", "Attitude", "Step", "Turn", "Velocity"]

UPRIGHT_SINE = 0.95  # Of its elevation: a line of antennas this steep shows no heading.
_SIGMAS = 5.0  # That a right fix keeps to.
_MAX_UNSEEN_RAD = math.radians(60.0)  # Antennas that are tilted further lose the sky.
_STRAIGHT_RAD = math.radians(1.0)  # An unseen turn of this sigma bends no angle by 0.03 degrees.
_ALONG_X = 1 - 1e-9  # Of the cosine. A turn about the body's x is the roll, exactly.
_LEAST_VARIANCE_RAD2 = 1e-12  # Filters downstream cannot take a variance of zero.


@dataclass(frozen=True, eq=False)
class Attitude:
    """The rotation from the body frame (forward, left, up) into local east, north, up.

    `covariance_enu_rad2` is that of a small error rotation about east, north and up. If the
    antennas lie in a line, `line_enu` is its direction, and they do not see a turn about it.
    """

    enu_from_body: Floats
    covariance_enu_rad2: Floats
    line_enu: Floats | None = None

    @cached_property
    def roll_pitch_yaw_rad(self) -> Floats:
        """Angles about the fixed x, y and z axes (REP 103); positive pitch is nose down."""
        return np.array(mat2euler(self.enu_from_body, "sxyz"))

    @cached_property
    def quaternion_xyzw(self) -> Floats:
        """The rotation in ROS's order, with w not negative."""
        w, x, y, z = euler2quat(*self.roll_pitch_yaw_rad.tolist(), "sxyz")
        return np.array([x, y, z, w] if w >= 0 else [-x, -y, -z, -w])

    @property
    def heading_deg(self) -> float:
        """The compass angle of the body's x axis, clockwise from true north, in [0, 360)."""
        return (450.0 - math.degrees(self.roll_pitch_yaw_rad[2])) % 360.0

    @cached_property
    def roll_pitch_yaw_covariance_rad2(self) -> Floats:
        """The angles' covariance. No variance is zero, or above that of an unknown angle."""
        covariance = self._angles_covariance_rad2()
        covariance = (covariance + covariance.T) / 2 + _LEAST_VARIANCE_RAD2 * np.eye(3)
        shrink = np.sqrt(np.minimum(1.0, UNKNOWN_ANGLE_VARIANCE_RAD2 / covariance.diagonal()))
        return np.asarray(covariance * (shrink[:, None] * shrink))

    @property
    def roll_pitch_yaw_sigma_rad(self) -> Floats:
        """The angles' standard deviations."""
        variances_rad2 = self._angles_covariance_rad2().diagonal() + _LEAST_VARIANCE_RAD2
        return np.sqrt(np.minimum(variances_rad2, UNKNOWN_ANGLE_VARIANCE_RAD2))

    def _angles_covariance_rad2(self) -> Floats:
        _, pitch, yaw = self.roll_pitch_yaw_rad.tolist()
        cos, sin = math.cos(yaw), math.sin(yaw)
        secant = 1.0 / max(math.cos(pitch), 1e-6)
        tangent = math.sin(pitch) * secant
        entries = cos * secant, sin * secant, 0.0, -sin, cos, 0.0, cos * tangent, sin * tangent, 1.0
        angles_from_enu = np.array(entries).reshape(3, 3)
        covariance_rad2 = angles_from_enu.dot(self.covariance_enu_rad2).dot(angles_from_enu.T)
        if self.line_enu is not None:
            covariance_rad2 += np.diag(self._bending_rad(self.line_enu, angles_from_enu) ** 2)
        return np.asarray(covariance_rad2)

    def _bending_rad(self, line_enu: Floats, angles_from_enu: Floats) -> Floats:
        """Return the sigmas that cover what the unseen turn does to the angles beyond first order.

        So a side slope changes the pitch of a pair whose front antenna is the higher one.
        """
        sigma_rad = math.sqrt(abs(line_enu.dot(self.covariance_enu_rad2).dot(line_enu)))
        turn_rad = min(_SIGMAS * sigma_rad, _MAX_UNSEEN_RAD) * line_enu
        if sigma_rad < _STRAIGHT_RAD or abs(line_enu.dot(self.enu_from_body[:, 0])) > _ALONG_X:
            return np.zeros(3)
        beyond_rad = [
            np.array(mat2euler(rotation(each).dot(self.enu_from_body), "sxyz"))
            - (self.roll_pitch_yaw_rad + angles_from_enu.dot(each))
            for each in (turn_rad, -turn_rad)
        ]
        wrapped_rad = (np.array(beyond_rad) + math.pi) % math.tau - math.pi
        return np.asarray(np.abs(wrapped_rad).max(axis=0) / _SIGMAS)


@dataclass(frozen=True, eq=False)
class Turn:
    """How the body has turned since the epoch before, as a gyro measures it.

    `enu_from_body` now is that of the epoch before times `before_from_now` (3, 3).
    `covariance_rad2` is that of a small error rotation about the body's axes. Antennas in a line
    are taken to have been level, unless `up_before` gives the vertical in the body frame of then.
    """

    before_from_now: Floats
    covariance_rad2: Floats
    up_before: Floats | None = None

    def then(self, later: Turn) -> Turn:
        """Return this turn followed by a later one."""
        step = later.before_from_now
        covariance_rad2 = step.T @ self.covariance_rad2 @ step + later.covariance_rad2
        up_before = self.up_before
        if up_before is None and later.up_before is not None:
            up_before = self.before_from_now @ later.up_before
        return Turn(self.before_from_now @ step, covariance_rad2, up_before)


@dataclass(frozen=True, eq=False)
class Step:
    """How far a baseline's end moved against its start, in the `interval_s` up to the epoch."""

    enu_m: Floats
    covariance_m2: Floats
    baseline_body_m: Floats
    interval_s: float
