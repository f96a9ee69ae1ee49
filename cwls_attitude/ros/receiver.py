"""The receiver node: raw output from a serial port or TCP, published as our messages."""

from __future__ import annotations

import collections
import errno
import math
import os
import time
from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from cwls_attitude.formats.files.orbit_files import NavigationFile
from cwls_attitude.formats.reading import AntennaObservations
from cwls_attitude.formats.streams.live import SharedDate
from cwls_attitude.formats.streams.receiver_stream import ReceiverStream
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.channels import ChannelKeeper
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.orbits import is_plausible
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.ros import interfaces
from cwls_attitude.ros.interfaces import make, message_class
from cwls_attitude.ros.link import WAIT_S, Link, open_link
from cwls_attitude.ros.orbit_publisher import OrbitPublisher
from cwls_attitude.ros.outputs import Diagnostics
from cwls_attitude.ros.parameters import declare_receiver_settings
from cwls_attitude.ros.report import Level, Report
from cwls_attitude.ros.traffic import Pulse

_RETRY_S = 1.0
_SILENCE_S = 2.0


class ReceiverNode(Node):
    """Takes the options of `rclpy.node.Node`. Invalid settings raise InputError.

    Call `pump` and an executor's `spin_once(timeout_sec=0)`, a few times, in turn
    from one thread.
    """

    _link: Link | None = None  # rclpy also destroys a node whose construction failed.

    def __init__(self, **options: Any) -> None:
        super().__init__(
            "cwls_receiver", automatically_declare_parameters_from_overrides=True, **options
        )
        self._settings = settings = declare_receiver_settings(self)
        self._date = SharedDate()
        self._channels = ChannelKeeper(self._date.glonass_channels)
        self._stream = ReceiverStream(settings.device, self._date)
        self._link_problem = "not opened yet"
        self._opened_s = self._heard_s = self._epoch_s = -math.inf
        self._counts = collections.Counter(connections=0, bytes=0, ephemerides=0)
        self._epochs = [Pulse() for _ in settings.topics]
        self._epoch_time: GpsTime | None = None
        self._logged = ""

        kind, depth = message_class(messages.OBSERVATIONS), interfaces.OBSERVATIONS_DEPTH
        self._antennas = [self.create_publisher(kind, topic, depth) for topic in settings.topics]
        self._orbits = OrbitPublisher(self, settings.ephemeris_topic)
        for name, topic in self._orbits.names.items():
            self.create_subscription(message_class(name), topic, self._hear, interfaces.latched())
        self._diagnostics = Diagnostics(self)
        self._nav_file = NavigationFile(settings.nav_file) if settings.nav_file else None
        self._read_nav_file()
        self.create_timer(1.0, self._on_second, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def pump(self, duration_s: float) -> None:
        """For about this long, publish what the receiver sends as it comes, or try to connect."""
        end_s = time.monotonic() + duration_s
        try:
            while (now_s := time.monotonic()) < end_s:
                if self._link:
                    self._read(self._link)
                elif now_s - self._opened_s >= _RETRY_S:
                    self._open()
                else:
                    time.sleep(WAIT_S)
        except OSError as error:
            self._close()
            self._link_problem = _explained(error)
        is_current = time.monotonic() - self._epoch_s < self._settings.timeout_s
        self._orbits.repeat(self._epoch_time if is_current else None, self._stamp_ns())

    def destroy_node(self) -> None:
        """Close the connection too."""
        self._close()
        super().destroy_node()

    def _stamp_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _open(self) -> None:
        self._opened_s = time.monotonic()
        self._link = open_link(self._settings.device, self._settings.baud_rate)
        self._heard_s = self._epoch_s = time.monotonic()
        self._stream = ReceiverStream(self._settings.device, self._date)
        self._counts["connections"] += 1

    def _close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

    def _read(self, link: Link) -> None:
        data, now_s, limit_s = link.read(), time.monotonic(), self._settings.timeout_s
        if not data:
            if now_s - self._heard_s > limit_s:  # A pulled network cable gives no error.
                raise TimeoutError(f"nothing came for {limit_s:g} s")
            return
        self._heard_s = now_s
        self._counts["bytes"] += len(data)
        for record, stamp_ns in self._stream.feed(data, self._stamp_ns()):
            if isinstance(record, AntennaObservations):
                self._epoch_s, self._epoch_time = now_s, record.observations.time
                self._publish_epoch(record, stamp_ns)
            else:
                self._publish_ephemeris(record, stamp_ns)
        if self._stream.protocol and now_s - self._epoch_s > limit_s:  # It may have another now.
            self._stream = ReceiverStream(self._settings.device, self._date)

    def _publish_epoch(self, record: AntennaObservations, stamp_ns: int) -> None:
        antenna, observations = record
        if antenna >= len(self._antennas):
            self._counts["skipped epochs of further antennas"] += 1
        elif np.isnan(observations.pseudorange_m).all():
            self._counts["skipped epochs without a pseudorange"] += 1
        else:
            frame_id = ("", *self._settings.frame_ids[: antenna + 1])[-1]
            header = messages.make_header(make, stamp_ns, frame_id)
            self._antennas[antenna].publish(messages.make_observations(make, header, observations))
            self._epochs[antenna].beat(time.monotonic())

    def _publish_ephemeris(self, ephemeris: Ephemeris, stamp_ns: int) -> None:
        self._channels.learn(ephemeris, self._epoch_time)
        if not is_plausible(ephemeris):
            self._counts["skipped impossible orbits"] += 1
        elif self._orbits.publish(ephemeris, stamp_ns):
            self._counts["ephemerides"] += 1

    def _hear(self, message: Any) -> None:
        """A stream without ephemerides learns week and GLONASS channels from another receiver's."""
        try:
            ephemeris = messages.read_ephemeris(message)
        except InputError:
            return  # The attitude node reports it.
        self._channels.learn(ephemeris, self._epoch_time)
        if not self._counts["ephemerides"] and is_plausible(ephemeris):
            self._date.suggest(ephemeris.toe)

    def _read_nav_file(self) -> None:
        if self._nav_file:
            for ephemeris in self._nav_file.read():
                self._channels.learn(ephemeris, self._epoch_time)
            if self._nav_file.date and not self._counts["ephemerides"]:
                self._date.suggest(self._nav_file.date)

    def _on_second(self) -> None:
        if self._nav_file and self._stream.needs_date and self._nav_file.has_changed():
            try:
                self._read_nav_file()
            except InputError as error:
                self.get_logger().warning(str(error))
        report = self._report(time.monotonic())
        self._diagnostics.publish([report])
        if report.message != self._logged:
            self._logged = report.message
            self._diagnostics.log(report)

    def _report(self, now_s: float) -> Report:
        values: dict[str, object] = {"device": self._settings.device, **self._counts}
        values["protocol"] = self._stream.protocol
        for topic, epochs in zip(self._settings.topics, self._epochs, strict=True):
            values[f"epochs on {topic}"] = epochs.count
            values[f"rate_hz on {topic}"] = epochs.rate_hz(now_s)
        values |= {f"skipped {cause}": count for cause, count in self._stream.skipped.items()}
        level, message = self._state(now_s)
        return Report("receiver", level, f"{self._settings.device}: {message}", values)

    def _state(self, now_s: float) -> tuple[Level, str]:
        if self._link is None:
            return Level.ERROR, f"{self._link_problem}; trying again every second"
        silent = [
            topic
            for topic, epochs in zip(self._settings.topics, self._epochs, strict=True)
            if epochs.age_s(now_s) > max(_SILENCE_S, 3 * epochs.interval_s())
        ]
        if not silent:
            return Level.OK, f"receiving {self._stream.protocol}".rstrip()
        if len(silent) < len(self._epochs):
            remedy = (
                "the receiver must track that antenna and send its raw output on this port, if "
                f"{self._stream.protocol or 'its protocol'} can carry several"
            )
            return Level.ERROR, f"no observations for {', '.join(silent)}: {remedy}"
        if now_s - self._heard_s > _SILENCE_S:
            return Level.ERROR, "open, but nothing comes: switch on the raw output on this port"
        is_new = now_s - self._opened_s < _SILENCE_S
        return (Level.WARN, "open") if is_new else (Level.ERROR, self._stream.why_no_observations())


def _explained(error: OSError) -> str:
    text = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
    remedies = {
        errno.EACCES: " (join the group dialout, and log in again)",
        errno.EAGAIN: " (another program has the port)",
    }
    return text + remedies.get(error.errno or 0, "")
