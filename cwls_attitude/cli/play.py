"""Publish recordings on the node's input topics, at the pace at which they were recorded.

It waits for a subscriber, such as the attitude node, before it starts. Needs ROS 2.

Example:
  cwls-attitude play rear.obs front.obs --nav nav.rnx --config rig.yaml --speed 10
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator

from cwls_attitude.cli.console import INTERRUPTED, Progress, interruption, say, warn
from cwls_attitude.cli.options import add_imu_argument, add_input_arguments, add_namespace_argument
from cwls_attitude.cli.sources import recording_from
from cwls_attitude.cli.sources.imu import open_imu
from cwls_attitude.cli.sources.rig import static_transforms
from cwls_attitude.cli.sources.timeline import Item, Timeline
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.settings.config import load_config

_NEAR_NS = 10_000_000_000  # Samples are played from so long before the first epoch.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_input_arguments(parser)
    parser.add_argument(
        "--config", required=True, metavar="FILE", help="the settings file, which names the topics"
    )
    parser.add_argument(
        "--speed", type=float, default=1.0, metavar="FACTOR", help="how many times real time"
    )
    add_imu_argument(parser)
    add_namespace_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    """Play the recording to its end, or until Ctrl-C."""
    try:
        from cwls_attitude.ros.interfaces import PLAYER
        from cwls_attitude.ros.player import Player, standalone_node
    except ImportError as error:
        raise InputError(
            f"play needs ROS 2 ({error}): source a workspace that holds cwls_attitude, or use "
            "tools/run"
        ) from None

    config = load_config(arguments.config, arguments.namespace, place=lambda given: given)
    transforms = static_transforms(arguments.inputs, arguments.namespace)
    static = list(transforms) if config.awaits_frames else []  # The node places the rig itself.
    recording = recording_from(arguments, config)
    imu = open_imu(arguments, recording, config.node.imu_topic, seek=True)
    timeline = Timeline(recording, imu, config.node.stamp)
    with interruption() as stop, standalone_node(PLAYER, arguments.namespace) as node:
        player = Player(node, config, arguments.speed, stop, with_imu=imu is not None)
        player.latch_transforms(static)
        say(f"Waiting for a subscriber to {', '.join(player.topics)}")
        player.wait_for_subscriber()
        with Progress("Playing") as progress:
            playlist = _Playlist(timeline, progress)
            count = player.play(playlist)
    warn(*timeline.warnings())
    if imu and playlist.left_out:
        cause = f"more than {_NEAR_NS // 10**9} s outside the recording"
        warn(f"{imu.name}: skipped samples {cause}: {playlist.left_out}")
    say(f"Published {count} epochs{f' and {playlist.samples} IMU samples' if imu else ''}.")
    return INTERRUPTED if stop.is_set() else 0


class _Playlist:
    """A timeline's items, with the samples on GNSS time and without those far from the epochs."""

    def __init__(self, timeline: Timeline, progress: Progress) -> None:
        self._timeline, self._progress = timeline, progress
        self._latest_ns: int | None = None
        self.samples = self.left_out = 0

    def __iter__(self) -> Iterator[Item]:
        for item in self._timeline:
            if isinstance(item, Ephemeris):
                yield item
            elif isinstance(item, ImuSample):
                utc_ns = self._timeline.to_utc_ns(item.time_ns)
                yield from self._if_near(item._replace(time_ns=utc_ns))
            else:
                self._progress.show(self._timeline.recording.share_read)
                self._warn_of_late_start()
                self._latest_ns = self._timeline.utc_ns
                yield item
        self._timeline.finish()

    def _warn_of_late_start(self) -> None:
        """Whether the samples miss the epochs shows only at the end, which may be an hour away."""
        timeline = self._timeline
        imu = timeline.imu if self._latest_ns is None else None
        if imu and (self.left_out or imu.first_ns > timeline.instant_ns + _NEAR_NS):
            warn(f"{imu.name}: has no sample near the first epoch")

    def _if_near(self, sample: ImuSample) -> Iterator[ImuSample]:
        next_ns = self._timeline.utc_ns
        latest_ns = next_ns if self._latest_ns is None else self._latest_ns
        if latest_ns - _NEAR_NS <= sample.time_ns <= max(latest_ns, next_ns) + _NEAR_NS:
            self._latest_ns = sample.time_ns
            yield sample
            self.samples += 1
        else:
            self.left_out += 1
