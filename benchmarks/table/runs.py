"""Run the methods on one scenario's trials."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from benchmarks.methods import RIVALS, estimate_of, timed_fix, timed_rival
from benchmarks.rivals.fitting import refine
from benchmarks.rivals.model import Floats
from benchmarks.rivals.oracle import oracle
from benchmarks.trials import Trial, draw_trial, gps_sky

BASELINES = (1, 2, 3)
SATELLITES = (4, 5, 6, 7, 8)
SIGMAS_MM = (9, 7, 5, 3, 1)

# For each method, its measurements by name: one number for each trial that it ran.
Outcome = dict[str, dict[str, Floats]]


class Scenario(NamedTuple):
    """Perpendicular baselines of 1 m, satellites, and the noise of one undifferenced phase."""

    baselines: int
    satellites: int
    sigma_mm: int

    def __str__(self) -> str:
        return f"{self.baselines} baseline(s), {self.satellites} satellites, {self.sigma_mm} mm"

    def trial(self, index: int, seed: int = 0) -> Trial:
        """Return one trial. It is the same whichever others are run."""
        random = np.random.default_rng([seed, *self, index])
        body_m = np.eye(3)[:, : self.baselines]
        return draw_trial(random, gps_sky(random, self.satellites), body_m, self.sigma_mm / 1000)


SCENARIOS = tuple(map(Scenario._make, itertools.product(BASELINES, SATELLITES, SIGMAS_MM)))


def run_scenario(
    scenario: Scenario, trials: int, rival_trials: Mapping[str, int], seed: int
) -> Outcome:
    """Run our solver on all the trials, and each rival on its number of the first ones."""
    rows: dict[str, list[dict[str, float]]] = {name: [] for name in ("ours", *rival_trials)}
    for index in range(trials):
        trial = scenario.trial(index, seed)
        rows["ours"].append(_measure_ours(trial))
        for name, count in rival_trials.items():
            if index < count:
                rows[name].append(_measure_rival(name, trial))
    return {
        name: {key: np.array([row[key] for row in each], dtype=float) for key in each[0]}
        for name, each in rows.items()
    }


def _measure_ours(trial: Trial) -> dict[str, float]:
    """Costs are computed here from the rotations; the solver's own figure is not trusted."""
    fix, seconds = timed_fix(trial)
    model, estimate, truth = trial.model, estimate_of(fix), trial.truth
    from_truth = refine(model, truth.rotation[None])[0]
    costs = model.wrapped_cost(model.points_m(np.array([fix.rotation, from_truth])))
    right = trial.is_right(estimate)
    return {
        "right": right,
        "seconds": seconds,
        "complete": fix.complete,
        "excess_cost": costs[0] - costs[1],
        "error_deg": trial.error_deg(estimate),
        "oracle_error_deg": trial.error_deg(oracle(model, truth.integers)) if right else np.nan,
    }


def _measure_rival(name: str, trial: Trial) -> dict[str, float]:
    estimate, seconds = timed_rival(RIVALS[name], trial)
    return {"right": trial.is_right(estimate), "seconds": seconds, "searched": estimate.searched}
