"""Measure the antennas' positions from a few minutes of recording, and write a settings file.

The rig may rest or move. With --config, the result keeps the body frame of the rough positions
there, and the other settings that it states. Without, a frame is chosen and named. If the
data cannot tell the positions, nothing is written. The report ends with the result as URDF joints.

A drive also shows how the antennas are turned on the vehicle, which --wheeled applies, and with
an IMU its imu_rpy_deg. If one of these is refused, the rest is still written.

Examples:
  cwls-attitude calibrate rear.obs front.obs --nav nav.rnx -o rig.yaml
  cwls-attitude calibrate my_bag --config rough.yaml -o rig.yaml
  cwls-attitude calibrate a.ubx b.ubx --config rough.yaml --wheeled --imu imu.csv -o rig.yaml
"""

from __future__ import annotations

import argparse
import itertools
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from cwls_attitude.calibration import Calibration, CalibrationError, Calibrator
from cwls_attitude.calibration.mounting import DriveLog, ImuMounting, Mounting, find_mounting
from cwls_attitude.cli import options
from cwls_attitude.cli.calibrate_drive import DriveOutcome
from cwls_attitude.cli.calibrate_urdf import urdf_lines
from cwls_attitude.cli.console import INTERRUPTED, Progress, interruption, printable, say, warn
from cwls_attitude.cli.sources import open_recording, recording_from
from cwls_attitude.cli.sources.imu import open_imu
from cwls_attitude.cli.sources.recording import Recording
from cwls_attitude.cli.sources.timeline import Timeline
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import Config, format_config
from cwls_attitude.settings.node_settings import AntennaInput
from cwls_attitude.settings.rig_notes import tilt_advice

_SIGNAL_CHOICES = ("systems", "bands", "elevation_mask_deg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_input_arguments(parser)
    add = parser.add_argument
    add("--config", metavar="ROUGH.yaml", type=Path, help="settings with rough positions")
    add("-o", "--output", metavar="RIG.yaml", default="-", help="where to write (default: stdout)")
    add(
        "--wheeled",
        action="store_true",
        help="the vehicle travels along its x axis: turn the positions by the yaw that the drive "
        "shows (not for boats and drones)",
    )
    options.add_imu_argument(parser)
    options.add_namespace_argument(parser)
    add = parser.add_argument_group(
        "signals to measure with; the output is unaffected"
    ).add_argument
    add("--systems", metavar="GECJR", help="default: those of the settings")
    add("--bands", metavar="L1,L2,L5", help="default: those of the settings")
    add("--elevation-mask", dest="elevation_mask_deg", metavar="DEG", type=float, help="likewise")


def run(arguments: argparse.Namespace) -> int:
    """Write the settings file and the report. Return 1 if a part that was asked for is missing."""
    config, recording = _open(arguments)
    recording.require_ephemerides()
    imu = open_imu(arguments, recording, config.node.imu_topic)
    timeline = Timeline(recording, imu, config.node.stamp)
    given = {key: value for key in _SIGNAL_CHOICES if (value := vars(arguments)[key]) is not None}
    settings, has_frame = replace(config.estimator, **given), arguments.config is not None
    calibrator = Calibrator(settings, has_frame)
    needs_shape = not (has_frame and (arguments.wheeled or arguments.imu))
    try:
        with options.text_output(arguments.output, [*timeline.paths, arguments.config]) as file:
            shape, mounting = _calibrate(timeline, calibrator, settings, config.fusion, needs_shape)
            config = config if isinstance(shape, str) else _measured(config, shape.settings)
            drive = DriveOutcome(config, mounting, arguments.wheeled, has_frame)
            if isinstance(shape, str) and drive.config is config:
                raise InputError("\n".join([shape, *drive.lines]))
            has_imu = isinstance(mounting.imu, ImuMounting)
            report = [*_report(shape, drive), *urdf_lines(drive.config, has_imu)]
            file.write("".join(f"# {printable(line)}\n" for line in report))
            folder = options.folder_of_output(arguments.output)
            file.write(format_config(drive.config.typed_in(), folder))
    except KeyboardInterrupt:
        say("Interrupted. Nothing is written.")
        return INTERRUPTED
    finally:
        warn(*timeline.warnings())
        for line in calibrator.signals.lines([each.name for each in config.estimator.antennas]):
            say(line)
    if arguments.output != "-" or not sys.stdout.isatty():  # Else it is on the screen already.
        say("\n".join(report))
    if not imu and (advice := tilt_advice(drive.config.estimator)):
        warn(advice)
    asked = shape, arguments.wheeled and mounting.yaw, arguments.imu and mounting.imu
    if is_partial := any(isinstance(part, str) for part in asked):  # A text is a refusal.
        say("Not all that was asked for is measured. The rest is written.")
    return int(is_partial)


def _open(arguments: argparse.Namespace) -> tuple[Config, Recording]:
    """Without settings, the recording says how many antennas there are, and on which topics."""
    if arguments.config is not None:
        config = options.settings_file_from(arguments)
        return config, recording_from(arguments, config)
    recording = open_recording(
        arguments.inputs,
        arguments.nav,
        date=arguments.date,
        namespace=arguments.namespace,
        marks=(arguments.start, arguments.end),
    )
    count = recording.antenna_count
    if count < 2:
        only = arguments.inputs[0]
        raise InputError(f"{only}: holds one antenna; give one file for each antenna")
    names = ["rear", "front"] if count == 2 else [f"antenna_{i + 1}" for i in range(count)]
    in_a_row = tuple(Antenna(name, (index, 0, 0)) for index, name in enumerate(names))
    config = Config.for_settings(Settings(in_a_row))
    if len(recording.topics) == count:
        config = replace(config, inputs=tuple(map(AntennaInput, names, recording.topics)))
    return config, recording


def _calibrate(
    timeline: Timeline,
    calibrator: Calibrator,
    settings: Settings,
    fusion: FusionSettings,
    needs_shape: bool,
) -> tuple[Calibration | str, Mounting]:
    """Return the rig's shape, and what the drive shows of the mounting.

    If the data are too weak for a shape that is not needed, the reason takes its place, and the
    mounting is found with the given rig.
    """
    log = DriveLog(settings, calibrator.orbits)
    shape: Calibration | str
    with interruption() as stop:

        def show(progress: Progress, share: float) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            progress.show(share)

        with Progress("read") as progress:
            for _, item in timeline.records():
                if isinstance(item, Ephemeris):
                    calibrator.orbits.add(item)
                else:
                    calibrator.add(item)
                    log.add(item, timeline.instant_ns)
                show(progress, timeline.recording.share_read)
        timeline.recording.require_ephemerides()
        with Progress("calibrate") as progress:
            try:
                shape = calibrator.finish(lambda share: show(progress, share))
                settings = shape.settings
            except CalibrationError as error:
                if needs_shape or not error.wants_signals:
                    raise
                shape = str(error)
        with Progress("drive") as progress:
            samples = _samples(timeline, lambda: show(progress, 0.5)) if timeline.imu else None
            return shape, find_mounting(log, settings, samples, lambda s: show(progress, s), fusion)


def _samples(timeline: Timeline, on_each: Callable[[], None]) -> Iterator[ImuSample]:
    for _, sample in timeline.samples():
        on_each()
        yield sample
    timeline.finish()


def _measured(config: Config, found: Settings) -> Config:
    """Return the settings to write. The sigma is among them even if it equals the default."""
    sigma_m = found.position_sigma_m
    estimator = replace(config.estimator, antennas=found.antennas, position_sigma_m=sigma_m)
    stated = {**config.stated, "position_sigma_m": sigma_m}
    return replace(config, estimator=estimator, stated=stated)


def _report(found: Calibration | str, drive: DriveOutcome) -> list[str]:
    if isinstance(found, str):
        return [f"The rig's shape is not measured, and is kept as given: {found}.", *drive.lines]
    antennas = drive.config.estimator.antennas
    width = max(len(antenna.name) for antenna in antennas)
    lines = [
        f"Calibrated from {found.epochs_used} of {found.epochs_tried} epochs, "
        f"spread over {found.span_s:.0f} s.",
        *found.remarks,
        *drive.lines,
    ]
    if found.heading_deg is not None:
        heading_deg = round(found.heading_deg + drive.turn_deg) % 360
        lines.append(
            f"In this frame the heading was {heading_deg} deg at the start. "
            "If that is not so, check the order of the inputs."
        )
    lines.append("Positions forward, left and up, with one sigma:")
    for antenna, sigma_m in zip(antennas, found.position_sigma_m, strict=True):
        position = " ".join(f"{part:8.4f}" for part in antenna.position_m)
        sigma = " ".join(f"{part * 1e3:.1f}" for part in sigma_m)
        bias = f", line bias {antenna.line_bias_m:.4f} m" if found.settings.common_clock else ""
        lines.append(f"  {antenna.name:{width}} {position} m +/- {sigma} mm{bias}")
    lines.append("Distances:")
    for pair in itertools.combinations(range(len(antennas)), 2):
        names = " to ".join(f"{antennas[index].name:{width}}" for index in pair)
        sigma_mm = found.distance_sigma_m[pair] * 1e3
        lines.append(f"  {names} {found.distances_m[pair]:8.4f} m +/- {sigma_mm:.1f} mm")
    return lines
