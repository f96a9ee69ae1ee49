"""Publishes a recording or a simulation on the node's input topics, at the pace of GNSS time."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rclpy.duration import Duration
from rclpy.exceptions import InvalidNamespaceException
from rclpy.node import Node

from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.imu_topic import IMU_FRAME, imu_topic_of
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.ros import interfaces
from cwls_attitude.ros.interfaces import make, message_class
from cwls_attitude.ros.orbit_publisher import OrbitPublisher
from cwls_attitude.ros.rig_watch import STATIC_QOS
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.frame_tree import TF_STATIC

_DISCOVERY_S = 2.0  # How long other topics get to find their subscribers, once one has.
_SETTLE_S = 0.5  # A subscriber may learn of the match later than the publisher.
_MAX_CATCH_UP_S = 0.1  # After a longer stall, a burst could overrun best-effort subscribers.
_MAX_REPEAT_SPEED = 10.0  # Faster repeats of the orbits would crowd out the observations.
_MAX_LATE_S = 10.0  # What is further behind has not come late: time went back.


class Player:
    """Publishers, on `node`, for the topics in `config`. Stamps are the GNSS time as UTC.

    Setting `stop` ends any wait, and the playing. IMU samples need `with_imu`, which the settings'
    `imu_topic` implies.
    """

    def __init__(
        self,
        node: Any,
        config: Config,
        speed: float = 1.0,
        stop: threading.Event | None = None,
        with_imu: bool = False,
    ) -> None:
        if not 0 < speed < math.inf:
            raise InputError(f"speed: expected a factor above 0, got {speed}")
        repeat_speed = min(max(speed, 1.0), _MAX_REPEAT_SPEED)
        self._orbits = OrbitPublisher(node, config.node.ephemeris_topics[0], repeat_speed)
        self.topics: list[str] = [node.resolve_topic_name(each.topic) for each in config.inputs]
        for source, topic in zip(config.inputs, self.topics, strict=True):
            if [*self.topics, *self._orbits.topics.values()].count(topic) > 1:
                raise InputError(f"{source.name}.topic: playing needs a topic for each antenna")
        kind, depth = message_class(messages.OBSERVATIONS), interfaces.OBSERVATIONS_DEPTH
        self._antennas = [node.create_publisher(kind, each.topic, depth) for each in config.inputs]
        self._imus: list[Any] = []  # One or none.
        if with_imu or config.node.imu_topic:
            topic = imu_topic_of(config)
            if node.resolve_topic_name(topic) in [*self.topics, *self._orbits.topics.values()]:
                raise InputError(f"imu_topic: {topic} is also an antenna's or the ephemerides'")
            self._imus.append(node.create_publisher(message_class(messages.IMU), topic, depth))
        self._node = node
        self._names = [source.name for source in config.inputs]
        self._speed = speed
        self._stop = stop or threading.Event()
        self._previous: tuple[GpsTime, float] | None = None

    def latch_transforms(self, recorded: Sequence[Any]) -> None:
        """Publish on `/tf_static` the transforms of a bag's TFMessages, if there are any."""
        if recorded:
            transforms = [_transform(each) for message in recorded for each in message.transforms]
            kind = message_class(messages.TF)
            publisher = self._node.create_publisher(kind, TF_STATIC, STATIC_QOS)
            publisher.publish(kind(transforms=transforms))

    def wait_for_subscriber(self) -> None:
        """Wait until an antenna's topic has a subscriber, and a little longer for the others."""
        self._wait(math.inf, lambda: any(p.get_subscription_count() for p in self._antennas))
        # Not the GLONASS topic, which a subscriber need not know.
        everyone = [self._orbits.publishers[messages.EPHEMERIS], *self._antennas, *self._imus]
        self._wait(_DISCOVERY_S, lambda: all(p.get_subscription_count() for p in everyone))
        self._wait(_SETTLE_S)

    def play(self, items: Iterable[Ephemeris | Epoch | ImuSample]) -> int:
        """Publish a stream and return its number of epochs. Ephemerides go out as they fall due.

        A sample's time must be GNSS time as UTC.
        """
        count = 0
        for item in items:
            if isinstance(item, Ephemeris):
                self._orbits.hold(item)
            elif isinstance(item, ImuSample):
                self._wait(self._seconds_until(GpsTime.from_unix_ns(item.time_ns)))
                if self._stop.is_set():
                    return count
                self._publish_sample(item)
            elif now := next((seen.time for seen in item if seen is not None), None):
                if self._orbits.publish_due(now, now.to_unix_ns()):
                    self._wait_for_delivery(self._orbits.publishers.values())
                self._wait(self._seconds_until(now))
                if self._stop.is_set():
                    return count
                self._publish_epoch(item)
                self._repeat_orbits()
                count += 1
        self._wait_for_delivery([*self._antennas, *self._imus])
        self._wait(_SETTLE_S)
        return count

    def _repeat_orbits(self) -> None:
        if self._previous:
            self._orbits.repeat(self._previous[0], self._previous[0].to_unix_ns())

    def _publish_epoch(self, epoch: Epoch) -> None:
        for name, publisher, observations in zip(self._names, self._antennas, epoch, strict=True):
            if observations is not None:
                header = messages.make_header(make, observations.time.to_unix_ns(), name)
                publisher.publish(messages.make_observations(make, header, observations))

    def _publish_sample(self, sample: ImuSample) -> None:
        header = messages.make_header(make, sample.time_ns, IMU_FRAME)
        self._imus[0].publish(messages.make_raw_imu(make, header, sample))

    def _seconds_until(self, item_time: GpsTime) -> float:
        due_s = now_s = time.monotonic()
        if self._previous:
            step_s = item_time - self._previous[0]
            if self._imus and -_MAX_LATE_S < step_s < 0:  # The other sensor has set the pace.
                return 0.0
            due_s = max(self._previous[1] + max(0.0, step_s) / self._speed, now_s - _MAX_CATCH_UP_S)
        self._previous = item_time, due_s
        return due_s - now_s

    def _wait(self, limit_s: float, is_done: Callable[[], bool] = lambda: False) -> None:
        """Poll: Event.wait holds a lock that a signal handler would need to set the event."""
        end_s = time.monotonic() + limit_s
        while (left_s := end_s - time.monotonic()) > 0 and not (self._stop.is_set() or is_done()):
            time.sleep(min(left_s, 0.02))
            self._repeat_orbits()

    def _wait_for_delivery(self, publishers: Iterable[Any]) -> None:
        for publisher in publishers:
            publisher.wait_for_all_acked(Duration(seconds=1))


def _transform(recorded: Any) -> Any:
    made = make("geometry_msgs/msg/TransformStamped", child_frame_id=recorded.child_frame_id)
    made.header.frame_id = recorded.header.frame_id
    for part, axes in ("translation", "xyz"), ("rotation", "xyzw"):
        for axis in axes:
            value = getattr(getattr(recorded.transform, part), axis)
            setattr(getattr(made.transform, part), axis, float(value))
    return made


@contextmanager
def standalone_node(name: str, namespace: str = "") -> Iterator[Any]:
    """Give a node in a context of its own."""
    with interfaces.ros_context() as context:
        try:
            node = Node(name, context=context, namespace=namespace, start_parameter_services=False)
        except InvalidNamespaceException:
            raise InputError(f"namespace: {namespace!r} is not a valid ROS name") from None
        try:
            yield node
        finally:
            node.destroy_node()
