"""What `calibrate` makes of a drive: the settings that it changes, and its part of the report."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from transforms3d.euler import mat2euler

from cwls_attitude.calibration.mounting import (
    ImuMounting,
    Mounting,
    Yaw,
    turned_imu,
    turned_positions_m,
)
from cwls_attitude.settings.config import Config


class DriveOutcome:
    """The settings `config` with the mounting in them, and the report's `lines`.

    The yaw is applied only on a vehicle that `is_wheeled`; `turn_deg` is what was applied. The rig
    turns about its centre if the user gave it a frame, and else about the first antenna.
    """

    def __init__(
        self, config: Config, mounting: Mounting, is_wheeled: bool, has_frame: bool
    ) -> None:
        self.config, self.turn_deg = config, 0.0
        self.lines: list[str] = []
        yaw, imu = mounting.yaw, mounting.imu
        if isinstance(yaw, str):
            if is_wheeled or mounting.is_drive:
                self.lines.append(f"The antennas' yaw on the vehicle is not measured: {yaw}.")
        elif is_wheeled:
            self._turn_antennas(yaw, has_frame)
            if isinstance(imu, ImuMounting):
                imu = turned_imu(imu, yaw)
            elif "imu_rpy_deg" in config.stated or config.frames.imu_frame:
                self.lines.append("imu_rpy_deg is as given: check that it is the vehicle's frame.")
        else:
            self.lines += [
                f"By the direction of travel, {_yaw_text(yaw)}.",
                "That is not applied. On a wheeled vehicle, add --wheeled to apply it.",
            ]
        if isinstance(imu, str):
            self.lines.append(f"imu_rpy_deg is not measured: {imu}.")
        elif imu is not None:
            self._set_imu(imu)
            if isinstance(yaw, str):  # Swapped antennas put their half turn into imu_rpy_deg.
                self.lines.append(
                    "imu_rpy_deg holds for the antennas as given. If you swap or turn them, "
                    "measure it again."
                )

    def _turn_antennas(self, yaw: Yaw, has_frame: bool) -> None:
        settings = self.config.estimator
        given_m = settings.positions_body_m
        pivot_m = given_m.mean(axis=0) if has_frame else given_m[0]
        rows = zip(settings.antennas, turned_positions_m(given_m, yaw, pivot_m), strict=True)
        antennas = tuple(replace(each, position_m=at.round(4) + 0.0) for each, at in rows)
        self.config = replace(self.config, estimator=replace(settings, antennas=antennas))
        self.turn_deg = yaw.angle_deg
        self.lines += [
            f"By the direction of travel, {_yaw_text(yaw)}.",
            "The positions are turned by that, so that x points where the vehicle drives.",
        ]

    def _set_imu(self, imu: ImuMounting) -> None:
        angles_rad = mat2euler(imu.body_from_imu, "sxyz")
        roll, pitch, yaw = (round(math.degrees(angle), 2) + 0.0 for angle in angles_rad)
        self.config = replace(
            self.config,
            fusion=replace(self.config.fusion, imu_rpy_deg=(roll, pitch, yaw)),
            stated={**self.config.stated, "imu_rpy_deg": [roll, pitch, yaw]},
        )
        sigmas = " ".join(f"{s:.2f}" for s in np.degrees(np.sqrt(imu.covariance_rad2.diagonal())))
        self.lines += [
            f"imu_rpy_deg is {roll:.2f} {pitch:.2f} {yaw:.2f}, +/- {sigmas} deg about the body's "
            "x, y and z.",
            f"The IMU's clock is about {round(imu.offset_s, 2) + 0.0:+.2f} s off, which the filter "
            "finds itself.",
        ]
        if imu.assumes_level:
            self.lines.append(
                "The antennas do not see the turn about their line. For that angle, the vehicle "
                "is taken to have been level on average."
            )


def _yaw_text(yaw: Yaw) -> str:
    side = "left" if yaw.angle_deg >= 0 else "right"
    size = f"{abs(yaw.angle_deg):.2f} +/- {yaw.sigma_deg:.2f} deg"
    return f"the antennas' yaw on the vehicle is {size} to the {side}"
