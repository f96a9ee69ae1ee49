"""Takes the rig from `/tf_static`: waits for its frames, and notices when they change."""

from __future__ import annotations

import threading
import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile

from cwls_attitude.devices.level import Level
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.live.report import Report
from cwls_attitude.ros.interfaces import message_class
from cwls_attitude.ros.outputs import Diagnostics
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.frame_tree import TF_STATIC, FrameTree
from cwls_attitude.settings.rig_frames import what_moved

STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # As in tf2_ros.

_REPORT_GAP_S = 1.0  # That of the running node's diagnostics.
_POLL_S = 0.1  # So soon a signal is noticed.


class WaitEnded(Exception):
    """The program was told to stop before the frames had come."""


class RigWatch:
    """Listens on `node` if `config` names frames. `change` says why no output may go out any more.

    Which of two rigs is the true one cannot be told, so a change lasts until the next start.
    """

    def __init__(self, node: Any, config: Config) -> None:
        self._node, self._config = node, config
        self._tree = FrameTree()
        self._in_use: dict[str, Floats] = {}
        self.change = ""
        if config.awaits_frames:
            node.create_subscription(message_class(messages.TF), TF_STATIC, self._hear, STATIC_QOS)

    def wait(self, stop: threading.Event | None = None) -> None:
        """Spin the node until the frames are there, and report which is missing meanwhile."""
        if not self._config.awaits_frames:
            return
        executor = SingleThreadedExecutor(context=self._node.context)
        executor.add_node(self._node)
        diagnostics, logged = Diagnostics(self._node), None
        try:
            while report := self._wait_a_while(executor, stop or threading.Event()):
                diagnostics.publish([report])
                if report != logged:
                    diagnostics.log(logged := report)
        finally:
            executor.remove_node(self._node)
            executor.shutdown()

    def placed(self, config: Config) -> Config:
        """Return these settings with the rig that has come. Call `wait` first."""
        return config.placed(self._tree)

    def reported(self, reports: list[Report]) -> list[Report]:
        """Return the node's reports, with a change of the rig in place of the summary."""
        return [_no_rig(self.change), *reports[1:]] if self.change else reports

    def _wait_a_while(self, executor: Any, stop: threading.Event) -> Report | None:
        end_s = time.monotonic() + _REPORT_GAP_S
        while True:
            if stop.is_set() or not self._node.context.ok():
                raise WaitEnded
            try:
                self.placed(self._config)
            except InputError as error:
                if time.monotonic() > end_s:
                    return _no_rig(f"waiting for the rig: {error}")
            else:
                self._in_use = self._look_up()
                return None
            executor.spin_once(timeout_sec=_POLL_S)

    def _look_up(self) -> dict[str, Floats]:
        return self._config.frames.look_up(self._tree, self._config.node.frame_id)

    def _hear(self, message: Any) -> None:
        self._tree.add(message)
        if self.change or not self._in_use:
            return
        try:
            if moved := what_moved(self._config.frames, self._in_use, self._look_up()):
                self.change = f"no attitude: {moved}; start the node again to use the new rig"
        except InputError as error:
            self.change = f"no attitude until the next start, as TF has changed: {error}"
        if self.change:
            self._node.get_logger().error(self.change)


def _no_rig(message: str) -> Report:
    return Report("attitude", Level.ERROR, message, {"status": "no_rig"})
