"""The demo's judge: what the node publishes, printed and counted beside the truth."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from rclpy.executors import SingleThreadedExecutor
from transforms3d.euler import euler2mat
from transforms3d.quaternions import quat2mat

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.formats.topics import messages
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.ros.interfaces import message_class
from cwls_attitude.settings.config import NODE_NAME
from cwls_attitude.sim import Imu, Simulator
from cwls_attitude.sim.fused_score import MAX_SIGMAS, FusedScore

_MAX_ERROR_M = 0.02
_MIN_SHARE_FIXED = 0.9
_MIN_SHARE_FUSED = 0.7  # The settings may forbid coasting, and a short run is a quarter outage.
_MAX_SHARE_BEYOND = 0.01  # Of fused attitudes, beyond five of their sigmas.
_PATIENCE_S = 10.0
HEADER = (
    f"{'':22} {'node (deg)':^23}   {'truth (deg)':^23}\n"
    f"{'time_s':>7} {'status':14} heading   pitch    roll   heading   pitch    roll   error_mm"
)


class TruthComparison:
    """Listens on `node` to the attitude node, while `inputs` are being published."""

    def __init__(
        self, node: Any, simulator: Simulator, imu: Imu | None, fused_rate_hz: float
    ) -> None:
        self._simulator, self._imu = simulator, imu
        self._rate_hz = simulator.scenario.rate_hz
        self._truths: dict[int, Floats] = {}
        self._sent = self._fixed = self._samples = 0
        self._last_sent = -1
        self._worst_m = 0.0
        self._fused = _FusedComparison(node, simulator) if imu else None
        self._share_due = min(fused_rate_hz / imu.rate_hz, 1.0) if imu and fused_rate_hz else 1.0
        solution = message_class(messages.SOLUTION)
        node.create_subscription(solution, f"{NODE_NAME}/solution", self._compare, 100)
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def inputs(self) -> Iterator[Epoch | ImuSample]:
        """Yield what is to be published, and take the node's answers in between."""
        for item in self._simulator.measurements(self._imu):
            if isinstance(item, ImuSample):
                yield item
                self._samples += 1
            elif any(seen is not None for seen in item.observations):
                index = self._index(item.time)
                self._truths[index] = item.enu_from_body
                self._truths.pop(index - 1000, None)
                yield item.observations
                self._sent, self._last_sent = self._sent + 1, index
            for _ in range(3):
                self._executor.spin_once(timeout_sec=0)

    def wait_for_last(self, stop: threading.Event) -> None:
        """Take answers until the last one, or until none has come for long."""
        end_s = time.monotonic() + _PATIENCE_S
        while self._last_sent in self._truths and not stop.is_set() and time.monotonic() < end_s:
            unanswered = len(self._truths)
            self._executor.spin_once(timeout_sec=0.1)
            if len(self._truths) < unanswered:
                end_s = time.monotonic() + _PATIENCE_S
        counted = 0
        while self._fused and self._fused.score.count > counted and not stop.is_set():
            counted = self._fused.score.count
            for _ in range(2):  # One turn may go to a solution.
                self._executor.spin_once(timeout_sec=0.2)

    def conclude(self, cut_short: bool) -> bool:
        """Print the counts, and tell whether node and truth agree."""
        is_right = self._worst_m <= _MAX_ERROR_M
        agree = is_right and (cut_short or self._fixed >= _MIN_SHARE_FIXED * self._sent)
        print(f"Fixed {self._fixed} of {self._sent} simulated epochs", end="")
        print(
            f"; the largest baseline error was {self._worst_m * 1e3:.1f} mm."
            if self._fixed
            else "."
        )
        if self._fused:
            agree &= self._fused.conclude(self._samples, self._share_due, cut_short)
        if not cut_short:
            print(f"The node {'agrees' if agree else 'DOES NOT agree'} with the truth.")
        return agree

    def _index(self, epoch_time: GpsTime) -> int:
        return round((epoch_time - self._simulator.scenario.start) * self._rate_hz)

    def _compare(self, solution: Any) -> None:
        index = self._index(GpsTime(solution.gps_week, solution.gps_tow_s))
        if (truth := self._truths.pop(index, None)) is None:
            return
        found = None
        if solution.status == solution.STATUS_FIXED:
            found = euler2mat(solution.roll_rad, solution.pitch_rad, solution.yaw_rad)
            self._fixed += 1
            self._worst_m = max(self._worst_m, _error_m(self._simulator, found, truth))
        if index % self._rate_hz == 0:
            _print_row(self._simulator, index / self._rate_hz, solution.status, found, truth)


class _FusedComparison:
    """Judges `~/fused`, and prints it halfway between the rows of the solutions."""

    def __init__(self, node: Any, simulator: Simulator) -> None:
        self.score = FusedScore(simulator.scenario)
        self._simulator, self._start_ns = simulator, simulator.scenario.start.to_unix_ns()
        self._printed_s = -1
        node.create_subscription(message_class(messages.IMU), f"{NODE_NAME}/fused", self._add, 2000)

    def conclude(self, samples: int, share_due: float, cut_short: bool) -> bool:
        score = self.score
        print(
            f"Fused {score.count} of {samples} IMU samples; the largest heading error was "
            f"{math.degrees(score.worst_yaw_rad):.2f} deg, and {score.beyond} were beyond "
            f"{MAX_SIGMAS:g} sigmas."
        )
        is_right = score.beyond <= _MAX_SHARE_BEYOND * score.judged
        return is_right and (cut_short or score.count >= _MIN_SHARE_FUSED * share_due * samples)

    def _add(self, message: Any) -> None:
        time_ns, turn = messages.stamp_ns_of(message), message.orientation
        found = quat2mat((turn.w, turn.x, turn.y, turn.z))
        truth = self.score.add(time_ns, found, message.orientation_covariance)
        elapsed_s = (time_ns - self._start_ns) / 1e9
        if (second := math.floor(elapsed_s - 0.499)) > self._printed_s:
            self._printed_s = second
            outages = self._simulator.scenario.faults.outages
            is_blind = any(each.start_s <= elapsed_s < each.end_s for each in outages)
            label = "fused, no GNSS" if is_blind else "fused"
            _print_row(self._simulator, elapsed_s, label, found, truth)


def _error_m(simulator: Simulator, found: Floats, truth: Floats) -> float:
    baselines_body_m = simulator.positions_body_m[1:] - simulator.positions_body_m[0]
    return float(np.linalg.norm((found - truth) @ baselines_body_m.T, axis=0).max())


def _print_row(
    simulator: Simulator, elapsed_s: float, status: str, found: Floats | None, truth: Floats
) -> None:
    angles, error = "", ""
    if found is not None:
        angles, error = _angles(found), f"{_error_m(simulator, found, truth) * 1e3:.1f}"
    print(f"{elapsed_s:7.1f} {status:14} {angles:23}   {_angles(truth)} {error:>10}", flush=True)


def _angles(enu_from_body: Floats) -> str:
    attitude = Attitude(enu_from_body, np.zeros((3, 3)))
    roll_deg, pitch_deg, _ = np.degrees(attitude.roll_pitch_yaw_rad).round(2) + 0.0  # Not -0.00.
    return f"{attitude.heading_deg:7.2f} {pitch_deg:7.2f} {roll_deg:7.2f}"
