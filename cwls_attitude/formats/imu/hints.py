"""What the user says of a table, and the flag for each thing that a header may not say."""

from __future__ import annotations

from dataclasses import dataclass

from cwls_attitude.gnss.errors import InputError

COLUMNS_FLAG = "--imu-columns TIME,GX,GY,GZ,AX,AY,AZ"
UNIT_FLAGS = {
    "gyro": "--imu-gyro-unit (rad/s or deg/s)",
    "accelerometer": "--imu-accel-unit (m/s^2 or g)",
    "time": "--imu-time-unit (s, ms, us or ns)",
}
CLOCK_FLAG = "--imu-clock (gps, utc or an offset such as +02:00)"
START_FLAG = "--imu-start (the time at which it reads 0)"


@dataclass(frozen=True)
class TableHints:
    """Each takes the place of what the header says.

    `time_columns` are one or two, and `sensor_columns` the gyro's three and the accelerometer's:
    names, or numbers from 1. `zone` is as in `calendar.to_utc_ns`. `start_ns` is Unix time.
    """

    time_columns: tuple[str, ...] = ()
    sensor_columns: tuple[str, ...] = ()
    rate_unit_rad_s: float | None = None
    force_unit_m_s2: float | None = None
    time_unit_ns: int | None = None
    zone: str = ""
    start_ns: int | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """All that are named."""
        return self.time_columns + self.sensor_columns


class Untold(InputError):
    """A header leaves things open. `gaps` gives the flag that supplies each."""

    def __init__(self, gaps: dict[str, str]) -> None:
        whats, flags = _listed(list(gaps), "or"), _listed(list(dict.fromkeys(gaps.values())), "and")
        super().__init__(f"the header does not tell {whats}; give {flags}")
        self.gaps = gaps


def _listed(items: list[str], last_word: str) -> str:
    return f" {last_word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
