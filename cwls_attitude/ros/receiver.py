"""The receiver node: a `Device`, with its records published as messages."""

from __future__ import annotations

import time
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from cwls_attitude.devices import device
from cwls_attitude.devices.level import Level
from cwls_attitude.formats.positions.fix import ReceiverFix
from cwls_attitude.formats.positions.message import NAV_SAT_FIX, make_fix
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.result_topics import DIAGNOSTICS
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.live.notices import Notices
from cwls_attitude.live.report import Report
from cwls_attitude.ros import interfaces
from cwls_attitude.ros.corrections import Corrections
from cwls_attitude.ros.interfaces import make, message_class
from cwls_attitude.ros.orbit_publisher import OrbitPublisher
from cwls_attitude.ros.outputs import Diagnostics
from cwls_attitude.ros.parameters import declare_receiver_settings
from cwls_attitude.settings.config import RECEIVER_NAME

_FIX_DEPTH = 100


class ReceiverNode(Node):
    """Takes the options of `rclpy.node.Node`. Invalid settings raise InputError.

    From one thread, alternate `pump` with a few calls of an executor's `spin_once(timeout_sec=0)`.
    """

    _device: device.Device | None = None  # rclpy also destroys a node whose construction failed.

    def __init__(self, **options: Any) -> None:
        super().__init__(
            RECEIVER_NAME, automatically_declare_parameters_from_overrides=True, **options
        )
        self._settings = settings = declare_receiver_settings(self)
        self._device = device.Device(settings, clock=device.Clock(stamp_ns=self._stamp_ns))
        self._logged, self._notices = "", Notices(time.monotonic)

        kind, depth = message_class(messages.OBSERVATIONS), interfaces.OBSERVATIONS_DEPTH
        self._antennas = [self.create_publisher(kind, topic, depth) for topic in settings.topics]
        self._fixes = self._corrections = None
        if topic := settings.fix_topic:
            self._fixes = self.create_publisher(message_class(NAV_SAT_FIX), topic, _FIX_DEPTH)
        if topic := settings.corrections_topic:
            self._corrections = Corrections(self, topic, self._device.send_corrections)
        self._orbits = OrbitPublisher(self, settings.ephemeris_topic)
        for name, topic in self._orbits.names.items():
            self.create_subscription(message_class(name), topic, self._hear, interfaces.latched())
        self._diagnostics = Diagnostics(self)
        self.create_timer(1.0, self._on_second, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def pump(self, duration_s: float) -> None:
        """For about this long, publish what the receiver sends as it comes, or try to connect."""
        assert self._device
        end_s = time.monotonic() + duration_s
        while (left_s := end_s - time.monotonic()) > 0:
            for arrival in self._device.poll(left_s):
                self._notices.attempt("a publisher", self._publish, arrival)
        now = self._device.gnss_time, self._stamp_ns()
        self._notices.attempt("a publisher", self._orbits.repeat, *now)

    def destroy_node(self) -> None:
        """Close the connection too."""
        if self._device:
            self._device.close()
        super().destroy_node()

    def _stamp_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _publish(self, arrival: device.Arrival) -> None:
        record, stamp_ns = arrival
        if isinstance(record, AntennaObservations):
            header = self._header(record.antenna, stamp_ns)
            message = messages.make_observations(make, header, record.observations)
            self._antennas[record.antenna].publish(message)
        elif not isinstance(record, ReceiverFix):
            self._orbits.publish(record, stamp_ns)
        elif self._fixes:
            self._fixes.publish(make_fix(make, self._header(0, stamp_ns), record))

    def _header(self, antenna: int, stamp_ns: int) -> Any:
        frame_id = ("", *self._settings.frame_ids[: antenna + 1])[-1]
        return messages.make_header(make, stamp_ns, frame_id)

    def _hear(self, message: Any) -> None:
        assert self._device
        try:
            ephemeris = messages.read_ephemeris(message)
        except InputError:
            return  # The attitude node reports it.
        self._device.learn(ephemeris)

    def _on_second(self) -> None:
        assert self._device
        try:
            self._device.follow_nav_file()
        except InputError as error:
            self.get_logger().warning(str(error))
        for change in self._device.take_changes():
            self.get_logger().info(change)
        level, message, values = self._device.state()
        problems = [self._corrections.follow_publishers()] if self._corrections else []
        for problem in filter(None, [*problems, *self._notices.current()]):
            level, message = max(level, Level.WARN), f"{message}; {problem}"
        report = Report("receiver", level, message, values)
        self._notices.attempt(DIAGNOSTICS, self._diagnostics.publish, [report])
        if report.message != self._logged:
            self._logged = report.message
            self._diagnostics.log(report)
