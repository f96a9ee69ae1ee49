"""A recording through a compass: what `solve` and `report` share."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator

from cwls_attitude.cli.console import warn
from cwls_attitude.cli.sources import recording_from
from cwls_attitude.cli.sources.imu import open_imu
from cwls_attitude.cli.sources.timeline import Timeline
from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.replay import replay
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.rig_notes import tilt_advice


def open_timeline(arguments: argparse.Namespace, config: Config, needed_by: str = "") -> Timeline:
    """Open the recording and its IMU. If that is `needed_by` a flag, having none is an error."""
    recording = recording_from(arguments, config)
    recording.require_ephemerides()
    imu = open_imu(arguments, recording, config.node.imu_topic, needed_by=needed_by)
    if imu and config.fusion.doubt:
        warn(config.fusion.doubt)
    if not imu and (advice := tilt_advice(config.estimator)):
        warn(advice)
    if arguments.imu_rpy_deg and not imu:
        warn("--imu-rpy has no effect without an IMU")
    return Timeline(recording, imu, config.node.stamp)


def results_of(
    timeline: Timeline, compass: Compass, on_epoch: Callable[[Epoch], None] = lambda epoch: None
) -> Iterator[Solution | Fused]:
    """Yield each epoch's and sample's result, while the timeline's times are still its own."""

    def epochs() -> Iterator[tuple[Epoch, int]]:
        for _, item in timeline.records():
            if isinstance(item, Ephemeris):
                compass.orbits.add(item)
            else:
                on_epoch(item)
                yield item, timeline.instant_ns

    if timeline.has_table:
        yield from replay(compass, epochs(), (sample for _, sample in timeline.samples()))
    else:  # In the order in which the node would get them.
        for item in timeline:
            if isinstance(item, Ephemeris):
                compass.orbits.add(item)
            elif isinstance(item, ImuSample):
                yield compass.add(item)
            else:
                on_epoch(item)
                yield compass.process(item, timeline.instant_ns)
    timeline.recording.require_ephemerides()
    timeline.finish()
