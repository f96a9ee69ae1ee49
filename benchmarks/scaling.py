"""Time and peak memory of whole `solve` processes, on a recording and on one ten times as long.

The recordings are simulated: two antennas on a turning rig, at 5 Hz. Time is the process's own
processor time, so that other load matters little. Start-up is that of a recording of two epochs.

Example:
  python -m benchmarks.scaling --epochs 1000
"""

from __future__ import annotations

import random
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.encoders import support
from benchmarks.output import exit_with, parser_for, positive, print_table
from benchmarks.processes import Usage, measure
from cwls_attitude.formats.imu_table import read_imu_table
from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.formats.reading import Reading
from cwls_attitude.formats.results import read_results
from cwls_attitude.gnss.errors import InputError

RATE_HZ = 5
INPUTS = {
    "RINEX": "rear.obs front.obs --nav nav.rnx",
    "bag, SQLite": "run.db3",
    "bag, MCAP": "run.mcap",
    "UBX": "rear.ubx front.ubx --nav nav.rnx",
    "UBX as bytes in a bag": "bytes --nav nav.rnx",
    "SBF with raw orbits": "both.sbf",
    "RINEX and an IMU table": "rear.obs front.obs --nav nav.rnx --imu logger.txt",
    **{str(form): f"{index}.log --nav nav.rnx" for index, form in enumerate(support("oem").FORMS)},
}
_START_UP_EPOCHS = 2


def main(argv: Sequence[str] | None = None) -> int:
    """Print the table and return the exit status."""
    parser = parser_for("scaling", __doc__)
    parser.add_argument("--epochs", type=positive, default=1000, help="of the shorter recording")
    epochs = parser.parse_args(argv).epochs
    start, short, long = map(solve_each_format, (_START_UP_EPOCHS, epochs, 10 * epochs))
    header = (
        "Input", f"{epochs:,} epochs", f"{10 * epochs:,} epochs", "Ratio", "Ratio without start-up",
        "Peak memory, short", "Peak memory, long",
    )  # fmt: skip
    rows = [[label, *_cells(start[label], short[label], long[label])] for label in INPUTS]
    print_table("Processor time and memory against length", header, rows)
    return 0


def solve_each_format(epochs: int) -> dict[str, Usage]:
    """Make a recording in every format, and solve each. Too few fixes raise InputError."""
    usages = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _record(epochs, folder)
        for label, inputs in INPUTS.items():
            usages[label] = _run(f"solve {inputs} -o out.csv", folder)
            fixed = read_results(folder / "out.csv").fixed.sum()
            if fixed < 0.95 * epochs:
                raise InputError(f"{label}: only {fixed} of {epochs} epochs were fixed")
    return usages


def _record(epochs: int, folder: Path) -> None:
    length = f"--rate {RATE_HZ} --duration {epochs / RATE_HZ}"
    _run(f"simulate --motion turning {length} --imu -o .", folder)
    for bag in ("run.db3", "run.mcap"):
        _run(f"convert {INPUTS['RINEX']} -o {bag}", folder)
    for antenna in ("rear", "front"):
        with open(folder / f"{antenna}.ubx", "wb") as log:
            log.writelines(support("ubx").rawx_frames(read_observations(folder / f"{antenna}.obs")))
    _record_as_others_do(folder)
    for index, form in enumerate(support("oem").FORMS):
        streams = (read_observations(folder / f"{antenna}.obs") for antenna in ("rear", "front"))
        with open(folder / f"{index}.log", "wb") as log:
            log.writelines(form.frames(zip(*streams, strict=True)))


def _record_as_others_do(folder: Path) -> None:
    logs = {f"/{name}": (folder / f"{name}.ubx").read_bytes() for name in ("rear", "front")}
    support("ports").write_bag(folder / "bytes", logs, random.Random(0))
    with open(folder / "logger.txt", "w", encoding="utf-8") as table:
        table.writelines(support("imu_tables").lines(read_imu_table(Reading(folder / "imu.csv"))))
    orbits = list(read_ephemerides(folder / "nav.rnx"))
    streams = (read_observations(folder / f"{antenna}.obs") for antenna in ("rear", "front"))
    with open(folder / "both.sbf", "wb") as log:
        log.writelines(support("raw_sbf").log_blocks(zip(*streams, strict=True), orbits))


def _run(words: str, folder: Path) -> Usage:
    program = [sys.executable, "-m", "cwls_attitude.cli"]
    return measure([*program, *words.split(), "--baseline", "1"], folder)


def _cells(start: Usage, short: Usage, long: Usage) -> list[str]:
    return [
        f"{short.cpu_s:.1f} s",
        f"{long.cpu_s:.1f} s",
        f"{long.cpu_s / short.cpu_s:.1f}",
        f"{(long.cpu_s - start.cpu_s) / (short.cpu_s - start.cpu_s):.1f}",
        f"{short.peak_mb:.0f} MB",
        f"{long.peak_mb:.0f} MB",
    ]


if __name__ == "__main__":
    exit_with(main)
