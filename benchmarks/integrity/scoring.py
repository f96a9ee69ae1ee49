"""Runs the estimator against a truth, and counts."""

from __future__ import annotations

import csv
import functools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.pairing import pair_streams
from cwls_attitude.sim import SimulatedEpoch

# A fix is wrong if a baseline is off, horizontally or vertically, by more than both of the first
# two, or horizontally by more than the third.
WRONG_M, WRONG_SIGMAS, WRONG_HORIZONTAL_M = 0.05, 5.0, 0.125
DEFAULT_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


@dataclass
class Score:
    """The solutions' statuses, and for each fix the largest error of any baseline."""

    statuses: Counter[str] = field(default_factory=Counter)
    errors_m: list[float] = field(default_factory=list)
    wrong: int = 0
    solutions: list[Solution] = field(default_factory=list)

    def __add__(self, other: Score) -> Score:
        statuses, errors_m = self.statuses + other.statuses, self.errors_m + other.errors_m
        return Score(statuses, errors_m, self.wrong + other.wrong)

    def add(self, solution: Solution, body_m: Floats, true_enu_m: Floats) -> None:
        """Count a solution of a rig with these baselines, given where they truly point."""
        self.statuses[str(solution.status)] += 1
        self.solutions.append(solution)
        if solution.attitude is not None:
            placed_m = body_m @ solution.attitude.enu_from_body.T
            ends_m = np.zeros((2, len(body_m) + 1, 3))
            ends_m[0, 1:], ends_m[1, 1:] = placed_m, placed_m - true_enu_m
            used_m = ends_m[:, list(solution.antennas)]
            baselines_m, errors_m = used_m[:, 1:] - used_m[:, :1]
            self.errors_m.append(float(np.linalg.norm(errors_m, axis=1).max()))
            self.wrong += is_wrong(baselines_m, errors_m, solution.attitude.covariance_enu_rad2)

    @property
    def epochs(self) -> int:
        return sum(self.statuses.values())

    @property
    def fixed(self) -> int:
        return len(self.errors_m)

    @property
    def rms_m(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.errors_m))))

    def row(self, label: str) -> str:
        """Return a line of the table that `HEADER` starts."""
        share = f"{100 * self.fixed / self.epochs:.1f} %"
        return f"| {label} | {self.epochs:,} | {self.fixed:,} ({share}) | {self.wrong} |"


HEADER = "| Case | Epochs | Fixed | Wrong |\n|---|---|---|---|"


@dataclass(frozen=True)
class RealPair:
    """A recording of two antennas at rest, with the true vector between them."""

    epochs: list[Epoch]
    orbits: Orbits
    baseline_enu_m: Floats

    @property
    def length_m(self) -> float:
        return float(np.linalg.norm(self.baseline_enu_m))

    def score(
        self,
        epochs: Iterable[Epoch] | None = None,
        too_long_m: float = 0.0,
        enough: int | None = None,
        **settings: Any,
    ) -> Score:
        """Solve some epochs, by default all, or until there are `enough` fixes.

        The error is that of the direction, at true length.
        """
        chosen = Settings.for_baseline(self.length_m + too_long_m, **settings)
        body_m = np.array([[self.length_m, 0.0, 0.0]])
        cases = ((epoch, self.baseline_enu_m) for epoch in epochs or self.epochs)
        return score_cases(Estimator(chosen, self.orbits), body_m, cases, enough)


@functools.cache
def real_pair(data: Path, name: str) -> RealPair:
    """Read a folder of `data`/pairs or `data`/cheap, and its line of truth.csv."""
    group = data / ("pairs" if (data / "pairs" / name).is_dir() else "cheap")
    with open(group / "truth.csv", newline="") as table:
        truth = next(row for row in csv.DictReader(table) if row["pair"] == name)
    logs = [next((group / name).glob(f"{antenna}.*")) for antenna in "ab"]
    navs = list((group / name).glob("nav.*")) or logs
    return RealPair(
        list(pair_streams([read_observations(log) for log in logs])),
        Orbits(each for nav in navs for each in read_ephemerides(nav)),
        np.array([float(truth[axis]) for axis in ("east_m", "north_m", "up_m")]),
    )


def rig_settings(positions_body_m: Floats, **settings: Any) -> Settings:
    """Return settings for antennas named by their numbers."""
    antennas = (
        Antenna(f"antenna{index}", tuple(place)) for index, place in enumerate(positions_body_m)
    )
    return Settings(tuple(antennas), **settings)


def score_simulated(epochs: Iterable[SimulatedEpoch], orbits: Orbits, settings: Settings) -> Score:
    """Solve epochs that carry their own truth."""
    body_m = settings.positions_body_m[1:] - settings.positions_body_m[0]
    cases = ((each.observations, body_m @ each.enu_from_body.T) for each in epochs)
    return score_cases(Estimator(settings, orbits), body_m, cases)


def score_cases(
    estimator: Estimator,
    body_m: Floats,
    cases: Iterable[tuple[Epoch, Floats]],
    enough: int | None = None,
) -> Score:
    """Solve epochs, each with its true baselines, or until there are `enough` fixes."""
    score = Score()
    for epoch, true_enu_m in cases:
        if not any(each is not None for each in epoch):
            continue
        score.add(estimator.process(epoch), body_m, true_enu_m)
        if score.fixed == enough:
            break
    return score


def is_wrong(baselines_m: Floats, errors_m: Floats, covariance_enu_rad2: Floats) -> bool:
    """Judge the errors of baselines (A, 3) by the covariance that was published with them.

    The horizontal sigma is that along the error, which is the strictest reading.
    """
    for baseline_m, error_m in zip(baselines_m, errors_m, strict=True):
        for part_m in (error_m * [1, 1, 0], error_m * [0, 0, 1]):
            size_m = float(np.linalg.norm(part_m))
            if size_m > WRONG_M:
                lever_m = np.cross(baseline_m, part_m / size_m)
                if size_m**2 > WRONG_SIGMAS**2 * lever_m @ covariance_enu_rad2 @ lever_m:
                    return True
    return bool(np.linalg.norm(errors_m[:, :2], axis=1).max() > WRONG_HORIZONTAL_M)
