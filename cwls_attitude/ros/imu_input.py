"""The subscription to `imu_topic`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.serialization import deserialize_message

from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.imu_wire import unpack_imu
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.traffic import TopicState
from cwls_attitude.ros import interfaces
from cwls_attitude.ros.inbox import Inbox


class ImuSubscription(Inbox):
    """Gives the usable samples, and counts the others as malformed."""

    def __init__(self, node: Any, topic: str, wake: Callable[[], object]) -> None:
        state = TopicState(node.resolve_topic_name(topic))
        super().__init__(node, topic, state, [messages.IMU], wake)
        self._subscribe(messages.IMU)

    def samples(self, system: SystemClock) -> Iterator[tuple[ImuSample, int]]:
        """Yield each sample that was taken, with its arrival on the steady clock."""
        for data, _, received_ns, arrival_ns in self.opened(system):
            try:
                sample = unpack_imu(data) or messages.read_imu(_deserialized(data))
                if not math.isfinite(sum(sample.rate_rad_s.tolist() + sample.force_m_s2.tolist())):
                    raise InputError("angular_velocity or linear_acceleration is not a number")
            except InputError as error:
                self.state.count_malformed(str(error))
                continue
            if not sample.time_ns:
                sample = sample._replace(time_ns=self._ros_time_ns(received_ns))
            yield sample, arrival_ns

    def _subscribe(self, type_name: str) -> None:
        if type_name != messages.IMU:
            raise InputError(f"it has the type {type_name}; expected {messages.IMU}")
        self._listen(type_name, self._callback, interfaces.IMU_DEPTH, raw=True)


def _deserialized(data: bytes) -> Any:
    try:
        return deserialize_message(data, interfaces.message_class(messages.IMU))
    except RuntimeError:
        raise InputError(f"its {len(data)} bytes are no {messages.IMU}") from None
