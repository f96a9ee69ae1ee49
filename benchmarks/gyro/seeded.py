"""The command line of a benchmark whose parts each run over a range of seeds."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Sequence
from multiprocessing.pool import Pool

from benchmarks.output import Check, positive, print_checks

Part = Callable[[Pool, range], Iterable[Check]]


def run_parts(
    parser: argparse.ArgumentParser, parts: Sequence[Part], first_seed: int, runs: int
) -> int:
    """Run the parts that the command line names, by default all. Return the exit status."""
    by_name = {part.__name__: part for part in parts}
    parser.add_argument("parts", nargs="*", default=list(by_name), metavar="PART")
    parser.add_argument("--runs", type=positive, default=runs, help="for each row of a table")
    parser.add_argument("--first-seed", type=int, default=first_seed)
    parser.add_argument("--jobs", type=positive, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(by_name):
        parser.error(f"there is no part {unknown.pop()}; there are {', '.join(by_name)}")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    with Pool(arguments.jobs) as pool:
        checks = [check for name in arguments.parts for check in by_name[name](pool, seeds)]
    return print_checks(checks)
