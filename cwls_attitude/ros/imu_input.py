"""The subscription to `imu_topic`."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription

from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.live.traffic import TopicState
from cwls_attitude.ros import interfaces
from cwls_attitude.ros.topic_follower import TopicFollower

_CALLBACKS_GET_INFO = hasattr(Subscription, "CallbackType")  # Not in Humble.
_MAX_WAITING = 40 * interfaces.OBSERVATIONS_DEPTH  # As long a time, at 400 Hz beside 10 Hz.


class ImuInput(TopicFollower):
    """Gives `on_sample` each usable sample, and counts the others as malformed.

    The executor takes one message from each topic in turn. In a backlog, as in a fast replay,
    epochs would so leave the far more frequent samples behind. Samples therefore queue here, and
    go on one a turn, or as many as an epoch asks for.
    """

    def __init__(self, node: Any, topic: str, on_sample: Callable[[ImuSample], None]) -> None:
        super().__init__(node, topic, TopicState(node.resolve_topic_name(topic)), [messages.IMU])
        self._on_sample = on_sample
        self._waiting: deque[ImuSample] = deque(maxlen=_MAX_WAITING)
        self._is_held = False
        self._next_turn = node.create_guard_condition(self._deliver_one)
        self._subscribe(messages.IMU)

    def hold(self) -> None:
        """Keep samples back until `release`, so that they do not overtake epochs that wait."""
        self._is_held = True

    def release(self) -> None:
        """Let the samples go on."""
        self._is_held = False
        if self._waiting:
            self._next_turn.trigger()

    def deliver_until(self, time_ns: int) -> None:
        """Deliver the samples that have come, up to a time. Call `release` afterwards."""
        self._read_queued()
        while self._waiting and self._waiting[0].time_ns <= time_ns:
            self._on_sample(self._waiting.popleft())

    def serve(self, duration_s: float) -> bool:
        """Deliver samples as they come, for this long or until another topic has a message.

        A turn of the executor costs as much as the filter and the publishing together, so this
        waits as `rclpy.wait_for_message` does. It returns False at once if samples are queueing.
        """
        if self._waiting or self._is_held or not self._subscriptions:
            return False
        handles = [each.handle for each in self._node.subscriptions]
        own = {each.handle.pointer for each in self._subscriptions}
        wait_set = rclpy_implementation.WaitSet(len(handles), *[0] * 5, self._node.context.handle)
        end_s = time.monotonic() + duration_s
        while not self._waiting and (left_s := end_s - time.monotonic()) > 0:
            wait_set.clear_entities()
            for handle in handles:
                wait_set.add_subscription(handle)
            wait_set.wait(round(left_s * 1e9))
            if not own.issuperset(wait_set.get_ready_entities("subscription")):
                break
            self._read_queued()
            self._deliver_one()
        return True

    def _subscribe(self, type_name: str) -> None:
        if type_name != messages.IMU:
            raise InputError(f"it has the type {type_name}; expected {messages.IMU}")
        callback = self._receive if _CALLBACKS_GET_INFO else lambda each: self._receive(each, {})
        self._listen(type_name, callback, interfaces.IMU_DEPTH)

    def _receive(self, message: Any, info: Mapping[str, Any]) -> None:
        is_next = not self._waiting
        self._read(message, info)
        if is_next:
            self._deliver_one()
        else:
            self._read_queued()

    def _deliver_one(self) -> None:
        if self._waiting and not self._is_held:
            self._on_sample(self._waiting.popleft())
            self.release()

    def _read_queued(self) -> None:
        """Empty the subscription's queue, taking messages as `rclpy.wait_for_message` does."""
        for subscription in self._subscriptions:
            with subscription.handle:
                for _ in range(interfaces.IMU_DEPTH):  # A flood must not keep the node here.
                    taken = subscription.handle.take_message(subscription.msg_type, False)
                    if taken is None:
                        break
                    self._read(*taken)

    def _read(self, message: Any, info: Mapping[str, Any]) -> None:
        self.state.messages += 1
        try:
            sample = messages.read_imu(message)
        except InputError as error:
            self.state.count_malformed(str(error))
            return
        if not math.isfinite(sum(sample.rate_rad_s.tolist() + sample.force_m_s2.tolist())):
            self.state.count_malformed("angular_velocity or linear_acceleration is not a number")
            return
        if len(self._waiting) == _MAX_WAITING:
            self.state.skipped["from a full queue"] += 1
        self._waiting.append(sample._replace(time_ns=sample.time_ns or self._arrival_ns(info)))

    def _arrival_ns(self, info: Mapping[str, Any]) -> int:
        """Prefer the middleware's time of arrival, as a message may have queued behind an epoch."""
        clock = self._node.get_clock()
        received_ns = 0 if clock.ros_time_is_active else info.get("received_timestamp")
        return int(received_ns or clock.now().nanoseconds)
