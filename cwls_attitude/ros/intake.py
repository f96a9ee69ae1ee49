"""All the node's input topics, taken into the pipeline in the order in which messages came."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation

from cwls_attitude.live.clock.system import SystemClock
from cwls_attitude.live.pipeline import Pipeline
from cwls_attitude.ros.fix_input import FixInput
from cwls_attitude.ros.imu_input import ImuSubscription
from cwls_attitude.ros.inbox import Inbox
from cwls_attitude.ros.inputs import Input, OrbitSink, open_inputs
from cwls_attitude.settings.config import Config


class Intake:
    """Subscribes for `node`. `wake` is called whenever an executor brings a message."""

    def __init__(
        self, node: Any, config: Config, orbits: OrbitSink, wake: Callable[[], object]
    ) -> None:
        self._node = node
        self.inputs = open_inputs(node, config, orbits, wake)
        self.imu = (
            ImuSubscription(node, config.node.imu_topic, wake) if config.node.imu_topic else None
        )
        self.fixes = FixInput(node, config, wake)
        self._all: list[Inbox] = [*self.inputs, self.fixes, *filter(None, [self.imu])]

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
        self, pipeline: Pipeline, system: SystemClock, ready: Sequence[Inbox] | None = None
    ) -> None:
        """Take in all that has come, or only on the IMU's topic and those that `Watch` gave."""
        ready = (*self.inputs, self.fixes) if ready is None else ready
        for each in (*ready, self.imu) if self.imu else ready:
            each.take()
        system.look()
        for fix in self.fixes.positions(system) if self.fixes in ready else ():
            pipeline.poses.add_fix(*fix)
        inputs = (each for each in ready if isinstance(each, Input))
        observed = [found for each in inputs for found in each.observations(system)]
        for found in sorted(observed, key=lambda found: found[2].arrival_ns):
            pipeline.add_observations(*found)
        for sample, arrival_ns in self.imu.samples(system) if self.imu else ():
            pipeline.add_sample(sample, arrival_ns)


class Watch:
    """Waits as `rclpy.wait_for_message` does. It lasts until the subscriptions next change."""

    def __init__(self, node: Any, inputs: Sequence[Inbox], imu: ImuSubscription) -> None:
        self._inputs = {handle.pointer: each for each in inputs for handle in each.handles}
        self._imu = {handle.pointer for handle in imu.handles}
        self._all = [each.handle for each in node.subscriptions]
        self._without_imu = [each for each in self._all if each.pointer not in self._imu]
        self._set = rclpy_implementation.WaitSet(len(self._all), *[0] * 5, node.context.handle)

    def wait(self, limit_ns: int, for_imu: bool) -> list[Inbox] | None:
        """Return the inputs that have a message; None if another subscription has, as /clock's."""
        self._set.clear_entities()
        for handle in self._all if for_imu else self._without_imu:
            self._set.add_subscription(handle)
        self._set.wait(max(limit_ns, 0))
        ready = set(self._set.get_ready_entities("subscription")) - self._imu
        if ready - self._inputs.keys():
            return None
        return list(dict.fromkeys(self._inputs[pointer] for pointer in ready))
