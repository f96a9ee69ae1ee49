"""The node's input topics, or its output topics, written into a bag."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.imu_topic import IMU_FRAME, imu_topic_of
from cwls_attitude.formats.topics.odometry import LocalPose
from cwls_attitude.formats.topics.orbit_schedule import OrbitSchedule
from cwls_attitude.formats.topics.pose_topics import PoseTopics
from cwls_attitude.formats.topics.result_topics import FIX, ResultTopics
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.settings.config import Config

if TYPE_CHECKING:
    from cwls_attitude.formats.bags.writer import BagWriter

_LEAD_IN_NS = 3_000_000_000  # Before the first epoch: time for the player to find the node.
_MAX_HELD_SAMPLES = 4096  # Those of a lead-in, at over 1 kHz.


class InputRecorder:
    """Writes observations, ephemerides and IMU samples on the topics of `config`.

    `ros2 bag play` keeps only ten latched messages, whatever depth the bag asks for. So ephemerides
    never go in a burst, the first go twice, and each satellite's current one is repeated.
    The GLONASS topic and the IMU's are added with their first messages.
    """

    def __init__(self, bag: BagWriter, config: Config) -> None:
        self._bag, self._inputs = bag, config.inputs
        self._orbit_topics = messages.orbit_topics(config.node.ephemeris_topics[0])
        self._advertised: set[str] = set()
        self._orbit_topic(messages.EPHEMERIS)
        for source in config.inputs:
            bag.advertise(source.topic, messages.OBSERVATIONS)
        self._orbits = OrbitSchedule()
        self._last: tuple[GpsTime, int] | None = None
        self._imu_topic = imu_topic_of(config)
        self._held: deque[tuple[int, ImuSample]] = deque()  # Ephemerides go in between these.
        self.epochs = self.samples = 0

    def add_ephemeris(self, ephemeris: Ephemeris) -> None:
        """Take an ephemeris, to be written before the first epoch that could use it."""
        self._orbits.add(ephemeris)

    def add_sample(self, sample: ImuSample, received_ns: int | None = None) -> None:
        """Take an IMU sample, in its turn among the epochs. By default it is received at once."""
        if not self.samples:
            self._bag.advertise(self._imu_topic, messages.IMU)
        self.samples += 1
        self._held.append((sample.time_ns if received_ns is None else received_ns, sample))
        if len(self._held) > _MAX_HELD_SAMPLES:
            self._write_sample(*self._held.popleft())

    def add_epoch(self, epoch: Epoch, stamps_ns: Sequence[int] = ()) -> None:
        """Write an epoch. A stamp that is 0 or not given becomes the GNSS time as UTC."""
        present = [
            (source, seen, stamp_ns or seen.time.to_unix_ns())
            for source, seen, stamp_ns in itertools.zip_longest(self._inputs, epoch, stamps_ns)
            if seen is not None
        ]
        if not present:
            return
        now, time_ns = present[0][1].time, present[0][2]
        due = self._orbits.due(now)
        if self._last is None:
            self._write_orbits(2 * due, time_ns - _LEAD_IN_NS, time_ns)
        else:
            due += self._orbits.repeats(now, now - self._last[0])
            start_ns = min(max(self._last[1], time_ns - _LEAD_IN_NS), time_ns)
            self._write_orbits(due, start_ns, time_ns)
        self._write_samples()
        for source, seen, stamp_ns in present:
            header = messages.make_header(self._bag.make, stamp_ns, source.name)
            message = messages.make_observations(self._bag.make, header, seen)
            self._bag.write(source.topic, time_ns, message)
        self._last = now, time_ns
        self.epochs += 1

    def finish(self) -> None:
        """Write the ephemerides and samples that came after the last epoch."""
        if self._last:
            now, time_ns = self._last
            self._write_orbits(self._orbits.due(now), time_ns, time_ns + _LEAD_IN_NS)
        self._write_samples()

    def _write_samples(self, until_ns: float = math.inf) -> None:
        while self._held and self._held[0][0] <= until_ns:
            self._write_sample(*self._held.popleft())

    def _write_sample(self, received_ns: int, sample: ImuSample) -> None:
        header = messages.make_header(self._bag.make, sample.time_ns, IMU_FRAME)
        message = messages.make_raw_imu(self._bag.make, header, sample)
        self._bag.write(self._imu_topic, received_ns, message)

    def _write_orbits(self, ephemerides: list[Ephemeris], start_ns: int, end_ns: int) -> None:
        for index, ephemeris in enumerate(ephemerides):
            time_ns = start_ns + (end_ns - start_ns) * index // len(ephemerides)
            self._write_samples(time_ns)
            header = messages.make_header(self._bag.make, time_ns)
            message = messages.make_ephemeris(self._bag.make, header, ephemeris)
            self._bag.write(self._orbit_topic(messages.orbit_type(ephemeris)), time_ns, message)

    def _orbit_topic(self, type_name: str) -> str:
        if type_name not in self._advertised:
            self._advertised.add(type_name)
            self._bag.advertise(self._orbit_topics[type_name], type_name, latched=True)
        return self._orbit_topics[type_name]


class ResultRecorder:
    """Writes what the node would publish for each epoch and sample, apart from diagnostics."""

    def __init__(self, bag: BagWriter, config: Config) -> None:
        self._bag, self._topics = bag, ResultTopics(bag.make, config)
        self._fused_ns = 0  # The stamp of the message before, if it was a fused one.
        self._poses = PoseTopics(bag.make, config.node)
        for topic, type_name in (self._topics.types | self._poses.types).items():
            bag.advertise(topic, type_name)

    def write(
        self, solution: Solution, stamp_ns: int, with_tf: bool, pose: LocalPose | None
    ) -> None:
        """Write an epoch's result. One that came late follows the samples that overtook it."""
        received_ns, self._fused_ns = max(stamp_ns, self._fused_ns), 0
        for topic in self._topics.topics_of(solution, with_tf):
            self._bag.write(topic, received_ns, self._topics.message(topic, solution, stamp_ns))
        self._poses.settle_datum(pose)
        self._bag.write(FIX, received_ns, self._poses.fix(stamp_ns, pose))
        if pose and with_tf:
            self._write_pose(pose, stamp_ns, received_ns)

    def write_fused(
        self, fused: Fused, stamp_ns: int, with_topic: bool, with_tf: bool, pose: LocalPose | None
    ) -> None:
        """Write a sample's result that has an attitude. The settings must name an `imu_topic`."""
        for topic in self._topics.topics_of_fused(with_topic, with_tf):
            self._fused_ns = stamp_ns
            self._bag.write(topic, stamp_ns, self._topics.message(topic, fused, stamp_ns))
        if pose and with_tf:
            self._fused_ns = stamp_ns
            self._write_pose(pose, stamp_ns, stamp_ns)

    def _write_pose(self, pose: LocalPose, stamp_ns: int, received_ns: int) -> None:
        for topic, message in self._poses.placed(self._poses.types, stamp_ns, pose).items():
            self._bag.write(topic, received_ns, message)
