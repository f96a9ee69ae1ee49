"""An input topic whose messages are all taken at once, each with how and when it came."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from rclpy.subscription import Subscription

from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.traffic import TopicState
from cwls_attitude.ros.topic_follower import TopicFollower

_CALLBACKS_GET_INFO = hasattr(Subscription, "CallbackType")  # Not in Humble.
_MAX_TAKEN = 5000  # All that Fast DDS holds. A flood must not keep the node here.


class Inbox(TopicFollower):
    """Calls `wake` when an executor brings a message. Call `take`, and then `opened`.

    An executor takes one message from each topic in turn. A node that left it at that would not
    see how far it is behind, and in a backlog its epochs would overtake the IMU's samples.
    """

    def __init__(
        self,
        node: Any,
        topic: str,
        state: TopicState,
        types: Collection[str],
        wake: Callable[[], object],
    ) -> None:
        super().__init__(node, topic, state, types)
        self._wake = wake
        self._taken: list[tuple[Any, Mapping[str, Any]]] = []
        self._callback: Callable[..., None] = (
            self._receive if _CALLBACKS_GET_INFO else lambda each: self._receive(each, {})
        )

    @property
    def handles(self) -> list[Any]:
        """Those of its subscriptions, for a wait set."""
        return [each.handle for each in self._subscriptions]

    def take(self) -> None:
        """Empty the subscriptions' queues, taking messages as `rclpy.wait_for_message` does."""
        for subscription in self._subscriptions:
            with subscription.handle:
                for _ in range(_MAX_TAKEN):
                    taken = subscription.handle.take_message(
                        subscription.msg_type, subscription.raw
                    )
                    if taken is None:
                        break
                    self._taken.append(taken)

    def opened(self, system: SystemClock) -> Iterator[tuple[Any, int, int, int]]:
        """Yield each message taken, when it was sent and received, and the latter as steady time.

        Where the middleware does not tell, the next message's times serve, or else the present.
        """
        taken, self._taken = self._taken, []
        self.state.messages += len(taken)
        if taken and self.is_contested():
            return
        for index, (message, info) in enumerate(taken):
            info = info or taken[min(index + 1, len(taken) - 1)][1]
            sent_ns = info.get("source_timestamp") or system.system_ns()
            received_ns = info.get("received_timestamp") or sent_ns
            arrival_ns = min(system.to_steady_ns(received_ns), system.now_ns())
            yield message, sent_ns, received_ns, arrival_ns

    def _ros_time_ns(self, received_ns: int) -> int:
        """Return what a driver would have stamped a message with that has no stamp."""
        clock = self._node.get_clock()
        return int(clock.now().nanoseconds) if clock.ros_time_is_active else received_ns

    def _receive(self, message: Any, info: Mapping[str, Any]) -> None:
        self._taken.append((message, info))
        self._wake()
