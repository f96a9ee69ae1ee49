"""The two-filter smoother (Fraser and Potter, 1969), for the attitude and the gyro's calibration.

The second filter has run backwards in time, and so has the gyro's bias with the opposite sign.
"""

from __future__ import annotations

import functools

import numpy as np

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.fusion import faults
from cwls_attitude.fusion.correction import agrees
from cwls_attitude.fusion.fused import Fused, FusedStatus, Inertial, Lineage
from cwls_attitude.fusion.rotations import apart_rad
from cwls_attitude.fusion.state import GYRO, TURNING, State
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.solver.arrays import inverse
from cwls_attitude.solver.rotations import rotation

_MIRROR = np.tile([1.0, 1.0, 1.0, -1.0], 3)


def joined_fused(forward: Fused, mirrored: Fused) -> Fused:
    """Return a sample's result from both filters'. A fault that the first has found stands."""
    if (
        not (mirrored.attitude and mirrored.inertial and mirrored.lineage)
        or forward.status.is_fault
    ):
        return forward
    if not (forward.attitude and forward.lineage):
        own, fix = mirrored.inertial, (mirrored.probability, mirrored.satellites)
        read = Inertial(-own.rate_rad_s, own.rate_covariance, own.force_m_s2, own.force_covariance)
        return Fused(forward.time_ns, mirrored.status, "", mirrored.attitude, read, *fix)
    attitude = _between(forward.attitude, forward.lineage, mirrored.attitude, mirrored.lineage)
    if attitude is None:
        return Fused(forward.time_ns, *faults.TWO_HOLDS)
    status = mirrored.status if forward.status is FusedStatus.COASTING else forward.status
    fix = forward.probability, forward.satellites
    return Fused(forward.time_ns, status, "", attitude, forward.inertial, *fix)


def _between(one: Attitude, first: Lineage, other: Attitude, second: Lineage) -> Attitude | None:
    """Return the best attitude from two, or None if they contradict each other.

    With x the attitude and the calibration, and P its covariance in each filter:

        x = x1 + P1 (P1 + P2)^-1 (x2 - x1)        P = P1 - P1 (P1 + P2)^-1 P1

    The calibration is eliminated first. P is then widened to hold if both have the same errors,
    as they do from multipath that lasts.
    """
    apart = apart_rad(one.enu_from_body, other)
    own_rad2, others_rad2 = one.covariance_enu_rad2, other.covariance_enu_rad2
    both_rad2 = own_rad2 + others_rad2
    if not agrees(apart, both_rad2):
        return None
    weight, gyro_apart = _calibrations(first.state, second.state)
    own = first.effect.dot(first.state.covariance[TURNING, GYRO])
    both = own + second.effect.dot(second.state.covariance[TURNING, GYRO]) * _MIRROR
    weighted = both.dot(weight)
    gain = (own_rad2 - own.dot(weighted.T)).dot(inverse(both_rad2 - weighted.dot(both.T)))
    gyro_gain = own.dot(weight) - gain.dot(weighted)
    turn = rotation(gain.dot(apart) + gyro_gain.dot(gyro_apart))
    covariance_rad2 = own_rad2 - gain.dot(own_rad2) - gyro_gain.dot(own.T)
    shared = covariance_rad2.diagonal() / np.sqrt(own_rad2.diagonal() * others_rad2.diagonal())
    widening = np.sqrt(1 + 2 * shared)
    return Attitude(turn.dot(one.enu_from_body), covariance_rad2 * widening * widening[:, None])


@functools.lru_cache(maxsize=1)  # A state serves many samples.
def _calibrations(first: State, second: State) -> tuple[Floats, Floats]:
    """Return the inverse covariance of the difference between their gyros', and that difference."""
    mirrored = second.covariance[GYRO, GYRO] * _MIRROR * _MIRROR[:, None]
    weight = inverse(first.covariance[GYRO, GYRO] + mirrored)
    return weight, second.values[GYRO] * _MIRROR - first.values[GYRO]
