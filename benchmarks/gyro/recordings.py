"""Real IMU recordings with a reference motion, and a real pair's noise laid along that motion."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_lsq_spline
from scipy.spatial.transform import Rotation, RotationSpline

from benchmarks.integrity.scoring import RealPair
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.signals import USED_SYSTEMS
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import Pose, SimulatedEpoch
from cwls_attitude.sim.moving import move_pair

CARS = ("car_town", "car_roll_fog", "car_highway_phone", "car_uturn")
NAMES = (*CARS, "hand_tumble", "walk_phone")

# The positions are rounded to millimetres, and a car's also jump. A cubic spline with knots this
# far apart smooths that away, and still follows a car's braking or a walker's steps.
_CAR_KNOTS_S, _HAND_KNOTS_S = 0.5, 0.15


class ImuRecording:
    """An IMU's samples, in the body frame, and the reference, on one time scale from 0.

    The tables have the columns of `imu.csv.gz` and `reference.csv.gz`.
    """

    def __init__(self, imu: Floats, reference: Floats, knots_s: float) -> None:
        times_s = reference[:, 0]
        self.duration_s = float(min(times_s[-1], imu[-1, 0]))
        self._imu = imu
        self._attitude = RotationSpline(times_s, Rotation.from_quat(reference[:, 1:5]))
        knots = np.linspace(times_s[0], times_s[-1], round(self.duration_s / knots_s))
        self._way_m = make_lsq_spline(times_s, reference[:, 5:], np.pad(knots, 3, "edge"))

    def motion(self, elapsed_s: float) -> Pose:
        """The reference as a `Trajectory`. It is extrapolated beyond both ends."""
        return Pose(self._attitude(elapsed_s).as_matrix(), self._way_m(elapsed_s))

    def attitudes(self, times_s: ArrayLike) -> Floats:
        """Return the reference's `enu_from_body` (N, 3, 3)."""
        return np.asarray(self._attitude(times_s).as_matrix())

    def samples(self, start: GpsTime, clock_offset_s: float = 0.0) -> list[ImuSample]:
        """Return the samples as if the recording began at `start`, stamped that much too late."""
        imu = self._imu.copy()
        stamps = ((start + (time_s + clock_offset_s)).to_unix_ns() for time_s in imu[:, 0].tolist())
        return list(map(ImuSample, stamps, imu[:, 1:4], imu[:, 4:]))


@functools.cache
def load(data: Path, name: str) -> ImuRecording:
    """Read a folder of `data`/imu."""
    imu, reference = (
        np.loadtxt(data / "imu" / name / f"{table}.csv.gz", delimiter=",", skiprows=1)
        for table in ("imu", "reference")
    )
    return ImuRecording(imu, reference, _CAR_KNOTS_S if name in CARS else _HAND_KNOTS_S)


def laid_along(
    pair: RealPair, recording: ImuRecording, positions_body_m: ArrayLike, first_epoch: int = 0
) -> list[SimulatedEpoch]:
    """Move the pair's epochs from `first_epoch` on along the recording, until either ends.

    The recording starts at the `time` of the first epoch returned.
    """
    complete = [
        (a.time, (a, b)) for a, b in pair.epochs[first_epoch:] if a is not None and b is not None
    ]
    epochs = [epoch for time, epoch in complete if time - complete[0][0] <= recording.duration_s]
    moved = move_pair(
        epochs, pair.orbits, pair.baseline_enu_m, positions_body_m, recording.motion, USED_SYSTEMS
    )
    return list(moved)
