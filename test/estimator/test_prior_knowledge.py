"""What a caller may know besides GNSS: the attitude, the turn, the positions, the receivers."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.integrity import recorded
from benchmarks.integrity.scoring import real_pair, rig_settings, score_simulated
from cwls_attitude.estimator.attitude import Attitude, Turn
from cwls_attitude.estimator.estimator import Estimator
from cwls_attitude.gnss.observations import LOCK_LOST
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.sim import Motion, Noise, Scenario, Simulator

PAIR = np.array([[0.0, 0, 0], [1, 0, 0]])
WEAK = {"systems": "G", "bands": ("L1",), "satellites": 7, "noise": Noise(0.002, 0.8)}
DEGREE_RAD2 = np.radians(1.0) ** 2 * np.eye(3)


def simulate(**scenario):
    simulator = Simulator(PAIR, Scenario(motion=Motion((0, 0, 30), (0, 0, 20)), **scenario))
    return list(simulator.epochs()), Orbits(simulator.ephemerides)


def right_fixes(solutions, epochs):
    errors_m = [
        np.linalg.norm(solution.attitude.enu_from_body[:, 0] - epoch.enu_from_body[:, 0])
        for solution, epoch in zip(solutions, epochs, strict=True)
        if solution.fixed
    ]
    assert max(errors_m, default=0.0) < 0.1
    return len(errors_m)


def predicted(epochs, orbits, yaw_error_deg):
    estimator = Estimator(rig_settings(PAIR, position_sigma_m=0.001, single_epoch=True), orbits)
    error = Rotation.from_euler("z", yaw_error_deg, degrees=True).as_matrix()
    return [
        estimator.process(each.observations, Attitude(error @ each.enu_from_body, DEGREE_RAD2))
        for each in epochs
    ]


def test_a_predicted_attitude_fixes_what_one_epoch_cannot():
    epochs, orbits = simulate(duration_s=20, **WEAK)
    settings = rig_settings(PAIR, position_sigma_m=0.001, single_epoch=True)
    assert score_simulated(epochs, orbits, settings).fixed <= 5
    assert right_fixes(predicted(epochs, orbits, 0.5), epochs) >= 15


def test_a_prediction_enters_no_attitude_and_yields_to_clear_data():
    epochs, orbits = simulate(duration_s=3)
    found = [predicted(epochs, orbits, error_deg) for error_deg in (0, 1, 90)]
    assert [right_fixes(each, epochs) for each in found] == [3, 3, 3]
    yaws_rad = [each[-1].attitude.roll_pitch_yaw_rad[2] for each in found]
    assert np.degrees(np.ptp(yaws_rad)) < 0.01


@pytest.mark.parametrize("unpaired", [False, True])
def test_a_turn_carries_the_integers_through_a_loss_of_every_lock(unpaired):
    epochs, orbits = simulate(duration_s=70, **WEAK)
    observations = [each.observations for each in epochs]
    a, b = observations[61]
    observations[61] = a, dataclasses.replace(b, flags=b.flags | LOCK_LOST)
    if unpaired:
        observations[60] = observations[60][0], None
    rotations = [each.enu_from_body for each in epochs]
    turns = [
        Turn(before.T @ now, DEGREE_RAD2 / 25)
        for before, now in zip(rotations[:1] + rotations, rotations, strict=False)
    ]
    counts = []
    for given in (turns, [None] * len(turns)):
        estimator = Estimator(rig_settings(PAIR), orbits)
        pairs = zip(observations, given, strict=True)
        solutions = [estimator.process(epoch, turn=turn) for epoch, turn in pairs]
        counts.append(right_fixes(solutions[61:63], epochs[61:63]))
    assert counts == [2, 0]


def test_turns_add_up_as_rotations_do():
    first, second = Rotation.random(2, random_state=1)
    errors = Rotation.from_rotvec(np.random.default_rng(0).normal(0, [1e-3, 0, 0], (2000, 3)))
    scatter = ((first * second).inv() * first * errors * second).as_rotvec()
    total = Turn(first.as_matrix(), np.diag([1e-6, 0, 0])).then(
        Turn(second.as_matrix(), np.zeros((3, 3)))
    )
    np.testing.assert_allclose(total.before_from_now, (first * second).as_matrix(), atol=1e-12)
    np.testing.assert_allclose(total.covariance_rad2, np.cov(scatter.T), atol=1e-7)


def test_a_taped_length_gives_way(data):
    mosaic = real_pair(data, "mosaic")
    taped = mosaic.score(mosaic.epochs[:100], too_long_m=0.011)
    error_deg, in_sigmas = recorded.angle_errors(mosaic, taped)
    assert taped.fixed == 100 and error_deg[1] < 0.15 and in_sigmas[1] < 1.6


def test_a_surveyed_rig_needs_no_confirmation(data):
    wettzell, weak = real_pair(data, "wettzell"), {"systems": "E", "bands": ("L2",)}
    waits = [
        sum("not yet confirmed" in each.reason for each in score.solutions)
        for sigma_m in (0.001, 0.005)
        for score in [
            wettzell.score(
                wettzell.epochs[:40], position_sigma_m=sigma_m, elevation_mask_deg=15, **weak
            )
        ]
    ]
    assert waits[0] == 0 < waits[1]


@pytest.mark.parametrize("cycles", [0.0, 0.1, 0.25, 0.5])
def test_receivers_may_differ_between_systems_in_phase_and_code(cycles):
    epochs, orbits = simulate(duration_s=20, systems="GE", bands=("L1",), satellites=12)

    def biased(b):
        galileo = b.system == ord("E")
        return dataclasses.replace(
            b,
            phase_cycles=b.phase_cycles + cycles * galileo,
            pseudorange_m=b.pseudorange_m + 20 * cycles * galileo,
        )

    epochs = [
        each._replace(observations=(each.observations[0], biased(each.observations[1])))
        for each in epochs
    ]
    score = score_simulated(epochs, orbits, rig_settings(PAIR))
    assert score.fixed >= 14 and score.wrong == 0
