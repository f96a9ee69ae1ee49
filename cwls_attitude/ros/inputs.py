"""Subscriptions that take their type from the topic's publisher."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cwls_attitude.formats.drivers import ADAPTERS, adapter_for
from cwls_attitude.formats.drivers.port import PortAdapter
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.streams.live import LiveReading, SharedDate, StampedRecord
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.signals import USED_SYSTEMS, satellite_name
from cwls_attitude.live.clock.model import Receipt
from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.traffic import TopicState
from cwls_attitude.ros import interfaces
from cwls_attitude.ros.inbox import Inbox
from cwls_attitude.ros.port_topic import Positions, port_to_use, why_no_observations
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.node_settings import AntennaInput


class OrbitSink(NamedTuple):
    """Where all inputs deliver their ephemerides, and the date that they share."""

    on_ephemeris: Callable[[Ephemeris], None]
    date: SharedDate


class Input(Inbox):
    """One topic, with the antennas that it feeds. Any topic may also carry ephemerides.

    It listens for our own type from the start, and changes over when a publisher has another.
    `source` is its first antenna.
    """

    def __init__(
        self,
        node: Any,
        topic: str,
        state: TopicState,
        sink: OrbitSink,
        wake: Callable[[], object],
        source: AntennaInput | None = None,
    ) -> None:
        super().__init__(node, topic, state, ADAPTERS, wake)
        self._sink, self._source = sink, source
        self._positions = Positions(node, source) if source else None
        self._live = LiveReading(state.topic, sink.date)
        self._live.reading.remarks = {}  # Its own, so that they name its topic.
        self._remarked: set[str] = set()
        state.skipped = self._live.skipped
        self._subscribe(messages.OBSERVATIONS if state.antennas else state.type_name)

    def follow_publishers(self) -> None:
        """Also say why no observations come where that shows, and log what is in doubt."""
        state = self.state
        super().follow_publishers()
        port = self._adapter if isinstance(self._adapter, PortAdapter) else None
        if port:
            port.count_skipped()
        if self._source and not state.problem:
            if not (state.publishers or state.messages):
                state.problem = port_to_use(self._node, state.topic, self._source.name)
            elif port and state.publishers:
                state.problem = why_no_observations(state, port)
        for subject in self._live.reading.remarks.keys() - self._remarked:
            self._remarked.add(subject)
            text = self._live.reading.remarks[subject]
            self._node.get_logger().warning(f"{state.topic}: {text}")

    def observations(self, system: SystemClock) -> Iterator[tuple[int, Observations, Receipt]]:
        """Yield the epochs in the messages that were taken, each after its antenna."""
        for message, sent_ns, received_ns, arrival_ns in self.opened(system):
            stamp_ns = messages.stamp_ns_of(message)
            if not hasattr(message, "header"):
                stamp_ns, sent_ns = self._ros_time_ns(received_ns), received_ns
            for record, own_ns in self._records(message, stamp_ns):
                if not isinstance(record, AntennaObservations):
                    self._pass_ephemeris(record)
                elif record.antenna < len(self.state.antennas):
                    antenna, seen = self.state.antennas[record.antenna], record.observations
                    yield antenna, seen, Receipt(own_ns, sent_ns, arrival_ns)
                elif self.state.antennas:
                    self._live.reading.skip("epochs of further antennas")

    def _subscribe(self, type_name: str) -> None:
        adapter = adapter_for(type_name, self._live.reading)
        if adapter is None:
            raise InputError(f"it has the type {type_name}; expected one of {', '.join(ADAPTERS)}")
        self._adapter = adapter
        depth = interfaces.OBSERVATIONS_DEPTH if self.state.antennas else interfaces.EPHEMERIS_DEPTH
        self._listen(type_name, self._callback, depth)
        if type_name in messages.ORBIT_TYPES:
            # No one profile both matches every publisher and gets what was published before.
            quiet = interfaces.subscription_options(warn=False)["event_callbacks"]
            self._add(type_name, self._callback, interfaces.latched(), event_callbacks=quiet)

    def _records(self, message: Any, stamp_ns: int) -> list[StampedRecord]:
        adapter = self._adapter
        try:
            if not isinstance(adapter, PortAdapter):
                return self._live.stamped(adapter.convert, message, stamp_ns)
            self._live.borrow_date()
            found = adapter.stamped(message, stamp_ns)
            self._live.share_date()
            if self._positions:
                self._positions.publish(adapter)
            return found
        except InputError as error:
            self.state.count_malformed(str(error))
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            self.state.count_malformed(f"unexpected fields, as of another release: {error}")
        return []

    def _pass_ephemeris(self, ephemeris: Ephemeris) -> None:
        if is_plausible(ephemeris):
            if not self.state.antennas:  # An antenna's own decoder has weighed the date already.
                self._sink.date.suggest(ephemeris.toe)
            self._sink.on_ephemeris(ephemeris)
        elif chr(ephemeris.system) in USED_SYSTEMS:
            name = satellite_name(ephemeris.system, ephemeris.prn)
            self.state.count_malformed(f"the orbit of {name} is impossible")


def open_inputs(
    node: Any, config: Config, sink: OrbitSink, wake: Callable[[], object]
) -> list[Input]:
    """Subscribe to each topic of the settings, and each GLONASS topic, once however it is spelt."""
    topics: dict[str, tuple[str, TopicState]] = {}

    def state_of(topic: str) -> TopicState:
        name = node.resolve_topic_name(topic)
        return topics.setdefault(name, (topic, TopicState(name)))[1]

    def for_orbits(topic: str, type_name: str) -> str:
        state = state_of(topic)
        state.is_for_orbits, state.type_name = True, type_name
        return state.topic

    # The named topics come first: the diagnostics number them in this order.
    for name in [for_orbits(topic, messages.EPHEMERIS) for topic in config.node.ephemeris_topics]:
        kind = messages.GLONASS_EPHEMERIS
        for_orbits(messages.orbit_topics(name)[kind], kind)
    for index, source in enumerate(config.inputs):
        state_of(source.topic).antennas.append(index)
    return [
        Input(node, topic, state, sink, wake, *[config.inputs[n] for n in state.antennas[:1]])
        for topic, state in topics.values()
    ]
