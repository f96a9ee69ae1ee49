"""Open the recording that a command's arguments name."""

from __future__ import annotations

import argparse
import functools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from cwls_attitude.cli.console import say
from cwls_attitude.cli.sources.excerpt import Excerpt, Mark
from cwls_attitude.cli.sources.recording import Recording
from cwls_attitude.formats.bags import BagReading
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.settings.config import Config

_Paths = Iterable[str | os.PathLike[str]]


def open_recording(
    inputs: _Paths,
    nav_files: _Paths = (),
    antenna_count: int | None = None,
    date: GpsTime | None = None,
    topics: Sequence[str] = (),
    ephemeris_topic: str = "",
    namespace: str = "",
    marks: tuple[Mark | None, Mark | None] = (None, None),
) -> Recording:
    """Open one file an antenna, or one that holds them all, and tell the user what was chosen.

    The hints are those of `BagReading`. The `marks` are the start and the end of a part.
    """
    made = functools.partial(
        BagReading, ephemeris_topic=ephemeris_topic, namespace=namespace, date=date
    )
    readings, navs = ([made(Path(path), date) for path in paths] for paths in (inputs, nav_files))
    for index, reading in enumerate(readings):
        reading.topics = tuple(topics[index : index + 1] if len(readings) > 1 else topics)
        reading.antennas_wanted = 1 if len(readings) > 1 else antenna_count
    recording = Recording(readings, navs, antenna_count)
    recording.excerpt = Excerpt.between(*marks, recording.first)
    for note in recording.new_notes():
        say(note)
    return recording


def recording_from(arguments: argparse.Namespace, config: Config) -> Recording:
    """Open what the arguments of `add_input_arguments` name, for the rig of `config`.

    With `--baseline` no topics are named, so a bag's own are taken, and the user is told which.
    """
    nav_files = arguments.nav or filter(None, [config.node.nav_file])
    names_topics = getattr(arguments, "baseline", None) is None
    return open_recording(
        arguments.inputs,
        nav_files,
        len(config.inputs),
        arguments.date,
        [source.topic for source in config.inputs if names_topics],
        config.node.ephemeris_topic,
        getattr(arguments, "namespace", ""),
        (arguments.start, arguments.end),
    )
