"""Whether the gyro follows the turns that the carriers show. At rest nothing tells."""

from __future__ import annotations

import math

import numpy as np

from cwls_attitude.estimator.attitude import Attitude, Step
from cwls_attitude.fusion.history import Span
from cwls_attitude.fusion.rotations import UP, angle_about_rad
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import IDENTITY, skew

_STEPS = 3  # In which the gyro must follow a turn, or fail to.
_CHANGE_SIGMAS = 4.0  # Of a change of the rate that counts.
_SHARE = 0.3  # Of such a change: what a live gyro may miss, and a dead one may show.
_TREND = 0.2  # The gain of the mean from which the rate changes. A bias stays in that mean.
_STEEP = 0.7  # The sine of an elevation. Above it, any bias moves a baseline's heading wildly.
_BRISK_RAD_S = math.radians(8.0)  # Few biases mimic half of this, so even a steady turn counts.


class Life:
    """`owed` counts the steps of a turn that the gyro has yet to follow."""

    def __init__(self) -> None:
        self.owed = self._missed = 0
        self._trend_rad_s: Floats | None = None  # By the carriers, the fixes and the gyro.

    @property
    def is_dead(self) -> bool:
        """Whether the gyro stood still through the last changes of the heading's rate."""
        return bool(self._missed >= _STEPS)

    def doubt(self) -> None:
        """Ask for new proof."""
        self.owed, self._trend_rad_s = _STEPS, None

    def see(self, step: Step, span: Span, enu_from_body: Floats, before: Attitude) -> None:
        """Take in a step, the samples of its time, the attitude at its end, and the fix before."""
        body_m = step.baseline_body_m
        now_m, turn = enu_from_body.dot(body_m), span.integrated(IDENTITY, np.eye(3, 4))[0]
        if abs(now_m[2]) > _STEEP * math.hypot(*now_m.tolist()):
            self._missed, self._trend_rad_s = 0, None
            return
        by_gyro_m = enu_from_body.dot(turn.T).dot(body_m)
        starts_m = now_m - step.enu_m, before.enu_from_body.dot(body_m), by_gyro_m
        rates = np.array([angle_about_rad(UP, each, now_m) for each in starts_m]) / step.interval_s
        trend = rates if self._trend_rad_s is None else self._trend_rad_s
        self._trend_rad_s = trend + _TREND * (rates - trend)
        # Carriers slip and fixes jump, so only a change that both show is believed.
        carriers, fixes, gyro = (rates - trend).tolist()
        across = skew(UP).dot(now_m) / (now_m[:2].dot(now_m[:2]) + 1e-12)
        variance_rad2 = across.dot(step.covariance_m2).dot(across) + span.variance_rad2.max()
        is_clear = abs(carriers) * step.interval_s > _CHANGE_SIGMAS * math.sqrt(variance_rad2)
        change = abs(carriers) * (is_clear and abs(fixes - carriers) < _SHARE * abs(carriers))
        if abs(gyro) < _SHARE * change and abs(fixes) * step.interval_s > _fix_noise_rad(before):
            self._missed += 1
        else:
            self._missed = 0
        is_brisk = abs(rates[0]) > _BRISK_RAD_S and abs(rates[2] / rates[0] - 1) < 1 / 2
        follows = abs(gyro - carriers) < _SHARE * change or is_brisk
        self.owed = _STEPS if self.is_dead else max(self.owed - bool(follows), 0)


def _fix_noise_rad(fix: Attitude) -> float:
    """Return how far the heading may move between two such fixes of a rig at rest."""
    return _CHANGE_SIGMAS * math.sqrt(fix.covariance_enu_rad2[2, 2])
