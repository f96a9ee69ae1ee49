"""The flags that say what an IMU table's header does not."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import re
from collections.abc import Callable
from decimal import Decimal

from cwls_attitude.formats.imu import units
from cwls_attitude.formats.imu.calendar import NS, parse_time, to_utc_ns, zone_of
from cwls_attitude.formats.imu.hints import TableHints

_SENSOR_COLUMNS = 6


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `hints_from` reads."""
    add = parser.add_argument_group("what the IMU table's header does not say").add_argument
    add(
        "--imu-columns",
        metavar="TIME,GX,GY,GZ,AX,AY,AZ",
        type=_columns,
        help="names, or numbers from 1; TIME may be two, as in week+tow, sec+nanosec or date+time",
    )
    add(
        "--imu-gyro-unit",
        metavar="UNIT",
        type=functools.partial(_unit, units.rate_rad_s, "rad/s or deg/s"),
        help="rad/s, deg/s and the like, or one count, such as 0.061deg/s",
    )
    add(
        "--imu-accel-unit",
        metavar="UNIT",
        type=functools.partial(_unit, units.force_m_s2, "m/s^2, g or mg"),
        help="m/s^2, g, mg and the like, or one count, such as 0.244mg",
    )
    add("--imu-time-unit", choices=("s", "ms", "us", "ns"), help="of a time that is a count")
    add(
        "--imu-clock",
        metavar="CLOCK",
        type=_zone,
        help="gps, utc, or a time zone such as +02:00 (west of Greenwich: --imu-clock=-05:00)",
    )
    add(
        "--imu-start",
        metavar="TIME",
        type=_start_ns,
        help="when the time column read 0: Unix time, or YYYY-MM-DDTHH:MM:SS.SSS and Z, GPST or "
        "a time zone",
    )


def hints_from(arguments: argparse.Namespace) -> TableHints:
    """Return what those flags say."""
    return dataclasses.replace(
        arguments.imu_columns or TableHints(),
        rate_unit_rad_s=arguments.imu_gyro_unit,
        force_unit_m_s2=arguments.imu_accel_unit,
        time_unit_ns=units.time_ns(arguments.imu_time_unit or ""),
        zone=arguments.imu_clock or "",
        start_ns=arguments.imu_start,
    )


def _columns(text: str) -> TableHints:
    time, *sensors = (name.strip() for name in text.split(","))
    times = [name.strip() for name in time.split("+")]
    names = [*times, *sensors]
    is_whole = len(sensors) == _SENSOR_COLUMNS and len(times) <= 2 and all(names)
    if not is_whole or len(set(names)) < len(names):
        raise argparse.ArgumentTypeError(f"expected seven different columns, got {text!r}")
    return TableHints(tuple(times), tuple(sensors))


def _unit(unit_of: Callable[[str], float | None], examples: str, text: str) -> float:
    found = re.fullmatch(r"(\d*\.?\d+(?:e-?\d)?)? *([^\d.+-].*)", text)
    if not (found and (value := float(found[1] or 1) * (unit_of(found[2]) or 0))):
        raise argparse.ArgumentTypeError(f"expected a unit such as {examples}, got {text!r}")
    return value


def _zone(text: str) -> str:
    if not (zone := zone_of("utc" if text.lower() == "unix" else text)):
        raise argparse.ArgumentTypeError(f"expected gps, utc or +HH:MM, got {text!r}")
    return zone


def _start_ns(text: str) -> int:
    if re.fullmatch(r"\d{9,10}(\.\d*)?", text):
        return round(Decimal(text) * NS)
    written = parse_time(text)
    if not (written and written.has_date and written.zone):
        raise argparse.ArgumentTypeError(
            f"expected Unix time, or a time and zone such as 2025-01-15T12:00:00Z, got {text!r}"
        )
    return to_utc_ns(written.reading_ns, written.zone)
