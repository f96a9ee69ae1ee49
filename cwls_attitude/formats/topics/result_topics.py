"""What the attitude node's output topics carry for an epoch or an IMU sample, live or in a bag."""

from __future__ import annotations

from typing import Any

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.settings.config import Config
from cwls_attitude.settings.node_settings import OUTPUT_TOPICS

ORIENTATION, IMU, SOLUTION, FUSED, TF, DIAGNOSTICS, FIX, ODOMETRY = OUTPUT_TOPICS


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

    def topics_of(self, solution: Solution, with_tf: bool) -> list[str]:
        """Return the topics that carry an epoch's result. Only the last comes without a fix."""
        if not (solution.fixed and solution.attitude):
            return [SOLUTION]
        return [ORIENTATION, IMU, *[TF] * (with_tf and self._settings.publish_tf), SOLUTION]

    def topics_of_fused(self, with_topic: bool, with_tf: bool) -> list[str]:
        """Return the same for a sample's result that has an attitude."""
        return [FUSED] * with_topic + [TF] * (with_tf and self._settings.publish_tf)

    def message(self, topic: str, result: Solution | Fused, stamp_ns: int) -> Any:
        """Return what one of a result's topics carries."""
        make, attitude = self._make, result.attitude
        header = messages.make_header(make, stamp_ns, self._settings.frame_id)
        if topic == SOLUTION and isinstance(result, Solution):
            return messages.make_solution(make, header, result, self._names)
        assert attitude, "only a solution comes without one"
        if topic == TF:
            return self._tf_message(attitude, stamp_ns)
        if topic == ORIENTATION:
            return messages.make_orientation(make, header, attitude)
        inertial = result.inertial if isinstance(result, Fused) else None
        return messages.make_imu(make, header, attitude, inertial)

    def _tf_message(self, attitude: Attitude, stamp_ns: int) -> Any:
        settings = self._settings
        parent = messages.make_header(self._make, stamp_ns, settings.tf_parent_frame_id)
        child = settings.tf_child_frame_id or settings.frame_id
        return messages.make_tf(self._make, parent, attitude, child)
