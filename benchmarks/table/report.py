"""The results as Markdown tables."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.methods import TITLES
from benchmarks.output import print_table
from benchmarks.table.checks import (
    Results,
    by_baselines,
    duel,
    missed_minima,
    rivals_in,
    time_ratio,
)
from benchmarks.table.inference import interval_percent, mean_percent
from benchmarks.table.paper import PaperRates
from benchmarks.table.runs import SATELLITES, SIGMAS_MM, Outcome, Scenario

_PAPER_TITLES = {"printed": "C-WLS", "mc-lambda": "C- or MC-LAMBDA", "afm": "ambiguity function"}
_MISSES_SHOWN = 20


def print_report(results: Results, paper: PaperRates, all_cells: bool) -> None:
    """Print the summaries, and our solver's cells or those of every method."""
    _print_means(results, paper)
    if rivals_in(results):
        _print_duels(results)
    _print_times(results)
    for name in ("ours", *(rivals_in(results) if all_cells else ())):
        _print_cells(f"{TITLES[name]}: success, % (95 % interval)", results, partial(_rate, name))
    if "mc-lambda" in rivals_in(results):
        _print_cells("C- or MC-LAMBDA: mean count of integer vectors searched", results, _searched)
    if missed := sorted(missed_minima(results), key=lambda miss: -miss[2])[:_MISSES_SHOWN]:
        rows = [(scenario, index, f"{excess:.3f}") for scenario, index, excess in missed]
        print_table("Worst missed minima", ("Scenario", "Trial", "Excess cost"), rows)


def _columns(results: Results) -> list[str]:
    return [f"{count} baseline{'s' * (count > 1)}" for count in by_baselines(results)]


def _print_means(results: Results, paper: PaperRates) -> None:
    groups, rows = by_baselines(results).values(), []
    for name in ("ours", *rivals_in(results)):
        rights = [[outcome[name]["right"] for outcome in group.values()] for group in groups]
        means = ["{:.1f} ± {:.1f}".format(*mean_percent(each)) for each in rights]
        counts = " / ".join(dict.fromkeys(f"{len(each[0]):,}" for each in rights))
        rows.append([TITLES[name], *means, counts])
    for name, rates in paper.items():
        means = [f"{np.mean([rates[scenario] for scenario in group]):.1f}" for group in groups]
        rows.append([f"The paper's {_PAPER_TITLES[name]}", *means, "10,000"])
    header = ("Method", *_columns(results), "Trials a scenario")
    print_table("Mean success, % (with 95 % interval)", header, rows)


def _print_duels(results: Results) -> None:
    rows = []
    for rival in rivals_in(results):
        totals = [
            np.sum([duel(outcome, rival) for outcome in group.values()], axis=0)
            for group in by_baselines(results).values()
        ]
        rows.append([TITLES[rival], *(f"{ours} : {theirs}" for ours, theirs in totals)])
    title = "Shared trials that only this package got right : that only the rival did"
    print_table(title, ("Rival", *_columns(results)), rows)


def _print_times(results: Results) -> None:
    groups = [*by_baselines(results).values(), results]
    ours_s = [np.mean([each["ours"]["seconds"] for each in group.values()]) for group in groups]
    rows = [[TITLES["ours"], *(f"{1000 * seconds:.1f} ms" for seconds in ours_s)]]
    for rival in rivals_in(results):
        rows.append([TITLES[rival], *(f"{time_ratio(group, rival):.2f}" for group in groups)])
    title = "Mean CPU time of a trial; for rivals, as a multiple of ours on the same trials"
    print_table(title, ("Method", *_columns(results), "All"), rows)


def _print_cells(title: str, results: Results, cell: Callable[[Outcome], str]) -> None:
    rows = [
        [baselines, count, *(cell(results[Scenario(baselines, count, mm)]) for mm in SIGMAS_MM)]
        for baselines in by_baselines(results)
        for count in SATELLITES
    ]
    print_table(title, ("Baselines", "Satellites", *(f"{mm} mm" for mm in SIGMAS_MM)), rows)


def _rate(name: str, outcome: Outcome) -> str:
    right = outcome[name]["right"]
    return "{:.1f} ({:.1f} to {:.1f})".format(100 * right.mean(), *interval_percent(right))


def _searched(outcome: Outcome) -> str:
    return f"{outcome['mc-lambda']['searched'].mean():,.0f}"
