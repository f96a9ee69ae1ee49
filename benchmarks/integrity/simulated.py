"""Counts wrong fixes in simulated runs of mixed rigs, skies, motions and faults.

Run: python -m benchmarks.integrity.simulated [--runs 1400] [--jobs 2]
"""

from __future__ import annotations

import argparse
import os
import sys
from collections import defaultdict
from multiprocessing import Pool
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from tqdm import tqdm

from benchmarks.integrity.scoring import HEADER, Score, rig_settings, score_simulated
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import ClockJump, Clocks, Faults, Motion, Noise, Outage, Scenario, Simulator

EPOCHS_A_RUN = 150
SKIES: dict[str, dict[str, Any]] = {
    "four systems, two bands": {"systems": "GECJ", "bands": ("L1", "L2")},
    "GPS and Galileo, L1": {"systems": "GE", "bands": ("L1",)},
    "GPS, two bands, 5 to 7 satellites": {"systems": "G", "bands": ("L1", "L2"), "most": (5, 8)},
    "GPS L1": {"systems": "G", "bands": ("L1",)},
    "GPS L1, 4 to 6 satellites": {"systems": "G", "bands": ("L1",), "most": (4, 7)},
}
_MULTIPATH = {"multipath_phase_m": 0.0015, "multipath_code_m": 0.3}
FAULTS: dict[str, dict[str, Any]] = {
    "no fault": {},
    "multipath": _MULTIPATH,
    "outliers in code and phase": {"outlier_share": 0.11},
    "outliers in phase alone": {"outlier_share": 0.11, "outlier_code_m": 0.0},
    "slips and half cycles": {"slips_per_s": 0.003, "half_cycle_share": 0.03},
    "blocked satellites, outages": {"blocked_share": 0.15},
    "all faults at once": _MULTIPATH
    | {"outlier_share": 0.05, "slips_per_s": 0.002, "half_cycle_share": 0.02, "blocked_share": 0.1},
}


def draw(seed: int) -> tuple[list[str], Simulator, dict[str, Any]]:
    """Return a run's labels, simulator and settings. Any 35 seeds in a row cover all mixtures."""
    random = np.random.default_rng(seed)
    sky_name, fault_name = list(SKIES)[seed % len(SKIES)], list(FAULTS)[seed % len(FAULTS)]
    sky, faults = dict(SKIES[sky_name]), dict(FAULTS[fault_name])
    rig_m = _rig(random)
    rate_hz = float(random.choice([0.2, 1.0, 1.0, 5.0]))
    duration_s = EPOCHS_A_RUN / rate_hz
    if "blocked_share" in faults:
        start_s = random.uniform(0.2, 0.8) * duration_s
        faults["outages"] = (
            Outage(start_s, start_s + 8 / rate_hz, int(random.integers(len(rig_m)))),
        )
    scenario = Scenario(
        start=GpsTime(2350, float(random.integers(600_000))),
        duration_s=duration_s,
        rate_hz=rate_hz,
        latitude_deg=random.uniform(-65, 65),
        longitude_deg=random.uniform(-180, 180),
        elevation_mask_deg=15.0,
        satellites=int(random.integers(*sky.pop("most", (0, 1)))),
        motion=_motion(random),
        clocks=Clocks(
            offsets_s=tuple(random.uniform(-2e-3, 2e-3, len(rig_m))),
            jumps=(ClockJump(random.uniform(0, duration_s), 1),),
        ),
        noise=Noise(random.uniform(0.0007, 0.0025), random.uniform(0.1, 0.5)),
        faults=Faults(spell_s=duration_s / 3, **faults),
        seed=seed,
        **sky,
    )
    single_epoch = bool(random.random() < 0.2)
    labels = [sky_name, fault_name, "each epoch alone" if single_epoch else "tracking"]
    return labels, Simulator(rig_m, scenario), {"single_epoch": single_epoch}


def _rig(random: np.random.Generator) -> Floats:
    """Return two to four antennas, 0.4 to 2 m from the first, in rather different directions."""
    count = int(random.choice([2, 2, 2, 3, 3, 4]))
    directions = np.eye(3)[: count - 1] + random.uniform(-0.4, 0.4, (count - 1, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.vstack([np.zeros(3), directions * random.uniform(0.4, 2.0, (count - 1, 1))])


def _motion(random: np.random.Generator) -> Motion:
    """Return rest, driving in a bend, or tumbling at up to 30 m/s."""
    kind = random.integers(3)
    rates = random.uniform(-20, 20, 3) * [kind == 2, kind == 2, kind >= 1]
    velocity = random.uniform(-21, 21, 3) * [kind >= 1, kind >= 1, 0]
    angles = random.uniform(-1, 1, 3) * [10, 10, 180]
    return Motion(tuple(angles), tuple(rates), tuple(velocity))


def run(seed: int) -> Score:
    """Solve one run from a cold start."""
    _, simulator, options = draw(seed)
    settings = rig_settings(simulator.positions_body_m, **options)
    return score_simulated(simulator.epochs(), Orbits(simulator.ephemerides), settings)


def _counts(seed: int) -> tuple[int, Score]:
    return seed, run(seed) + Score()


def main() -> int:
    """Print the table. Fail if more than one fix in 10,000 is wrong."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1400)
    parser.add_argument("--first-seed", type=int, default=950_000)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    scores: dict[str, Score] = defaultdict(Score)
    with Pool(arguments.jobs) as pool:
        for seed, score in tqdm(
            pool.imap_unordered(_counts, seeds), total=len(seeds), disable=None
        ):
            labels = draw(seed)[0]
            if score.wrong:
                worst = f"{max(score.errors_m):.3f} m"
                tqdm.write(f"seed {seed}: {score.wrong} wrong, up to {worst}: {labels}", sys.stderr)
            for label in ("all", *labels):
                scores[label] += score
    print(HEADER)
    for label in ("all", *SKIES, *FAULTS, "tracking", "each epoch alone"):
        if label in scores:
            print(scores[label].row(label))
    print(f"\nStatuses: {dict(scores['all'].statuses.most_common())}")
    return int(scores["all"].wrong > scores["all"].fixed / 10_000)


if __name__ == "__main__":
    sys.exit(main())
