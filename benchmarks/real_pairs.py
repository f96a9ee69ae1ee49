"""Run `cwls-attitude solve` beside RTKLIB's `rnx2rtkp` on real pairs, as whole processes.

The folder holds truth.csv (pair, east_m, north_m, up_m, length_m, epochs) and, for each pair, a
folder with a.obs, b.obs and nav.rnx. Prints Markdown, and exits with 1 if the target is missed.

Example:
  python -m benchmarks.real_pairs --pairs mosaic --modes all --repeats 5
"""

from __future__ import annotations

import argparse
import csv
import importlib.util
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.output import (
    CHECKOUT,
    Check,
    exit_with,
    machine,
    parser_for,
    positive,
    print_checks,
    print_table,
)
from benchmarks.processes import Usage, measure
from benchmarks.rivals.model import Floats
from cwls_attitude.cli.console import Progress, say
from cwls_attitude.formats.results import read_results
from cwls_attitude.gnss.errors import InputError

WRONG_M = 0.05
_PROGRAMS = ("cwls-attitude", "rnx2rtkp")
_RTKLIB_SYSTEMS = {"G": 1, "E": 8, "J": 16, "C": 32}
_HEADER = (
    "Pair", "Program", "Right", "Wrong", "Heading RMS, °", "Wall, s", "CPU, s", "Peak memory, MB",
)  # fmt: skip


class Mode(NamedTuple):
    """Settings that both programs are given."""

    title: str
    systems: str
    l1_only: bool
    single_epoch: bool


MODES = {
    "all": Mode("GPS, Galileo, BeiDou and QZSS, all bands, each epoch alone", "GECJ", False, True),
    "l1": Mode("GPS L1, each epoch alone", "G", True, True),
    "l1-continuous": Mode("GPS L1, continuous", "G", True, False),
}


class Pair(NamedTuple):
    """A recording at rest, and the true vector from antenna a to antenna b."""

    folder: Path
    baseline_enu_m: Floats
    length_m: float
    epochs: int


class Run(NamedTuple):
    """The baselines (n, 3) that a program called fixed, and what it took."""

    fixed_enu_m: Floats
    usage: Usage


def main(argv: Sequence[str] | None = None) -> int:
    """Print the tables and return the exit status."""
    options = _parser().parse_args(argv)
    pairs = _read_pairs(options.data, options.pairs)
    if not shutil.which("rnx2rtkp"):
        raise InputError("rnx2rtkp is not installed: apt install rtklib")
    if options.python == sys.executable and importlib.util.find_spec("rclpy"):
        say("This interpreter has ROS, which may slow its start. Name a plain one with --python.")
    print(f"15° mask; the median of {options.repeats} run(s), taken in turns; {machine()}.\n")
    check = Check("At least 1.5 times as fast as rnx2rtkp on mosaic, all bands", "not run", None)
    with tempfile.TemporaryDirectory() as scratch:  # Not timed: Python compiles its modules.
        run_ours(pairs[0], MODES["l1"], options.python, Path(scratch))
    for name in options.modes:
        rows = []
        for pair in pairs:
            ours, theirs = runs = _race(pair, MODES[name], options.python, options.repeats)
            rows += [_row(pair, *each) for each in zip(_PROGRAMS, runs, strict=True)]
            if (pair.folder.name, name) == ("mosaic", "all"):
                wall, cpu, _ = np.divide(theirs.usage, ours.usage)
                measured = f"{cpu:.1f} times by CPU time, {wall:.1f} by wall time"
                check = Check(check.target, measured, bool(min(cpu, wall) >= 1.5))
        print_table(MODES[name].title, _HEADER, rows)
    return print_checks([check])


def run_ours(pair: Pair, mode: Mode, python: str, scratch: Path) -> Run:
    """Run `cwls-attitude solve`, which is told the baseline's length."""
    output = scratch / "attitude.csv"
    command = [python, "-m", "cwls_attitude.cli", "solve", "-o", str(output)]
    command += [str(pair.folder / "a.obs"), str(pair.folder / "b.obs")]
    command += ["--nav", str(pair.folder / "nav.rnx"), "--baseline", str(pair.length_m)]
    command += ["--systems", mode.systems, "--elevation-mask", "15"]
    usage = measure(
        command + ["--bands", "L1"] * mode.l1_only + ["--single-epoch"] * mode.single_epoch
    )
    results = read_results(output)
    x, y, z, w = (results[name][results.fixed] for name in ("qx", "qy", "qz", "qw"))
    forward = np.column_stack([1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)])
    return Run(pair.length_m * forward, usage)


def run_rtklib(pair: Pair, mode: Mode, scratch: Path) -> Run:
    """Run `rnx2rtkp` in moving-base mode, with a ratio threshold of 3."""
    # The systems go in a file, since in 2.4.3 b34 `-sys G` turns the others on as well.
    settings, output = scratch / "rtklib.conf", scratch / "baseline.pos"
    settings.write_text(f"pos1-navsys={sum(map(_RTKLIB_SYSTEMS.__getitem__, mode.systems))}\n")
    command = ["rnx2rtkp", "-k", str(settings), "-o", str(output), "-p", "4", "-m", "15", "-v", "3"]
    command += ["-a", "-f", "1" if mode.l1_only else "3", *["-i"] * mode.single_epoch]
    usage = measure(command + [str(pair.folder / name) for name in ("b.obs", "a.obs", "nav.rnx")])
    rows = [line.split() for line in output.read_text().splitlines() if not line.startswith("%")]
    fixed_m = np.array([row[2:5] for row in rows if row[5] == "1"], dtype=float)
    return Run(fixed_m.reshape(-1, 3), usage)


def score(fixed_enu_m: Floats, truth_enu_m: Floats) -> tuple[int, int, float | None]:
    """Return the numbers of right and wrong fixes, and the right ones' RMS heading error in °."""
    right = fixed_enu_m[np.linalg.norm(fixed_enu_m - truth_enu_m, axis=1) <= WRONG_M]
    errors_deg = np.angle((right[:, 0] + 1j * right[:, 1]) / complex(*truth_enu_m[:2]), deg=True)
    rms_deg = float(np.sqrt(np.mean(errors_deg**2))) if len(right) else None
    return len(right), len(fixed_enu_m) - len(right), rms_deg


def _parser() -> argparse.ArgumentParser:
    parser = parser_for("real_pairs", __doc__)
    add, data = parser.add_argument, CHECKOUT.parent / "shared" / "data" / "pairs"
    add("--data", type=Path, default=data, metavar="FOLDER", help="(default: ../shared/data/pairs)")
    add("--pairs", nargs="+", metavar="NAME", help="(default: all)")
    add("--modes", nargs="+", choices=MODES, default=MODES, help="(default: every one)")
    add("--repeats", type=positive, default=3, help="runs of each program (default: 3)")
    add("--python", default=sys.executable, help="the interpreter for ours (default: this one)")
    return parser


def _read_pairs(folder: Path, wanted: Sequence[str] | None) -> list[Pair]:
    path, pairs = folder / "truth.csv", {}
    with open(path, newline="", encoding="utf-8-sig", errors="replace") as file:
        reader = csv.DictReader(file, restval="")
        try:
            for row in reader:
                enu_m = np.array([float(row[axis]) for axis in ("east_m", "north_m", "up_m")])
                sizes = float(row["length_m"]), int(row["epochs"])
                pairs[row["pair"]] = Pair(folder / row["pair"], enu_m, *sizes)
        except (KeyError, ValueError, csv.Error) as error:
            where = f"{path}: line {reader.line_num}"
            raise InputError(f"{where}: a cell is missing or no number: {error}") from None
    if unknown := [name for name in wanted or () if name not in pairs]:
        raise InputError(f"{path} has no pair {unknown[0]!r}; it has {', '.join(pairs)}")
    if not pairs:
        raise InputError(f"{path} names no pair")
    return [pairs[name] for name in wanted or pairs]


def _race(pair: Pair, mode: Mode, python: str, repeats: int) -> list[Run]:
    rounds = []
    with tempfile.TemporaryDirectory() as name, Progress(pair.folder.name) as progress:
        for done in range(repeats):
            progress.show(done / repeats)
            ours = run_ours(pair, mode, python, Path(name))
            rounds.append((ours, run_rtklib(pair, mode, Path(name))))
    return [
        Run(runs[0].fixed_enu_m, Usage(*np.median([run.usage for run in runs], axis=0)))
        for runs in zip(*rounds, strict=True)
    ]


def _row(pair: Pair, program: str, run: Run) -> list[object]:
    right, wrong, rms_deg = score(run.fixed_enu_m, pair.baseline_enu_m)
    heading = "none" if rms_deg is None else f"{rms_deg:.3f}"
    usage = f"{run.usage.wall_s:.2f}", f"{run.usage.cpu_s:.2f}", f"{run.usage.peak_mb:.0f}"
    return [f"{pair.folder.name}, {pair.epochs} epochs", program, right, wrong, heading, *usage]


if __name__ == "__main__":
    exit_with(main)
