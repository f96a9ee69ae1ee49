"""The real pairs cut down to few satellites: any start, a wrong length, a fault that hides."""

from __future__ import annotations

import argparse
import functools
import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from multiprocessing import Pool
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from benchmarks.integrity.scoring import HEADER, RealPair, Score, real_pair
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.signals import USED_SYSTEMS, satellite_name
from cwls_attitude.gnss.status import NoFix
from cwls_attitude.sim.moving import inject_faults

_ALL_BANDS = ("L1", "L2", "L5", "L6")
_SIGNALS: list[dict[str, Any]] = [
    {"systems": system, "bands": bands}
    for system in (*USED_SYSTEMS, "GR", USED_SYSTEMS)
    for bands in (("L1",), ("L2",), ("L5",), _ALL_BANDS)
    if bands != ("L5",) or system not in ("R", "GR")
] + [{"bands": ("L6",)}]
_SKIES = [
    signals | {"elevation_mask_deg": mask_deg}
    for mask_deg, signals in itertools.product(range(10, 41, 5), _SIGNALS)
]
_HEADER = f"{HEADER.splitlines()[0]} Largest error |\n|---|---|---|---|---|"
_FIXES_A_START = 3
_FEWEST_SIGNALS = 5  # With fewer the length cannot be confirmed, so there is no first fix.
_EPOCHS_A_FAULT, _EPOCHS_BEFORE_FAULT = 30, 15

_Signals = tuple[frozenset[tuple[int, int]], ...]


class _Job(NamedTuple):
    """One pair under some settings. `first` is the epoch at which the run, or its fault, starts."""

    data: Path
    name: str
    settings: dict[str, Any]
    first: int = 0

    @property
    def pair(self) -> RealPair:
        return real_pair(self.data, self.name)

    def score(self, epochs: Sequence[Epoch], detail: str = "", enough: int | None = None) -> Score:
        """Solve the epochs, and tell of wrong fixes."""
        score = self.pair.score(epochs, enough=enough, **self.settings)
        if score.wrong:
            worst = f"{score.wrong} wrong, up to {max(score.errors_m):.3f} m"
            where = f"{self.name} from {self.first}, {self.settings} {detail}"
            print(f"{worst}: {where}", file=sys.stderr, flush=True)
        return score + Score()


def sweep(data: Path, arguments: argparse.Namespace) -> Iterator[str]:
    """Every mask from 10° to 40° with every system and band, alone and together."""
    yield _HEADER
    modes: dict[str, dict[str, Any]] = {
        "tracking": {},
        "each epoch alone": {"single_epoch": True},
        "12 cm too long": {"too_long_m": 0.12},
    }
    for name, (label, mode) in itertools.product(arguments.pairs, modes.items()):
        jobs = [_Job(data, name, sky | mode) for sky in _SKIES]
        yield _row(f"{name}, {label}", _whole, jobs, arguments.jobs)


def starts(data: Path, arguments: argparse.Namespace) -> Iterator[str]:
    """The same skies, from a cold start at every epoch to the third fix or the recording's end."""
    yield _HEADER
    for name in arguments.pairs:
        pair = real_pair(data, name)
        jobs = [
            _Job(data, name, sky, first)
            for signals, sky in _distinct(pair, _SKIES).items()
            for first in range(0, len(pair.epochs), arguments.step)
            if signals[first] and max(map(len, signals[first:])) >= _FEWEST_SIGNALS
        ]
        yield _row(f"{name}, {len(jobs):,} starts", _to_the_first_fixes, jobs, arguments.jobs)


def hidden_jobs(data: Path) -> Iterator[tuple[str, list[Callable[[], Score]]]]:
    """One system, with each satellite in turn a quarter or half cycle off and its code sound."""
    skies = [
        {"systems": system, "bands": bands, "elevation_mask_deg": mask_deg}
        for system, mask_deg in itertools.product("GEC", (15, 25))
        for bands in (("L1",), ("L1", "L2"), ("L1", "L5"), _ALL_BANDS)
    ]
    onsets = {"from the start": 0, f"from epoch {_EPOCHS_BEFORE_FAULT}": _EPOCHS_BEFORE_FAULT}
    for name in ("mosaic", "wettzell"):
        distinct = _distinct(real_pair(data, name), skies).values()
        for label, first in onsets.items():
            jobs = (_Job(data, name, sky, first) for sky in distinct)
            yield f"{name}, {label}", [functools.partial(_with_each_faulty, job) for job in jobs]


def _row(label: str, work: Callable[[_Job], Score], jobs: list[_Job], processes: int) -> str:
    total = Score()
    with Pool(processes) as pool:
        for score in tqdm(pool.imap_unordered(work, jobs), total=len(jobs), disable=None):
            total += score
    largest = f"{1e3 * max(total.errors_m):.0f} mm" if total.fixed else ""
    return f"{total.row(label)} {largest} |"


def _whole(job: _Job) -> Score:
    return job.score(job.pair.epochs)


def _to_the_first_fixes(job: _Job) -> Score:
    return job.score(job.pair.epochs[job.first :], enough=_FIXES_A_START)


def _with_each_faulty(job: _Job) -> Score:
    epochs = job.pair.epochs[: job.first + _EPOCHS_A_FAULT]
    signals = _signals_used(job.pair, job.settings)[job.first]
    total = Score()
    for each, cycles in itertools.product(sorted({each for each, _ in signals}), (0.25, 0.5)):
        name = satellite_name(each >> 8, each & 0xFF)
        faulty = [(a, b and inject_faults(b, [name], 0, cycles)) for a, b in epochs[job.first :]]
        total += job.score([*epochs[: job.first], *faulty], f"{name} {cycles} cycles off")
    return total


def _distinct(pair: RealPair, skies: list[dict[str, Any]]) -> dict[_Signals, dict[str, Any]]:
    """Return one sky for each choice of signals, since equal signals give equal solutions."""
    return {_signals_used(pair, sky): sky for sky in skies}


def _signals_used(pair: RealPair, sky: dict[str, Any]) -> _Signals:
    """Return each epoch's signals, as satellite and key; none if they are too few to solve."""
    frontend = Settings.for_baseline(pair.length_m, **sky).frontend(pair.orbits)
    used = []
    for epoch in pair.epochs:
        try:
            rows = frontend.measure(epoch).singles
            used.append(frozenset(zip(rows.satellite_id.tolist(), rows.key.tolist(), strict=True)))
        except NoFix:
            used.append(frozenset())
    return tuple(used)
