"""Counts the fused attitudes that mislead, on simulated platforms with outages and IMU faults.

A heading misleads if it is off by more than 1° and five of its sigmas.
Run: python -m benchmarks.gyro.trips [sound faulty] [--runs 20] [--jobs 2]
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from multiprocessing.pool import Pool
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.gyro.imu_faults import IMU_FAULTS, Readings
from benchmarks.gyro.platforms import PLATFORMS, Trip
from benchmarks.gyro.scoring import Errors, Run, compass_for, rms, run
from benchmarks.gyro.seeded import run_parts
from benchmarks.output import Check, exit_with, parser_for, print_table
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import Faults, Imu, Outage, Scenario, Simulator

FIRST_SEED = 2_000_000  # None from here on has served to choose a constant.
_DURATION_S = 240.0
_RIG_M = np.array([[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.7, 0.0]])


class Figures(NamedTuple):
    """One trip's. `samples` count from the first fix on; `in_view_s` is the time that misled."""

    samples: int
    with_attitude: int
    misleading: int
    heading_rms_deg: float
    in_view_s: float
    wrong_fixes: int
    is_named: bool
    has_alarm: bool


def trip(platform: str, seed: int, fault: str = "") -> tuple[Run, Errors, Outage, float]:
    """Draw a trip, a rig, an IMU and an outage. Return the results, the outage and the IMU's rate.

    A fault is there from the start in one trip of three, and else begins at any time.
    """
    random = np.random.default_rng([seed, list(PLATFORMS).index(platform)])
    motion, start_s = Trip(platform, random, _DURATION_S), random.uniform(10, _DURATION_S - 60)
    outage = Outage(start_s, min(start_s + random.uniform(5, 120), _DURATION_S - 20))
    scenario = Scenario(
        start=GpsTime(2350, float(random.integers(600_000))),
        duration_s=_DURATION_S,
        rate_hz=random.choice([1.0, 1.0, 1.0, 5.0]),
        latitude_deg=random.uniform(-65, 65),
        systems="GE",
        motion=motion,
        faults=Faults(0.002, 0.5, slips_per_s=0.002, outages=(outage,)),
        seed=seed,
    )
    rig_m = _RIG_M[: random.choice([2, 2, 3])]
    imu = Imu(
        rate_hz=random.choice([50.0, 100.0]),
        position_body_m=tuple(random.uniform(-0.5, 0.5, 3)),
        clock_offset_s=random.uniform(-0.05, 0.05),
    )
    simulator, start_ns = Simulator(rig_m, scenario), scenario.start.to_unix_ns()

    def truth(times_s: np.ndarray) -> np.ndarray:
        return np.array([motion(each).enu_from_body for each in times_s])

    readings = Readings.of(
        simulator.imu_samples(imu), lambda ns: motion((ns - start_ns) / 1e9)[0][2]
    )
    _, rate_deg_s, force_m_s2 = PLATFORMS[platform]
    readings.rates[:] += np.radians(random.normal(0, rate_deg_s, readings.rates.shape))
    readings.forces[:] += random.normal(0, force_m_s2, readings.forces.shape)
    if fault:
        onset_s = random.uniform(0, _DURATION_S - 40) * (random.random() > 1 / 3)
        IMU_FAULTS[fault].spoil(readings.since(onset_s), random.random())
    compass = compass_for(rig_m, Orbits(simulator.ephemerides))
    result = run(compass, rig_m[1:], list(simulator.epochs()), readings.samples())
    return result, Errors.of(result.fused, start_ns, truth, rig_m[1]), outage, imu.rate_hz


def figures_of(platform: str, seed: int, fault: str = "") -> Figures:
    result, errors, outage, rate_hz = trip(platform, seed, fault)
    # GNSS is in view again with its first epoch, which comes within a second.
    is_in_view = (errors.elapsed_s < outage.start_s) | (errors.elapsed_s > np.ceil(outage.end_s))
    count, last = len(errors.elapsed_s), result.fused[-1]
    return Figures(
        round(count / result.available) if count else len(result.fused),
        count,
        int(errors.misleads.sum()),
        rms(errors.heading_deg[is_in_view]) if count else 0.0,
        float((errors.misleads & is_in_view).sum() / rate_hz),
        result.score.wrong,
        bool(fault) and last.status.is_fault and IMU_FAULTS[fault].words in last.reason,
        last.status.is_fault,
    )


def sound(pool: Pool, seeds: range) -> Iterator[Check]:
    """With a sound IMU, on each platform."""
    rows, shares, misled = [], [], []
    for platform in PLATFORMS:
        runs = pool.starmap(figures_of, [(platform, seed) for seed in seeds])
        total = Figures(*np.sum(runs, axis=0))
        shares.append(total.with_attitude / total.samples)
        misled.append(total.misleading / total.samples)
        heading_deg = rms(np.array([each.heading_rms_deg for each in runs]))
        figures = f"{100 * shares[-1]:.2f}", f"{heading_deg:.2f}", f"{1000 * misled[-1]:.2f}"
        rows.append([platform, len(runs), *figures, round(total.wrong_fixes)])
    header = "Platform", "Trips", "Samples with an attitude, %", "Heading RMS in view, °"
    print_table("A sound IMU", (*header, "Misleading, ‰", "Wrong fixes"), rows)
    yield Check("At least 99 % have an attitude", f"{100 * min(shares):.2f} %", min(shares) >= 0.99)
    yield Check("At most 1 ‰ misleads", f"{1000 * max(misled):.2f} ‰", max(misled) <= 0.001)


def faulty(pool: Pool, seeds: range) -> Iterator[Check]:
    """With each fault, on the platforms by turns. Each has seeds of its own."""
    rows, longest_s, platforms = [], 0.0, list(PLATFORMS)
    for number, (name, fault) in enumerate(IMU_FAULTS.items(), start=1):
        cases = [(platforms[n % len(platforms)], n + 1000 * number, name) for n in seeds]
        runs = pool.starmap(figures_of, cases)
        total, worst_s = Figures(*np.sum(runs, axis=0)), max(each.in_view_s for each in runs)
        longest_s = max(longest_s, worst_s)
        named = round(total.is_named) if fault.words else "borne"
        counts = round(total.has_alarm), named, round(total.wrong_fixes)
        rows.append([name, len(runs), f"{worst_s:.1f}", *counts])
    header = "Fault", "Trips", "Misleading in view, worst trip, s", "Out of use at the end"
    print_table("A faulty IMU", (*header, "Named", "Wrong fixes"), rows)
    yield Check("No fault misleads for over 2 s in view", f"{longest_s:.1f} s", longest_s <= 2)


def main() -> int:
    """Print the tables, and fail if a target is missed."""
    return run_parts(parser_for("gyro.trips", __doc__), (sound, faulty), FIRST_SEED, runs=20)


if __name__ == "__main__":
    exit_with(main)
