"""The solver that is benchmarked and the estimator that runs have one search."""

import numpy as np

from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import Scenario, Simulator
from cwls_attitude.solver import search, solve


def test_both_go_wrong_if_the_circles_cross_elsewhere(draw, monkeypatch):
    case, simulator = draw(0, 11, [[1, 0, 0]], 0.002), Simulator([[0, 0, 0], [1, 0, 0]], Scenario())
    epoch = next(simulator.epochs())

    def errors_m():
        settings = Settings.for_baseline(1.0, accept_all=True)
        solution = Estimator(settings, Orbits(simulator.ephemerides)).process(epoch.observations)
        return (
            np.linalg.norm(solve(*case.arguments).baselines - case.rotation @ case.body),
            np.linalg.norm(solution.attitude.enu_from_body[:, 0] - epoch.enu_from_body[:, 0]),
        )

    assert max(errors_m()) < 0.02
    crossings = search.sphere_crossings

    def far_from_the_truth(*arguments):
        points_m = crossings(*arguments)
        truths_m = np.column_stack([case.rotation[:, 0], epoch.enu_from_body[:, 0]])
        return points_m[(points_m @ truths_m).max(axis=1) < 0.5]

    monkeypatch.setattr(search, "sphere_crossings", far_from_the_truth)
    assert min(errors_m()) > 0.5
