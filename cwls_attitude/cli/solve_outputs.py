"""Where `solve` puts its results: a table or a bag, and the table of IMU samples."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cwls_attitude.cli import options
from cwls_attitude.cli.sources.timeline import Timeline
from cwls_attitude.compass.pose import BodyPose
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.bags import storage_for
from cwls_attitude.formats.bags.recorders import ResultRecorder
from cwls_attitude.formats.nmea.output import NmeaOutput
from cwls_attitude.formats.results import ResultWriter
from cwls_attitude.formats.topics.imu_topic import imu_topic_of
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.live.gate import Age, Gate
from cwls_attitude.live.notices import Notices
from cwls_attitude.settings.config import Config


def output_names(arguments: argparse.Namespace) -> list[str]:
    """Return `output`, and `fused` if it is given. InputError if the two cannot both be written."""
    output, fused = arguments.output, arguments.fused
    if fused is None:
        return [output]
    if storage_for(fused):
        raise InputError(f"{fused}: --fused writes CSV; a bag that -o names holds ~/fused")
    places = [Path(os.path.realpath("/dev/stdout" if n == "-" else n)) for n in (output, fused)]
    if places[0] in (places[1], *places[1].parents) and places[1] != Path(os.devnull):
        where = "standard output" if output == "-" else output
        raise InputError(f"-o and --fused would both write to {where}; name two files")
    return [output, fused]


class Times(NamedTuple):
    """A result's instant on the IMU's clock, its stamp, and its GNSS time as UTC."""

    instant_ns: int
    stamp_ns: int
    utc_ns: int

    @classmethod
    def of(cls, result: Solution | Fused, timeline: Timeline) -> Times:
        """Return those of the epoch or sample that the timeline has just given."""
        if isinstance(result, Solution):
            return cls(timeline.instant_ns, timeline.stamp_ns, timeline.utc_ns)
        time_ns = result.time_ns
        return cls(time_ns, timeline.to_stamp_ns(time_ns), timeline.to_utc_ns(time_ns))


class SolveOutputs:
    """Opens the outputs in `stack`. They replace existing files when that ends without error."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        arguments: argparse.Namespace,
        config: Config,
        timeline: Timeline,
    ) -> None:
        self._gate = Gate(config.node.fused_rate_hz, NmeaOutput(""), Notices(time.monotonic))
        inputs = [*timeline.paths, arguments.config]
        self._bag: ResultRecorder | None = None
        with_bag = storage_for(arguments.output, arguments.storage) is not None
        if with_bag:
            bag = stack.enter_context(options.bag_from(arguments, inputs))
            topic = imu_topic_of(config) if timeline.imu else ""
            node = dataclasses.replace(config.node, imu_topic=topic)
            self._bag = ResultRecorder(bag, dataclasses.replace(config, node=node))
        names = [None if with_bag else arguments.output, arguments.fused]
        self._files = [  # Both are opened before a header goes to standard output.
            None if name is None else stack.enter_context(options.text_output(name, inputs))
            for name in names
        ]
        self._epochs, self._samples = (ResultWriter(file) if file else None for file in self._files)

    def write(self, solution: Solution, times: Times, pose: BodyPose | None) -> None:
        """Write an epoch's result."""
        if self._bag:
            with_tf = self._gate.pass_epoch(solution, times.instant_ns, Age())
            self._bag.write(solution, times.stamp_ns, with_tf, pose)
        if self._epochs:
            self._epochs.write(solution, pose.position if pose else None)

    def write_fused(
        self, fused: Fused, times: Times, carry: Callable[[Fused], BodyPose | None]
    ) -> None:
        """Write a sample's result. Its pose is asked of `carry` only if it is needed."""
        if self._bag and self._gate.results.passes(fused.time_ns):
            with_topic, with_tf = self._gate.pass_fused(fused, Age())
            self._bag.write_fused(fused, times.stamp_ns, with_topic, with_tf, carry(fused))
        if self._samples:
            taken, pose = GpsTime.from_unix_ns(times.utc_ns), carry(fused)
            self._samples.write_fused(fused, taken, pose.position if pose else None)

    def flush(self) -> None:
        """Let a full disk show while neither table has replaced a file."""
        for file in filter(None, self._files):
            file.flush()
