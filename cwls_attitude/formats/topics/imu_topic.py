"""Where recorded or simulated IMU samples are published."""

from __future__ import annotations

from cwls_attitude.settings.config import Config

DEFAULT_IMU_TOPIC = "imu/data"  # REP 145.
IMU_FRAME = "imu_link"  # Likewise.


def imu_topic_of(config: Config) -> str:
    """Return the settings' `imu_topic`, or the usual name if they have none."""
    return config.node.imu_topic or DEFAULT_IMU_TOPIC
