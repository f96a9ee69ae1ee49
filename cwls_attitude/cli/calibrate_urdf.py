"""A calibrated rig as fixed joints of a URDF."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from xml.sax.saxutils import escape

from cwls_attitude.cli.console import printable
from cwls_attitude.settings.config import Config

_IMU_LINK = "imu_link"  # The usual name, for an IMU that has no imu_frame.
_NOTHING = (0.0, 0.0, 0.0)


def urdf_lines(config: Config, has_imu: bool) -> list[str]:
    """Return a heading, and a line for each antenna's joint and, if it was measured, the IMU's."""
    body, frames = config.node.frame_id, config.frames
    lines = ["As URDF joints, each in place of the one that its child has:"]
    for antenna in config.estimator.antennas:
        link = frames.of_antenna(antenna.name).frame or antenna.name
        lines += _joint(body, link, antenna.position_m, _NOTHING)
    if has_imu:
        rpy_rad = map(math.radians, config.fusion.imu_rpy_deg)
        place_m = frames.imu_position_m
        if place_m is None:
            lines.append("  <!-- The IMU's xyz is not measured: enter it. -->")
        lines += _joint(body, frames.imu_frame or _IMU_LINK, place_m or _NOTHING, rpy_rad)
    return lines


def _joint(parent: str, child: str, xyz_m: Iterable[float], rpy_rad: Iterable[float]) -> list[str]:
    parent, child = _attribute(parent), _attribute(child)
    if parent == child:
        return ["  <!-- The body frame is one of the rig's own, and cannot be its own child. -->"]
    return [
        f'  <joint name="{child}_joint" type="fixed"><parent link="{parent}"/>'
        f'<child link="{child}"/><origin xyz="{_numbers(xyz_m)}" rpy="{_numbers(rpy_rad)}"/>'
        "</joint>"
    ]


def _attribute(frame: str) -> str:
    """Keep a name text: for XML, and for xacro, which would evaluate `${` and `$(`."""
    text = escape(printable(frame.removeprefix("/")), {'"': "&quot;"})
    return re.sub(r"\$+[{(]", r"$\g<0>", text)


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{round(value, 5) + 0.0:.8g}" for value in values)
