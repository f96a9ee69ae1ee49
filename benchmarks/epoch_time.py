"""Time each epoch of the estimator: the slowest of every sky against mosaic's median one.

All runs are repeated in rounds and an epoch's least processor time is kept, so that other work on
the machine does not count. Prints Markdown, and exits with 1 if the target is missed.
"""

from __future__ import annotations

import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.integrity import hard_skies
from benchmarks.integrity.recorded import CHEAP_PAIRS
from benchmarks.integrity.scoring import DEFAULT_DATA, real_pair, rig_settings
from benchmarks.output import Check, exit_with, parser_for, positive, print_checks, print_table
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits

MOST_MEDIANS = 10.0


class _Run(NamedTuple):
    sky: str
    epochs: Sequence[Epoch]
    orbits: Orbits
    settings: Settings

    def times_ms(self) -> Floats:
        """Return each epoch's processor time, from a cold start."""
        estimator, times_s = Estimator(self.settings, self.orbits), []
        for epoch in self.epochs:
            start_s = time.process_time()
            estimator.process(epoch)
            times_s.append(time.process_time() - start_s)
        return 1e3 * np.array(times_s)


def _recorded(data: Path, name: str) -> _Run:
    pair = real_pair(data, name)
    return _Run(name, pair.epochs, pair.orbits, Settings.for_baseline(pair.length_m))


def _simulated(sky: str, seed: int) -> _Run:
    simulator = hard_skies.draw(sky, seed)
    epochs = [each.observations for each in simulator.epochs()]
    return _Run(sky, epochs, Orbits(simulator.ephemerides), rig_settings(hard_skies.PAIR_M))


def main(argv: Sequence[str] | None = None) -> int:
    """Print the table and return the exit status."""
    parser = parser_for("epoch_time", __doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, metavar="FOLDER")
    parser.add_argument("--runs", type=positive, default=10, help="of each simulated sky")
    parser.add_argument("--repeats", type=positive, default=4)
    options = parser.parse_args(argv)
    seeds = range(hard_skies.FIRST_SEED, hard_skies.FIRST_SEED + options.runs)
    runs = [_recorded(options.data, name) for name in ("mosaic", *CHEAP_PAIRS)]
    runs += [_simulated(sky, seed) for sky in hard_skies.SKIES for seed in seeds]
    rounds = [[run.times_ms() for run in runs] for _ in range(options.repeats)]
    times: dict[str, Floats] = {}
    for run, repeats in zip(runs, zip(*rounds, strict=True), strict=True):
        times[run.sky] = np.append(times.get(run.sky, []), np.min(repeats, axis=0))
    unit_ms = float(np.median(times["mosaic"]))
    rows = [
        (name, f"{np.median(each):.1f}", f"{each.max():.1f}", f"{each.max() / unit_ms:.1f}")
        for name, each in times.items()
    ]
    print_table(
        "An epoch's time", ("Sky", "Median, ms", "Slowest, ms", "In mosaic's medians"), rows
    )
    most = max(each.max() for each in times.values()) / unit_ms
    target = f"No epoch takes more than {MOST_MEDIANS:g} of mosaic's median ones"
    return print_checks([Check(target, f"{most:.1f}", bool(most <= MOST_MEDIANS))])


if __name__ == "__main__":
    exit_with(main)
