"""Publish recordings on the antennas' ROS topics, at the pace at which they were recorded.

It waits for a subscriber, such as the attitude node, before it starts. Needs ROS 2.

Example:
  cwls-attitude play rear.obs front.obs --nav nav.rnx --config rig.yaml --speed 10
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator

from cwls_attitude.cli.console import INTERRUPTED, Progress, interruption, say, warn
from cwls_attitude.cli.options import add_input_arguments, add_namespace_argument
from cwls_attitude.cli.recording import Recording
from cwls_attitude.cli.sources import recording_from
from cwls_attitude.formats.config import load_config
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_input_arguments(parser)
    parser.add_argument(
        "--config", required=True, metavar="FILE", help="the settings file, which names the topics"
    )
    parser.add_argument(
        "--speed", type=float, default=1.0, metavar="FACTOR", help="how many times real time"
    )
    add_namespace_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    """Play the recording to its end, or until Ctrl-C."""
    try:
        from cwls_attitude.ros.player import Player, standalone_node
    except ImportError as error:
        raise InputError(
            f"play needs ROS 2 ({error}): source a workspace that holds cwls_attitude, or use "
            "tools/run"
        ) from None

    config = load_config(arguments.config, arguments.namespace)
    recording = recording_from(arguments, config)
    with interruption() as stop, standalone_node("cwls_player", arguments.namespace) as node:
        player = Player(node, config, arguments.speed, stop)
        say(f"Waiting for a subscriber to {', '.join(player.topics)}")
        player.wait_for_subscriber()
        with Progress("Playing") as progress:
            count = player.play(_with_progress(recording, progress))
    warn(*recording.warnings())
    say(f"Published {count} epochs.")
    return INTERRUPTED if stop.is_set() else 0


def _with_progress(recording: Recording, progress: Progress) -> Iterator[Ephemeris | Epoch]:
    for item in recording:
        progress.show(recording.share_read)
        yield item
