"""The body's poses in a recording, with the receiver's own positions from the first input."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from cwls_attitude.cli.console import warn
from cwls_attitude.cli.sources.timeline import Timeline
from cwls_attitude.compass.compass import Compass
from cwls_attitude.compass.pose import BodyPose, Moment
from cwls_attitude.compass.positioner import Positioner
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.bags import BagReading
from cwls_attitude.formats.positions.fix import ReceiverFix
from cwls_attitude.formats.positions.message import NAV_SAT_FIX
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.position import Position
from cwls_attitude.settings.config import Config

_READ_AHEAD_NS = 1_000_000_000  # A fix is recorded within so long after its epoch.


class PoseInputs(NamedTuple):
    """What an epoch's pose needs besides its solution: the `fixes` are those that came with it."""

    moment: Moment
    stamp_ns: int
    fixes: list[tuple[int, Position | None]]


class RecordedPoses:
    """Give it each epoch before `compass` does, and ask for its `inputs` just after.

    The poses may be asked for later, in the order of the results.
    """

    def __init__(self, timeline: Timeline, compass: Compass, config: Config) -> None:
        self._timeline, self._compass = timeline, compass
        self._reading, self._positioner = timeline.recording.first_input, Positioner()
        self._stamp_ns = 0
        self._fixes: list[tuple[int, Position | None]] = []
        self._recorded = _bag_fixes(self._reading, config)
        self._next = next(self._recorded, None)

    def see(self, epoch: Epoch) -> None:
        """Take the bag's fixes up to the next epoch."""
        recording, self._fixes = self._timeline.recording, []
        self._stamp_ns = recording.stamp_ns(next(each for each in epoch if each is not None))
        while self._next and self._next[0] <= recording.received_ns(epoch) + _READ_AHEAD_NS:
            _, stamp_ns, fix = self._next
            self._fixes.append((stamp_ns, fix.position()))
            self._next = next(self._recorded, None)

    def inputs(self, solution: Solution) -> PoseInputs:
        """Return those of the epoch that was just solved."""
        while self._reading.fixes:
            fix, stamp_ns = self._reading.fixes.popleft()
            self._fixes.append((fix.utc_ns(solution.time) or stamp_ns, fix.position()))
        moment = self._compass.moment(solution, self._timeline.instant_ns)
        return PoseInputs(moment, self._stamp_ns, self._fixes)

    def of_epoch(self, solution: Solution, inputs: PoseInputs) -> BodyPose | None:
        """Return an epoch's pose. Its solution may have been smoothed since its inputs."""
        moment, stamp_ns, fixes = inputs
        for each in fixes:
            self._positioner.fixes.add(*each)
        if not (self._timeline.imu and moment.attitude):
            moment = moment._replace(attitude=solution.attitude)
        return self._positioner.pose(moment, stamp_ns)

    def of_sample(self, fused: Fused) -> BodyPose | None:
        """Return a sample's."""
        return self._positioner.carried(fused)


def _bag_fixes(reading: BagReading, config: Config) -> Iterator[tuple[int, int, ReceiverFix]]:
    if not reading.types:
        return
    from cwls_attitude.formats.bags.fixes import read_fixes  # Only bags need their library.
    from cwls_attitude.formats.bags.topics import full_name

    named = config.node.fix_topic
    topic = full_name(named or config.inputs[0].fix_topic, reading.found_namespace)
    if reading.types.get(topic) != NAV_SAT_FIX:
        if named:
            warn(f"{reading.path}: holds no NavSatFix on {topic}; record fix_topic too")
    elif reading.path.is_fifo() or reading.path.is_char_device():
        warn(f"{reading.path}: {topic} cannot be read through a pipe; give the bag's file")
    else:
        yield from read_fixes(reading, topic)
