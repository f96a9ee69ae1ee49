"""Simulated receivers feed a running node, and its attitude is printed beside the truth."""

from __future__ import annotations

import argparse
import itertools
import math
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.executors import SingleThreadedExecutor
from transforms3d.euler import euler2mat

from cwls_attitude.estimator.attitude import Attitude
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.formats.config import NODE_NAME, Config, format_config, read_config
from cwls_attitude.formats.topics import messages
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.ros.interfaces import message_class
from cwls_attitude.ros.player import Player, standalone_node
from cwls_attitude.sim import MOTIONS, Clocks, Pose, Scenario, Simulator

_RATE_HZ = 5
_MAX_ERROR_M = 0.02
_MIN_SHARE_FIXED = 0.9
_PATIENCE_S = 10.0
_HEADER = (
    f"{'':22} {'node (deg)':^23}   {'truth (deg)':^23}\n"
    f"{'time_s':>7} {'status':14} heading   pitch    roll   heading   pitch    roll   error_mm"
)


def run_demo(options: argparse.Namespace, stop: threading.Event) -> int:
    """Return 0 if node and truth agree, or if the user ended the demo and no fix was wrong."""
    config = read_config(options.config, options.namespace).for_demo()
    simulator = _simulator(config.estimator, options.duration)
    with ExitStack() as stack:
        node = stack.enter_context(standalone_node("cwls_demo", options.namespace))
        player = Player(node, config, options.speed, stop)
        comparison = _Comparison(node, simulator)
        child = None
        if options.start_node:
            child = stack.enter_context(_attitude_node(config, options.namespace, stop))
        player.wait_for_subscriber()
        if not stop.is_set():
            print(_HEADER, flush=True)
            player.play(itertools.chain(simulator.ephemerides, comparison.epochs()))
            comparison.wait_for_last(stop)
        if child and child.poll():
            return int(child.returncode)
        return 0 if comparison.conclude(cut_short=stop.is_set()) else 1


class _Comparison:
    def __init__(self, node: Any, simulator: Simulator) -> None:
        self._simulator = simulator
        self._baselines_body_m = (simulator.positions_body_m[1:] - simulator.positions_body_m[0]).T
        self._truths: dict[int, Floats] = {}
        self._sent = self._fixed = 0
        self._worst_m = 0.0
        solution = message_class(messages.SOLUTION)
        node.create_subscription(solution, f"{NODE_NAME}/solution", self._compare, 100)
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def epochs(self) -> Iterator[Epoch]:
        for index, epoch in enumerate(self._simulator.epochs()):
            self._truths[index] = epoch.enu_from_body
            self._truths.pop(index - 1000, None)
            yield epoch.observations
            self._sent += 1
            for _ in range(3):
                self._executor.spin_once(timeout_sec=0)

    def wait_for_last(self, stop: threading.Event) -> None:
        for _ in range(len(self._truths) + round(_PATIENCE_S / 0.1)):
            if self._sent - 1 in self._truths and not stop.is_set():
                self._executor.spin_once(timeout_sec=0.1)

    def conclude(self, cut_short: bool) -> bool:
        is_right = self._worst_m <= _MAX_ERROR_M
        agree = is_right and (cut_short or self._fixed >= _MIN_SHARE_FIXED * self._sent)
        print(f"Fixed {self._fixed} of {self._sent} simulated epochs", end="")
        print(
            f"; the largest baseline error was {self._worst_m * 1e3:.1f} mm."
            if self._fixed
            else "."
        )
        if not cut_short:
            print(f"The node {'agrees' if agree else 'DOES NOT agree'} with the truth.")
        return agree

    def _compare(self, solution: Any) -> None:
        elapsed_s = GpsTime(solution.gps_week, solution.gps_tow_s) - self._simulator.scenario.start
        index = round(elapsed_s * _RATE_HZ)
        if (truth := self._truths.pop(index, None)) is None:
            return
        angles, error = "", ""
        if solution.status == solution.STATUS_FIXED:
            found = euler2mat(solution.roll_rad, solution.pitch_rad, solution.yaw_rad)
            error_m = float(np.linalg.norm((found - truth) @ self._baselines_body_m, axis=0).max())
            self._fixed += 1
            self._worst_m = max(self._worst_m, error_m)
            angles, error = _angles(found), f"{error_m * 1e3:.1f}"
        if index % _RATE_HZ == 0:
            row = (
                f"{elapsed_s:7.1f} {solution.status:14} {angles:23}   {_angles(truth)} {error:>10}"
            )
            print(row, flush=True)


def _angles(enu_from_body: Floats) -> str:
    attitude = Attitude(enu_from_body, np.zeros((3, 3)))
    roll_deg, pitch_deg, _ = np.degrees(attitude.roll_pitch_yaw_rad).round(2) + 0.0  # Not -0.00.
    return f"{attitude.heading_deg:7.2f} {pitch_deg:7.2f} {roll_deg:7.2f}"


def _simulator(settings: Settings, duration_s: float) -> Simulator:
    """Return a rig that turns, and also rolls and pitches if its shape lets it see both."""
    positions_m = settings.positions_body_m
    is_line = np.linalg.matrix_rank(positions_m - positions_m[0], tol=0.01) < 2
    systems = "".join(each for each in settings.systems if each in Scenario.systems)
    if not systems:
        raise InputError(f"systems: the demo simulates {Scenario.systems}, got {settings.systems}")
    biases_m = tuple(antenna.line_bias_m for antenna in settings.antennas)
    scenario = Scenario(
        duration_s=duration_s,
        rate_hz=_RATE_HZ,
        systems=systems,
        bands=settings.bands[:2],
        motion=MOTIONS["turning"] if is_line else _boat,
        clocks=Clocks(common=True, line_biases_m=biases_m) if settings.common_clock else Clocks(),
    )
    return Simulator(positions_m, scenario)


def _boat(elapsed_s: float) -> Pose:
    roll, pitch = 0.25 * math.sin(0.9 * elapsed_s), 0.12 * math.sin(0.55 * elapsed_s)
    return Pose(euler2mat(roll, pitch, 0.5 + 0.2 * elapsed_s), (0.0, 0.0, 0.0))


@contextmanager
def _attitude_node(config: Config, namespace: str, stop: threading.Event) -> Iterator[Any]:
    """Run the node as a process of its own. Its end sets `stop`."""
    program = "import sys, cwls_attitude.ros.main as m; sys.exit(m.attitude_main())"
    with ExitStack() as stack:
        settings = Path(stack.enter_context(tempfile.TemporaryDirectory()), "demo.yaml")
        settings.write_text(format_config(config, settings.parent), encoding="utf-8")
        ros = ["--ros-args", "--params-file", str(settings), "--log-level", "error"]
        ros += ["-r", f"__ns:=/{namespace.strip('/')}", "-p", "simulated_inputs:=true"]
        child = stack.enter_context(subprocess.Popen([sys.executable, "-c", program, *ros]))

        def watch() -> None:
            child.wait()
            stop.set()

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield child
        finally:
            child.terminate()
