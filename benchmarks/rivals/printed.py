"""Algorithms 1 to 3 of Liu, Ballal, Chen and Al-Naffouri, step by step as printed.

The paper gives no values for K and the two thresholds. The short names in `_crossings` are its own.
"""

from __future__ import annotations

import math

import numpy as np

from benchmarks.rivals.fitting import refine
from benchmarks.rivals.model import Estimate, Floats, Model, dots, inverse, unit
from benchmarks.rivals.rotations import aligning, nearest_rotations

KEPT = 100  # K.
NEAR_MISS = 0.05  # The threshold on the distance between circles, on the unit sphere.
ANGLE_TOLERANCE_DEG = 6.0  # The threshold of the angle check.
_BLOCK = 2048  # Candidates whose costs are computed at once, so that they stay in the cache.


def printed_cwls(model: Model, angle_check: bool = True, kept: int = KEPT) -> Estimate:
    """Run Algorithm 2 for one baseline, and Algorithm 3 for two, or more not in one plane.

    Without the angle check, or if nothing passes it, each baseline brings its own best direction.
    """
    if model.baselines == 1:
        return _best_refined(model, aligning(best_directions(model, kept), model.body_m))
    parts = [model.alone(baseline) for baseline in range(model.baselines)]
    directions = np.zeros((0, model.baselines, 3))
    if angle_check:
        directions = at_rig_angles([best_directions(part, kept) for part in parts], model.body_m)
    if not len(directions):
        own_m = [printed_cwls(part, kept=kept).rotation @ part.body_m for part in parts]
        directions = unit(np.hstack(own_m).T)[None]
    return _best_refined(model, _coarse_rotations(directions, model.body_m))


def candidate_directions(model: Model) -> Floats:
    """Algorithm 1: return the crossings (n, 3) of all pairs of one baseline's circles."""
    radii = np.linalg.norm(model.body_m) * np.sqrt(dots(model.design, model.design))
    phases = model.phase - np.rint(model.phase)
    most = math.ceil(radii.max()) + 1
    cosines = (phases[:, None] - np.arange(-most, most + 1)) / radii[:, None]
    row, column = np.nonzero(np.abs(cosines) <= 1)
    cosines, axes = cosines[row, column], unit(model.design)
    pools = [
        _crossings(axes[s], cosines[row == s], axes[row[row > s]], cosines[row > s])
        for s in range(len(axes) - 1)
    ]
    return np.concatenate(pools)


def best_directions(model: Model, kept: int) -> Floats:
    """Steps 1 and 2 of Algorithm 2: return the candidates of lowest wrapped cost."""
    pool = candidate_directions(model)
    if len(pool) <= kept:
        return pool if len(pool) else unit(model.design)
    pool_m = pool * np.linalg.norm(model.body_m)
    costs = [model.wrapped_cost(pool_m[at : at + _BLOCK]) for at in range(0, len(pool), _BLOCK)]
    return pool[np.argpartition(np.concatenate(costs), kept)[:kept]]


def at_rig_angles(candidates: list[Floats], body_m: Floats) -> Floats:
    """Step 2 of Algorithm 3: return the combinations (n, A, 3) whose every angle is the rig's."""
    rig = unit(body_m.T)
    chosen = np.arange(len(candidates[0]))[:, None]
    for new in range(1, len(candidates)):
        passes = np.ones((len(chosen), len(candidates[new])), dtype=bool)
        for old in range(new):
            angles_rad = np.arccos(np.clip(candidates[old] @ candidates[new].T, -1, 1))
            off_rad = np.abs(angles_rad - math.acos(rig[old] @ rig[new]))
            passes &= (off_rad < math.radians(ANGLE_TOLERANCE_DEG))[chosen[:, old]]
        parent, added = np.nonzero(passes)
        chosen = np.column_stack([chosen[parent], added])
    return np.stack([each[chosen[:, index]] for index, each in enumerate(candidates)], axis=1)


def _crossings(h_s: Floats, cos_s: Floats, h_m: Floats, cos_m: Floats) -> Floats:
    """Cross every circle about the unit vector `h_s` with every circle m, about its row of h_m."""
    v_1 = unit(np.cross(h_s, h_m))
    v_2 = unit(np.cross(v_1, h_m))
    c_m = cos_m[:, None] * h_m
    across = np.sqrt(1 - cos_m**2)[:, None] * v_2
    p_1, p_2 = c_m - across, c_m + across
    delta_1, delta_2 = p_1 @ h_s - cos_s[:, None], p_2 @ h_s - cos_s[:, None]
    cross = delta_1 * delta_2 < 0
    near_1 = np.nonzero(~cross & (np.abs(delta_1) < NEAR_MISS))[1]
    near_2 = np.nonzero(~cross & (np.abs(delta_2) < NEAR_MISS))[1]

    s, m = np.nonzero(cross)
    c_s = cos_s[s, None] * h_s
    delta_3 = ((c_m @ h_s)[m] - cos_s[s])[:, None]
    p_cm = c_m[m] - delta_3 * h_s
    with np.errstate(all="ignore"):  # The construction fails for perpendicular axes.
        delta_4 = ((cos_m / (h_m @ h_s))[m] - cos_s[s])[:, None]
        p_c = (delta_3 * c_s - delta_4 * p_cm) / (delta_3 - delta_4)
        half_chord = np.sqrt(1 - dots(p_c, p_c))[:, None] * v_1[m]
    pool = np.concatenate([p_c - half_chord, p_c + half_chord, p_1[near_1], p_2[near_2]])
    return np.asarray(pool[np.isfinite(pool[:, 0])])


def _coarse_rotations(directions: Floats, body_m: Floats) -> Floats:
    """Steps 3 to 5 of Algorithm 3."""
    baselines_m = directions.transpose(0, 2, 1) * np.sqrt(dots(body_m.T, body_m.T))
    if body_m.shape[1] == 2:
        normals = unit(np.cross(directions[:, 0], directions[:, 1]))
        baselines_m = np.concatenate([baselines_m, normals[:, :, None]], axis=2)
        body_m = np.column_stack([body_m, unit(np.cross(body_m[:, 0], body_m[:, 1]))])
    return nearest_rotations(baselines_m @ body_m.T @ inverse(body_m @ body_m.T))


def _best_refined(model: Model, rotations: Floats) -> Estimate:
    """Refine, and keep the best. Starts that round to the same integers are refined once."""
    points_m = model.points_m(rotations)
    integers = model.integers_at(points_m)
    order = model.cost(points_m, integers).argsort()
    firsts = order[np.unique(integers[order], axis=0, return_index=True)[1]]
    rotations = refine(model, rotations[firsts])
    points_m = model.points_m(rotations)
    best = model.wrapped_cost(points_m).argmin()
    return Estimate(rotations[best], model.integers_at(points_m)[best])
