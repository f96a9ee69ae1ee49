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
# An epoch's stamp within this range of the last fused transform's means that the IMU still leads.
_FUSED_LEAD_NS = range(-250_000_000, 5_000_000_000)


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
            is_fused = self._fused_tf_ns and self._fused_tf_ns - stamp_ns in _FUSED_LEAD_NS
            if settings.publish_tf and not is_fused:
                yield TF, self._tf_message(attitude, stamp_ns)
        if with_solution:
            yield SOLUTION, messages.make_solution(make, header, solution, self._names)

    def messages_of_fused(self, fused: Fused, with_fused: bool = True) -> Iterator[tuple[str, Any]]:
        """Yield each topic with its message. While these come, they take `TF` over from epochs."""
        if fused.attitude is None:
            return
        if with_fused:
            yield FUSED, self.fused_message(fused)
        if self._settings.publish_tf and abs(fused.time_ns - self._fused_tf_ns) >= _TF_GAP_NS:
            self._fused_tf_ns = fused.time_ns
            yield TF, self._tf_message(fused.attitude, fused.time_ns)

    def fused_message(self, fused: Fused) -> Any | None:
        """Return the message of `FUSED`, with its sample's stamp; None without an attitude."""
        if fused.attitude is None:
            return None
        header = messages.make_header(self._make, fused.time_ns, self._settings.frame_id)
        return messages.make_imu(self._make, header, fused.attitude, fused.inertial)

    def _tf_message(self, attitude: Attitude, stamp_ns: int) -> Any:
        settings = self._settings
        parent = messages.make_header(self._make, stamp_ns, settings.tf_parent_frame_id)
        child = settings.tf_child_frame_id or settings.frame_id
        return messages.make_tf(self._make, parent, attitude, child)
