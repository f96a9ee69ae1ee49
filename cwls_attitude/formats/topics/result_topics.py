"""What the attitude node's output topics carry for an epoch or an IMU sample, live or in a bag."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.config import Config
from cwls_attitude.formats.settings.node_settings import OUTPUT_TOPICS
from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.fused import Fused

ORIENTATION, IMU, SOLUTION, FUSED, TF, DIAGNOSTICS = OUTPUT_TOPICS

_TF_GAP_NS = 19_000_000  # 50 Hz, less jitter. Every listener of /tf pays for each message.
# Fused transforms are still coming if the last one is this near the stamp of a possibly late epoch.
_MAX_FUSED_BEHIND_NS, _MAX_FUSED_AHEAD_NS = 250_000_000, 5_000_000_000


class ResultTopics:
    """Makes messages with `make`, as in `messages`. `types` has each topic's type."""

    def __init__(self, make: messages.Make, config: Config) -> None:
        self._make, self._settings = make, config.node
        self._names = [source.name for source in config.inputs]
        self._fused_tf_ns = 0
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
            if settings.publish_tf and not self._has_fused_tf(stamp_ns):
                yield TF, self._tf_message(attitude, stamp_ns)
        if with_solution:
            yield SOLUTION, messages.make_solution(make, header, solution, self._names)

    def messages_of_fused(self, fused: Fused, with_fused: bool = True) -> Iterator[tuple[str, Any]]:
        """Yield each topic with its message. While these come, they take `TF` over from epochs."""
        if fused.attitude is None:
            return
        if with_fused:
            header = messages.make_header(self._make, fused.time_ns, self._settings.frame_id)
            yield FUSED, messages.make_imu(self._make, header, fused.attitude, fused.inertial)
        if self._settings.publish_tf and abs(fused.time_ns - self._fused_tf_ns) >= _TF_GAP_NS:
            self._fused_tf_ns = fused.time_ns
            yield TF, self._tf_message(fused.attitude, fused.time_ns)

    def _has_fused_tf(self, stamp_ns: int) -> bool:
        ahead_ns = self._fused_tf_ns - stamp_ns
        return bool(self._fused_tf_ns) and -_MAX_FUSED_BEHIND_NS <= ahead_ns < _MAX_FUSED_AHEAD_NS

    def _tf_message(self, attitude: Attitude, stamp_ns: int) -> Any:
        settings = self._settings
        parent = messages.make_header(self._make, stamp_ns, settings.tf_parent_frame_id)
        child = settings.tf_child_frame_id or settings.frame_id
        return messages.make_tf(self._make, parent, attitude, child)
