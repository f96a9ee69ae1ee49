"""Write recordings as a ROS 2 bag of our messages, on the topics of the settings file.

`ros2 bag play` then feeds the attitude node. Needs the package rosbags, but no ROS.

Examples:
  cwls-attitude convert rear.obs front.obs --nav nav.rnx --config rig.yaml -o run
  cwls-attitude convert rear.ubx front.ubx --config rig.yaml -o run.mcap
  cwls-attitude convert rear.ubx front.ubx --imu imu.csv --config rig.yaml -o run.mcap
"""

from __future__ import annotations

import argparse

from cwls_attitude.cli import options
from cwls_attitude.cli.console import Progress, interruption, say, warn
from cwls_attitude.cli.sources import recording_from
from cwls_attitude.cli.sources.imu import open_imu
from cwls_attitude.cli.sources.recording import Recording
from cwls_attitude.cli.sources.timeline import Item, Timeline
from cwls_attitude.formats.bags.recorders import InputRecorder
from cwls_attitude.formats.topics.imu_topic import imu_topic_of
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_input_arguments(parser)
    options.add_rig_arguments(parser)
    options.add_imu_argument(parser)
    parser.add_argument(
        "-o", "--output", metavar="BAG", required=True, help="a folder, or one .mcap or .db3 file"
    )
    options.add_bag_arguments(parser, "of the bag (default: by the suffix, else sqlite3)")


def run(arguments: argparse.Namespace) -> int:
    """Write the whole bag, or none."""
    config = options.config_from(arguments)
    recording = recording_from(arguments, config)
    imu = open_imu(arguments, recording, config.node.imu_topic, seek=True)
    timeline = Timeline(recording, imu, config.node.stamp)
    try:
        with interruption() as stop, options.bag_from(arguments, timeline.paths) as bag:
            recorder = InputRecorder(bag, config)
            with Progress("convert") as progress:
                for item in timeline:
                    _record(item, timeline, recorder)
                    progress.show(recording.share_read)
                    if stop.is_set():
                        raise KeyboardInterrupt
            timeline.finish()
            recorder.finish()
            _check_ephemerides(recording, is_error=bool(arguments.nav))
    finally:
        warn(*timeline.warnings())
    topics = ", ".join(bag.full_name(source.topic) for source in config.inputs)
    say(f"{recorder.epochs} epochs in {arguments.output}, on {topics}")
    if imu:
        say(f"{recorder.samples} IMU samples, on {bag.full_name(imu_topic_of(config))}")
    return 0


def _record(item: Item, timeline: Timeline, recorder: InputRecorder) -> None:
    if isinstance(item, Ephemeris):
        recorder.add_ephemeris(item)
    elif isinstance(item, ImuSample):
        stamped = item._replace(time_ns=timeline.to_stamp_ns(item.time_ns))
        recorder.add_sample(stamped, timeline.received_ns)
    else:
        recorder.add_epoch(item, [timeline.recording.stamp_ns(seen) for seen in item])


def _check_ephemerides(recording: Recording, is_error: bool) -> None:
    """A bag without orbits is of use too: the node may have them from its nav_file."""
    try:
        recording.require_ephemerides()
    except InputError as error:
        if is_error:
            raise
        warn(str(error))
