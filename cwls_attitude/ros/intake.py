"""All the node's input topics, taken into the pipeline in the order in which messages came."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation

from cwls_attitude.formats.config import Config
from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.pipeline import Pipeline
from cwls_attitude.ros.imu_input import ImuInput
from cwls_attitude.ros.inbox import Inbox
from cwls_attitude.ros.inputs import OrbitSink, open_inputs


class Intake:
    """Subscribes for `node`. `wake` is called whenever an executor brings a message."""

    def __init__(
        self, node: Any, config: Config, orbits: OrbitSink, wake: Callable[[], object]
    ) -> None:
        self._node = node
        self.inputs = open_inputs(node, config, orbits, wake)
        self.imu = ImuInput(node, config.node.imu_topic, wake) if config.node.imu_topic else None
        self._all: list[Inbox] = [*self.inputs, *filter(None, [self.imu])]

    @property
    def is_played(self) -> bool:
        """Whether time is simulated, or the antennas' topics come from a known player."""
        by_players = any(each.state.is_played for each in self.inputs if each.state.antennas)
        return by_players or bool(self._node.get_clock().ros_time_is_active)

    @property
    def lacks_publishers(self) -> bool:
        """Whether an antenna's topic has none."""
        return not all(each.state.publishers for each in self.inputs if each.state.antennas)

    def follow_publishers(self) -> None:
        """Look at who publishes each topic."""
        for each in self._all:
            each.follow_publishers()

    def take(
        self, pipeline: Pipeline, system: SystemClock, ready: Collection[int] | None = None
    ) -> None:
        """Take in all that has come, or the IMU's and that of the topics which `wait` gave."""
        inputs = [
            each
            for each in self.inputs
            if ready is None or any(handle.pointer in ready for handle in each.handles)
        ]
        for each in [*inputs, *filter(None, [self.imu])]:
            each.take()
        system.look()
        observed = [found for each in inputs for found in each.observations(system)]
        for found in sorted(observed, key=lambda found: found[2].arrival_ns):
            pipeline.add_observations(*found)
        for sample, arrival_ns in self.imu.samples(system) if self.imu else ():
            pipeline.add_sample(sample, arrival_ns)

    def wait(self, limit_ns: int, for_imu: bool) -> Collection[int] | None:
        """Wait for a message, as `rclpy.wait_for_message` does, and return the topics with one.

        None says that another subscription of the node has one, such as that to /clock.
        """
        own = {handle.pointer for each in self._all for handle in each.handles}
        unwatched = {each.pointer for each in self.imu.handles} if self.imu and not for_imu else ()
        handles = [s.handle for s in self._node.subscriptions if s.handle.pointer not in unwatched]
        wait_set = rclpy_implementation.WaitSet(len(handles), *[0] * 5, self._node.context.handle)
        for handle in handles:
            wait_set.add_subscription(handle)
        wait_set.wait(max(limit_ns, 0))
        ready = set(wait_set.get_ready_entities("subscription"))
        return ready if ready <= own else None
