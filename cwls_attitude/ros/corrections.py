"""The subscription to RTCM corrections, in whichever type their publisher has."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.ros import interfaces

# The field that holds the bytes. NTRIP clients publish one of the first two.
FIELDS = {
    "rtcm_msgs/msg/Message": "message",
    "mavros_msgs/msg/RTCM": "data",
    "std_msgs/msg/UInt8MultiArray": "data",
}
_DEPTH = 100


class Corrections:
    """Passes the bytes of each message on `topic` to `send`."""

    def __init__(self, node: Any, topic: str, send: Callable[[bytes], None]) -> None:
        self._node, self._topic, self._send = node, topic, send
        self._type_name = ""
        self._subscription = None

    def follow_publishers(self) -> str:
        """Subscribe to the type that is published. Return what stands in the way, if anything."""
        name = self._node.resolve_topic_name(self._topic)
        offered = sorted(
            {each.topic_type for each in self._node.get_publishers_info_by_topic(name)}
        )
        if not offered:
            return f"nobody publishes corrections on {name}"
        try:
            if self._type_name not in offered:
                self._subscribe(next((each for each in offered if each in FIELDS), offered[0]))
        except InputError as error:
            return f"the corrections on {name} cannot be read: {error}"
        return ""

    def _subscribe(self, type_name: str) -> None:
        if type_name not in FIELDS:
            raise InputError(f"they have the type {type_name}; expected one of {', '.join(FIELDS)}")
        kind = interfaces.message_class(type_name)
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self._type_name = type_name
        self._subscription = self._node.create_subscription(
            kind, self._topic, self._receive, interfaces.best_effort(_DEPTH)
        )

    def _receive(self, message: Any) -> None:
        self._send(bytes(getattr(message, FIELDS[self._type_name])))
