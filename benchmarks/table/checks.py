"""The targets that the table holds the solver to."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.methods import TITLES
from benchmarks.output import Check
from benchmarks.table.inference import SIGNIFICANCE, Duel, mean_percent
from benchmarks.table.paper import PaperRates
from benchmarks.table.runs import Outcome, Scenario

Results = dict[Scenario, Outcome]

COST_TOLERANCE = 1e-3  # Two descents to one minimum stop closer than this.


def all_checks(results: Results, paper: PaperRates) -> list[Check]:
    """Measure every target."""
    return [
        _finds_the_minimum(results),
        *_matches_the_paper(results, paper),
        _no_rival_ahead(results),
        _as_accurate_as_the_oracle(results),
        *(_faster_than(rival, results) for rival in ("afm", "mc-lambda")),
    ]


def rivals_in(results: Results) -> list[str]:
    """Return the rivals that ran."""
    return [name for name in next(iter(results.values())) if name != "ours"]


def by_baselines(results: Results) -> dict[int, Results]:
    """Split the results by number of baselines."""
    groups: dict[int, Results] = {}
    for scenario, outcome in results.items():
        groups.setdefault(scenario.baselines, {})[scenario] = outcome
    return groups


def duel(outcome: Outcome, rival: str) -> Duel:
    """Compare a rival with our solver in one scenario."""
    return Duel.of(outcome["ours"]["right"], outcome[rival]["right"])


def time_ratio(results: Results, rival: str) -> float:
    """Return a rival's CPU time over ours on the same trials, each scenario counting alike."""
    theirs = [outcome[rival]["seconds"] for outcome in results.values()]
    ours = [each["ours"]["seconds"][: len(each[rival]["seconds"])] for each in results.values()]
    return float(sum(map(np.mean, theirs)) / sum(map(np.mean, ours)))


def missed_minima(results: Results) -> list[tuple[Scenario, int, float]]:
    """Return scenario, trial and excess wherever refining from the truth costs less than ours."""
    return [
        (scenario, index, float(excess))
        for scenario, outcome in results.items()
        for index, excess in enumerate(outcome["ours"]["excess_cost"])
        if not excess <= COST_TOLERANCE
    ]


def _finds_the_minimum(results: Results) -> Check:
    complete = np.concatenate([outcome["ours"]["complete"] for outcome in results.values()])
    missed, trials = len(missed_minima(results)), len(complete)
    measured = f"{missed} of {trials:,} trials ({100 * missed / trials:.3f} %)"
    measured += f"; the work limit was reached in {int((complete == 0).sum())}"
    target = "Cost above that of refining from the truth: at most 0.1 %"
    return Check(target, measured, missed <= 0.001 * trials)


def _matches_the_paper(results: Results, paper: PaperRates) -> Iterator[Check]:
    for baselines, group in by_baselines(results).items():
        wording = "at least 2 points above" if baselines == 3 else "within 2 points of"
        target = f"Mean success, {baselines} baseline(s): {wording} the paper's C-WLS"
        if not paper:
            yield Check(target, "the paper's figures were not given", None)
            continue
        ours, half = mean_percent([outcome["ours"]["right"] for outcome in group.values()])
        lead = ours - float(np.mean([paper["printed"][scenario] for scenario in group]))
        met = lead >= 2 if baselines == 3 else abs(lead) <= 2
        yield Check(target, f"{lead:+.1f} ± {half:.1f} points", met)


def _no_rival_ahead(results: Results) -> Check:
    target = f"No rival ahead in any scenario (paired, p < {SIGNIFICANCE})"
    duels = {
        f"{TITLES[rival]}, {scenario}": duel(outcome, rival)
        for scenario, outcome in results.items()
        for rival in rivals_in(results)
    }
    if not duels:
        return Check(target, "no rival ran", None)
    ahead = [name for name, each in duels.items() if each.p_value < SIGNIFICANCE]
    least = min(each.p_value for each in duels.values())
    measured = f"ahead in {len(ahead)} of {len(duels)} comparisons, least p {least:.3g}"
    return Check(target, "; ".join([measured, *ahead]), not ahead)


def _as_accurate_as_the_oracle(results: Results) -> Check:
    target, ratios = "RMS angle error of right fixes within 2 % of the oracle's", []
    for outcome in results.values():
        ours, right = outcome["ours"], outcome["ours"]["right"] > 0
        if right.any():
            sizes = [np.linalg.norm(ours[key][right]) for key in ("error_deg", "oracle_error_deg")]
            ratios.append(float(sizes[0] / sizes[1]))
    if not ratios:
        return Check(target, "no fix was right", False)
    measured = f"{min(ratios):.4f} to {max(ratios):.4f} times, by scenario"
    return Check(target, measured, all(abs(ratio - 1) <= 0.02 for ratio in ratios))


def _faster_than(rival: str, results: Results) -> Check:
    target = f"Faster over the table than: {TITLES[rival]}"
    if rival not in rivals_in(results):
        return Check(target, "it did not run", None)
    ratio = time_ratio(results, rival)
    return Check(target, f"{ratio:.1f} times as fast", ratio > 1)
