"""The subscription to `imu_topic`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rclpy.subscription import Subscription

from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.ros import interfaces
from cwls_attitude.ros.topic_follower import TopicFollower
from cwls_attitude.ros.traffic import TopicState

_CALLBACKS_GET_INFO = hasattr(Subscription, "CallbackType")  # Not in Humble.


class ImuInput(TopicFollower):
    """Gives `on_sample` each usable sample, and counts the others as malformed."""

    def __init__(self, node: Any, topic: str, on_sample: Callable[[ImuSample], None]) -> None:
        super().__init__(node, topic, TopicState(node.resolve_topic_name(topic)), [messages.IMU])
        self._on_sample = on_sample
        self._subscribe(messages.IMU)

    @contextmanager
    def caught_up(self, time_ns: int) -> Iterator[None]:
        """Deliver the queued samples up to a time before the block, and the next one after it.

        The executor takes one message from each topic in turn. In a backlog, as in a fast replay,
        epochs would so leave the far more frequent samples behind.
        """
        later = None
        for sample in self._queued():
            if sample.time_ns > time_ns:
                later = sample
                break
            self._on_sample(sample)
        yield
        if later is not None:
            self._on_sample(later)

    def _subscribe(self, type_name: str) -> None:
        if type_name != messages.IMU:
            raise InputError(f"it has the type {type_name}; expected {messages.IMU}")
        callback = self._receive if _CALLBACKS_GET_INFO else lambda each: self._receive(each, {})
        self._listen(type_name, callback, interfaces.IMU_DEPTH)

    def _receive(self, message: Any, info: Mapping[str, Any]) -> None:
        if sample := self._read(message, info):
            self._on_sample(sample)

    def _queued(self) -> Iterator[ImuSample]:
        """Take messages as `rclpy.wait_for_message` does. A flood ends after one queue's worth."""
        for subscription in self._subscriptions:
            for _ in range(interfaces.IMU_DEPTH):
                with subscription.handle:
                    taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is None:
                    return
                if sample := self._read(*taken):
                    yield sample

    def _read(self, message: Any, info: Mapping[str, Any]) -> ImuSample | None:
        self.state.messages += 1
        try:
            sample = messages.read_imu(message)
        except InputError as error:
            self.state.count_malformed(str(error))
            return None
        if not math.isfinite(sum(sample.rate_rad_s.tolist() + sample.force_m_s2.tolist())):
            self.state.count_malformed("angular_velocity or linear_acceleration is not a number")
            return None
        return sample if sample.time_ns else sample._replace(time_ns=self._arrival_ns(info))

    def _arrival_ns(self, info: Mapping[str, Any]) -> int:
        """Prefer the middleware's time of arrival, as a message may have queued behind an epoch."""
        clock = self._node.get_clock()
        received_ns = 0 if clock.ros_time_is_active else info.get("received_timestamp")
        return int(received_ns or clock.now().nanoseconds)
