"""The arguments of `simulate` that describe the motion, the sky, the sensors and the faults."""

from __future__ import annotations

import argparse
import datetime
from dataclasses import replace
from typing import Any

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.settings.config import Config
from cwls_attitude.sim import MOTIONS, Clocks, Faults, Imu, Motion, Noise, Outage, Scenario
from cwls_attitude.sim.motion import Trajectory

# Flags that set one field each: the flag, its placeholder, the field, and its help.
_FLAGS: dict[type, tuple[tuple[str, str, str, str], ...]] = {
    Scenario: (
        ("--duration", "SECONDS", "duration_s", "length of the run"),
        ("--rate", "HZ", "rate_hz", "epochs a second"),
        ("--latitude", "DEG", "latitude_deg", "of the site"),
        ("--longitude", "DEG", "longitude_deg", "of the site"),
        ("--height", "METRES", "height_m", "of the site, above the ellipsoid"),
        ("--elevation-mask", "DEG", "elevation_mask_deg", "lower satellites are not tracked"),
        ("--satellites", "COUNT", "satellites", "track only so many; 0 for all"),
        ("--seed", "NUMBER", "seed", "the same seed gives the same run"),
    ),
    Noise: (
        ("--phase-sigma", "METRES", "phase_sigma_m", "phase noise of one receiver"),
        ("--code-sigma", "METRES", "code_sigma_m", "code noise of one receiver"),
    ),
    Faults: (
        ("--multipath-phase", "METRES", "multipath_phase_m", "slowly changing phase error"),
        ("--multipath-code", "METRES", "multipath_code_m", "slowly changing code error"),
        ("--outliers", "SHARE", "outlier_share", "satellites with gross code and phase errors"),
        ("--half-cycles", "SHARE", "half_cycle_share", "signals that are half a cycle off"),
        ("--blocked", "SHARE", "blocked_share", "satellites that each antenna misses"),
        ("--slips", "PER_SECOND", "slips_per_s", "cycle slips of each signal"),
    ),
}
_ANGLES = {"type": float, "nargs": 3, "metavar": ("ROLL", "PITCH", "YAW")}


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags, in three groups. Their defaults are those of `Scenario` and `Imu`."""
    _add_motion(parser.add_argument_group("motion").add_argument)
    _add_conditions(parser.add_argument_group("sky, receivers and faults").add_argument)
    _add_imu(parser.add_argument_group("IMU").add_argument)


def scenario_from(arguments: argparse.Namespace) -> Scenario:
    """Return the scenario that those arguments describe."""
    given = {
        owner: {name: getattr(arguments, name) for _, _, name, _ in flags}
        for owner, flags in _FLAGS.items()
    }
    return Scenario(
        start=_start(arguments.start),
        systems="".join(_words(arguments.systems)),
        bands=_words(arguments.bands),
        doppler=not arguments.no_doppler,
        motion=_motion(arguments),
        clocks=Clocks(
            offsets_s=tuple(offset_ms / 1000 for offset_ms in arguments.clock_offsets_ms),
            common=arguments.common_clock,
            line_biases_m=tuple(arguments.line_biases),
        ),
        noise=Noise(**given[Noise]),
        faults=Faults(outages=tuple(_outage(*span) for span in arguments.outage), **given[Faults]),
        **given[Scenario],
    )


def imu_from(arguments: argparse.Namespace, config: Config) -> Imu | None:
    """Return the IMU that a flag or the settings' `imu_topic` asks for, if any."""
    given = _given(
        rate_hz=arguments.imu_rate,
        rpy_deg=arguments.imu_rpy,
        clock_offset_s=arguments.imu_clock_offset,
    )
    if not (arguments.imu or given or config.node.imu_topic):
        return None
    try:
        return replace(Imu.of(config.fusion), **given)
    except InputError as error:
        raise InputError(f"the IMU's {error}") from None


def _motion(arguments: argparse.Namespace) -> Trajectory:
    ready = MOTIONS[arguments.motion]
    given = _given(
        roll_pitch_yaw_deg=arguments.attitude,
        roll_pitch_yaw_rate_deg_s=arguments.turn_rate,
        velocity_enu_m_s=arguments.velocity,
    )
    if isinstance(ready, Motion):
        return replace(ready, **given)
    if given:
        raise InputError(
            f"--motion {arguments.motion} takes no --attitude, --turn-rate or --velocity"
        )
    return ready


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _outage(start_s: float, end_s: float) -> Outage:
    if not start_s < end_s:
        raise InputError(f"--outage: expected a start and a later end, got {start_s:g} {end_s:g}")
    return Outage(start_s, end_s)


def _add_motion(add: Any) -> None:
    add("--motion", choices=MOTIONS, default="rest", help="a ready-made motion (default: rest)")
    add("--attitude", **_ANGLES, help="at the start, in degrees; yaw is 0 at east, 90 at north")
    add("--turn-rate", **_ANGLES, help="in degrees a second")
    add("--velocity", type=float, nargs=3, metavar=("EAST", "NORTH", "UP"), help="in m/s")


def _add_conditions(add: Any) -> None:
    usual = Scenario()
    start, bands = usual.start.to_datetime().isoformat(), ",".join(usual.bands)
    add("--start", default=start, metavar="TIME", help="in GPS time (default: %(default)s)")
    add("--systems", default=usual.systems, help="G, E, C and J (default: %(default)s)")
    add("--bands", default=bands, help="of L1, L2, L5 and L6 (default: %(default)s)")
    each = {"type": float, "nargs": "+", "default": ()}
    add("--clock-offsets-ms", **each, metavar="MS", help="one an antenna (default: within 0.25)")
    add("--common-clock", action="store_true", help="all receivers share one clock")
    add("--line-biases", **each, metavar="METRES", help="cable delays, one an antenna")
    add("--no-doppler", action="store_true", help="leave Doppler out")
    span = {"type": float, "nargs": 2, "action": "append", "default": []}
    about = "no GNSS between these seconds of the run; may be repeated"
    add("--outage", **span, metavar=("START", "END"), help=about)
    for owner, flags in _FLAGS.items():
        for flag, metavar, name, about in flags:
            default = getattr(owner, name)
            about = f"{about} (default: {default:g})"
            add(flag, dest=name, type=type(default), default=default, metavar=metavar, help=about)


def _add_imu(add: Any) -> None:
    about = "add a consumer IMU; the flags below, or imu_topic in the settings, do so too"
    add("--imu", action="store_true", help=about)
    add("--imu-rate", type=float, metavar="HZ", help=f"samples a second (default: {Imu.rate_hz:g})")
    about = "its frame in the body frame, in degrees (default: imu_rpy_deg of the settings)"
    add("--imu-rpy", **_ANGLES, help=about)
    about = f"how much too late its stamps are (default: {Imu.clock_offset_s:g})"
    add("--imu-clock-offset", type=float, metavar="SECONDS", help=about)


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.upper().replace(",", " ").split())


def _start(text: str) -> GpsTime:
    try:
        when = datetime.datetime.fromisoformat(text)
    except ValueError:
        when = None
    if when is None or when.tzinfo:
        raise InputError(f"--start: expected GPS time such as 2025-01-15T12:00:00, got {text!r}")
    return GpsTime.from_calendar(*when.timetuple()[:6]) + when.microsecond / 1e6
