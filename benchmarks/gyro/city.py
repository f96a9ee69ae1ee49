"""A real drive through street canyons, with a simulated consumer IMU along its reference motion.

Run: python -m benchmarks.gyro.city [--runs 10] [--jobs 2]
"""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator, Sequence
from multiprocessing.pool import Pool
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

from benchmarks.gyro.scoring import Errors, Run, compass_for, rms, run
from benchmarks.integrity.scoring import DEFAULT_DATA
from benchmarks.output import Check, exit_with, parser_for, positive, print_checks, print_table
from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.pairing import pair_streams
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.sim import Imu, Pose, SimulatedEpoch
from cwls_attitude.sim.imu import imu_samples

FIRST_SEED = 1_800_000  # None from here on has served to choose a constant.
RIG_M = np.array([[0.0, 0.0, 0.0], [1.467, -0.056, -0.186]])
_IMU = Imu(rate_hz=50)


class Drive:
    """The epochs of antennas a and b, and the reference, which has one row a second."""

    def __init__(self, folder: Path) -> None:
        table = np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1)
        times_s = table[:, 0] - table[0, 0]
        self._attitude = RotationSpline(times_s, Rotation.from_quat(table[:, 2:6]))
        self._way_m = CubicSpline(times_s, table[:, 6:9]).antiderivative()
        self.orbits = Orbits(read_ephemerides(folder / "nav.rnx.gz"))
        epochs = pair_streams([read_observations(folder / f"{name}.obs.gz") for name in "ab"])
        timed = [((epoch[0] or epoch[1]).time, epoch) for epoch in epochs]
        self.start, self.duration_s = GpsTime(timed[0][0].week, table[0, 0]), float(times_s[-1])
        self.epochs = [
            SimulatedEpoch(time, epoch, self.attitudes(time - self.start))
            for time, epoch in timed
            if -0.5 < time - self.start < self.duration_s + 0.5
        ]

    def attitudes(self, times_s: Floats | float) -> Floats:
        return np.asarray(self._attitude(times_s).as_matrix())

    def motion(self, elapsed_s: float) -> Pose:
        return Pose(self.attitudes(elapsed_s), self._way_m(elapsed_s))


@functools.cache
def load(data: Path) -> Drive:
    return Drive(data / "drives" / "hong-kong")


def drive_with(data: Path, seed: int, imu: Imu = _IMU, end_s: float = np.inf) -> tuple[Run, Errors]:
    """Replay the drive, or its beginning, with the IMU that this seed draws."""
    drive = load(data)
    end_s = min(end_s, drive.duration_s)
    samples = imu_samples(drive.motion, drive.start, end_s, imu, seed)
    epochs = [each for each in drive.epochs if each.time - drive.start <= end_s]
    result = run(compass_for(RIG_M, drive.orbits), RIG_M[1:], epochs, samples)
    line = RIG_M[1] / np.linalg.norm(RIG_M[1])
    return result, Errors.of(result.fused, drive.start.to_unix_ns(), drive.attitudes, line)


class Figures(NamedTuple):
    """One run's. The shares are of all samples, those before the first fix included."""

    fixed: int
    wrong: int
    available: float
    heading_rms_deg: float
    heading_worst_deg: float
    unseen_worst_deg: float
    misleading: float


def figures_of(data: Path, seed: int) -> Figures:
    result, errors = drive_with(data, seed)
    return Figures(
        result.score.fixed,
        result.score.wrong,
        len(errors.heading_deg) / len(result.fused),
        rms(errors.heading_deg),
        float(np.abs(errors.heading_deg).max()),
        float(np.abs(errors.unseen_deg).max()),
        errors.misleads.sum() / len(result.fused),
    )


def _checks(runs: Sequence[Figures]) -> Iterator[Check]:
    least, worst = Figures(*np.min(runs, axis=0)), Figures(*np.max(runs, axis=0))
    share = least.available
    yield Check("An attitude at 90 % of the samples", f"{100 * share:.1f} %", share >= 0.9)
    for target, limit_deg, found_deg in (
        ("Heading within 0.7° RMS in each run", 0.7, worst.heading_rms_deg),
        ("Never over 5° off", 5.0, worst.heading_worst_deg),
    ):
        yield Check(target, f"{found_deg:.2f}°", found_deg <= limit_deg)


def main(argv: Sequence[str] | None = None) -> int:
    """Print a row for each seed, and fail if one misses a target."""
    parser = parser_for("gyro.city", __doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--runs", type=positive, default=10)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=positive, default=1)
    arguments = parser.parse_args(argv)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    with Pool(arguments.jobs) as pool:
        runs = pool.map(functools.partial(figures_of, arguments.data), seeds)
    header = "Seed", "Fixed", "Wrong", "Samples with an attitude, %", "Heading RMS, °", "Worst, °"
    rows = []
    for seed, each in zip(seeds, runs, strict=True):
        shares = f"{100 * each.available:.1f}", f"{1000 * each.misleading:.1f}"
        rows.append([seed, *each[:2], shares[0], *(f"{deg:.2f}" for deg in each[3:6]), shares[1]])
    print_table("Hong Kong", (*header, "Unseen angle, worst, °", "Misleading, ‰"), rows)
    return print_checks(list(_checks(runs)))


if __name__ == "__main__":
    exit_with(main)
