"""What the topics of the body's position and pose carry, live or in a bag."""

from __future__ import annotations

from typing import Any

from cwls_attitude.formats.positions.message import NAV_SAT_FIX, make_body_fix
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.odometry import ODOMETRY_TYPE, Datum, MapPose, make_odometry
from cwls_attitude.formats.topics.result_topics import FIX, ODOMETRY, TF
from cwls_attitude.gnss.position import Position
from cwls_attitude.settings.node_settings import NodeSettings


class PoseTopics:
    """Makes messages with `make`, as in `messages`. `types` has each topic's type."""

    def __init__(self, make: messages.Make, settings: NodeSettings) -> None:
        self._make, self._settings = make, settings
        self.datum = Datum(*settings.datum) if any(settings.datum) else None
        self.types = {FIX: NAV_SAT_FIX, ODOMETRY: ODOMETRY_TYPE}
        if settings.odometry_tf:
            self.types[TF] = messages.TF

    def settle_datum(self, position: Position) -> bool:
        """Make a position the datum unless there is one, and tell whether it did."""
        is_first = self.datum is None
        self.datum = self.datum or Datum(*position.geodetic)
        return is_first

    def fix(self, stamp_ns: int, position: Position | None) -> Any:
        """Return an epoch's message on `~/fix`."""
        header = messages.make_header(self._make, stamp_ns, self._settings.frame_id)
        return make_body_fix(self._make, header, position)

    def message(self, topic: str, stamp_ns: int, pose: MapPose) -> Any:
        """Return a pose's message on `~/odometry` or on `/tf`."""
        make, body = self._make, self._settings.frame_id
        header = messages.make_header(make, stamp_ns, self._settings.odometry_frame_id)
        if topic == TF:
            return messages.make_tf(make, header, pose.attitude, body, pose.place_m)
        return make_odometry(make, header, body, pose)
