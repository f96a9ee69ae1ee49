"""The ambiguity function method: maximise the sum of cos(2 pi residual) over attitudes.

It uses the phases alone, unweighted. A grid finds the high ground, and its highest points then
climb to their peaks, so that the grid's coarseness costs no accuracy.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from benchmarks.rivals.fitting import fit
from benchmarks.rivals.model import Estimate, Floats, Model
from benchmarks.rivals.rotations import frames, skew, turns

STEP_DEG = 2.0  # The paper's 180 values an angle.
CLIMBERS = 200
_CLIMBING_STEPS = 6
_BLOCK = 128  # Directions whose turns are tried at once.


def ambiguity_function_method(model: Model, step_deg: float = STEP_DEG) -> Estimate:
    """Return the integers at the highest peak, and the least-squares attitude for them."""
    points_m = model.points_m(_climb(model, highest_on_grid(model, step_deg)))
    integers = model.integers_at(points_m[[ambiguity_function(model, points_m).argmax()]])
    return Estimate(fit(model, integers)[0], integers[0])


def ambiguity_function(model: Model, points_m: Floats) -> Floats:
    """Return the function's value at each point; at most the number of phases."""
    return np.asarray(np.cos(_residuals_rad(model, points_m)).sum(axis=1))


def highest_on_grid(model: Model, step_deg: float) -> Floats:
    """Return the `CLIMBERS` best rotations of the grid.

    The first baseline's directions are taken best first, until one could not win even if all the
    other phases fitted perfectly.
    """
    pointings, rolls = grid(step_deg)
    rolls = rolls @ frames(model.body_m.T[:1])[0].T
    first_m = pointings[:, :, 0] * np.linalg.norm(model.body_m[:, 0])
    own = _cosines(model.phase_cycles[:, 0] - first_m @ model.design.T).sum(axis=1)
    if model.baselines == 1:
        return np.asarray(pointings[_highest(own)] @ rolls[0])

    others_m = (rolls @ model.body_m[:, 1:]).transpose(2, 1, 0).astype(np.float32)
    phases = model.phase_cycles.T[1:, :, None].astype(np.float32)
    order = np.argsort(-own)
    values, places = np.zeros(0), np.zeros(0, dtype=np.int64)
    for start in range(0, len(order), _BLOCK):
        block = order[start : start + _BLOCK]
        if len(values) == CLIMBERS and own[block[0]] + phases.size <= values.min():
            break
        designs = (model.design @ pointings[block]).astype(np.float32)
        rest = _cosines(phases - designs[:, None] @ others_m).sum(axis=(1, 2))
        values = np.append(values, own[block, None] + rest)
        places = np.append(places, block[:, None] * len(rolls) + np.arange(len(rolls)))
        kept = _highest(values)
        values, places = values[kept], places[kept]
    return np.asarray(pointings[places // len(rolls)] @ rolls[places % len(rolls)])


@cache
def grid(step_deg: float) -> tuple[Floats, Floats]:
    """Return frames whose x axes cover the sphere evenly, and the turns about x."""
    step_rad, rings = math.radians(step_deg), []
    for pitch in np.arange(step_rad / 2 - math.pi / 2, math.pi / 2, step_rad):
        yaw = _around(math.ceil(math.tau * math.cos(pitch) / step_rad))
        ring = np.cos(yaw), np.sin(yaw), np.full(len(yaw), math.tan(pitch))
        rings.append(np.column_stack(ring))
    rolls_rad = np.zeros((round(360 / step_deg), 3))
    rolls_rad[:, 0] = _around(len(rolls_rad))
    return frames(np.concatenate(rings)), turns(rolls_rad)


def _climb(model: Model, rotations: Floats) -> Floats:
    """Take steps that cannot overshoot, as the cosine never curves more than at its top."""
    for _ in range(_CLIMBING_STEPS):
        points_m = model.points_m(rotations)
        motion = -skew(points_m.reshape(len(rotations), -1, 3)).reshape(len(rotations), -1, 3)
        jacobian = math.tau * model.stacked_design @ motion
        normal = jacobian.transpose(0, 2, 1) @ jacobian + 1e-3 * np.eye(3)
        uphill = jacobian.transpose(0, 2, 1) @ np.sin(_residuals_rad(model, points_m))[:, :, None]
        step_rad = np.asarray(np.linalg.solve(normal, uphill)[:, :, 0], dtype=np.float64)
        rotations = turns(step_rad) @ rotations
    return rotations


def _residuals_rad(model: Model, points_m: Floats) -> Floats:
    return np.asarray(math.tau * (model.phase - points_m @ model.stacked_design.T))


def _cosines(cycles: Floats) -> Floats:
    """Single precision is enough for the grid, and several times quicker."""
    return np.asarray(np.cos(math.tau * cycles.astype(np.float32, copy=False)))


def _highest(values: Floats) -> list[int]:
    return list(np.argpartition(-values, min(CLIMBERS, len(values) - 1))[:CLIMBERS])


def _around(count: int) -> Floats:
    return np.linspace(0, math.tau, count, endpoint=False, dtype=np.float64)
