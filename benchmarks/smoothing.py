"""What `solve --smooth` gains on the forward pass: recordings, hard skies, outages, a city.

Run: python -m benchmarks.smoothing [--parts real skies outages city] [--jobs 2]
"""

from __future__ import annotations

import argparse
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from multiprocessing.pool import Pool
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.gyro import city as hong_kong
from benchmarks.gyro import recorded, recordings
from benchmarks.gyro.scoring import Errors, rms
from benchmarks.integrity import drives, hard_skies
from benchmarks.integrity.recorded import ALL_PAIRS
from benchmarks.integrity.scoring import DEFAULT_DATA, Score, real_pair, rig_settings
from benchmarks.output import Check, exit_with, parser_for, positive, print_checks, print_table
from cwls_attitude.compass.replay import replay
from cwls_attitude.compass.smoother import Smoother
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import Imu
from cwls_attitude.sim.imu import imu_samples

FIRST_SEED = 2_200_000  # None from here on has served to choose a constant.
_OUTAGE_S, _MARGIN_S, _OUTAGE_EVERY_S = 60, 20, 20


class Results(NamedTuple):
    solutions: list[Solution]
    fused: list[Fused]


def passes(
    settings: Settings, orbits: Orbits, epochs: Iterable[Epoch], samples: Sequence[ImuSample] = ()
) -> tuple[Results, Results]:
    """Return the forward results and the smoothed ones."""
    smoother = Smoother(settings, FusionSettings() if samples else None, orbits)
    heard = ((each, 0) for each in epochs if any(seen is not None for seen in each))
    forward, smoothed = Results([], []), Results([], [])
    for pair in smoother.smoothed((each, each) for each in replay(smoother, heard, samples)):
        for results, each in zip((smoothed, forward), pair, strict=True):
            if isinstance(each, Solution):
                results.solutions.append(each)
            else:
                results.fused.append(each)
    return forward, smoothed


def _score(results: Results, body_m: Floats, truth: Callable[[Solution], Floats | None]) -> Score:
    score = Score()
    for each in results.solutions:
        if (true_enu_m := truth(each)) is not None:
            score.add(each, body_m, true_enu_m)
    return score + Score()


def recording(data: Path, name: str, **settings: float) -> list[Score]:
    """Return the forward and the smoothed score of a real pair or drive."""
    if name in ALL_PAIRS:
        pair = real_pair(data, name)
        both = passes(Settings.for_baseline(pair.length_m, **settings), pair.orbits, pair.epochs)
        body_m = np.array([[pair.length_m, 0.0, 0.0]])
        return [_score(each, body_m, lambda _: pair.baseline_enu_m) for each in both]
    orbits, epochs = drives.orbits_of(data, name), drives.epochs_of(data, name)
    if name in drives.AUBURN_M:
        both = passes(Settings.for_baseline(drives.AUBURN_M[name], **settings), orbits, epochs)
        return [drives.judged_in_auburn(data, name, each.solutions) + Score() for each in both]
    attitudes, body_m = drives.hong_kong_attitudes(data), hong_kong.RIG_M[1:]

    def truth(solution: Solution) -> Floats | None:
        is_known = attitudes.times[0] - 0.5 < solution.time.tow_s < attitudes.times[-1] + 0.5
        return attitudes(solution.time.tow_s).apply(body_m) if is_known else None

    both = passes(rig_settings(hong_kong.RIG_M, **settings), orbits, epochs)
    return [_score(each, body_m, truth) for each in both]


def sky(name: str, seed: int, duration_s: float = 200.0) -> list[Score]:
    """Return the same of one run under a simulated sky."""
    simulator = hard_skies.draw(name, seed, duration_s)
    epochs = list(simulator.epochs())
    ahead = {round(each.time.tow_s): each.enu_from_body[:, 0] for each in epochs}
    heard = (each.observations for each in epochs)
    both = passes(Settings.for_baseline(1.0), Orbits(simulator.ephemerides), heard)
    return [
        _score(each, hard_skies.PAIR_M[1:], lambda s: ahead[round(s.time.tow_s)]) for each in both
    ]


def outage(data: Path, name: str, start_s: int, length_s: int = _OUTAGE_S) -> list[Errors]:
    """Return both passes' errors inside an outage, with a real IMU and mosaic's noise."""
    case = recorded.case(data, name)
    first_ns, last_ns = (case.start_ns + each * 10**9 for each in (start_s, start_s + length_s))
    epochs = [e.observations for e in case.epochs if not first_ns < e.time.to_unix_ns() < last_ns]
    both = passes(rig_settings(case.rig_m), case.compass.orbits, epochs, case.samples)
    return [case.errors([s for s in each.fused if first_ns < s.time_ns < last_ns]) for each in both]


def drive(data: Path, seed: int, end_s: float = np.inf) -> tuple[int, Errors]:
    """Return the number of samples in Hong Kong with a simulated IMU, and the smoothed errors."""
    own, rig_m = hong_kong.load(data), hong_kong.RIG_M
    end_s = min(end_s, own.duration_s)
    samples = list(imu_samples(own.motion, own.start, end_s, Imu(rate_hz=50), seed))
    epochs = [each.observations for each in own.epochs if each.time - own.start <= end_s]
    fused = passes(rig_settings(rig_m), own.orbits, epochs, samples)[1].fused
    line = rig_m[1] / np.linalg.norm(rig_m[1])
    return len(fused), Errors.of(fused, own.start.to_unix_ns(), own.attitudes, line)


def _print_scores(title: str, scores: dict[str, list[Score]]) -> None:
    rows = [
        [name, f"{both[0].epochs:,}", *(cell for each in both for cell in _cells(each))]
        for name, both in scores.items()
    ]
    print_table(title, ("Case", "Epochs", "Forwards", "Wrong", "Smoothed", "Wrong"), rows)


def _cells(score: Score) -> tuple[str, int]:
    return f"{score.fixed:,} ({100 * score.fixed / score.epochs:.1f} %)", score.wrong


def real(options: argparse.Namespace, pool: Pool) -> Iterator[Check]:
    names = [*ALL_PAIRS, *drives.DRIVES]
    solve = functools.partial(recording, options.data, elevation_mask_deg=options.mask)
    scores = dict(zip(names, pool.map(solve, names, 1), strict=True))
    _print_scores("Real pairs and drives", scores)
    share = scores["lake-1m"][1].fixed / scores["lake-1m"][1].epochs
    yield Check("lake-1m at least 90 % fixed", f"{100 * share:.1f} %", share >= 0.9)
    wrong = sum(smoothed.wrong for _, smoothed in scores.values())
    yield Check("No wrong fix on a real recording", str(wrong), not wrong)


def skies(options: argparse.Namespace, pool: Pool) -> Iterator[Check]:
    seeds, scores = range(options.first_seed, options.first_seed + options.runs), {}
    for name in ("trees", "street"):
        runs = pool.map(functools.partial(sky, name), seeds, 1)
        scores[name] = [sum(each, Score()) for each in zip(*runs, strict=True)]
    _print_scores("Hard skies, in simulation", scores)
    for name, (forward, smoothed) in scores.items():
        share = (smoothed.fixed - forward.fixed) / (forward.epochs - forward.fixed)
        yield Check(f"{name}: 40 % of the rest regained", f"{100 * share:.1f} %", share >= 0.4)
    total = sum((smoothed for _, smoothed in scores.values()), Score())
    found = f"{total.wrong} in {total.fixed:,}"
    yield Check("At most 1 in 10,000 wrong", found, total.wrong <= total.fixed / 10_000)


def outages(options: argparse.Namespace, pool: Pool) -> Iterator[Check]:
    rows, ratios, misleads = [], [], []
    for name in recordings.NAMES:
        epochs = recorded.case(options.data, name).epochs
        duration_s = round(epochs[-1].time - epochs[0].time)
        length_s = min(_OUTAGE_S, duration_s - _MARGIN_S)  # One recording is no longer than that.
        starts_s = range(_MARGIN_S, duration_s - length_s - _MARGIN_S + 1, _OUTAGE_EVERY_S)
        cut = functools.partial(outage, options.data, name, length_s=length_s)
        runs = pool.map(cut, starts_s or [(duration_s - length_s) // 2], 1)
        worst_deg = np.array([[np.abs(each.heading_deg).max() for each in both] for both in runs])
        ratios += (worst_deg[:, 1] / worst_deg[:, 0]).tolist()
        misleads += [smoothed.misleads for _, smoothed in runs]
        rows.append(
            [name, len(runs), length_s, *(f"{each:.2f}" for each in np.median(worst_deg, axis=0))]
        )
    header = "Real IMU", "Outages", "Of, s", "Forwards, °", "Smoothed, °"
    print_table("The worst heading error inside outages, as a median", header, rows)
    ratio, share = float(np.median(ratios)), float(np.concatenate(misleads).mean())
    yield Check("At most half the filter's error in outages", f"{ratio:.2f}", ratio <= 0.5)
    yield Check("At most 1 ‰ misleads in outages", f"{1000 * share:.2f} ‰", share <= 0.001)


def city(options: argparse.Namespace, pool: Pool) -> Iterator[Check]:
    seeds = range(options.first_seed, options.first_seed + options.drives)
    runs = pool.map(functools.partial(drive, options.data), seeds, 1)
    least = min(len(errors.heading_deg) / count for count, errors in runs)
    yield Check("Hong Kong: an attitude at 99 % of samples", f"{100 * least:.1f} %", least >= 0.99)
    worst_deg = max(rms(errors.heading_deg) for _, errors in runs)
    yield Check("Hong Kong: within 0.5° RMS in each run", f"{worst_deg:.2f}°", worst_deg <= 0.5)
    share = float(np.concatenate([errors.misleads for _, errors in runs]).mean())
    yield Check("Hong Kong: at most 1 ‰ misleads", f"{1000 * share:.2f} ‰", share <= 0.001)


def main() -> int:
    """Print the tables, and fail if a target is missed."""
    parts = {part.__name__: part for part in (real, skies, outages, city)}
    parser = parser_for("smoothing", __doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--mask", type=float, default=10.0, help="of the recordings, in degrees")
    parser.add_argument("--runs", type=positive, default=30, help="of each simulated sky")
    parser.add_argument("--drives", type=positive, default=10, help="through Hong Kong")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=positive, default=2)
    options = parser.parse_args()
    with Pool(options.jobs) as pool:
        return print_checks([each for name in options.parts for each in parts[name](options, pool)])


if __name__ == "__main__":
    exit_with(main)
