"""The subscription to the first antenna's own position."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from cwls_attitude.formats.positions.message import NAV_SAT_FIX, read_fix
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.result_topics import FIX
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.position import Position
from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.traffic import TopicState
from cwls_attitude.ros import interfaces
from cwls_attitude.ros.inbox import Inbox
from cwls_attitude.settings.config import Config


class FixInput(Inbox):
    """Listens on `fix_topic`, or else where a receiver node or a port's bytes put the position."""

    def __init__(self, node: Any, config: Config, wake: Callable[[], object]) -> None:
        self._is_named, self._is_listening = bool(config.node.fix_topic), True
        topic = config.node.fix_topic or config.inputs[0].fix_topic
        state = TopicState(node.resolve_topic_name(topic))
        others = [FIX, *config.node.ephemeris_topics, *(each.topic for each in config.inputs)]
        if self._is_named and state.topic in map(node.resolve_topic_name, others):
            raise InputError(f"fix_topic: {topic} has another use here; name the driver's topic")
        super().__init__(node, topic, state, [NAV_SAT_FIX], wake)
        self._subscribe(NAV_SAT_FIX)

    @property
    def is_expected(self) -> bool:
        """Whether positions are likely to come."""
        return self._is_named or bool(self.state.publishers)

    def follow_publishers(self) -> None:
        """While it does not listen, only count them."""
        if self._is_listening:
            super().follow_publishers()
        else:
            self.state.publishers = self._node.count_publishers(self.state.topic)

    def listen(self, is_wanted: bool) -> bool:
        """Spare the node its wakings while no pose is wanted. Tell whether it begins to listen."""
        was_listening, self._is_listening = self._is_listening, is_wanted or self._is_named
        if self._is_listening and not was_listening:
            self._subscribe(NAV_SAT_FIX)
        while self._subscriptions and not self._is_listening:
            self._node.destroy_subscription(self._subscriptions.pop())
        return self._is_listening and not was_listening

    def problems(self) -> list[str]:
        """Return what has been wrong since the last call."""
        state = self.state
        complaint, state.malformed_reported = state.complaint(), state.malformed
        if self._is_named and not (complaint or state.publishers):
            complaint = f"nobody publishes fix_topic {state.topic}: start the receiver's driver"
        return [complaint] if complaint else []

    def positions(self, system: SystemClock) -> Iterator[tuple[int, Position | None]]:
        """Yield the stamp and the position of each message that was taken."""
        for message, _, received_ns, _ in self.opened(system):
            try:
                position = read_fix(message).position()
            except InputError as error:
                self.state.count_malformed(str(error))
            else:
                yield messages.stamp_ns_of(message) or self._ros_time_ns(received_ns), position

    def _subscribe(self, type_name: str) -> None:
        if type_name != NAV_SAT_FIX:
            raise InputError(f"it has the type {type_name}; expected {NAV_SAT_FIX}")
        self._listen(type_name, self._callback, interfaces.OBSERVATIONS_DEPTH)
