"""A long run of the node over DDS, with dropouts, restarts of the publishers and bad messages.

Two or three simulated antennas and a consumer IMU tumble under multipath, slips and outliers. Each
fix is set against the truth: wrong means that a baseline between the antennas used is more than
5 cm off. Each fused attitude is set against the truth and its own sigmas. The publishers stay a
bounded number of epochs ahead, so the run goes as fast as the node can. --no-dds gives the same
messages straight to the pairer and the compass, to reproduce a wrong fix.

Example:
  tools/run python -m benchmarks.soak --epochs 20000
  tools/run python -m benchmarks.soak --epochs 200000 --no-imu
"""

from __future__ import annotations

import dataclasses
import functools
import math
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any

import numpy as np
from transforms3d.quaternions import quat2mat

from benchmarks.integrity.scoring import rig_settings
from benchmarks.node_process import NodeProcess, running_node
from benchmarks.output import (
    Check,
    exit_with,
    machine,
    parser_for,
    positive,
    print_checks,
    print_table,
)
from benchmarks.soak_traffic import Step, traffic
from cwls_attitude.cli.console import Progress
from cwls_attitude.compass.compass import Compass
from cwls_attitude.formats.topics import messages
from cwls_attitude.formats.topics.imu_topic import DEFAULT_IMU_TOPIC
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.pairing import Pairer
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.settings.config import NODE_NAME, Config
from cwls_attitude.sim import MOTIONS, Faults, Imu, Scenario, Simulator
from cwls_attitude.sim.fused_score import MAX_SIGMAS, FusedScore

POSITIONS_M = np.array([(0.0, 0.0, 0.0), (0.9, 0.1, 0.05), (0.3, 0.6, -0.1)])
FAULTS = Faults(
    multipath_phase_m=0.002, multipath_code_m=0.4, outlier_share=0.03, slips_per_s=0.002
)
IMU = Imu(rate_hz=200.0, rpy_deg=(180.0, 0.0, 90.0))
_RATE_HZ = 5
_WRONG_M = 0.05
_WINDOW_EPOCHS = 400  # Within the node's queues, and more than it waits for a silent antenna.
_IMU_WINDOW_EPOCHS = 80  # Their samples fit into the node's queue.
_RESTART_EPOCHS = 2000
_ORBIT_REACH_S = 3 * 3600
_MEMORY_SAMPLES = 10
_MAX_GROWTH_MB = 10.0
_MAX_SHARE_BEYOND = 1e-3


@dataclasses.dataclass
class Tally:
    """What was done to the node, and what it gave. `truths` holds those not yet answered."""

    fused: FusedScore
    events: Counter[str] = dataclasses.field(default_factory=Counter)
    statuses: Counter[str] = dataclasses.field(default_factory=Counter)
    truths: dict[int, Floats] = dataclasses.field(default_factory=dict)
    wrong: list[tuple[int, float]] = dataclasses.field(default_factory=list)
    memory_mb: list[tuple[int, float]] = dataclasses.field(default_factory=list)
    worst_m: float = 0.0
    latest: int = -1

    def keeps_up_with(self, index: int, window: int) -> bool:
        """Tell whether the latest answer is near enough to this epoch to send the next."""
        return index - self.latest < window

    def score(self, index: int, status: str, xyzw: Any, antennas: list[int]) -> None:
        """Count a solution. A fix of an epoch that was never sent, or a second one, is wrong."""
        self.statuses[status] += 1
        truth = self.truths.get(index)
        self.latest = self.latest if truth is None else index
        if status == "fixed":
            error_m = math.inf
            if self.truths.pop(index, None) is not None:
                baselines_m = POSITIONS_M[antennas[1:]] - POSITIONS_M[antennas[0]]
                offsets_m = (quat2mat(np.roll(xyzw, 1)) - truth) @ baselines_m.T
                error_m = float(np.linalg.norm(offsets_m, axis=0).max())
            self.worst_m = max(self.worst_m, error_m)
            if not error_m <= _WRONG_M:
                self.wrong.append((index, error_m))


def _steps(simulator: Simulator, config: Config, tally: Tally) -> Iterator[tuple[int, Step]]:
    """Yield the traffic with its epochs' numbers, and keep the truths until they are answered."""
    imu = IMU if config.node.imu_topic else None
    for index, step in enumerate(traffic(simulator, imu, tally.events)):
        tally.truths[index] = step.enu_from_body
        tally.truths.pop(index - 10 * _WINDOW_EPOCHS, None)
        yield index, step


def _config(positions_body_m: Floats, with_imu: bool) -> Config:
    config = Config.for_settings(rig_settings(positions_body_m))
    if not with_imu:
        return config
    node = dataclasses.replace(config.node, imu_topic=DEFAULT_IMU_TOPIC)
    return dataclasses.replace(config, node=node, fusion=FusionSettings(imu_rpy_deg=IMU.rpy_deg))


class _Publishers(ExitStack):
    """The receivers and the IMU, as a DDS participant that `close` ends."""

    def __init__(self, node: NodeProcess, config: Config, simulator: Simulator) -> None:
        from cwls_attitude.ros.interfaces import IMU_DEPTH, latched, make, message_class
        from cwls_attitude.ros.player import standalone_node

        super().__init__()
        own = self.enter_context(standalone_node("receivers", node.listener.get_namespace()))
        kind = message_class(messages.OBSERVATIONS)
        self._antennas = [own.create_publisher(kind, each.topic, 1000) for each in config.inputs]
        kind = message_class(messages.EPHEMERIS)
        self._orbits = own.create_publisher(kind, config.node.ephemeris_topic, latched())
        self._make, self._start = make, simulator.scenario.start
        self._upcoming = deque(sorted(simulator.ephemerides, key=lambda each: each.toe))
        everyone = [self._orbits, *self._antennas]
        if topic := config.node.imu_topic:
            self._imu = own.create_publisher(message_class(messages.IMU), topic, IMU_DEPTH)
            everyone.append(self._imu)
        node.await_match(everyone)

    def publish(self, index: int, step: Step) -> None:
        for sample in step.samples:
            header = messages.make_header(self._make, sample.time_ns)
            self._imu.publish(messages.make_raw_imu(self._make, header, sample))
        now = self._start + index / _RATE_HZ
        header = messages.make_header(self._make, now.to_unix_ns())
        while self._upcoming and self._upcoming[0].toe - now < _ORBIT_REACH_S:
            if now - (ephemeris := self._upcoming.popleft()).toe < _ORBIT_REACH_S:
                self._orbits.publish(messages.make_ephemeris(self._make, header, ephemeris))
        for antenna, fields in step.batch:
            message = self._make(messages.OBSERVATIONS, **fields | {"header": header})
            self._antennas[antenna].publish(message)


def over_dds(simulator: Simulator, config: Config, tally: Tally, progress: Progress) -> None:
    """Run the node, until the epochs end or it does."""
    count, start = len(simulator), simulator.scenario.start
    window = _IMU_WINDOW_EPOCHS if config.node.imu_topic else _WINDOW_EPOCHS

    def score(message: Any) -> None:
        elapsed_s = GpsTime(message.gps_week, message.gps_tow_s) - start
        xyzw = [getattr(message.orientation, axis) for axis in "xyzw"]
        tally.score(round(elapsed_s * _RATE_HZ), message.status, xyzw, list(message.antennas))

    def score_fused(message: Any) -> None:
        found = quat2mat([getattr(message.orientation, axis) for axis in "wxyz"])
        tally.fused.add(messages.stamp_ns_of(message), found, message.orientation_covariance)

    def take_all_fused() -> None:
        """The executor takes one for each solution, and the rest would overflow their queue."""
        heard = -1
        while heard < (heard := tally.fused.count):
            node.turn()

    with running_node(config) as node, ExitStack() as restartable:
        from cwls_attitude.ros.interfaces import IMU_DEPTH, message_class

        kind = message_class(messages.SOLUTION)
        node.listener.create_subscription(kind, f"{NODE_NAME}/solution", score, 2000)
        kind = message_class(messages.IMU)
        node.listener.create_subscription(kind, f"{NODE_NAME}/fused", score_fused, IMU_DEPTH)
        for index, step in _steps(simulator, config, tally):
            if index % _RESTART_EPOCHS == 0:
                tally.events["restarts of the publishers"] += index > 0
                restartable.close()
                publishers = restartable.enter_context(_Publishers(node, config, simulator))
            publishers.publish(index, step)
            # The node notices a silent antenna only while the others go on, so never wait for good.
            node.listen(1.0, functools.partial(tally.keeps_up_with, index, window))
            take_all_fused()
            if not node.is_running:
                break
            if (index + 1) % max(count // _MEMORY_SAMPLES, 1) == 0:
                tally.memory_mb.append((index + 1, node.resident_mb()))
            progress.show(index / count)
        answered = -1
        while answered < (answered := tally.statuses.total() + tally.fused.count):
            node.listen(3.0)
        tally.events["crashes"] = int(not node.is_running) + node.log.count("Traceback")
        if tally.events["crashes"]:
            print("```", node.log[-3000:], "```", sep="\n")


def without_dds(simulator: Simulator, config: Config, tally: Tally, progress: Progress) -> None:
    """Give the same messages to the node's pairer and compass. A crash is not caught."""
    compass = Compass(config.estimator, config.fusion_in_use, Orbits(simulator.ephemerides))
    pairer = Pairer(len(config.inputs))
    for index, step in _steps(simulator, config, tally):
        for sample in step.samples:
            fused = compass.add(sample)
            is_usable = np.isfinite([sample.rate_rad_s, sample.force_m_s2]).all()
            if is_usable and (attitude := fused.attitude):
                covariance_rad2 = attitude.roll_pitch_yaw_covariance_rad2
                tally.fused.add(fused.time_ns, attitude.enu_from_body, covariance_rad2)
        for antenna, fields in step.batch:
            try:
                observations = messages.read_observations(SimpleNamespace(**fields))
            except InputError:
                continue
            for found in map(compass.process, pairer.add(antenna, observations, index / _RATE_HZ)):
                at = round((found.time - simulator.scenario.start) * _RATE_HZ)
                xyzw = found.attitude.quaternion_xyzw if found.attitude else None
                tally.score(at, found.status.value, xyzw, list(found.antennas))
        progress.show(index / len(simulator))


def main() -> int:
    parser = parser_for("soak", __doc__)
    parser.add_argument("--epochs", type=positive, default=20_000)
    parser.add_argument("--antennas", type=int, choices=(2, 3), default=3)
    parser.add_argument("--seed", type=positive, default=1)
    parser.add_argument("--no-imu", action="store_true", help="the antennas alone")
    parser.add_argument("--no-dds", action="store_true", help="without ROS, in this process")
    options = parser.parse_args()
    scenario = Scenario(
        duration_s=options.epochs / _RATE_HZ,
        rate_hz=_RATE_HZ,
        systems="GE",
        motion=MOTIONS["tumbling"],
        faults=FAULTS,
        seed=options.seed,
    )
    tally, start_s = Tally(FusedScore(scenario)), time.monotonic()
    rig_m = POSITIONS_M[: options.antennas]
    with Progress("Soaking") as progress:
        run = without_dds if options.no_dds else over_dds
        run(Simulator(rig_m, scenario), _config(rig_m, not options.no_imu), tally, progress)
    rows = [
        ("epochs", options.epochs),
        *tally.events.items(),
        *((f"status `{status}`", count) for status, count in tally.statuses.most_common()),
        ("largest error of a fix, mm", f"{tally.worst_m * 1e3:.1f}"),
        *([] if options.no_imu else _fused_rows(tally.fused)),
        *((f"**wrong at epoch {index}**, m", f"{m:.3f}") for index, m in tally.wrong[:20]),
        *((f"memory after {index:,} epochs, MB", f"{mb:.1f}") for index, mb in tally.memory_mb),
        ("seconds", round(time.monotonic() - start_s)),
    ]
    print_table(f"Soak ({machine()})", ("What", "Count"), rows)
    return print_checks(_checks(tally) + ([] if options.no_imu else _fused_checks(tally)))


def _fused_rows(score: FusedScore) -> list[tuple[str, str]]:
    rms_deg, worst_deg = math.degrees(score.yaw_rms_rad), math.degrees(score.worst_yaw_rad)
    return [("fused heading's error, RMS and largest, °", f"{rms_deg:.2f}, {worst_deg:.2f}")]


def _fused_checks(tally: Tally) -> list[Check]:
    score, sent = tally.fused, tally.events["usable IMU messages"]
    return [
        Check(
            "99 % of the IMU's samples have an attitude",
            f"{score.count:,} of {sent:,}",
            score.count >= 0.99 * sent,
        ),
        Check(
            f"At most 1 in {1 / _MAX_SHARE_BEYOND:,.0f} is beyond {MAX_SIGMAS:g} of its sigmas",
            f"{score.beyond:,} of {score.judged:,}",
            score.beyond <= _MAX_SHARE_BEYOND * score.judged,
        ),
    ]


def _checks(tally: Tally) -> list[Check]:
    fixed, possible = tally.statuses["fixed"], tally.events["epochs with two antennas or more"]
    settled_mb = [mb for _, mb in tally.memory_mb[1:]]
    growth_mb = max(settled_mb) - settled_mb[0] if settled_mb else None
    return [
        Check("No crash or traceback", str(tally.events["crashes"]), not tally.events["crashes"]),
        Check("No wrong fix", f"{len(tally.wrong)} of {fixed:,}", not tally.wrong),
        Check("90 % of the epochs with two antennas fix", f"{fixed:,}", fixed >= 0.9 * possible),
        Check(
            f"Memory grows by less than {_MAX_GROWTH_MB:.0f} MB after the first fifth",
            "" if growth_mb is None else f"{growth_mb:.1f} MB",
            None if growth_mb is None else growth_mb < _MAX_GROWTH_MB,
        ),
    ]


if __name__ == "__main__":
    exit_with(main)
