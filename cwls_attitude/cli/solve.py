"""Compute a rig's attitude and position from recordings: one CSV row an epoch, or a bag of results.

Epochs without a fix are results too; their status says why. With an IMU, --fused gives the
attitude at each of its samples.

Examples:
  cwls-attitude solve rear.obs front.obs --nav nav.rnx --baseline 0.989 -o attitude.csv
  cwls-attitude solve a.obs b.obs c.obs --nav nav.rnx --config rig.yaml --systems GE
  cwls-attitude solve my_bag --config rig.yaml -o attitude.mcap
  cwls-attitude solve a.ubx b.ubx --config rig.yaml --imu imu.csv --fused fused.csv -o epochs.csv
"""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator

from cwls_attitude.cli import options
from cwls_attitude.cli.console import INTERRUPTED, Progress, interruption, say, warn
from cwls_attitude.cli.solve_outputs import Outputs, output_names
from cwls_attitude.cli.solve_poses import RecordedPoses
from cwls_attitude.cli.sources import recording_from
from cwls_attitude.cli.sources.imu import open_imu
from cwls_attitude.cli.sources.timeline import Timeline
from cwls_attitude.cli.summary import Summary
from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.replay import replay
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.rig_notes import tilt_advice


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
    options.add_estimator_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the results, and then the summary."""
    names = output_names(arguments)
    config = options.config_from(arguments)
    timeline = _open(arguments, config)
    compass = Compass(config.estimator, config.fusion if timeline.imu else None)
    summary = Summary([antenna.name for antenna in config.estimator.antennas])
    replaced = [n for n in names if n != "-" and (os.path.isfile(n) or os.path.isdir(n))]
    shows_rows = "-" in names and sys.stdout is not None and sys.stdout.isatty()
    try:
        with interruption() as stop, contextlib.ExitStack() as stack:
            outputs = Outputs(stack, arguments, config, timeline)
            progress = stack.enter_context(Progress("solve", wanted=not shows_rows))
            poses = RecordedPoses(timeline, compass, config)
            for result in _results(timeline, compass, poses):
                if isinstance(result, Fused):
                    outputs.write_fused(result, poses.of_sample)
                    summary.add_fused(result)
                else:
                    outputs.write(result, poses.of_epoch(result))
                    summary.add(result)
                    progress.show(timeline.recording.share_read)
                if stop.is_set():
                    break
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


def _open(arguments: argparse.Namespace, config: Config) -> Timeline:
    recording = recording_from(arguments, config)
    recording.require_ephemerides()
    needed_by = "" if arguments.fused is None else "--fused"
    imu = open_imu(arguments, recording, config.node.imu_topic, needed_by=needed_by)
    if imu and config.fusion.doubt:
        warn(config.fusion.doubt)
    if not imu and (advice := tilt_advice(config.estimator)):
        warn(advice)
    if arguments.imu_rpy_deg and not imu:
        warn("--imu-rpy has no effect without an IMU")
    return Timeline(recording, imu, config.node.stamp)


def _results(
    timeline: Timeline, compass: Compass, poses: RecordedPoses
) -> Iterator[Solution | Fused]:
    if timeline.has_table:
        samples = (sample for _, sample in timeline.samples())
        yield from replay(compass, _epochs(timeline, compass, poses), samples)
    else:  # In the order in which the node would get them.
        for item in timeline:
            if isinstance(item, Ephemeris):
                compass.orbits.add(item)
            elif isinstance(item, ImuSample):
                yield compass.add(item)
            else:
                poses.see(item)
                yield compass.process(item, timeline.instant_ns)
    timeline.recording.require_ephemerides()
    timeline.finish()


def _epochs(
    timeline: Timeline, compass: Compass, poses: RecordedPoses
) -> Iterator[tuple[Epoch, int]]:
    for _, item in timeline.records():
        if isinstance(item, Ephemeris):
            compass.orbits.add(item)
        else:
            poses.see(item)
            yield item, timeline.instant_ns
