"""Compute a rig's attitude from recordings: one CSV row an epoch, or a bag of results.

Epochs without a fix are results too; their status says why.

Examples:
  cwls-attitude solve rear.obs front.obs --nav nav.rnx --baseline 0.989 -o attitude.csv
  cwls-attitude solve a.obs b.obs c.obs --nav nav.rnx --config rig.yaml --systems GE
  cwls-attitude solve my_bag --config rig.yaml -o attitude.mcap
"""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from cwls_attitude.cli import options
from cwls_attitude.cli.console import INTERRUPTED, Progress, interruption, say, warn
from cwls_attitude.cli.recording import Recording
from cwls_attitude.cli.sources import recording_from
from cwls_attitude.cli.summary import Summary
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.bags import storage_for
from cwls_attitude.formats.bags.recorders import ResultRecorder
from cwls_attitude.formats.config import Config
from cwls_attitude.formats.results import ResultWriter
from cwls_attitude.formats.topics.stamps import Arrival, arrivals_of
from cwls_attitude.gnss.ephemeris import Ephemeris

# Takes a solution, and the stamps of its inputs.
_Write = Callable[[Solution, list[Arrival]], None]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_input_arguments(parser)
    options.add_rig_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT.csv",
        default="-",
        help="where to write (default: stdout); a name in .mcap or .db3 makes a bag",
    )
    options.add_bag_arguments(parser, "write a bag's folder in this storage, in place of CSV")
    options.add_estimator_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the results, and then the summary."""
    config = options.config_from(arguments)
    recording = recording_from(arguments, config)
    recording.require_ephemerides()
    summary = Summary([antenna.name for antenna in config.estimator.antennas])
    replaces_a_file = arguments.output != "-" and (
        os.path.isfile(arguments.output) or os.path.isdir(arguments.output)
    )
    shows_rows = arguments.output == "-" and sys.stdout is not None and sys.stdout.isatty()
    try:
        with (
            interruption() as stop,
            _results(arguments, config, recording.paths) as write,
            Progress("solve", wanted=not shows_rows) as progress,
        ):
            for solution, arrivals in _solutions(recording, Estimator(config.estimator)):
                write(solution, arrivals)
                summary.add(solution)
                progress.show(recording.share_read)
                if stop.is_set():
                    break
            finished = not stop.is_set()
            if replaces_a_file and not finished:
                raise KeyboardInterrupt  # A part must not take the place of a whole result.
    except KeyboardInterrupt:
        finished, outcome = False, f"{arguments.output} is unchanged." if replaces_a_file else ""
    else:
        outcome = "The epochs so far are written."
    finally:
        warn(*recording.warnings())
    say(str(summary) if finished else f"Interrupted. {outcome}\n{summary}")
    return 0 if finished else INTERRUPTED


def _solutions(
    recording: Recording, estimator: Estimator
) -> Iterator[tuple[Solution, list[Arrival]]]:
    for item in recording:
        if isinstance(item, Ephemeris):
            estimator.orbits.add(item)
        else:
            yield estimator.process(item), arrivals_of(item, recording.stamp_ns)
    recording.require_ephemerides()


@contextlib.contextmanager
def _results(arguments: argparse.Namespace, config: Config, inputs: list[Path]) -> Iterator[_Write]:
    if storage_for(arguments.output, arguments.storage):
        with options.bag_from(arguments, inputs) as bag:
            yield ResultRecorder(bag, config).write
        return
    with options.text_output(arguments.output, [*inputs, arguments.config]) as file:
        table = ResultWriter(file)
        yield lambda solution, _: table.write(solution)
        file.flush()
