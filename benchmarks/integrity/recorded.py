"""Counts right and wrong fixes on the real pairs: weak skies, a wrong length, faults, motion.

Run: python -m benchmarks.integrity.recorded [PART...] [--data FOLDER] [--step 1] [--jobs 2]
"""

from __future__ import annotations

import argparse
import itertools
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.integrity.scoring import (
    DEFAULT_DATA,
    HEADER,
    RealPair,
    Score,
    real_pair,
    rig_settings,
    score_simulated,
)
from benchmarks.integrity.weak_skies import starts, sweep
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.signals import KEPLERIAN_SYSTEMS, USED_SYSTEMS, satellite_name
from cwls_attitude.sim import MOTIONS, Clocks, Motion, Scenario, Simulator
from cwls_attitude.sim.moving import inject_faults, move_pair

PAIRS = ("mosaic", "wettzell")
CHEAP_PAIRS = ("lake-1m", "lake-2m", "roof")
ALL_PAIRS = (*CHEAP_PAIRS, "roof-ubx", *PAIRS, "eurocard")
SHORT_PAIR_M = np.array([[0.0, 0.0, 0.0], [0.6, 0.0, 0.0]])
GPS_L1: dict[str, Any] = {"systems": "G", "bands": ("L1",)}
TRIANGLE_M = np.array([[0.0, 0.0, 0.0], [1.0, 0.1, 0.0], [0.3, 0.8, 0.2]])
TUMBLING = Motion((10, -20, 30), (17, 11, -23), (24, -18, 0))
AT_REST = Motion((10, -20, 30))


def headline(data: Path, _: argparse.Namespace) -> Iterator[str]:
    """The pairs as they are, with the angles' real errors beside their reported sigmas."""
    yield f"{HEADER.splitlines()[0]} Yaw error | Over sigma | Pitch error | Over sigma |"
    yield "|---" * 8 + "|"
    cases: list[tuple[str, str, dict[str, Any]]] = [(name, name, {}) for name in ALL_PAIRS]
    for name in PAIRS:
        cases += [
            (name, f"{name}, GPS L1", GPS_L1),
            (name, f"{name}, GPS L1, each epoch alone", GPS_L1 | {"single_epoch": True}),
        ]
    for name, systems in itertools.product(("roof-ubx", *PAIRS), (KEPLERIAN_SYSTEMS, "R")):
        label = "GLONASS alone" if systems == "R" else "without GLONASS"
        cases.append((name, f"{name}, {label}", {"systems": systems}))
    for name, systems in itertools.product(("roof-ubx", *PAIRS), ("G", "GR")):
        weak = GPS_L1 | {"systems": systems, "elevation_mask_deg": 25}
        cases.append((name, f"{name}, {systems} L1 above 25°", weak))
    for name, label, settings in cases:
        pair = real_pair(data, name)
        score = pair.score(**settings)
        if not score.fixed:
            yield score.row(label) + " |" * 4
            continue
        angles = zip(*angle_errors(pair, score), strict=True)
        yield score.row(label) + "".join(f" {deg:.3f}° | {sigmas:.2f} |" for deg, sigmas in angles)


def angle_errors(pair: RealPair, score: Score) -> tuple[Floats, Floats]:
    """Return the RMS errors of the fixes' yaw and pitch: in degrees, and in their own sigmas."""
    fixes = [solution.attitude for solution in score.solutions if solution.attitude]
    east_m, north_m, up_m = pair.baseline_enu_m
    true_rad = math.atan2(north_m, east_m), -math.asin(up_m / pair.length_m)
    found_rad = np.reshape([fix.roll_pitch_yaw_rad[:0:-1] for fix in fixes], (-1, 2))
    sigmas_rad = np.reshape([fix.roll_pitch_yaw_sigma_rad[:0:-1] for fix in fixes], (-1, 2))
    errors_rad = (found_rad - true_rad + math.pi) % math.tau - math.pi
    rms_rad, rms_sigmas = np.sqrt(np.mean(np.square([errors_rad, errors_rad / sigmas_rad]), axis=1))
    return np.degrees(rms_rad), rms_sigmas


def turning(data: Path, _: argparse.Namespace) -> Iterator[str]:
    """The cheap pairs' noise on a rig of 0.6 m that turns."""
    yield HEADER
    for name in CHEAP_PAIRS:
        yield moved(real_pair(data, name), MOTIONS["turning"], SHORT_PAIR_M).row(name)


def with_faults(pair: RealPair, turn: int, code_m: float, phase_cycles: float) -> list[Epoch]:
    """Return the epochs with every ninth satellite, from number `turn`, faulty at antenna b."""
    both = [(a, b) for a, b in pair.epochs if a is not None and b is not None]
    ids = {each for _, b in both for each in b.satellite_id.tolist()}
    names = [satellite_name(each >> 8, each & 0xFF) for each in sorted(ids)]
    faulty = [name for name in names if name[0] in USED_SYSTEMS][turn::9]
    return [(a, inject_faults(b, faulty, code_m, phase_cycles)) for a, b in both]


def faults(data: Path, _: argparse.Namespace) -> Iterator[str]:
    """L1 alone with one satellite in nine faulty, each in turn, by a quarter or half cycle."""
    yield HEADER
    for name, systems, code_m in itertools.product(PAIRS, (USED_SYSTEMS, "G"), (25.0, 0.0)):
        pair = real_pair(data, name)
        scores = (
            pair.score(with_faults(pair, turn, code_m, cycles), systems=systems, bands=("L1",))
            for turn, cycles in itertools.product(range(9), (0.25, 0.5))
        )
        yield sum(scores, Score()).row(f"{name}, {systems} L1, {code_m:.0f} m of code error")


def moved(pair: RealPair, motion: Motion, rig_m: Floats = TRIANGLE_M) -> Score:
    """Solve a rig that has the pair's noise and clocks."""
    epochs = move_pair(pair.epochs, pair.orbits, pair.baseline_enu_m, rig_m, motion)
    return score_simulated(epochs, pair.orbits, rig_settings(rig_m))


def simulated(motion: Motion, doppler: bool, duration_s: float = 60.0) -> Score:
    """Solve the same rig in simulation at 5 Hz, with its clocks 5 ms apart."""
    clocks = Clocks(offsets_s=(0.0, 0.005, -0.005), steered=False)
    scenario = Scenario(
        duration_s=duration_s, rate_hz=5, motion=motion, clocks=clocks, doppler=doppler
    )
    simulator = Simulator(TRIANGLE_M, scenario)
    return score_simulated(
        simulator.epochs(), Orbits(simulator.ephemerides), rig_settings(TRIANGLE_M)
    )


def motion(data: Path, _: argparse.Namespace) -> Iterator[str]:
    """Three antennas at rest, and tumbling at 30 m/s."""
    yield "| Case | Epochs | Fixed | Wrong | Baseline error, RMS |\n|---|---|---|---|---|"
    for label, trajectory in (("at rest", AT_REST), ("tumbling at 30 m/s", TUMBLING)):
        scores = {
            "mosaic, clocks 0.5 ms apart": moved(real_pair(data, "mosaic"), trajectory),
            "simulated, 5 ms apart": simulated(trajectory, doppler=True),
            "simulated, 5 ms apart, no Doppler": simulated(trajectory, doppler=False),
        }
        for name, score in scores.items():
            yield f"{score.row(f'{name}, {label}')} {1e3 * score.rms_m:.2f} mm |"


def main() -> None:
    """Print the tables asked for, by default all."""
    tables = headline, turning, sweep, starts, faults, motion
    parts = {part.__name__: part for part in tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--step", type=int, default=1, help="epochs from one start to the next")
    parser.add_argument("--pairs", nargs="+", choices=PAIRS, default=PAIRS, help="for weak skies")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"PART: expected {', '.join(parts)}")
    if arguments.step < 1:
        parser.error(f"--step: expected 1 or more, got {arguments.step}")
    if not (arguments.data / "pairs" / "truth.csv").is_file():
        parser.error(f"--data: {arguments.data} has no pairs/truth.csv")
    for name in arguments.parts or parts:
        print(f"\n{parts[name].__doc__}\n")
        for line in parts[name](arguments.data, arguments):
            print(line, flush=True)


if __name__ == "__main__":
    main()
