"""The nodes' publishers."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import TransformStamped

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats import messages
from cwls_attitude.formats.config import Config
from cwls_attitude.ros.health import Level, Report
from cwls_attitude.ros.interfaces import make, message_class, publisher_options

_TF = "tf2_msgs/msg/TFMessage"
_DEPTH = 100


class Outputs:
    """Publishes solutions, reliable unless `qos_overrides` says otherwise."""

    def __init__(self, node: Any, config: Config) -> None:
        self._settings = config.node
        self._names = [source.name for source in config.inputs]
        self._orientation = _advertise(node, messages.ORIENTATION, "~/orientation")
        self._imu = _advertise(node, messages.IMU, "~/imu")
        self._solution = _advertise(node, messages.SOLUTION, "~/solution")
        self._tf = _advertise(node, _TF, "/tf") if config.node.publish_tf else None

    def publish(self, solution: Solution, input_stamp_ns: int) -> None:
        """Publish an epoch's result. An input stamp of 0 stands for none, and gives GNSS time."""
        use_input = self._settings.stamp == "input" and input_stamp_ns
        stamp_ns = input_stamp_ns if use_input else solution.time.to_unix_ns()
        header = messages.make_header(make, stamp_ns, self._settings.frame_id)
        if solution.fixed and solution.attitude:
            orientation = messages.make_orientation(make, header, solution.attitude)
            self._orientation.publish(orientation)
            self._imu.publish(messages.make_imu(make, header, solution.attitude))
            if self._tf:
                self._tf.publish(self._transform(stamp_ns, orientation.quaternion))
        if self._solution.get_subscription_count():  # The dearest to build, and the least used.
            self._solution.publish(messages.make_solution(make, header, solution, self._names))

    def _transform(self, stamp_ns: int, rotation: Any) -> Any:
        transform = TransformStamped(
            header=messages.make_header(make, stamp_ns, self._settings.tf_parent_frame_id),
            child_frame_id=self._settings.tf_child_frame_id or self._settings.frame_id,
        )
        transform.transform.rotation = rotation
        return make(_TF, transforms=[transform])


class Diagnostics:
    """Publishes a node's reports, and logs them."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._publisher = _advertise(node, "diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")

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


def _advertise(node: Any, type_name: str, topic: str) -> Any:
    is_overridden = node.get_parameters_by_prefix(f"qos_overrides.{node.resolve_topic_name(topic)}")
    options = publisher_options(warn=bool(is_overridden))
    return node.create_publisher(message_class(type_name), topic, _DEPTH, **options)
