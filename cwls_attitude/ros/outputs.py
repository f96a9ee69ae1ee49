"""The nodes' publishers."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from cwls_attitude.devices.level import Level
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.imu_wire import pack_imu
from cwls_attitude.formats.topics.result_topics import DIAGNOSTICS, FUSED, SOLUTION, ResultTopics
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.live.gate import Passage
from cwls_attitude.live.notices import Notices
from cwls_attitude.live.report import Report
from cwls_attitude.ros.interfaces import IMU_DEPTH, make, message_class, publisher_options
from cwls_attitude.settings.config import Config

_DEPTH = 100
_ON_DEMAND = SOLUTION, FUSED  # The dearest to build, and the most frequent.


class Outputs:
    """Publishes results, reliable unless `qos_overrides` says otherwise.

    A topic that fails is named in `notices`, and stops no other.
    """

    def __init__(self, node: Any, config: Config, notices: Notices) -> None:
        self._topics, self._notices = ResultTopics(make, config), notices
        self._frame_id = config.node.frame_id
        self._publishers = {
            topic: advertise(node, type_name, topic)
            for topic, type_name in self._topics.types.items()
        }

    def publish(self, solution: Solution, stamp_ns: int, with_tf: bool) -> None:
        """Publish an epoch's result."""
        for topic in self._topics.topics_of(solution, with_tf):
            self._notices.attempt(topic, self._publish, topic, solution, stamp_ns)

    def publish_fused(self, fused: Fused, passage: Passage) -> None:
        """Publish an IMU sample's result."""
        for topic in self._topics.topics_of_fused(*passage):
            self._notices.attempt(topic, self._publish, topic, fused, fused.time_ns)

    def _publish(self, topic: str, result: Solution | Fused, stamp_ns: int) -> None:
        publisher = self._publishers[topic]
        if topic in _ON_DEMAND and not publisher.get_subscription_count():
            return
        if topic == FUSED and isinstance(result, Fused) and result.attitude and result.inertial:
            publisher.publish(pack_imu(stamp_ns, self._frame_id, result.attitude, result.inertial))
        else:
            publisher.publish(self._topics.message(topic, result, stamp_ns))


class Diagnostics:
    """Publishes a node's reports, and logs them."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._publisher = advertise(node, "diagnostic_msgs/msg/DiagnosticArray", DIAGNOSTICS)

    def publish(self, reports: list[Report]) -> None:
        """Publish reports, each named after the node and its subject."""
        owner = self._node.get_fully_qualified_name().lstrip("/")
        statuses = [
            DiagnosticStatus(
                level=bytes([report.level]),
                name=f"{owner}: {report.subject}",
                message=report.message,
                hardware_id=owner,
                values=[KeyValue(key=key, value=str(v)) for key, v in report.values.items()],
            )
            for report in reports
        ]
        header = messages.make_header(make, self._node.get_clock().now().nanoseconds)
        self._publisher.publish(DiagnosticArray(header=header, status=statuses))

    def log(self, report: Report) -> None:
        """Write a report's text to the log."""
        if report.level is Level.OK:
            self._node.get_logger().info(report.message)
        else:
            self._node.get_logger().warning(report.message)


def advertise(node: Any, type_name: str, topic: str) -> Any:
    """Return an output's publisher. InputError if the type's package is missing."""
    is_overridden = node.get_parameters_by_prefix(f"qos_overrides.{node.resolve_topic_name(topic)}")
    options = publisher_options(warn=bool(is_overridden))
    depth = IMU_DEPTH if topic == FUSED else _DEPTH  # Queued samples go out in a burst.
    return node.create_publisher(message_class(type_name), topic, depth, **options)
