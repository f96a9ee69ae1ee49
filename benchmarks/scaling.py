"""Time and peak memory of whole `solve` processes, on a recording and on one ten times as long.

The recordings are simulated: two antennas on a turning rig, at 5 Hz. Time is the process's own
processor time, so that other load matters little. Start-up is that of a recording of two epochs.

  python -m benchmarks.scaling [--epochs 1000]
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = [sys.executable, "-m", "cwls_attitude.cli"]
RATE_HZ = 5
INPUTS = {
    "RINEX": "rear.obs front.obs --nav nav.rnx",
    "bag, SQLite": "run.db3",
    "bag, MCAP": "run.mcap",
    "UBX": "rear.ubx front.ubx --nav nav.rnx",
}
# A process of its own, like every other step: a child's peak memory starts at its parent's.
_MAKE_UBX = """
from cwls_attitude.formats.inputs import read_observations
from support import ubx
for name in ("rear", "front"):
    with open(f"{name}.ubx", "wb") as log:
        log.writelines(ubx.rawx_frames(read_observations(f"{name}.obs")))
"""


class Cost(NamedTuple):
    """What one process took."""

    time_s: float
    peak_mb: float


def run(command: list[str], folder: Path) -> Cost:
    """Run a process to its end."""
    paths = [str(ROOT), str(ROOT / "test"), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.PIPE) as process:
        assert process.stderr
        said = process.stderr.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed:\n{said}")
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit_bytes / 1e6)


def measure(epochs: int) -> dict[str, Cost]:
    """Make a recording in every format, and solve each."""
    with tempfile.TemporaryDirectory() as name:
        folder, rig = Path(name), ["--baseline", "1"]
        scenario = f"--motion turning --rate {RATE_HZ} --duration {epochs / RATE_HZ} -o ."
        run([*PROGRAM, "simulate", *rig, *scenario.split()], folder)
        for bag in ("run.db3", "run.mcap"):
            run([*PROGRAM, "convert", *rig, *INPUTS["RINEX"].split(), "-o", bag], folder)
        run([sys.executable, "-c", _MAKE_UBX], folder)
        costs = {}
        for label, inputs in INPUTS.items():
            costs[label] = run([*PROGRAM, "solve", *rig, *inputs.split(), "-o", "out.csv"], folder)
            with open(folder / "out.csv") as table:
                fixed = sum(",fixed," in row for row in table)
            if fixed < 0.95 * epochs:
                raise SystemExit(f"{label}: only {fixed} of {epochs} epochs were fixed")
        return costs


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=1000, help="of the shorter recording")
    epochs = parser.parse_args().epochs
    start, short, long = (measure(count) for count in (2, epochs, 10 * epochs))
    print(
        f"| Input | {epochs:,} epochs | {10 * epochs:,} epochs | Ratio | Ratio without start-up "
        "| Peak memory, short | Peak memory, long |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for label in INPUTS:
        start_s, short_s, long_s = (costs[label].time_s for costs in (start, short, long))
        print(
            f"| {label} | {short_s:.1f} s | {long_s:.1f} s | {long_s / short_s:.1f} "
            f"| {(long_s - start_s) / (short_s - start_s):.1f} "
            f"| {short[label].peak_mb:.0f} MB | {long[label].peak_mb:.0f} MB |"
        )


if __name__ == "__main__":
    main()
