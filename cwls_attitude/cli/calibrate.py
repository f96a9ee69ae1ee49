"""Measure the antennas' positions from a few minutes of recording, and write a settings file.

The rig may rest or move. With --config, the result keeps the body frame of the rough positions
there, and the other settings that it states. Without, a frame is chosen and named. If the
data cannot tell the positions, nothing is written.

Examples:
  cwls-attitude calibrate rear.obs front.obs --nav nav.rnx -o rig.yaml
  cwls-attitude calibrate my_bag --config rough.yaml -o rig.yaml
"""

from __future__ import annotations

import argparse
import itertools
import sys
from dataclasses import replace
from pathlib import Path

from cwls_attitude.calibration import Calibration, Calibrator
from cwls_attitude.cli import options
from cwls_attitude.cli.console import INTERRUPTED, Progress, interruption, printable, say, warn
from cwls_attitude.cli.recording import Recording
from cwls_attitude.cli.sources import open_recording, recording_from
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.formats.config import Config, format_config, load_config
from cwls_attitude.formats.settings.node_settings import AntennaInput
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError

_SIGNAL_CHOICES = ("systems", "bands", "elevation_mask_deg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_input_arguments(parser)
    add = parser.add_argument
    add("--config", metavar="ROUGH.yaml", type=Path, help="settings with rough positions")
    add("-o", "--output", metavar="RIG.yaml", default="-", help="where to write (default: stdout)")
    options.add_namespace_argument(parser)
    add = parser.add_argument_group(
        "signals to measure with; the output is unaffected"
    ).add_argument
    add("--systems", metavar="GECJR", help="default: those of the settings")
    add("--bands", metavar="L1,L2,L5", help="default: those of the settings")
    add("--elevation-mask", dest="elevation_mask_deg", metavar="DEG", type=float, help="likewise")


def run(arguments: argparse.Namespace) -> int:
    """Write the settings file, and then the report."""
    config, recording = _open(arguments)
    recording.require_ephemerides()
    given = {key: value for key in _SIGNAL_CHOICES if (value := vars(arguments)[key]) is not None}
    calibrator = Calibrator(replace(config.estimator, **given), arguments.config is not None)
    try:
        with options.text_output(arguments.output, [*recording.paths, arguments.config]) as file:
            calibration = _calibrate(recording, calibrator)
            report = _report(calibration)
            file.write("".join(f"# {printable(line)}\n" for line in report))
            folder = options.folder_of_output(arguments.output)
            file.write(format_config(_measured(config, calibration.settings), folder))
    except KeyboardInterrupt:
        say("Interrupted. Nothing is written.")
        return INTERRUPTED
    finally:
        warn(*recording.warnings())
        for line in calibrator.signals.lines([each.name for each in config.estimator.antennas]):
            say(line)
    if arguments.output != "-" or not sys.stdout.isatty():  # Else it is on the screen already.
        say("\n".join(report))
    return 0


def _open(arguments: argparse.Namespace) -> tuple[Config, Recording]:
    """Without settings, the recording says how many antennas there are, and on which topics."""
    if arguments.config is not None:
        config = load_config(arguments.config, arguments.namespace)
        return config, recording_from(arguments, config)
    recording = open_recording(
        arguments.inputs, arguments.nav, near=arguments.date, namespace=arguments.namespace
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


def _calibrate(recording: Recording, calibrator: Calibrator) -> Calibration:
    with interruption() as stop:

        def show(progress: Progress, share: float) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            progress.show(share)

        with Progress("read") as progress:
            for item in recording:
                if isinstance(item, Ephemeris):
                    calibrator.orbits.add(item)
                else:
                    calibrator.add(item)
                show(progress, recording.share_read)
        recording.require_ephemerides()
        with Progress("calibrate") as progress:
            return calibrator.finish(lambda share: show(progress, share))


def _measured(config: Config, found: Settings) -> Config:
    """Return the settings to write. The sigma is among them even if it equals the default."""
    sigma_m = found.position_sigma_m
    estimator = replace(config.estimator, antennas=found.antennas, position_sigma_m=sigma_m)
    stated = {**config.stated, "position_sigma_m": sigma_m}
    return replace(config, estimator=estimator, stated=stated)


def _report(found: Calibration) -> list[str]:
    antennas = found.settings.antennas
    width = max(len(antenna.name) for antenna in antennas)
    lines = [
        f"Calibrated from {found.epochs_used} of {found.epochs_tried} epochs, "
        f"spread over {found.span_s:.0f} s.",
        *found.remarks,
    ]
    if found.heading_deg is not None:
        lines.append(
            f"In this frame the heading was {round(found.heading_deg) % 360} deg at the start. "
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
