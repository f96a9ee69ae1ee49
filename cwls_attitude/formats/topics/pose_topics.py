"""What the topics of the body's position and pose carry, live or in a bag."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from cwls_attitude.formats.positions.message import NAV_SAT_FIX
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.odometry import ODOMETRY_TYPE, Datum, LocalPose
from cwls_attitude.formats.topics.pose_wire import pack_fix, pack_odometry
from cwls_attitude.formats.topics.result_topics import FIX, ODOMETRY, TF
from cwls_attitude.settings.node_settings import NodeSettings


class PoseTopics:
    """Gives messages serialized, and TF's as `make` builds them. `types` has each topic's type."""

    def __init__(self, make: messages.Make, settings: NodeSettings) -> None:
        self._make, self._settings = make, settings
        self.datum = Datum(*settings.datum) if any(settings.datum) else None
        self.types = {FIX: NAV_SAT_FIX, ODOMETRY: ODOMETRY_TYPE}
        if settings.odometry_tf:
            self.types[TF] = messages.TF

    def settle_datum(self, pose: LocalPose | None) -> bool:
        """Make the first epoch's pose that has an attitude the datum, and tell whether this is."""
        if self.datum or not (pose and pose.attitude):
            return False
        self.datum = Datum(*pose.position.geodetic)
        return True

    def fix(self, stamp_ns: int, pose: LocalPose | None) -> bytes:
        """Return an epoch's message on `~/fix`."""
        return pack_fix(stamp_ns, self._settings.frame_id, pose.position if pose else None)

    def placed(self, topics: Collection[str], stamp_ns: int, local: LocalPose) -> dict[str, Any]:
        """Return the messages on `~/odometry` and `/tf`, as far as they are among `topics`."""
        if not (self.datum and local.attitude and (ODOMETRY in topics or TF in topics)):
            return {}
        parent, body = self._settings.odometry_frame_id, self._settings.frame_id
        pose, found = self.datum.map_pose(local), dict[str, Any]()
        if ODOMETRY in topics:
            found[ODOMETRY] = pack_odometry(stamp_ns, parent, body, pose)
        if TF in topics:
            header = messages.make_header(self._make, stamp_ns, parent)
            found[TF] = messages.make_tf(self._make, header, pose.attitude, body, pose.place_m)
        return found
