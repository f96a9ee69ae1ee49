"""The publishers of the body's position and pose."""

from __future__ import annotations

from typing import Any

from cwls_attitude.compass.pose import BodyPose
from cwls_attitude.formats.topics.pose_topics import PoseTopics
from cwls_attitude.formats.topics.result_topics import FIX, ODOMETRY, TF
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.live.notices import Notices
from cwls_attitude.ros.interfaces import make
from cwls_attitude.ros.outputs import advertise
from cwls_attitude.settings.node_settings import NodeSettings


class PoseOutputs:
    """Builds a message only if somebody gets it. A topic that fails is named in `notices`."""

    def __init__(self, node: Any, settings: NodeSettings, notices: Notices) -> None:
        self._topics, self._notices, self._log = (
            PoseTopics(make, settings),
            notices,
            node.get_logger(),
        )
        self._publishers: dict[str, Any] = {}
        self._wanted: list[str] = []
        for topic, type_name in self._topics.types.items():
            try:
                self._publishers[topic] = advertise(node, type_name, topic)
            except InputError as error:
                if topic == TF:  # The settings ask for that one.
                    raise
                self._log.warning(f"there is no {topic}: {error}")

    def is_wanted(self, has_attitude: bool = True) -> bool:
        """Look who listens. The first pose with an attitude is wanted anyway, as the datum."""
        self._wanted = [
            topic
            for topic, publisher in self._publishers.items()
            if topic == TF or publisher.get_subscription_count()
        ]
        return bool(self._wanted) or (self._topics.datum is None and has_attitude)

    def publish_fix(self, stamp_ns: int, pose: BodyPose | None) -> None:
        """Publish an epoch's position, or that it has none."""
        if self._topics.settle_datum(pose):
            self._log.info(f"the origin of {ODOMETRY} is datum: {self._topics.datum}")
        if FIX in self._wanted:
            self._notices.attempt(FIX, self._publish_fix, stamp_ns, pose)

    def publish_odometry(self, stamp_ns: int, pose: BodyPose) -> None:
        """Publish a pose, if it has an attitude."""
        self._notices.attempt(ODOMETRY, self._publish_odometry, stamp_ns, pose)

    def values(self) -> dict[str, object]:
        """Return what the diagnostics show."""
        return {"datum": self._topics.datum} if self._topics.datum else {}

    def _publish_fix(self, stamp_ns: int, pose: BodyPose | None) -> None:
        self._publishers[FIX].publish(self._topics.fix(stamp_ns, pose))

    def _publish_odometry(self, stamp_ns: int, pose: BodyPose) -> None:
        for topic, message in self._topics.placed(self._wanted, stamp_ns, pose).items():
            self._publishers[topic].publish(message)
