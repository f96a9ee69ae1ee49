"""Simulated sensors feed a running node, and its attitude is printed beside the truth."""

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
from transforms3d.euler import euler2mat

from cwls_attitude.gnss.errors import InputError
from cwls_attitude.ros.demo_comparison import HEADER, TruthComparison
from cwls_attitude.ros.interfaces import DEMO
from cwls_attitude.ros.player import Player, standalone_node
from cwls_attitude.ros.rig_watch import RigWatch
from cwls_attitude.settings.config import Config, format_config, read_config
from cwls_attitude.sim import MOTIONS, Clocks, Faults, Imu, Outage, Pose, Scenario, Simulator

_RATE_HZ = 5
# With an IMU, GNSS is gone for four seconds in each minute of the first hour.
_OUTAGES = tuple(Outage(start_s, start_s + 4) for start_s in range(12, 3600, 60))


def run_demo(options: argparse.Namespace, stop: threading.Event) -> int:
    """Return 0 if node and truth agree, or if the user ended the demo and no fix was wrong."""
    config = read_config(options.config, options.namespace).for_demo()
    with ExitStack() as stack:
        node = stack.enter_context(standalone_node(DEMO, options.namespace))
        watch = RigWatch(node, config)
        watch.wait(stop)
        config = watch.placed(config)
        simulator = _simulator(config, options.duration)
        imu = Imu.of(config.fusion) if config.node.imu_topic else None
        player = Player(node, config, options.speed, stop)
        comparison = TruthComparison(node, simulator, imu, config.node.fused_rate_hz)
        child = None
        if options.start_node:
            child = stack.enter_context(_attitude_node(config, options.namespace, stop))
        player.wait_for_subscriber()
        if not stop.is_set():
            print(HEADER, flush=True)
            player.play(itertools.chain(simulator.ephemerides, comparison.inputs()))
            comparison.wait_for_last(stop)
        if child and child.poll():
            return int(child.returncode)
        return 0 if comparison.conclude(cut_short=stop.is_set()) else 1


def _simulator(config: Config, duration_s: float) -> Simulator:
    """Return a rig that turns, and also rolls and pitches if its shape or an IMU sees both."""
    settings, has_imu = config.estimator, bool(config.node.imu_topic)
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
        motion=MOTIONS["driving" if has_imu else "turning"] if is_line else _boat,
        faults=Faults(outages=_OUTAGES if has_imu else ()),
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
