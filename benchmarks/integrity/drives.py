"""The real drives, and their references."""

from __future__ import annotations

import csv
import functools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation, RotationSpline

from benchmarks.integrity.scoring import Score, score_cases
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Antenna, Settings
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.formats.inputs import read_ephemerides, read_observations
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import Epoch, Observations
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.pairing import pair_streams
from cwls_attitude.gnss.signals import satellite_name
from cwls_attitude.sim.moving import inject_faults

AUBURN_M = {"auburn-2022": 1.249, "auburn-2023": 1.270}
HONG_KONG_M = {
    "a": (0.0, 0.0, 0.0),
    "a-novatel": (0.0, 0.0, 0.0),
    "b": (1.467, -0.056, -0.186),
    "c": (1.475, 0.147, -0.215),
    "d": (1.464, 0.033, -0.178),
}
DRIVES = (*AUBURN_M, "hong-kong")
# Auburn has headings from the course and from the phases. A fix further from either is wrong.
_LIMITS_DEG = {"course_heading_deg": 12.0, "phase_heading_deg": 5.7}
_MAX_PITCH_DEG = 15.0
_SPELLS_S = 1, 12  # For which a faulty satellite stays so, or sound.


@functools.cache
def orbits_of(data: Path, name: str) -> Orbits:
    return Orbits(read_ephemerides(data / "drives" / name / "nav.rnx.gz"))


@functools.cache
def _observations(data: Path, name: str, antenna: str) -> list[Observations]:
    return list(read_observations(data / "drives" / name / f"{antenna}.obs.gz"))


def epochs_of(data: Path, name: str, antennas: Sequence[str] = "ab") -> list[Epoch]:
    return list(pair_streams([_observations(data, name, each) for each in antennas]))


def _tow_s(epoch: Epoch) -> float:
    return next(each.time.tow_s for each in epoch if each is not None)


@functools.cache
def _auburn_reference(data: Path, name: str) -> dict[int, dict[str, str]]:
    with open(data / "drives" / name / "reference.csv", newline="") as table:
        return {int(row["gps_tow_s"]): row for row in csv.DictReader(table)}


@functools.cache
def hong_kong_attitudes(data: Path) -> RotationSpline:
    """Return the reference's attitude by the time of week."""
    table = np.loadtxt(data / "drives/hong-kong/reference.csv", delimiter=",", skiprows=1)
    return RotationSpline(table[:, 0], Rotation.from_quat(table[:, 2:6]))


def is_wrong_in_auburn(data: Path, name: str, tow_s: float, baseline_enu_m: Floats) -> bool:
    """Judge a baseline by whichever references its second has."""
    east, north, up = baseline_enu_m
    row = _auburn_reference(data, name).get(round(tow_s), {})
    heading_deg = math.degrees(math.atan2(east, north))
    is_steep = abs(math.degrees(math.atan2(up, math.hypot(east, north)))) > _MAX_PITCH_DEG
    return is_steep or any(
        abs(math.remainder(heading_deg - float(row[column]), 360)) > limit_deg
        for column, limit_deg in _LIMITS_DEG.items()
        if row.get(column)
    )


def score_auburn(
    data: Path, name: str, epochs: Sequence[Epoch] | None = None, **settings: Any
) -> Score:
    """Solve some epochs, by default all. The errors are not known well enough to be listed."""
    estimator = Estimator(Settings.for_baseline(AUBURN_M[name], **settings), orbits_of(data, name))
    return judged_in_auburn(data, name, map(estimator.process, epochs or epochs_of(data, name)))


def judged_in_auburn(data: Path, name: str, solutions: Iterable[Solution]) -> Score:
    score = Score()
    for solution in solutions:
        score.statuses[str(solution.status)] += 1
        score.solutions.append(solution)
        if attitude := solution.attitude:
            score.errors_m.append(math.nan)
            ahead = attitude.enu_from_body[:, 0]
            score.wrong += is_wrong_in_auburn(data, name, solution.time.tow_s, ahead)
    return score


def score_hong_kong(data: Path, antennas: Sequence[str] = "ab", **settings: Any) -> Score:
    """Solve the epochs that have a reference, with these antennas in this order."""
    chosen = Settings(tuple(Antenna(each, HONG_KONG_M[each]) for each in antennas), **settings)
    body_m = chosen.positions_body_m[1:] - chosen.positions_body_m[0]
    attitudes = hong_kong_attitudes(data)
    cases = (
        (epoch, attitudes(_tow_s(epoch)).apply(body_m))
        for epoch in epochs_of(data, "hong-kong", antennas)
        if attitudes.times[0] - 0.5 < _tow_s(epoch) < attitudes.times[-1] + 0.5
    )
    return score_cases(Estimator(chosen, orbits_of(data, "hong-kong")), body_m, cases)


def score_drive(data: Path, name: str, **settings: Any) -> Score:
    """Solve a whole drive with its antennas a and b."""
    if name in AUBURN_M:
        return score_auburn(data, name, **settings)
    return score_hong_kong(data, **settings)


def with_two_faulty(epochs: Sequence[Epoch], seed: int) -> list[Epoch]:
    """Return the epochs with two satellites at antenna b off by any part of a cycle, on and off."""
    random = np.random.default_rng(seed)
    seen = np.unique(next(b for _, b in epochs if b is not None).satellite_id)
    for each in random.choice(seen, 2, replace=False).tolist():
        name, spoilt = satellite_name(each >> 8, each & 0xFF), []
        cycles, left = 0.0, 0
        for a, b in epochs:
            if not left:
                cycles = 0.0 if cycles else random.uniform(0.15, 0.85)
                left = random.integers(*_SPELLS_S)
            spoilt.append((a, b and inject_faults(b, [name], 0.0, cycles)))
            left -= 1
        epochs = spoilt
    return list(epochs)
