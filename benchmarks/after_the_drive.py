"""Processor time and peak memory of `report` and `solve --smooth`, beside `solve`, at two lengths.

The recordings are simulated: two antennas on a turning rig, at 5 Hz. The last table is of a whole
day: one minute's epochs and fits go to the report's logs again and again, at later times, with
every other fix taken away. That fills each log to its limit, and needs no day of solving.

Example:
  python -m benchmarks.after_the_drive --epochs 1000
"""

from __future__ import annotations

import dataclasses
import itertools
import resource
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.output import exit_with, parser_for, positive, print_table
from benchmarks.processes import Usage, measure
from cwls_attitude.compass.compass import Compass
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Status
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.report.logbook import Logbook
from cwls_attitude.report.page.document import page_of
from cwls_attitude.sim import MOTIONS, Scenario, Simulator

RATE_HZ, _IMU_HZ = 5, 200
_INPUTS = "rear.obs front.obs --nav nav.rnx"
_REASON = "other sets of integers may be the right one: wait"


def main(argv: Sequence[str] | None = None) -> int:
    """Print the tables and return the exit status."""
    parser = parser_for("after_the_drive", __doc__)
    parser.add_argument("--epochs", type=positive, default=1000, help="of the shorter recording")
    parser.add_argument("--hours", type=float, default=24.0, help="of the repeated minute")
    arguments = parser.parse_args(argv)
    header = "Epochs", "IMU", "Command", "Time", "Of solve's", "Memory"
    cases = (arguments.epochs, 0), (10 * arguments.epochs, 0), (3 * arguments.epochs, _IMU_HZ)
    print_table("Beside solve", header, [row for case in cases for row in _beside_solve(*case)])
    header = "Epochs", "Time without solving", "Memory", "Page"
    print_table("One minute, repeated", header, [_repeated(arguments.hours)])
    return 0


def _beside_solve(epochs: int, imu_hz: int) -> list[list[str]]:
    """By default, the recording with an IMU is longer than the smoother's block."""
    made, given = (f"--imu-rate {imu_hz}", "--imu imu.csv") if imu_hz else ("", "")
    solve = f"solve {_INPUTS} {given} -o out.csv{' --fused fused.csv' * bool(imu_hz)}"
    commands = {"solve": solve, "solve --smooth": f"{solve} --smooth"}
    commands["report"] = f"report {_INPUTS} {given} -o page.html --json facts.json"
    with tempfile.TemporaryDirectory() as name:
        folder, length = Path(name), f"--rate {RATE_HZ} --duration {epochs / RATE_HZ}"
        _run(f"simulate --motion turning {length} {made} -o .", folder)
        used = {label: _run(words, folder) for label, words in commands.items()}
    case, solve_s = (f"{epochs:,}", f"{imu_hz} Hz" if imu_hz else "none"), used["solve"].cpu_s
    return [
        [
            *case,
            label,
            f"{each.cpu_s:.1f} s",
            f"{each.cpu_s / solve_s:.2f}",
            f"{each.peak_mb:.0f} MB",
        ]
        for label, each in used.items()
    ]


def _run(words: str, folder: Path) -> Usage:
    program = [sys.executable, "-m", "cwls_attitude.cli"]
    return measure([*program, *words.split(), "--baseline", "1"], folder)


def _repeated(hours: float) -> list[str]:
    settings = Settings.for_baseline(1.0)
    scenario = Scenario(duration_s=60, rate_hz=RATE_HZ, motion=MOTIONS["turning"])
    simulator = Simulator(np.array(settings.positions_body_m), scenario)
    compass = Compass(settings, orbits=Orbits(simulator.ephemerides))
    minute = [
        (each.observations, compass.process(each.observations), compass.estimator.resolution)
        for each in simulator.epochs()
    ]
    logbook, start_s = Logbook(compass), time.process_time()
    epochs, first = max(round(hours * 3600 * RATE_HZ), 1), minute[0][1].time
    for index, (epoch, solution, fit) in zip(range(epochs), itertools.cycle(minute)):
        lost = (
            {"status": Status.AMBIGUOUS, "reason": _REASON, "attitude": None} if index % 2 else {}
        )
        logbook.add(epoch, dataclasses.replace(solution, time=first + index / RATE_HZ, **lost), fit)
    page_mb = len(page_of(logbook.facts("a day")).encode()) / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    spent_s = time.process_time() - start_s
    return [f"{epochs:,}", f"{spent_s:.0f} s", f"{peak_mb:.0f} MB", f"{page_mb:.2f} MB"]


if __name__ == "__main__":
    exit_with(main)
