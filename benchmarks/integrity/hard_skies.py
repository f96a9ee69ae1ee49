"""Counts right and wrong fixes of a cheap 1 m pair in simulated skies: open, under trees, in town.

Run: python -m benchmarks.integrity.hard_skies [--runs 10] [--jobs 2]
"""

from __future__ import annotations

import argparse
import os
import sys
from multiprocessing import Pool
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.integrity.scoring import HEADER, Score, score_cases
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import MOTIONS, Faults, Noise, Scenario, Simulator
from cwls_attitude.sim.motion import Trajectory

PAIR_M = np.array([[0.0, 0.0, 0.0], [1.0, 0.0, 0.0]])
_OBSTRUCTED: dict[str, Any] = {"multipath_code_m": 2.0, "blocked_share": 0.2, "slips_per_s": 0.05}
SKIES: dict[str, dict[str, Any]] = {
    "patch": {
        "systems": "GE",
        "bands": ("L1",),
        "noise": Noise(0.002, 0.5),
        "faults": Faults(0.004, 1.0),
    },
    "trees": {
        "satellites": 22,
        "noise": Noise(0.003, 0.7),
        "faults": Faults(0.006, outlier_share=0.15, **_OBSTRUCTED),
    },
    "street": {
        "satellites": 18,
        "noise": Noise(0.002, 0.5),
        "faults": Faults(0.003, outlier_share=0.3, half_cycle_share=0.05, **_OBSTRUCTED),
    },
}
FIRST_SEED = 760_000  # None from here on has served to choose a constant.
TARGETS = {"patch": 0.95, "trees": 0.5, "street": 0.5}


def draw(
    sky: str, seed: int, duration_s: float = 200.0, motion: Trajectory = MOTIONS["turning"]
) -> Simulator:
    """Return a moving pair under this sky, at a random site and time."""
    random = np.random.default_rng(seed)
    scenario = Scenario(
        start=GpsTime(2350, float(random.integers(600_000))),
        duration_s=duration_s,
        latitude_deg=random.uniform(-65, 65),
        longitude_deg=random.uniform(-180, 180),
        motion=motion,
        seed=seed,
        **SKIES[sky],
    )
    return Simulator(PAIR_M, scenario)


def run(sky: str, seed: int, duration_s: float = 200.0, too_long_m: float = 0.0) -> Score:
    """Solve one run from a cold start, with default settings."""
    simulator = draw(sky, seed, duration_s)
    estimator = Estimator(Settings.for_baseline(1 + too_long_m), Orbits(simulator.ephemerides))
    cases = ((each.observations, each.enu_from_body[:, 0]) for each in simulator.epochs())
    return score_cases(estimator, PAIR_M[1:], cases)


def _counts(sky: str, seed: int, too_long_m: float) -> Score:
    return run(sky, seed, too_long_m=too_long_m) + Score()


def main() -> int:
    """Print the table. Fail if a sky misses its share, or more than 1 fix in 10,000 is wrong."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30, help="of each sky")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--skies", nargs="+", choices=SKIES, default=SKIES)
    parser.add_argument("--too-long", type=float, default=0.0, help="of the set length, in m")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    print(f"{HEADER.splitlines()[0]} Worst run |\n|---|---|---|---|---|")
    total, missed = Score(), False
    with Pool(arguments.jobs) as pool:
        for sky in arguments.skies:
            scores = pool.starmap(_counts, [(sky, seed, arguments.too_long) for seed in seeds])
            score, worst = sum(scores, Score()), min(each.fixed / each.epochs for each in scores)
            print(f"{score.row(sky)} {100 * worst:.1f} % |", flush=True)
            total, missed = total + score, missed or score.fixed < TARGETS[sky] * score.epochs
    return int((missed and not arguments.too_long) or total.wrong > total.fixed / 10_000)


if __name__ == "__main__":
    sys.exit(main())
