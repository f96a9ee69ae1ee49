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
from cwls_attitude.estimator.pairing import pair_streams
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import SimulatedEpoch

WRONG_M = 0.05
DEFAULT_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


@dataclass
class Score:
    """The solutions' statuses, and for each fix the largest error of any baseline."""

    statuses: Counter[str] = field(default_factory=Counter)
    errors_m: list[float] = field(default_factory=list)
    solutions: list[Solution] = field(default_factory=list)

    def __add__(self, other: Score) -> Score:
        return Score(self.statuses + other.statuses, self.errors_m + other.errors_m)

    @property
    def epochs(self) -> int:
        return sum(self.statuses.values())

    @property
    def fixed(self) -> int:
        return len(self.errors_m)

    @property
    def wrong(self) -> int:
        return sum(error_m > WRONG_M for error_m in self.errors_m)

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
        return _score(Estimator(chosen, self.orbits), body_m, cases, enough)


@functools.cache
def real_pair(data: Path, name: str) -> RealPair:
    """Read a folder of `data`/pairs, and its line of truth.csv."""
    with open(data / "pairs" / "truth.csv", newline="") as table:
        truth = next(row for row in csv.DictReader(table) if row["pair"] == name)
    folder = data / "pairs" / name
    return RealPair(
        list(pair_streams([read_observations(folder / file) for file in ("a.obs", "b.obs")])),
        Orbits(read_ephemerides(folder / "nav.rnx")),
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
    return _score(Estimator(settings, orbits), body_m, cases)


def _score(
    estimator: Estimator,
    body_m: Floats,
    cases: Iterable[tuple[Epoch, Floats]],
    enough: int | None = None,
) -> Score:
    score = Score()
    for epoch, true_enu_m in cases:
        if not any(each is not None for each in epoch):
            continue
        solution = estimator.process(epoch)
        score.statuses[str(solution.status)] += 1
        score.solutions.append(solution)
        if solution.attitude is not None:
            apart_m = np.vstack(
                [np.zeros(3), body_m @ solution.attitude.enu_from_body.T - true_enu_m]
            )
            used_m = apart_m[list(solution.antennas)]
            score.errors_m.append(float(np.linalg.norm(used_m - used_m[0], axis=1).max()))
        if score.fixed == enough:
            break
    return score
