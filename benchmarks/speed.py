"""Time the solver: against the printed all-pairs algorithm, and as the problem grows.

Prints Markdown, and exits with 1 if the target is missed. Times are CPU time on simulated epochs.

Example:
  python -m benchmarks.speed --trials 10
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.methods import estimate_of, our_fix, timed_fix, timed_rival
from benchmarks.output import (
    Check,
    exit_with,
    machine,
    parser_for,
    positive,
    print_checks,
    print_table,
)
from benchmarks.rivals.model import Floats
from benchmarks.rivals.printed import printed_cwls
from benchmarks.trials import Trial, draw_trial, even_sky

SIGMA_M = 0.003
_LENGTHS_M = (0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)


class Case(NamedTuple):
    """A rig, under satellites spread evenly over the sky on one frequency."""

    antennas: int = 2
    satellites: int = 15
    length_m: float = 1.0

    @property
    def body_m(self) -> Floats:
        """Up to three perpendicular baselines; more fan out, level, over a half circle."""
        if self.antennas <= 4:
            return np.asarray(self.length_m * np.eye(3)[:, : self.antennas - 1])
        angles = np.linspace(0, math.pi, self.antennas - 1, endpoint=False)
        return np.asarray(self.length_m * np.array([np.cos(angles), np.sin(angles), 0 * angles]))

    def trials(self, count: int) -> Iterator[Trial]:
        """Yield the case's seeded trials."""
        random = np.random.default_rng([self.antennas, self.satellites, round(100 * self.length_m)])
        for _ in range(count):
            yield draw_trial(random, even_sky(random, self.satellites), self.body_m, SIGMA_M)


def main(argv: Sequence[str] | None = None) -> int:
    """Print the tables and return the exit status."""
    parser = parser_for("speed", __doc__)
    parser.add_argument("--trials", type=positive, default=30, help="in a cell (default: 30)")
    trials = parser.parse_args(argv).trials
    print(f"{trials} trials a cell, {1000 * SIGMA_M:g} mm of phase noise; {machine()}.\n")
    ratio = _print_against_printed(trials)
    by_length = {f"{length_m:g} m": Case(length_m=length_m) for length_m in _LENGTHS_M}
    _print_sweep("Baseline", by_length, trials, [(2, 8), (2, 31), (4, 8), (4, 31)])
    by_antennas = {str(count): Case(antennas=count) for count in range(2, 9)}
    _print_sweep("Antennas", by_antennas, trials, [(None, 8), (None, 31)])
    by_satellites = {str(count): Case(satellites=count) for count in (5, 6, 8, 12, 20, 40, 80)}
    _print_sweep("Satellites", by_satellites, trials, [(2, None), (3, None), (4, None)])
    target = "At least 20 times as fast as printed, one baseline of 30 double differences"
    return print_checks([Check(target, f"{ratio:.1f} times", ratio >= 20)])


def _print_against_printed(count: int) -> float:
    """Return the ratio for one baseline. Each method runs its epochs in a row, as in use."""
    rows, ratios = [], []
    for baselines in (1, 2, 3):
        trials = list(Case(baselines + 1, satellites=30 // baselines + 1).trials(count))
        our_fix(trials[0].model)
        ours = [(estimate_of(fix), seconds) for fix, seconds in map(timed_fix, trials)]
        printed_cwls(trials[0].fresh_model())
        printed = [timed_rival(printed_cwls, trial) for trial in trials]
        times_ms = [1000 * float(np.mean([run[1] for run in runs])) for runs in (ours, printed)]
        rights = [
            sum(trial.is_right(run[0]) for trial, run in zip(trials, runs, strict=True))
            for runs in (ours, printed)
        ]
        ratios.append(times_ms[1] / times_ms[0])
        cells = [f"{ms:.2f}" for ms in times_ms]
        rows.append(
            [
                f"{baselines} of {30 // baselines}",
                *cells,
                f"{ratios[-1]:.1f}",
                "{} : {}".format(*rights),
            ]
        )
    header = ("Baselines", "This package, ms", "As printed, ms", "Ratio", f"Right of {count}")
    print_table("Mean time at 30 double differences", header, rows)
    return ratios[0]


def _print_sweep(
    label: str,
    cases: Mapping[str, Case],
    trials: int,
    columns: Sequence[tuple[int | None, int | None]],
) -> None:
    """Each column sets the antennas, the satellites or both; None leaves them to the row."""
    header, rows = [label], [[name] for name in cases]
    for antennas, satellites in columns:
        named = ((antennas, "antennas"), (satellites, "satellites"))
        header.append(", ".join(f"{count} {what}" for count, what in named if count))
        for row, case in zip(rows, cases.values(), strict=True):
            cell = Case(antennas or case.antennas, satellites or case.satellites, case.length_m)
            row.append(_timing(cell, trials))
    print_table(f"Time against {label.lower()}: median (longest), ms", header, rows)


def _timing(case: Case, count: int) -> str:
    times_ms, wrong, cut_short = [], 0, 0
    for trial in case.trials(count):
        fix, seconds = timed_fix(trial)
        times_ms.append(1000 * seconds)
        cut_short += not fix.complete
        wrong += fix.complete and not trial.is_right(estimate_of(fix))
    counts = ((wrong, "best not right"), (cut_short, "at the work limit"))
    notes = [f"{number} {what}" for number, what in counts if number]
    return ", ".join([f"{np.median(times_ms):.1f} ({max(times_ms):.1f})", *notes])


if __name__ == "__main__":
    exit_with(main)
