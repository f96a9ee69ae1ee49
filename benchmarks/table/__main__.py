"""Reproduce the paper's Table I, with every method on the same seeded trials.

Prints Markdown, and exits with 1 if a target is missed. Rivals run only the first trials.

Examples:
  python -m benchmarks.table --jobs 2 --plot success.png
  python -m benchmarks.table --trials 10 --baselines 1 2 --rivals afm
"""

from __future__ import annotations

import argparse
import importlib.util
import multiprocessing
import signal
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from benchmarks.methods import RIVALS
from benchmarks.output import CHECKOUT, exit_with, machine, parser_for, positive, print_checks
from benchmarks.table.checks import Results, all_checks
from benchmarks.table.paper import PaperRates, read_paper_rates
from benchmarks.table.plot import save_plot
from benchmarks.table.report import print_report
from benchmarks.table.runs import BASELINES, SCENARIOS, Outcome, Scenario, run_scenario
from cwls_attitude.cli.console import Progress, say
from cwls_attitude.gnss.errors import InputError

_PAPER = CHECKOUT.parent / "shared" / "paper" / "success_rates.csv"
# The rivals' trials in a scenario of one, two and three baselines, sized by their cost.
_RIVAL_TRIALS = {
    "printed": (100, 50, 30),
    "printed-no-angle": (20, 20, 20),
    "mc-lambda": (100, 30, 12),
    "lambda": (20, 20, 20),
    "afm": (50, 40, 15),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the table and return the exit status."""
    options = _parser().parse_args(argv)
    paper = _paper_rates(options.paper)
    if options.plot and not importlib.util.find_spec("matplotlib"):
        raise InputError("--plot needs Matplotlib: pip install matplotlib")
    if options.plot and not options.plot.parent.is_dir():
        raise InputError(f"--plot: there is no folder {options.plot.parent}")
    results = _run_all(options)
    print(f"Seed {options.seed}; {machine()}.\n")
    print_report(results, paper, options.all_cells)
    status = print_checks(all_checks(results, paper))
    if options.plot:
        save_plot(results, paper, options.plot)
    return status


def _parser() -> argparse.ArgumentParser:
    parser = parser_for("table", __doc__)
    add = parser.add_argument
    add("--trials", type=positive, default=1000, help="ours in a scenario (default: 1000)")
    add("--rival-trials", type=positive, help="each rival's (default: 12 to 100, by its cost)")
    add("--rivals", nargs="*", choices=RIVALS, default=RIVALS, help="(default: all)")
    add("--baselines", nargs="+", type=int, choices=BASELINES, default=BASELINES)
    add("--seed", type=positive, default=1, help="(default: 1)")
    add("--jobs", type=positive, default=1, help="processes (default: 1)")
    add("--paper", type=Path, metavar="CSV", help="(default: ../shared/paper/success_rates.csv)")
    add("--plot", type=Path, metavar="PICTURE", help="draw the table, as PNG or SVG")
    add("--all-cells", action="store_true", help="print every scenario of the rivals too")
    return parser


def _paper_rates(path: Path | None) -> PaperRates:
    if path is None and not _PAPER.exists():
        say(f"The paper's figures are left out: there is no {_PAPER}, and no --paper.")
        return {}
    return read_paper_rates(path or _PAPER)


def _run_all(options: argparse.Namespace) -> Results:
    scenarios = [scenario for scenario in SCENARIOS if scenario.baselines in options.baselines]
    run, results = partial(_run_one, options), {}
    with multiprocessing.Pool(options.jobs, _ignore_ctrl_c) as pool, Progress("Table") as progress:
        for scenario, outcome in zip(scenarios, pool.imap(run, scenarios), strict=True):
            results[scenario] = outcome
            progress.show(len(results) / len(scenarios))
    return results


def _ignore_ctrl_c() -> None:
    """The parent alone answers it, and ends its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_one(options: argparse.Namespace, scenario: Scenario) -> Outcome:
    rival_trials = {
        name: options.rival_trials or _RIVAL_TRIALS[name][scenario.baselines - 1]
        for name in options.rivals
    }
    return run_scenario(scenario, options.trials, rival_trials, options.seed)


if __name__ == "__main__":
    exit_with(main)
