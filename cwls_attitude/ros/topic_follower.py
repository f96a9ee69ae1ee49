"""A subscription that follows the type of its topic's publishers."""

from __future__ import annotations

import abc
from collections.abc import Callable, Collection
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.live.traffic import TopicState
from cwls_attitude.ros import interfaces

_UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"  # A publisher is discovered a moment before its node.
_REPLAY = "replayed_inputs"  # Of `Origin`.


class TopicFollower(abc.ABC):
    """One input topic of `node`, which may have any of `types`."""

    def __init__(self, node: Any, topic: str, state: TopicState, types: Collection[str]) -> None:
        self.state = state
        self._node, self._topic, self._types = node, topic, types
        self._subscriptions: list[Any] = []
        # A player starts at once, and only a reliable subscription gets what it sent while the two
        # were still finding each other.
        is_replay = node.has_parameter(_REPLAY) and node.get_parameter(_REPLAY).value
        self._is_reliable = bool(is_replay and state.antennas and not self._has_overrides)

    def is_contested(self) -> bool:
        """Tell whether several nodes publish what must come from one sensor, as of this moment."""
        if not self._wants_one_source or self._node.count_publishers(self.state.topic) < 2:
            return False
        if contest := self._contest(self._node.get_publishers_info_by_topic(self._topic)):
            self._complain(contest, self.state.problem)
        return bool(contest)

    def follow_publishers(self) -> None:
        """Look at who publishes, and subscribe to their type, or note why that cannot be done."""
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        offered = sorted({publisher.topic_type for publisher in publishers})
        self.state.publishers = len(publishers)
        if publishers:  # A player may end long before its messages are worked off.
            self.state.is_played = all(each.node_name in interfaces.PLAYERS for each in publishers)
        logged, self.state.problem = self.state.problem, ""
        if contest := self._contest(publishers):
            self._complain(contest, logged)
        offers = {each.qos_profile.reliability for each in publishers}
        if self._is_reliable and ReliabilityPolicy.BEST_EFFORT in offers:  # As it was recorded.
            self._is_reliable, self.state.type_name = False, ""
        if contest or not offered or self.state.type_name in offered:
            return
        # Tools such as `ros2 bag record` refuse a topic that has two types.
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        self.state.type_name = ""
        try:
            self._subscribe(next((name for name in offered if name in self._types), offered[0]))
        except InputError as error:
            self._complain(f"{self.state.topic} cannot be read: {error}", logged)
        else:
            self._node.get_logger().info(f"reading {self.state.topic} as {self.state.type_name}")

    def _complain(self, problem: str, logged: str) -> None:
        self.state.problem = problem
        if problem != logged:
            self._node.get_logger().error(problem)

    @property
    def _has_overrides(self) -> bool:
        return bool(self._node.get_parameters_by_prefix(f"qos_overrides.{self.state.topic}"))

    @property
    def _wants_one_source(self) -> bool:
        return bool(self.state.antennas) or self.state.type_name == messages.IMU

    def _contest(self, publishers: list[Any]) -> str:
        """Name rival sources. A killed node lingers beside its successor, so names count."""
        sources = {
            f"{each.node_namespace.rstrip('/')}/{each.node_name}"
            for each in publishers
            if each.node_name != _UNKNOWN_NODE
        }
        if len(sources) < 2 or not self._wants_one_source:
            return ""
        has_player = any(each.node_name in interfaces.PLAYERS for each in publishers)
        return (
            f"{self.state.topic} is not read while it has several sources, "
            f"{' and '.join(sorted(sources))}; keep one"
            + (", as replay:=true does for a bag" if has_player else "")
        )

    @abc.abstractmethod
    def _subscribe(self, type_name: str) -> None:
        """Call `_listen`, or raise InputError if the type cannot be read."""

    def _listen(
        self, type_name: str, callback: Callable[..., None], depth: int, raw: bool = False
    ) -> None:
        # Best effort matches any publisher, so only an override can cause a mismatch.
        options = interfaces.subscription_options(warn=self._has_overrides)
        qos = interfaces.best_effort(depth)
        if self._is_reliable:  # Declared as a parameter, the reliability could not be taken back.
            qos, options["qos_overriding_options"] = QoSProfile(depth=depth), None
        self._add(type_name, callback, qos, raw=raw, **options)
        self.state.type_name = type_name

    def _add(self, type_name: str, callback: Callable[..., None], qos: Any, **options: Any) -> None:
        kind, subscribe = interfaces.message_class(type_name), self._node.create_subscription
        self._subscriptions.append(subscribe(kind, self._topic, callback, qos, **options))
