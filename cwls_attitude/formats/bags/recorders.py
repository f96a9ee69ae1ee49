"""The node's input topics, or its output topics, written into a bag."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.config import Config
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.orbit_schedule import OrbitSchedule
from cwls_attitude.formats.topics.result_topics import ResultTopics
from cwls_attitude.formats.topics.stamps import Arrival, Stamper
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.time import GpsTime

if TYPE_CHECKING:
    from cwls_attitude.formats.bags.writer import BagWriter

_LEAD_IN_NS = 3_000_000_000  # Before the first epoch: time for the player to find the node.


class InputRecorder:
    """Writes observations and ephemerides on the topics of `config`.

    `ros2 bag play` keeps only ten latched messages, whatever depth the bag asks for. So ephemerides
    never go in a burst, the first go twice, and each satellite's current one is repeated.
    The GLONASS topic is added with its first message.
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
        self.epochs = 0

    def add_ephemeris(self, ephemeris: Ephemeris) -> None:
        """Take an ephemeris, to be written before the first epoch that could use it."""
        self._orbits.add(ephemeris)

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
        for source, seen, stamp_ns in present:
            header = messages.make_header(self._bag.make, stamp_ns, source.name)
            message = messages.make_observations(self._bag.make, header, seen)
            self._bag.write(source.topic, time_ns, message)
        self._last = now, time_ns
        self.epochs += 1

    def finish(self) -> None:
        """Write the ephemerides that came after the last epoch."""
        if self._last:
            now, time_ns = self._last
            self._write_orbits(self._orbits.due(now), time_ns, time_ns + _LEAD_IN_NS)

    def _write_orbits(self, ephemerides: list[Ephemeris], start_ns: int, end_ns: int) -> None:
        for index, ephemeris in enumerate(ephemerides):
            time_ns = start_ns + (end_ns - start_ns) * index // len(ephemerides)
            header = messages.make_header(self._bag.make, time_ns)
            message = messages.make_ephemeris(self._bag.make, header, ephemeris)
            self._bag.write(self._orbit_topic(messages.orbit_type(ephemeris)), time_ns, message)

    def _orbit_topic(self, type_name: str) -> str:
        if type_name not in self._advertised:
            self._advertised.add(type_name)
            self._bag.advertise(self._orbit_topics[type_name], type_name, latched=True)
        return self._orbit_topics[type_name]


class ResultRecorder:
    """Writes what the node would publish for each solution, apart from diagnostics."""

    def __init__(self, bag: BagWriter, config: Config) -> None:
        self._bag, self._topics = bag, ResultTopics(bag.make, config)
        self._stamper = Stamper(config.node.stamp)
        for topic, type_name in self._topics.types.items():
            bag.advertise(topic, type_name)

    def write(self, solution: Solution, arrivals: list[Arrival]) -> None:
        """Write an epoch's result, stamped from its inputs as the node would."""
        stamp_ns = self._stamper.stamp_ns(arrivals)
        for topic, message in self._topics.messages_of(solution, stamp_ns):
            self._bag.write(topic, stamp_ns, message)
