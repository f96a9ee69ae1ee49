"""The IMU table: one CSV row a sample, in the IMU's own frame and in GPS time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TextIO

from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.time import GpsTime

COLUMNS = (
    "gps_week", "gps_tow_s", "gx_rad_s", "gy_rad_s", "gz_rad_s", "ax_m_s2", "ay_m_s2", "az_m_s2",
)  # fmt: skip


def write_imu_table(file: TextIO, samples: Iterable[ImuSample]) -> None:
    """Write the header and a row for each sample. Times are rounded to a microsecond."""
    file.write(",".join(COLUMNS) + "\n")
    for sample in samples:
        time = GpsTime.from_unix_ns(round(sample.time_ns, -3))
        cells = (
            f"{time.week},{time.tow_s:.6f}",
            *(f"{rate:.8f}" for rate in sample.rate_rad_s.tolist()),
            *(f"{force:.6f}" for force in sample.force_m_s2.tolist()),
        )
        file.write(",".join(cells) + "\n")
