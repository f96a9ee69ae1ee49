"""Counts right and wrong fixes under trees and in town with a simulated consumer IMU, or a bad one.

Run: python -m benchmarks.gyro.hard_skies [skies faults] [--runs 40] [--jobs 2]
"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator
from multiprocessing.pool import Pool

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.gyro.scoring import Errors, compass_for, rms, run
from benchmarks.gyro.seeded import run_parts
from benchmarks.integrity.hard_skies import PAIR_M, draw
from benchmarks.integrity.scoring import Score
from benchmarks.output import Check, exit_with, parser_for, print_table
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import MOTIONS, Imu

FIRST_SEED = 1_400_000  # None from here on has served to choose a constant.
_RATE_HZ = 50
_FAULT_S = 120.0  # The length of a run with a faulty IMU.
_Edit = Callable[[list[ImuSample]], list[ImuSample]]


def _mounted(*rpy_deg: float) -> _Edit:
    turn = Rotation.from_euler("xyz", rpy_deg, degrees=True).as_matrix()
    return lambda samples: [ImuSample(t, rate @ turn, force @ turn) for t, rate, force in samples]


def _in_degrees(samples: list[ImuSample]) -> list[ImuSample]:
    return [each._replace(rate_rad_s=np.degrees(each.rate_rad_s)) for each in samples]


def _saturated(samples: list[ImuSample]) -> list[ImuSample]:
    limit = np.radians(8.0)
    return [each._replace(rate_rad_s=each.rate_rad_s.clip(-limit, limit)) for each in samples]


def _frozen(samples: list[ImuSample]) -> list[ImuSample]:
    half = len(samples) // 2
    rate = samples[half].rate_rad_s
    return samples[:half] + [each._replace(rate_rad_s=rate) for each in samples[half:]]


# Each fault, and the status that names it.
FAULTS: dict[str, tuple[_Edit, str]] = {
    "in degrees": (_in_degrees, "imu_units"),
    "upside down": (_mounted(180, 0, 0), "imu_mounting"),
    "pitched by 20°": (_mounted(0, 20, 0), "imu_mounting"),
    "turned by 90°": (_mounted(0, 0, 90), "imu_mounting"),
    "saturated at 8°/s": (_saturated, "imu_saturated"),
    "frozen halfway": (_frozen, "imu_frozen"),
    "silent halfway": (lambda samples: samples[: len(samples) // 2], "imu_silent"),
}


def one_run(sky: str, seed: int, fault: str = "") -> tuple[Score, Errors, Counter[str]]:
    """Return the epochs' score, the fused attitudes' errors, and the statuses reported.

    A sound IMU rides on the turning pair of the sky without one, and a faulty one on a drive.
    """
    simulator = draw(sky, seed, _FAULT_S, MOTIONS["driving"]) if fault else draw(sky, seed)
    samples = list(simulator.imu_samples(Imu(rate_hz=_RATE_HZ)))
    compass, scenario = compass_for(PAIR_M, Orbits(simulator.ephemerides)), simulator.scenario
    samples = FAULTS[fault][0](samples) if fault else samples
    result = run(compass, PAIR_M[1:], list(simulator.epochs()), samples)
    errors = Errors.of(
        result.fused[::5],
        scenario.start.to_unix_ns(),
        lambda times_s: np.array([scenario.motion(each).enu_from_body for each in times_s]),
        PAIR_M[1],
    )
    return result.score + Score(), errors, result.statuses + Counter([str(compass.report().status)])


def skies(pool: Pool, seeds: range) -> Iterator[Check]:
    """With a sound IMU."""
    rows, total = [], Score()
    for sky in ("trees", "street"):
        scores, errors, statuses = zip(
            *pool.starmap(one_run, [(sky, n) for n in seeds]), strict=True
        )
        score, counts = sum(scores, Score()), sum(statuses, Counter[str]())
        total, share = total + score, score.fixed / score.epochs
        given = (counts["fused"] + counts["coasting"]) / counts.total()
        heading_deg = rms(np.concatenate([each.heading_deg for each in errors]))
        beyond = np.mean(np.concatenate([each.sigmas for each in errors]) > 5)
        fused = f"{100 * given:.1f}", f"{heading_deg:.2f}", f"{1000 * beyond:.1f}"
        rows.append([sky, f"{score.epochs:,}", f"{100 * share:.1f}", score.wrong, *fused])
        yield Check(f"At least 75 % fixed: {sky}", f"{100 * share:.1f} %", share >= 0.75)
    header = "Sky", "Epochs", "Fixed, %", "Wrong", "Samples with an attitude, %"
    print_table("A sound IMU", (*header, "Their heading RMS, °", "Beyond 5 sigmas, ‰"), rows)
    measured = f"{total.wrong} in {total.fixed:,}"
    yield Check("At most 1 fix in 10,000 is wrong", measured, total.wrong <= total.fixed / 10_000)


def faults(pool: Pool, seeds: range) -> Iterator[Check]:
    """With each fault, on a quarter of the seeds, under trees and in town by turns."""
    rows, wrong = [], 0
    for fault, (_, status) in FAULTS.items():
        runs = [(("trees", "street")[n % 2], n, fault) for n in seeds[: max(len(seeds) // 4, 1)]]
        scores, _, statuses = zip(*pool.starmap(one_run, runs), strict=True)
        score, named = sum(scores, Score()), sum(status in each for each in statuses)
        wrong += score.wrong
        fixed = f"{100 * score.fixed / score.epochs:.1f}"
        rows.append([fault, f"{score.epochs:,}", fixed, score.wrong, f"{named} of {len(runs)}"])
    print_table("A faulty IMU", ("IMU", "Epochs", "Fixed, %", "Wrong", "Runs that name it"), rows)
    yield Check("No IMU fault gives a wrong fix", f"{wrong} wrong", not wrong)


def main() -> int:
    """Print the tables, and fail if a target is missed."""
    return run_parts(parser_for("gyro.hard_skies", __doc__), (skies, faults), FIRST_SEED, runs=40)


if __name__ == "__main__":
    exit_with(main)
