"""The parts of the rig that the settings name by their TF frames, and where TF puts them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from transforms3d.euler import mat2euler

from cwls_attitude.estimator.settings import Settings
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.parameters import check_parameters, parameter
from cwls_attitude.settings.frame_tree import FrameTree

_DECIMALS = 9  # Of metres and degrees: the rounding of a chain goes, and 0.3 stays 0.3.
_SAME_M, _SAME_DEG = 1e-4, 0.01  # Far below what the phases and a gyro can tell.


@dataclass(frozen=True)
class AntennaFrame:
    """The TF frame of the antenna `name`, if it has one."""

    name: str
    frame: str = parameter(
        "", "The TF frame of its phase centre, from /tf_static, in place of NAME.position."
    )

    def __post_init__(self) -> None:
        check_parameters(self, f"{self.name}.")


@dataclass(frozen=True)
class RigFrames:
    """The frames of the antennas that have one, and the IMU's.

    `imu_position_m` is the origin of `imu_frame` in the body frame, once TF has given it.
    """

    antennas: tuple[AntennaFrame, ...] = ()
    imu_frame: str = parameter("", "The IMU's TF frame, from /tf_static, in place of imu_rpy_deg.")
    imu_position_m: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        check_parameters(self)

    @property
    def by_key(self) -> dict[str, str]:
        """Each frame, by the key that names it. Empty for a rig that is typed in."""
        frames = {f"{each.name}.frame": each.frame for each in self.antennas}
        return frames | ({"imu_frame": self.imu_frame} if self.imu_frame else {})

    def of_antenna(self, name: str) -> AntennaFrame:
        """Return an antenna's entry, whose frame is empty if its position is typed in."""
        return next((each for each in self.antennas if each.name == name), AntennaFrame(name))

    def look_up(self, tree: FrameTree, body_frame: str) -> dict[str, Floats]:
        """Return `body_from_frame` (4, 4) by key. InputError names the first that TF lacks."""
        found = {}
        for key, frame in self.by_key.items():
            try:
                found[key] = tree.target_from_source(body_frame, frame)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        return found


def placed_antennas(settings: Settings, positions_m: dict[str, Floats]) -> Settings:
    """Return the settings with the antennas of these names at these positions."""
    antennas = tuple(
        replace(each, position_m=rounded(positions_m[each.name]))
        if each.name in positions_m
        else each
        for each in settings.antennas
    )
    return replace(settings, antennas=antennas)


def placed_imu(fusion: FusionSettings, body_from_imu: Floats) -> FusionSettings:
    """Return the settings with the rotation of this transform (4, 4) as `imu_rpy_deg`."""
    return replace(fusion, imu_rpy_deg=rounded(np.degrees(mat2euler(body_from_imu, "sxyz"))))


def rounded(vector: Floats) -> tuple[float, float, float]:
    """Return three numbers from a chain of transforms as a user would have typed them."""
    x, y, z = (round(float(part), _DECIMALS) + 0.0 for part in vector)
    return x, y, z


def what_moved(frames: RigFrames, before: dict[str, Floats], after: dict[str, Floats]) -> str:
    """Say how two results of `look_up` differ; empty if they are one rig.

    An antenna's phase centre is a point, so the turn of its frame does not count.
    """
    for key, frame in frames.by_key.items():
        moved_m = math.dist(before[key][:3, 3], after[key][:3, 3])
        cosine = (np.trace(before[key][:3, :3].T @ after[key][:3, :3]) - 1) / 2
        turned_deg = math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))
        if moved_m > _SAME_M:
            return f"{key}: the transform to {frame} has changed by {moved_m:.4f} m"
        if key == "imu_frame" and turned_deg > _SAME_DEG:
            return f"{key}: the transform to {frame} has changed by {turned_deg:.2f} deg"
    return ""
