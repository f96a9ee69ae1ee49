"""Fixes, wrong fixes and processor time: on real pairs and drives, hidden faults and hard skies.

Run it after each change to the estimator. It takes about four minutes on two cores.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import os
import time
from collections.abc import Callable, Iterator
from multiprocessing import Pool
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.integrity import drives, hard_skies, weak_skies
from benchmarks.integrity.recorded import ALL_PAIRS, GPS_L1
from benchmarks.integrity.scoring import DEFAULT_DATA, Score, real_pair
from benchmarks.output import Check, exit_with, parser_for, positive, print_checks, print_table

MASKS_DEG = 10, 15, 25
_FAULT_SEEDS = range(4)

Job = Callable[[], Score]
Rows = Iterator[tuple[str, list[Job]]]


def _pair(data: Path, name: str, **settings: object) -> Score:
    return real_pair(data, name).score(**settings)


def _flickering(data: Path, seed: int) -> Score:
    epochs = drives.with_two_faulty(drives.epochs_of(data, "auburn-2022"), seed)
    return drives.score_auburn(data, "auburn-2022", epochs)


def real(options: argparse.Namespace) -> Rows:
    """Real pairs and drives"""
    data = options.data
    for name, mask_deg in itertools.product((*ALL_PAIRS, *drives.DRIVES), MASKS_DEG):
        solve = _pair if name in ALL_PAIRS else drives.score_drive
        job = functools.partial(solve, data, name, elevation_mask_deg=mask_deg)
        yield f"{name} above {mask_deg}°", [job]
    job = functools.partial(_pair, data, "wettzell", elevation_mask_deg=15, **GPS_L1)
    yield "wettzell above 15°, GPS L1", [job]
    jobs = [functools.partial(_flickering, data, seed) for seed in _FAULT_SEEDS]
    yield "auburn-2022, two satellites faulty on and off", jobs


def hidden(options: argparse.Namespace) -> Rows:
    """Hidden faults"""
    return weak_skies.hidden_jobs(options.data)


def skies(options: argparse.Namespace) -> Rows:
    """Hard skies, in simulation"""
    seeds = range(options.first_seed, options.first_seed + options.runs)
    for sky in hard_skies.SKIES:
        yield sky, [functools.partial(hard_skies.run, sky, seed) for seed in seeds]


def _timed(job: Job) -> tuple[Score, float]:
    start_s = time.process_time()
    return job() + Score(), time.process_time() - start_s


def _print_part(title: str, rows: Rows, processes: int) -> Score:
    labels, jobs = zip(*rows, strict=True)
    lines, total = [], Score()
    with Pool(processes) as pool:
        results = pool.imap(_timed, itertools.chain(*jobs))
        for label, own in zip(labels, jobs, strict=True):
            scores, seconds = zip(*itertools.islice(results, len(own)), strict=True)
            score = sum(scores, Score())
            fixed = f"{score.fixed:,} ({100 * score.fixed / score.epochs:.1f} %)"
            lines.append([label, f"{score.epochs:,}", fixed, score.wrong, f"{sum(seconds):.1f}"])
            total += score
    print_table(title, ("Case", "Epochs", "Fixed", "Wrong", "Seconds"), lines)
    return total


def main() -> int:
    """Print the tables. Fail if a real recording has a wrong fix."""
    parts = {part.__name__: part for part in (real, hidden, skies)}
    parser = parser_for("scoreboard", __doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--runs", type=positive, default=30, help="of each simulated sky")
    parser.add_argument("--first-seed", type=int, default=hard_skies.FIRST_SEED)
    parser.add_argument("--jobs", type=positive, default=2)
    options = parser.parse_args()
    totals = {
        name: _print_part(str(parts[name].__doc__), parts[name](options), options.jobs)
        for name in options.parts
    }
    wrong = totals["real"].wrong if "real" in totals else None
    is_met = None if wrong is None else not wrong
    return print_checks([Check("No wrong fix on a real recording", f"{wrong or 0}", is_met)])


if __name__ == "__main__":
    exit_with(main)
