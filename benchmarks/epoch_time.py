"""Time each epoch of the estimator: the slowest of every sky against mosaic's median one.

Each run is repeated and an epoch's least processor time is kept, so that other work on the machine
does not count. Prints Markdown, and exits with 1 if the target is missed.
"""

from __future__ import annotations

import os
import time
from collections.abc import Sequence
from pathlib import Path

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


def times_ms(epochs: Sequence[Epoch], orbits: Orbits, settings: Settings, repeats: int) -> Floats:
    """Return each epoch's least processor time, from a cold start."""
    times_s = np.zeros((repeats, len(epochs)))
    for row in times_s:
        estimator = Estimator(settings, orbits)
        for index, epoch in enumerate(epochs):
            start_s = time.process_time()
            estimator.process(epoch)
            row[index] = time.process_time() - start_s
    return np.asarray(1e3 * times_s.min(axis=0))


def _recorded_ms(data: Path, name: str, repeats: int) -> Floats:
    pair = real_pair(data, name)
    return times_ms(pair.epochs, pair.orbits, Settings.for_baseline(pair.length_m), repeats)


def _simulated_ms(sky: str, seed: int, repeats: int) -> Floats:
    simulator = hard_skies.draw(sky, seed)
    epochs = [each.observations for each in simulator.epochs()]
    return times_ms(epochs, Orbits(simulator.ephemerides), rig_settings(hard_skies.PAIR_M), repeats)


def main(argv: Sequence[str] | None = None) -> int:
    """Print the table and return the exit status."""
    parser = parser_for("epoch_time", __doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, metavar="FOLDER")
    parser.add_argument("--runs", type=positive, default=10, help="of each simulated sky")
    parser.add_argument("--repeats", type=positive, default=2)
    options = parser.parse_args(argv)
    repeats, seeds = options.repeats, range(720_000, 720_000 + options.runs)
    times = {name: _recorded_ms(options.data, name, repeats) for name in ("mosaic", *CHEAP_PAIRS)}
    for sky in hard_skies.SKIES:
        times[sky] = np.concatenate([_simulated_ms(sky, seed, repeats) for seed in seeds])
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
