"""Compute a rig's attitude and position from recordings: one CSV row an epoch, or a bag of results.

Epochs without a fix are results too; their status says why. With an IMU, --fused gives the
attitude at each of its samples. --smooth gives the best results that the whole recording allows.

Examples:
  cwls-attitude solve rear.obs front.obs --nav nav.rnx --baseline 0.989 -o attitude.csv
  cwls-attitude solve a.obs b.obs c.obs --nav nav.rnx --config rig.yaml --systems GE
  cwls-attitude solve my_bag --config rig.yaml --smooth -o attitude.mcap
  cwls-attitude solve a.ubx b.ubx --config rig.yaml --imu imu.csv --fused fused.csv -o epochs.csv
"""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
import threading
from collections.abc import Iterator

from cwls_attitude.cli import options
from cwls_attitude.cli.console import INTERRUPTED, Progress, interruption, say, warn
from cwls_attitude.cli.solve_outputs import SolveOutputs, Times, output_names
from cwls_attitude.cli.solve_poses import PoseInputs, RecordedPoses
from cwls_attitude.cli.solving import open_timeline, results_of
from cwls_attitude.cli.sources.timeline import Timeline
from cwls_attitude.cli.summary import Summary
from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.smoother import Smoother
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused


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
    options.add_imu_argument(parser)
    options.add_imu_rpy_argument(parser)
    parser.add_argument(
        "--fused", metavar="OUT.csv", help="where to write the attitude at each IMU sample"
    )
    parser.add_argument(
        "--smooth", action="store_true", help="use the later data too, for every epoch and sample"
    )
    options.add_estimator_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the results, and then the summary."""
    names = output_names(arguments)
    config = options.config_from(arguments)
    timeline = open_timeline(arguments, config, "" if arguments.fused is None else "--fused")
    kind = Smoother if arguments.smooth else Compass
    compass = kind(config.estimator, config.fusion if timeline.imu else None)
    summary = Summary([antenna.name for antenna in config.estimator.antennas])
    replaced = [n for n in names if n != "-" and (os.path.isfile(n) or os.path.isdir(n))]
    shows_rows = "-" in names and sys.stdout is not None and sys.stdout.isatty()
    try:
        with interruption() as stop, contextlib.ExitStack() as stack:
            outputs = SolveOutputs(stack, arguments, config, timeline)
            progress = stack.enter_context(Progress("solve", wanted=not shows_rows))
            poses = RecordedPoses(timeline, compass, config)
            for result, (times, inputs) in _results(timeline, compass, poses, progress, stop):
                if isinstance(result, Fused):
                    outputs.write_fused(result, times, poses.of_sample)
                    summary.add_fused(result)
                elif inputs:
                    outputs.write(result, times, poses.of_epoch(result, inputs))
                    summary.add(result)
            finished = not stop.is_set()
            if replaced and not finished:
                raise KeyboardInterrupt  # A part must not take the place of a whole result.
            outputs.flush()
    except KeyboardInterrupt:
        finished, outcome = False, " ".join(f"{name} is unchanged." for name in replaced)
    else:
        outcome = "The epochs so far are written."
    finally:
        warn(*timeline.warnings())
    summary.imu = compass.report() if timeline.imu else None
    say(str(summary) if finished else f"Interrupted. {outcome}\n{summary}")
    return 0 if finished else INTERRUPTED


def _results(
    timeline: Timeline,
    compass: Compass,
    poses: RecordedPoses,
    progress: Progress,
    stop: threading.Event,
) -> Iterator[tuple[Solution | Fused, tuple[Times, PoseInputs | None]]]:
    """Each result comes with what was known as it was read, since smoothing holds it back."""
    recording, is_smoothed = timeline.recording, isinstance(compass, Smoother)

    def forward() -> Iterator[tuple[Solution | Fused, tuple[Times, PoseInputs | None]]]:
        for result in results_of(timeline, compass, poses.see):
            inputs = poses.inputs(result) if isinstance(result, Solution) else None
            yield result, (Times.of(result, timeline), inputs)
            if inputs and not is_smoothed:
                progress.show(recording.share_read)
            if stop.is_set():
                return

    if not isinstance(compass, Smoother):
        return forward()
    return compass.smoothed(
        forward(), lambda done: progress.show(recording.share_read * (1 + done) / 2)
    )
