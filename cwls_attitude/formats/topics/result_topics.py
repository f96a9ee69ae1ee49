"""What the attitude node's output topics carry for a solution, live or in a bag."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.config import Config
from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.fused import Fused

ORIENTATION, IMU, SOLUTION, TF = "~/orientation", "~/imu", "~/solution", "/tf"
FUSED = "~/fused"


class ResultTopics:
    """Makes messages with `make`, as in `messages`. `types` has each topic's type."""

    def __init__(self, make: messages.Make, config: Config) -> None:
        self._make, self._settings = make, config.node
        self._names = [source.name for source in config.inputs]
        self.types = {
            ORIENTATION: messages.ORIENTATION,
            IMU: messages.IMU,
            SOLUTION: messages.SOLUTION,
        }
        if config.node.imu_topic:
            self.types[FUSED] = messages.IMU
        if config.node.publish_tf:
            self.types[TF] = messages.TF

    def messages_of(
        self, solution: Solution, stamp_ns: int, with_solution: bool = True
    ) -> Iterator[tuple[str, Any]]:
        """Yield each topic with its message. Only `SOLUTION`, the last, comes without a fix."""
        make, settings = self._make, self._settings
        header = messages.make_header(make, stamp_ns, settings.frame_id)
        if solution.fixed and (attitude := solution.attitude):
            yield ORIENTATION, messages.make_orientation(make, header, attitude)
            yield IMU, messages.make_imu(make, header, attitude)
            if settings.publish_tf:
                parent = messages.make_header(make, stamp_ns, settings.tf_parent_frame_id)
                child = settings.tf_child_frame_id or settings.frame_id
                yield TF, messages.make_tf(make, parent, attitude, child)
        if with_solution:
            yield SOLUTION, messages.make_solution(make, header, solution, self._names)

    def fused_message(self, fused: Fused) -> Any | None:
        """Return the message of `FUSED`, with its sample's stamp; None without an attitude."""
        if fused.attitude is None:
            return None
        header = messages.make_header(self._make, fused.time_ns, self._settings.frame_id)
        return messages.make_imu(self._make, header, fused.attitude, fused.inertial)
