"""Run `cwls-attitude solve` beside RTKLIB's `rnx2rtkp` on real pairs, as whole processes.

A folder of data holds truth.csv (pair, east_m, north_m, up_m, length_m) and a folder for each pair.
That holds a.obs, b.obs and nav.rnx, or a.ubx and b.ubx with the orbits inside; any may end in .gz.
Both programs read the same plain RINEX, which is unpacked or made by RTKLIB's `convbin` beforehand.
Prints Markdown, and exits with 1 if a target is missed.

A fix is wrong if it is off, horizontally or vertically, by more than 5 cm and more than five of its
own sigmas; or by more than 12.5 cm horizontally. The horizontal sigma is the root of the summed
variances in east and north. The share fixed is of the epochs that either antenna has.

Example:
  python -m benchmarks.real_pairs --pairs mosaic roof --modes continuous --repeats 5
"""

from __future__ import annotations

import argparse
import csv
import gzip
import importlib.util
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
from cwls_attitude.formats.results import Results, read_results
from cwls_attitude.gnss.errors import InputError

WRONG_M, WRONG_SIGMAS, ALWAYS_WRONG_M = 0.05, 5.0, 0.125
# In the mode `continuous`: our time, at most, over that of rnx2rtkp.
TIME_TARGETS = {"mosaic": 0.5, "roof": 2.0, "lake-1m": 4.0, "lake-2m": 4.0}
_PROGRAMS = ("cwls-attitude", "rnx2rtkp")
_RTKLIB_SYSTEMS = {"G": 1, "E": 8, "J": 16, "C": 32}
_RINEX_FILES = ("a.obs", "b.obs", "nav.rnx")
_HEADER = (
    "Pair", "Program", "Right", "Wrong", "Fixed, %", "Heading RMS, °", "Wall, s", "CPU, s",
    "Peak memory, MB",
)  # fmt: skip


class Mode(NamedTuple):
    """Settings that both programs are given; but with `our_defaults`, ours is given none."""

    title: str
    systems: str
    l1_only: bool
    single_epoch: bool
    our_defaults: bool = False


_ALL = "GPS, Galileo, BeiDou and QZSS, all bands"
MODES = {
    "continuous": Mode(
        f"{_ALL}, continuous; ours with its defaults, so GLONASS too", "GECJ", False, False, True
    ),
    "all": Mode(f"{_ALL}, each epoch alone", "GECJ", False, True),
    "l1": Mode("GPS L1, each epoch alone", "G", True, True),
    "l1-continuous": Mode("GPS L1, continuous", "G", True, False),
}


class Pair(NamedTuple):
    """A recording at rest, and the true vector from antenna a to antenna b."""

    folder: Path
    baseline_enu_m: Floats
    length_m: float


class Fixes(NamedTuple):
    """The baselines (n, 3) that a program called fixed, and the sigmas (n,) that it gave them."""

    enu_m: Floats
    horizontal_sigma_m: Floats
    vertical_sigma_m: Floats
    tow_s: Floats = np.zeros(0)


class Run(NamedTuple):
    """What a program fixed, of how many epochs that it reported on, and what it took."""

    fixes: Fixes
    epochs: int
    usage: Usage


def main(argv: Sequence[str] | None = None) -> int:
    """Print the tables and return the exit status."""
    options = _parser().parse_args(argv)
    pairs = _read_pairs(options.data, options.pairs)
    if not shutil.which("rnx2rtkp"):
        raise InputError("rnx2rtkp is not installed: apt install rtklib")
    if options.python == sys.executable and importlib.util.find_spec("rclpy"):
        say("This interpreter has ROS, which may slow its start. Name a plain one with --python.")
    print(
        f"15° mask, unless ours has its defaults; the median of {options.repeats} run(s), taken in "
        f"turns; {machine()}.\n"
    )
    ratios = {}
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        pairs = [as_rinex(pair, scratch) for pair in pairs]
        run_ours(pairs[0], MODES["l1"], options.python, scratch)  # Python compiles its modules.
        for mode in options.modes:
            rows = []
            for pair in pairs:
                ours, theirs = runs = _race(pair, MODES[mode], options.python, options.repeats)
                rows += [
                    _row(pair, ours.epochs, *each) for each in zip(_PROGRAMS, runs, strict=True)
                ]
                if mode == "continuous":
                    ratios[pair.folder.name] = Usage(*np.divide(ours.usage, theirs.usage))
            print_table(MODES[mode].title, _HEADER, rows)
    return print_checks([time_check(name, ratios.get(name)) for name in TIME_TARGETS])


def as_rinex(pair: Pair, scratch: Path) -> Pair:
    """Return a copy of the pair in the scratch folder, as plain RINEX."""
    folder = scratch / "pairs" / pair.folder.name
    folder.mkdir(parents=True, exist_ok=True)
    is_raw = any(pair.folder.glob("a.ubx*")) and not any(pair.folder.glob("a.obs*"))
    for name in ("a.ubx", "b.ubx") if is_raw else _RINEX_FILES:
        packed = pair.folder / f"{name}.gz"
        if packed.exists():
            with gzip.open(packed) as source, open(folder / name, "wb") as copy:
                shutil.copyfileobj(source, copy)
        else:
            shutil.copyfile(pair.folder / name, folder / name)
    if is_raw:
        if not shutil.which("convbin"):
            raise InputError("convbin is not installed: apt install rtklib")
        convert = ["convbin", "-r", "ubx", "-v", "3.03", "-od", "-os"]  # With Doppler and C/N0.
        measure([*convert, "-o", "a.obs", "-n", "nav.rnx", "a.ubx"], folder)
        measure([*convert, "-o", "b.obs", "b.ubx"], folder)
    return pair._replace(folder=folder)


def run_ours(pair: Pair, mode: Mode, python: str, scratch: Path) -> Run:
    """Run `cwls-attitude solve`, which is told the baseline's length."""
    output = scratch / "attitude.csv"
    command = [python, "-m", "cwls_attitude.cli", "solve", "-o", str(output)]
    command += [str(pair.folder / "a.obs"), str(pair.folder / "b.obs")]
    command += ["--nav", str(pair.folder / "nav.rnx"), "--baseline", str(pair.length_m)]
    if not mode.our_defaults:
        command += ["--systems", mode.systems, "--elevation-mask", "15"]
        command += ["--bands", "L1"] * mode.l1_only + ["--single-epoch"] * mode.single_epoch
    usage = measure(command)
    results = read_results(output)
    return Run(our_fixes(results, pair.length_m), len(results), usage)


def our_fixes(results: Results, length_m: float) -> Fixes:
    """Return the fixed rows of a result table as baselines along the body's x axis."""
    pitch, yaw, pitch_sigma, yaw_sigma = (
        np.radians(results[f"{name}_deg"][results.fixed])
        for name in ("pitch", "yaw", "pitch_sigma", "yaw_sigma")
    )
    level_m, up_m = length_m * np.cos(pitch), -length_m * np.sin(pitch)
    enu_m = np.column_stack([level_m * np.cos(yaw), level_m * np.sin(yaw), up_m])
    sigmas_m = np.hypot(level_m * yaw_sigma, up_m * pitch_sigma), level_m * pitch_sigma
    return Fixes(enu_m, *sigmas_m, results["gps_tow_s"][results.fixed])


def run_rtklib(pair: Pair, mode: Mode, scratch: Path) -> Run:
    """Run `rnx2rtkp` in moving-base mode, with a ratio threshold of 3."""
    # The systems go in a file, since in 2.4.3 b34 `-sys G` turns the others on as well.
    settings, output = scratch / "rtklib.conf", scratch / "baseline.pos"
    systems = sum(map(_RTKLIB_SYSTEMS.__getitem__, mode.systems))
    settings.write_text(f"pos1-navsys={systems}\nout-timeform=tow\n")
    command = ["rnx2rtkp", "-k", str(settings), "-o", str(output), "-p", "4", "-m", "15", "-v", "3"]
    command += ["-a", "-f", "1" if mode.l1_only else "3", *["-i"] * mode.single_epoch]
    usage = measure(command + [str(pair.folder / name) for name in ("b.obs", "a.obs", "nav.rnx")])
    rows = [line.split() for line in output.read_text().splitlines() if not line.startswith("%")]
    return Run(rtklib_fixes(rows), len(rows), usage)


def rtklib_fixes(rows: Sequence[Sequence[str]]) -> Fixes:
    """Return the fixed rows of a .pos file: week, second, e, n, u, Q, ns, sde, sdn, sdu, ..."""
    fixed = np.array([row[1:10] for row in rows if row[5] == "1"], dtype=float).reshape(-1, 9)
    return Fixes(fixed[:, 1:4], np.hypot(fixed[:, 6], fixed[:, 7]), fixed[:, 8], fixed[:, 0])


def is_wrong(fixes: Fixes, truth_enu_m: Floats) -> NDArray[np.bool_]:
    """Tell which fixes are wrong, by the rule at the top of this file."""
    east_m, north_m, up_m = (fixes.enu_m - truth_enu_m).T
    horizontal_limit_m = np.clip(WRONG_SIGMAS * fixes.horizontal_sigma_m, WRONG_M, ALWAYS_WRONG_M)
    vertical_limit_m = np.maximum(WRONG_SIGMAS * fixes.vertical_sigma_m, WRONG_M)
    return ~((np.hypot(east_m, north_m) <= horizontal_limit_m) & (np.abs(up_m) <= vertical_limit_m))


def score(fixes: Fixes, truth_enu_m: Floats) -> tuple[int, int, float | None]:
    """Return the numbers of right and wrong fixes, and the right ones' RMS heading error in °."""
    right = fixes.enu_m[~is_wrong(fixes, truth_enu_m)]
    errors_deg = np.angle((right[:, 0] + 1j * right[:, 1]) / complex(*truth_enu_m[:2]), deg=True)
    rms_deg = float(np.sqrt(np.mean(errors_deg**2))) if len(right) else None
    return len(right), len(fixes.enu_m) - len(right), rms_deg


def time_check(name: str, ratio: Usage | None) -> Check:
    """Judge a pair by our usage over rnx2rtkp's, which is None if the pair was not run."""
    limit = TIME_TARGETS[name]
    target = f"At most {limit:g} times the time of rnx2rtkp on {name}, continuous"
    if ratio is None:
        return Check(target, "not run", None)
    measured = f"{ratio.cpu_s:.2f} times by CPU time, {ratio.wall_s:.2f} by wall time"
    return Check(target, measured, bool(max(ratio.cpu_s, ratio.wall_s) <= limit))


def _parser() -> argparse.ArgumentParser:
    parser = parser_for("real_pairs", __doc__)
    add, data = parser.add_argument, CHECKOUT.parent / "shared" / "data"
    folders, about = [data / "pairs", data / "cheap"], "(default: ../shared/data/pairs and cheap)"
    add("--data", nargs="+", type=Path, default=folders, metavar="FOLDER", help=about)
    add("--pairs", nargs="+", metavar="NAME", help="(default: all)")
    add("--modes", nargs="+", choices=MODES, default=MODES, help="(default: every one)")
    add("--repeats", type=positive, default=3, help="runs of each program (default: 3)")
    add("--python", default=sys.executable, help="the interpreter for ours (default: this one)")
    return parser


def _read_pairs(folders: Sequence[Path], wanted: Sequence[str] | None) -> list[Pair]:
    pairs: dict[str, Pair] = {}
    for folder in folders:
        for name, pair in _read_truth(folder).items():
            if pairs.setdefault(name, pair) is not pair:
                raise InputError(f"{pair.folder} and {pairs[name].folder} have the same name")
    if unknown := [name for name in wanted or () if name not in pairs]:
        raise InputError(f"there is no pair {unknown[0]!r}; there are {', '.join(pairs)}")
    return [pairs[name] for name in wanted or pairs]


def _read_truth(folder: Path) -> dict[str, Pair]:
    path, pairs = folder / "truth.csv", {}
    with open(path, newline="", encoding="utf-8-sig", errors="replace") as file:
        reader = csv.DictReader(file, restval="")
        try:
            for row in reader:
                enu_m = np.array([float(row[axis]) for axis in ("east_m", "north_m", "up_m")])
                pairs[row["pair"]] = Pair(folder / row["pair"], enu_m, float(row["length_m"]))
        except (KeyError, ValueError, csv.Error) as error:
            where = f"{path}: line {reader.line_num}"
            raise InputError(f"{where}: a cell is missing or no number: {error}") from None
    if not pairs:
        raise InputError(f"{path} names no pair")
    return pairs


def _race(pair: Pair, mode: Mode, python: str, repeats: int) -> list[Run]:
    rounds = []
    with tempfile.TemporaryDirectory() as name, Progress(pair.folder.name) as progress:
        for done in range(repeats):
            progress.show(done / repeats)
            ours = run_ours(pair, mode, python, Path(name))
            rounds.append((ours, run_rtklib(pair, mode, Path(name))))
    return [
        runs[0]._replace(usage=Usage(*np.median([run.usage for run in runs], axis=0)))
        for runs in zip(*rounds, strict=True)
    ]


def _row(pair: Pair, epochs: int, program: str, run: Run) -> list[object]:
    right, wrong, rms_deg = score(run.fixes, pair.baseline_enu_m)
    heading = "none" if rms_deg is None else f"{rms_deg:.3f}"
    usage = f"{run.usage.wall_s:.2f}", f"{run.usage.cpu_s:.2f}", f"{run.usage.peak_mb:.0f}"
    fixed = f"{100 * (right + wrong) / epochs:.1f}"
    return [f"{pair.folder.name}, {epochs} epochs", program, right, wrong, fixed, heading, *usage]


if __name__ == "__main__":
    exit_with(main)
