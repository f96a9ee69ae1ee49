"""Compute a rig's attitude from recordings: one CSV row an epoch.

Epochs without a fix are results too; their status says why.

Examples:
  cwls-attitude solve rear.obs front.obs --nav nav.rnx --baseline 0.989 -o attitude.csv
  cwls-attitude solve a.obs b.obs c.obs --nav nav.rnx --config rig.yaml --systems GE
"""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from cwls_attitude.cli import options
from cwls_attitude.cli.console import INTERRUPTED, Progress, interruption, say
from cwls_attitude.cli.sources import Recording, recording_from
from cwls_attitude.cli.summary import Summary
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.output import open_output
from cwls_attitude.formats.results import ResultWriter
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_input_arguments(parser)
    options.add_rig_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="OUT.csv", default="-", help="where to write (default: stdout)"
    )
    options.add_estimator_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the results, and then the summary."""
    config = options.config_from(arguments)
    recording = recording_from(arguments, config)
    recording.require_ephemerides()
    summary = Summary()
    replaces_a_file = arguments.output != "-" and os.path.isfile(arguments.output)
    try:
        with _output(arguments.output, [*recording.paths, arguments.config]) as file:
            finished = _write_results(file, recording, config.estimator, summary)
            if replaces_a_file and not finished:
                raise KeyboardInterrupt  # A part must not take the place of a whole result.
    except KeyboardInterrupt:
        finished, outcome = False, f"{arguments.output} is unchanged." if replaces_a_file else ""
    else:
        outcome = "The epochs so far are written."
    finally:
        for warning in recording.warnings():
            say(f"warning: {warning}")
    say(str(summary) if finished else f"Interrupted. {outcome}\n{summary}")
    return 0 if finished else INTERRUPTED


def _write_results(
    file: TextIO, recording: Recording, settings: Settings, summary: Summary
) -> bool:
    """Return whether the recording was solved to its end."""
    writer = ResultWriter(file)
    with interruption() as stop, Progress("solve", wanted=not file.isatty()) as progress:
        for solution in _solutions(recording, Estimator(settings)):
            writer.write(solution)
            summary.add(solution)
            progress.show(recording.share_read)
            if stop.is_set():
                return False
    file.flush()
    recording.require_ephemerides()
    return True


def _solutions(recording: Recording, estimator: Estimator) -> Iterator[Solution]:
    for item in recording:
        if isinstance(item, Ephemeris):
            estimator.orbits.add(item)
        else:
            yield estimator.process(item)


def _output(name: str, inputs: list[Path | None]) -> contextlib.AbstractContextManager[TextIO]:
    if name != "-":
        return open_output(name, inputs)
    if sys.stdout is None:
        raise InputError("standard output is closed; name a file with -o")
    return contextlib.nullcontext(sys.stdout)
