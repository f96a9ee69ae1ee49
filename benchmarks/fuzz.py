"""Feed each parser seeded, damaged input, and fail on a traceback, a hang or runaway memory.

Example:
  python -m benchmarks.fuzz --seconds 120 ubx navigation-bits
"""

from __future__ import annotations

import argparse
import gzip
import itertools
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from benchmarks.damage import TARGETS, Target
from benchmarks.output import exit_with, parser_for
from cwls_attitude.formats.inputs import read_records
from cwls_attitude.formats.reading import AntennaObservations, Reading
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.orbits import Orbits

HANG_S = 20.0  # Of processor time, for one case.
MAX_MEMORY_MB = 200
SAMPLE_BYTES = 40_000


def parse(path: Path, target: Target) -> str:
    """Read a file as a command would, and return the outcome."""
    reading, orbits, count = Reading(path), Orbits(), 0
    try:
        for record in (target.read or read_records)(reading):
            count += 1
            if isinstance(record, Ephemeris):
                orbits.add(record)
            elif isinstance(record, AntennaObservations):
                str(record.observations.time)
    except InputError:
        return "refused"
    return "empty" if not count else "read in part" if reading.warnings() else "read"


def run_case(data: bytes, path: Path, target: Target) -> str:
    """Return the outcome. A warning, a hang or too much memory raises, as any other fault does."""
    path.write_bytes(data)
    signal.signal(signal.SIGPROF, _hung)
    signal.setitimer(signal.ITIMER_PROF, HANG_S)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            outcome = parse(path, target)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    if peak_memory_mb() > MAX_MEMORY_MB:
        raise MemoryError(f"the process has grown to {peak_memory_mb():.0f} MB")
    return outcome


def peak_memory_mb() -> float:
    """Return this program's peak memory. `ru_maxrss` would count that of its parent too."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


def _hung(*_: object) -> None:
    raise RuntimeError(f"no end after {HANG_S} s")


def _samples(target: Target, data: Path | None) -> list[bytes]:
    paths = [path for pattern in target.patterns if data for path in sorted(data.glob(pattern))]
    contents = (
        gzip.decompress(p.read_bytes()) if p.suffix == ".gz" else p.read_bytes() for p in paths
    )
    return [target.make(), *(content[:SAMPLE_BYTES] for content in contents)]


def fuzz(name: str, arguments: argparse.Namespace, folder: Path) -> bool:
    """Run one target and print its outcomes. The first input of each kind of fault is kept."""
    samples, outcomes = _samples(TARGETS[name], arguments.data), Counter[str]()
    faults: set[tuple[str, int | None]] = set()
    end_s = time.monotonic() + arguments.seconds
    for case in range(arguments.cases) if arguments.cases else itertools.count():
        if not arguments.cases and time.monotonic() > end_s:
            break
        rng = random.Random(f"{name} {arguments.seed} {case}")
        data = TARGETS[name].damage(rng.choice(samples), rng)
        try:
            outcomes[run_case(data, folder / "case", TARGETS[name])] += 1
        except Exception as error:
            outcomes["FAULT"] += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (place.filename, place.lineno) not in faults:
                faults.add((place.filename, place.lineno))
                _report(f"{name}-{arguments.seed}-{case}-", data)
    counts = ", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items()))
    print(f"{name}: {outcomes.total()} cases ({counts}), peak {peak_memory_mb():.0f} MB")
    return not faults


def _report(prefix: str, data: bytes) -> None:
    with tempfile.NamedTemporaryFile(prefix=prefix, delete=False) as file:
        file.write(data)
    print(f"{traceback.format_exc()}The input is kept as {file.name}", file=sys.stderr)


def main() -> int:
    parser = parser_for("fuzz", __doc__)
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)} (default: all)")
    parser.add_argument("--seconds", type=float, default=120.0, help="for each target")
    parser.add_argument("--cases", type=int, help="for each target, in place of --seconds")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, help="the folder of real recordings, to damage too")
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"unknown target: {', '.join(sorted(unknown))}")
    resource.setrlimit(resource.RLIMIT_DATA, (8 << 30, 8 << 30))  # Spare the machine.
    with tempfile.TemporaryDirectory() as folder:
        passed = [fuzz(name, arguments, Path(folder)) for name in arguments.targets or TARGETS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    exit_with(main)
