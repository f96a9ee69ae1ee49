"""Publishes ephemerides on the topic of their type, and repeats them for late subscribers."""

from __future__ import annotations

import time
from typing import Any

from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.orbit_schedule import OrbitSchedule
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.ros.interfaces import latched, make, message_class


class OrbitPublisher:
    """Latched publishers on `topic` and on its GLONASS topic, in `publishers` by their type.

    Latching alone would not do: a subscriber with a short queue, as `ros2 bag record` has, keeps
    only the end of a burst. The repeats follow the steady clock, `speed` times as fast.
    """

    def __init__(self, node: Any, topic: str, speed: float = 1.0) -> None:
        self.topics = messages.orbit_topics(node.resolve_topic_name(topic))
        # The GLONASS topic follows a remapping of the other, which must not be remapped twice.
        self.names = self.topics | {messages.EPHEMERIS: topic}
        self.publishers = {
            kind: node.create_publisher(message_class(kind), name, latched())
            for kind, name in self.names.items()
        }
        self._schedule = OrbitSchedule()
        self._speed, self._repeated_s = speed, time.monotonic()

    def publish(self, ephemeris: Ephemeris, stamp_ns: int) -> bool:
        """Publish an ephemeris at once if it is news, and tell whether it was."""
        is_news = self._schedule.note_sent(ephemeris)
        self._send([ephemeris] if is_news else [], stamp_ns)
        return is_news

    def hold(self, ephemeris: Ephemeris) -> None:
        """Keep an ephemeris for `publish_due`."""
        self._schedule.add(ephemeris)

    def publish_due(self, now: GpsTime, stamp_ns: int) -> bool:
        """Publish the held ephemerides that have come within reach, and tell whether any had."""
        due = self._schedule.due(now)
        self._send(due, stamp_ns)
        return bool(due)

    def repeat(self, now: GpsTime | None, stamp_ns: int) -> None:
        """Publish again the few whose turn it is. Call at least once a second."""
        before_s, self._repeated_s = self._repeated_s, time.monotonic()
        step_s = (self._repeated_s - before_s) * self._speed
        self._send(self._schedule.repeats(now, step_s), stamp_ns)

    def _send(self, ephemerides: list[Ephemeris], stamp_ns: int) -> None:
        for ephemeris in ephemerides:
            message = messages.make_ephemeris(make, messages.make_header(make, stamp_ns), ephemeris)
            self.publishers[messages.orbit_type(ephemeris)].publish(message)
