"""Subscriptions that take their type from the topic's publisher."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.qos_overriding_options import QoSOverridingOptions

from cwls_attitude.formats import messages
from cwls_attitude.formats.config import Config
from cwls_attitude.formats.decoders import DECODERS, Reception
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Observations
from cwls_attitude.ros import interfaces
from cwls_attitude.ros.traffic import TopicState

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks


class Input:
    """One topic, with the antennas that it feeds. Any topic may also carry ephemerides.

    It listens for our own type from the start, and changes over when a publisher has another.
    """

    def __init__(
        self,
        node: Any,
        topic: str,
        antennas: list[int],
        on_observations: Callable[[int, Observations, int], None],
        on_ephemeris: Callable[[Ephemeris], None],
    ) -> None:
        self.state = TopicState(node.resolve_topic_name(topic), antennas)
        self._node = node
        self._topic = topic
        self._on_observations = on_observations
        self._on_ephemeris = on_ephemeris
        self._subscriptions: list[Any] = []
        self._subscribe(messages.OBSERVATIONS if antennas else messages.EPHEMERIS)

    def follow_publishers(self) -> None:
        """Look at who publishes, and subscribe to their type, or note why that cannot be done."""
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        offered = sorted({publisher.topic_type for publisher in publishers})
        self.state.publishers = len(publishers)
        self.state.problem = ""
        if not offered or self.state.type_name in offered:
            return
        try:
            self._subscribe(next((name for name in offered if name in DECODERS), offered[0]))
        except InputError as error:
            self.state.problem = str(error)

    def _subscribe(self, type_name: str) -> None:
        if type_name not in DECODERS:
            known = ", ".join(DECODERS)
            raise InputError(
                f"{self.state.topic} has the type {type_name}; expected one of {known}"
            )
        kind = interfaces.message_class(type_name)
        self._decode = DECODERS[type_name]()
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        depth = interfaces.OBSERVATIONS_DEPTH if self.state.antennas else interfaces.EPHEMERIS_DEPTH
        overrides = QoSOverridingOptions.with_default_policies()
        self._add(kind, interfaces.best_effort(depth), qos_overriding_options=overrides)
        if type_name == messages.EPHEMERIS:
            # No one profile both matches every publisher and gets what was published before.
            quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
            self._add(kind, interfaces.latched(), event_callbacks=quiet)
        self.state.type_name = type_name

    def _add(self, kind: Any, qos: Any, **options: Any) -> None:
        subscribe = self._node.create_subscription
        self._subscriptions.append(subscribe(kind, self._topic, self._receive, qos, **options))

    def _receive(self, message: Any) -> None:
        try:
            items = list(self._decode(message))
        except InputError as error:
            self.state.count_malformed(str(error))
            return
        for item in items:
            if not isinstance(item, Reception):
                self._on_ephemeris(item)
            elif item.channel < len(self.state.antennas):
                antenna = self.state.antennas[item.channel]
                self._on_observations(antenna, item.observations, messages.stamp_ns_of(message))


def antennas_by_topic(node: Any, config: Config) -> dict[str, list[int]]:
    """Return each input topic once, the ephemerides' first, with the antennas that it feeds."""
    ephemeris_topic = config.node.ephemeris_topic
    spellings = {node.resolve_topic_name(ephemeris_topic): ephemeris_topic}
    antennas: dict[str, list[int]] = {ephemeris_topic: []}
    for index, source in enumerate(config.inputs):
        topic = spellings.setdefault(node.resolve_topic_name(source.topic), source.topic)
        antennas.setdefault(topic, []).append(index)
    return antennas
