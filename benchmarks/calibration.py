"""Calibrates pairs of known length, and prints the errors beside the reported sigmas.

Run: python -m benchmarks.calibration [PART...] [--data FOLDER] [--runs 12]
"""

from __future__ import annotations

import argparse
import itertools
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.integrity.hard_skies import SKIES
from benchmarks.integrity.scoring import DEFAULT_DATA, real_pair
from cwls_attitude.calibration import CalibrationError, Calibrator
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import MOTIONS, Faults, Scenario, Simulator
from cwls_attitude.sim.moving import move_pair

# A length is wrong if it is off by more than both of the first two, or by more than the third.
WRONG_M, WRONG_SIGMAS, GROSS_M = 0.015, 4.0, 0.05
PAIRS = ("mosaic", "wettzell", "eurocard", "roof", "roof-ubx", "lake-2m", "lake-1m")
GPS_L1: dict[str, Any] = {"systems": "G", "bands": ("L1",)}
SIMULATED_SKIES: dict[str, dict[str, Any]] = {
    "patch": SKIES["patch"],
    "trees": SKIES["trees"],
    "7 satellites, L1 and L2": {"systems": "G", "satellites": 7, "faults": Faults(0.002, 0.5)},
    "7 satellites, L1": GPS_L1 | {"satellites": 7, "faults": Faults(0.001, 0.3)},
    "7 satellites, L1, one faulty": GPS_L1
    | {"satellites": 7, "faults": Faults(outlier_share=0.14, outlier_code_m=0, spell_s=1e4)},
}
HEADER = (
    "| Case | Runs | Calibrated | Wrong | Largest error | Error over sigma, RMS | Longest run |\n"
    "|---|---|---|---|---|---|---|"
)


class Result(NamedTuple):
    """A measured length less the true one, and its sigma. A refusal has NaN for both."""

    error_m: float
    sigma_m: float
    spent_s: float

    @property
    def refused(self) -> bool:
        return math.isnan(self.error_m)

    @property
    def wrong(self) -> bool:
        return abs(self.error_m) > min(max(WRONG_M, WRONG_SIGMAS * self.sigma_m), GROSS_M)

    def __str__(self) -> str:
        cell = f"{1e3 * self.error_m:+.1f} ± {1e3 * self.sigma_m:.1f} mm"
        return "refused" if self.refused else cell


def measure(epochs: Iterable[Epoch], orbits: Orbits, length_m: float, **settings: Any) -> Result:
    """Calibrate a pair with no rough positions."""
    calibrator = Calibrator(Settings.for_baseline(1.0, **settings), False, orbits)
    for epoch in epochs:
        calibrator.add(epoch)
    start_s = time.perf_counter()
    try:
        found = calibrator.finish()
    except CalibrationError:
        return Result(math.nan, math.nan, time.perf_counter() - start_s)
    error_m = found.distances_m[0, 1] - length_m
    return Result(error_m, found.distance_sigma_m[0, 1], time.perf_counter() - start_s)


def measure_simulated(sky: str, motion: str, seed: int, rate_hz: float = 0.2) -> Result:
    """Calibrate five minutes of a pair 0.5 to 2 m long, at a random site and time."""
    random = np.random.default_rng(seed)
    scenario = Scenario(
        start=GpsTime(2350, float(random.integers(600_000))),
        duration_s=300,
        rate_hz=rate_hz,
        latitude_deg=random.uniform(-65, 65),
        longitude_deg=random.uniform(-180, 180),
        motion=MOTIONS[motion],
        seed=seed,
        **SIMULATED_SKIES[sky],
    )
    length_m = random.uniform(0.5, 2.0)
    simulator = Simulator([[0, 0, 0], [length_m, 0, 0]], scenario)
    epochs = (each.observations for each in simulator.epochs())
    return measure(epochs, Orbits(simulator.ephemerides), length_m)


def _row(label: str, results: Sequence[Result]) -> str:
    done = [each for each in results if not each.refused]
    cells = [label, len(results), len(done), sum(each.wrong for each in done), "", ""]
    if done:
        scores = [each.error_m / each.sigma_m for each in done]
        cells[4] = f"{1e3 * max(abs(each.error_m) for each in done):.1f} mm"
        cells[5] = f"{np.sqrt(np.mean(np.square(scores))):.2f}"
    return f"| {' | '.join(map(str, cells))} | {max(each.spent_s for each in results):.0f} s |"


def recorded(arguments: argparse.Namespace) -> Iterator[str]:
    """The real pairs at rest: the length less the reference's, and the reported sigma."""
    yield "| Pair | Recording | All signals | GPS L1 | Time, all signals |\n|---|---|---|---|---|"
    for name in PAIRS:
        pair = real_pair(arguments.data, name)
        times = [a.time for a, b in pair.epochs if a and b]
        whole, cut = (measure(pair.epochs, pair.orbits, pair.length_m, **s) for s in ({}, GPS_L1))
        label = f"{name}, {pair.length_m:.3f} m | {times[-1] - times[0]:.0f} s"
        yield f"| {label} | {whole} | {cut} | {whole.spent_s:.0f} s |"


def cut_down(arguments: argparse.Namespace) -> Iterator[str]:
    """The real pairs with one system, one or all bands, and a mask of 10° or 30°; 40 epochs."""
    yield HEADER
    systems = {"mosaic": "GEC", "wettzell": "GEC", "roof": "G", "lake-2m": "G", "lake-1m": "G"}
    for name, motion in itertools.product(systems, ("rest", "turning")):
        pair = real_pair(arguments.data, name)
        epochs, length_m = pair.epochs[:: len(pair.epochs) // 40], pair.length_m
        if motion != "rest":
            rig_m = [[0, 0, 0], [length_m, 0, 0]]
            moved = move_pair(epochs, pair.orbits, pair.baseline_enu_m, rig_m, MOTIONS[motion])
            epochs = [each.observations for each in moved]
        choices = itertools.product(systems[name], ({}, {"bands": ("L1",)}), (10, 30))
        results = [
            measure(epochs, pair.orbits, length_m, systems=system, elevation_mask_deg=mask, **bands)
            for system, bands, mask in choices
        ]
        yield _row(f"{name}, {motion}", results)


def simulated(arguments: argparse.Namespace) -> Iterator[str]:
    """Five simulated minutes of a pair 0.5 to 2 m long."""
    yield HEADER
    cases = itertools.product(SIMULATED_SKIES, ("rest", "turning"))
    for index, (sky, motion) in enumerate(cases):
        first = arguments.first_seed + index * arguments.runs
        seeds = range(first, first + arguments.runs)
        yield _row(f"{sky}, {motion}", [measure_simulated(sky, motion, seed) for seed in seeds])


def main() -> None:
    """Print the tables asked for, by default all."""
    parts = {part.__name__: part for part in (recorded, cut_down, simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--runs", type=int, default=12, help="of each simulated case")
    parser.add_argument("--first-seed", type=int, default=800_000)
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"PART: expected {', '.join(parts)}")
    if arguments.runs < 1:
        parser.error(f"--runs: expected 1 or more, got {arguments.runs}")
    if arguments.parts != ["simulated"] and not (arguments.data / "cheap" / "truth.csv").is_file():
        parser.error(f"--data: {arguments.data} has no cheap/truth.csv")
    for name in arguments.parts or parts:
        print(f"\n{parts[name].__doc__}\n")
        for line in parts[name](arguments):
            print(line, flush=True)


if __name__ == "__main__":
    main()
