"""What the attitude node adds for a topic that carries a port's bytes: positions, and advice."""

from __future__ import annotations

from typing import Any

from cwls_attitude.formats.drivers.port import PortAdapter
from cwls_attitude.formats.positions.message import NAV_SAT_FIX, make_fix
from cwls_attitude.formats.topics import messages
from cwls_attitude.live.traffic import TopicState
from cwls_attitude.ros.interfaces import make, message_class
from cwls_attitude.settings.node_settings import AntennaInput

_FIX_DEPTH = 100


class Positions:
    """Publishes a receiver's own positions where its `device` would, unless its driver does."""

    def __init__(self, node: Any, source: AntennaInput) -> None:
        self._node, self._source = node, source
        self._publisher: Any = None

    def publish(self, port: PortAdapter) -> None:
        """Publish those that have come since the last call."""
        node, topic = self._node, self._source.fix_topic
        for fix, stamp_ns in port.stream.take_fixes():
            if self._publisher is None and not node.count_publishers(topic):
                kind = message_class(NAV_SAT_FIX)
                self._publisher = node.create_publisher(kind, topic, _FIX_DEPTH)
            if self._publisher is not None:
                header = messages.make_header(make, stamp_ns, self._source.name)
                self._publisher.publish(make_fix(make, header, fix))


def why_no_observations(state: TopicState, port: PortAdapter) -> str:
    """Say why a port that is published has given no epoch yet; empty if it has."""
    if port.stream.protocol:
        return ""
    if not state.messages:
        return f"no bytes come on {state.topic}; switch on its driver's raw data stream"
    return f"on {state.topic}, {port.stream.why_no_observations()}"


def port_to_use(node: Any, topic: str, name: str) -> str:
    """Advise the bytes of KumarRobotics' driver, if an unpublished topic seems to be its own."""
    namespace, _, last = topic.rpartition("/")
    if node.count_publishers(port := f"{namespace}/raw_data_stream"):
        return f"nobody publishes {topic}, but its driver has {port}; set {name}.topic to that"
    if last == "rxmraw":
        return (
            f"nobody publishes {topic}; ublox_gps does so for timing receivers only, so start it, "
            f"or for a ZED-F9P set {name}.topic to its raw_data_stream"
        )
    return ""
