"""Show the heading from the settings' devices as it comes, with no ROS. Ctrl-C ends it.

Every antenna needs a `device` in the settings. `configure`, `rate_hz`, `nav_file`,
`ephemeris_cache` and `nmea_output` work as in the node; `imu_topic` is not read. Positions by tape
measure will do for a start: --record saves what `calibrate` needs to improve them.

Examples:
  cwls-attitude live --config my_rig.yaml
  cwls-attitude live --config my_rig.yaml --record first --duration 300 -o attitude.csv
"""

from __future__ import annotations

import argparse
import contextlib
import math
import shlex
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from cwls_attitude.cli import options
from cwls_attitude.cli.console import interruption, say, warn
from cwls_attitude.cli.live_devices import antennas_by_device
from cwls_attitude.cli.live_files import LiveFiles
from cwls_attitude.cli.live_run import LiveRun
from cwls_attitude.cli.screen import Display
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.rig_notes import rig_in_words, tilt_advice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "--config", metavar="FILE", type=Path, required=True, help="the rig's settings file"
    )
    parser.add_argument(
        "--record",
        metavar="FOLDER",
        type=Path,
        help="save what each device sends as FOLDER/NAME.raw, by its antenna's name",
    )
    parser.add_argument("-o", "--output", metavar="OUT.csv", help="also write the result table")
    parser.add_argument(
        "--duration",
        metavar="SECONDS",
        type=float,
        default=math.inf,
        help="end after so long (default: at Ctrl-C)",
    )
    options.add_namespace_argument(parser)
    options.add_estimator_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Run until Ctrl-C or the end of the duration, and then print the summary."""
    if not arguments.duration > 0:
        raise InputError(f"--duration: expected seconds above 0, got {arguments.duration:g}")
    config = options.config_from(arguments)
    screen = Display(sys.stdout)
    with LiveFiles() as files, contextlib.closing(LiveRun(config, files)) as live:
        _open_files(arguments, config, files)
        say(f"The rig, in metres forward, left and up: {rig_in_words(config.estimator)}")
        warn(*filter(None, [tilt_advice(config.estimator)]))
        if config.node.imu_topic:
            warn("live does not read imu_topic: the heading is from GNSS alone")
        with interruption() as stop:
            _watch(live, screen, stop, time.monotonic() + arguments.duration)
    say(str(live.summary))
    warn(*live.problems)
    is_readable = len(files.recordings) in (1, len(config.inputs))
    if is_readable and all(path.stat().st_size for path in files.recordings):
        words = [*map(str, files.recordings), "--config", str(arguments.config)]
        say(f"To measure the rig: cwls-attitude calibrate {shlex.join(words)} -o rig.yaml")
    return 1 if files.problems or screen.has_failed else 0


def _open_files(arguments: argparse.Namespace, config: Config, files: LiveFiles) -> None:
    if arguments.record:
        names = [[config.inputs[i].name for i in each] for each in antennas_by_device(config)]
        files.open_recordings(arguments.record, names)
    if arguments.output == "-":
        raise InputError("standard output shows the state; name a file with -o")
    if arguments.output:
        kept = [arguments.config, config.node.nav_file, config.node.ephemeris_cache]
        files.open_table(arguments.output, [*kept, *(each.device for each in config.inputs)])


def _watch(live: LiveRun, screen: Display, stop: threading.Event, end_s: float) -> None:
    """Show the run, which has a thread of its own, so that a stalled terminal delays nothing."""
    # A line in between would break the picture that a terminal redraws.
    is_drawn, said = all(each and each.isatty() for each in (sys.stdout, sys.stderr)), 0
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(live.run, stop, end_s)
        try:
            while not wait([work], screen.gap_s).done:
                said += 0 if is_drawn else _say_each(live.changes[said:])
                screen.show(live.view)
        finally:
            stop.set()
        work.result()
    screen.show(live.view)
    _say_each(live.changes[said:])


def _say_each(lines: list[str]) -> int:
    for line in lines:
        say(line)
    return len(lines)
