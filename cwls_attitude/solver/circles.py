"""Starting points for one baseline: where the circles of a few double differences cross.

One double difference confines the baseline to a family of parallel planes, which cut its sphere in
circles. Two families cross in the candidates of C-WLS; with the length unknown, three do. Several
choices of double differences are tried, and each satellite is absent from one of them.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cwls_attitude.solver.arrays import Floats, Ints, cross, unit
from cwls_attitude.solver.phases import Phases

_CHOICES = 12  # With a third of the satellites faulty, all twelve are spoiled once in 100 epochs.
_MIN_CHOICES = 3  # The best, and one without each of the two satellites that it leans on most.
_ENOUGH_POINTS = 12_000  # Past this many, further choices cost more time than an epoch has.
_CODE_SIGMAS = 4.0  # Circles further from the code's baseline are not drawn.
_NEAR_CODE_CYCLES = 7  # About a metre either way: the most that an epoch has the time for.
_SLACK_M = 0.04  # Noise may put the right circle, or crossing, this far off the sphere.
_SCORED_ROWS = 24  # On each baseline; so many tell the right crossing from all others.
_CROSSING_ERROR_M = 0.02  # What the noise of its circles typically makes of a crossing.
_FAULT_COST = 4.5  # Of a faulty satellite, in log likelihood: one in a hundred is.
_BLOCK = 1300  # Points that are scored at once: their sines then stay in the processor's cache.
_CELL_M = 0.05  # Crossings in one cube of this size lead to the same maximum.


class WorkLimit(Exception):
    """A search would have to examine more crossings than it may."""


def sphere_crossings(phases: Phases, length_m: float, work_limit: int) -> Floats:
    """Return the crossings (n, 3) of two families. Raises WorkLimit if they are too many."""
    normals, feet_m, counts = _corners(phases, 2, length_m, work_limit // 2)
    axes = unit(cross(normals[:, 0], normals[:, 1]) + 1e-12).T.repeat(counts, axis=1)
    height_m2 = length_m**2 - _squares(feet_m)
    near = (height_m2 > -2 * length_m * _SLACK_M).nonzero()[0]
    rise_m = np.sqrt(np.maximum(height_m2[near], 0.0)) * axes.take(near, axis=1)
    feet_m = feet_m.take(near, axis=1) + 1e-12
    points_m = np.concatenate([feet_m + rise_m, feet_m - rise_m], axis=1)
    return np.asarray(points_m * (length_m / np.sqrt(_squares(points_m)))).T


def free_crossings(phases: Phases, lengths_m: tuple[float, float], work_limit: int) -> Floats:
    """Return the crossings (n, 3) of three families, with a length between these two."""
    points_m = _corners(phases, 3, lengths_m[1], work_limit)[1]
    square_m2 = _squares(points_m)
    within = (square_m2 >= lengths_m[0] ** 2) & (square_m2 <= lengths_m[1] ** 2)
    return points_m.compress(within, axis=1).T


def crossings_near_code(phases: Phases, work_limit: int) -> Floats:
    """Return the crossings (n, 3) of the three families' circles next to the code's baseline."""
    work_limit = min(work_limit, _MIN_CHOICES * (2 * _NEAR_CODE_CYCLES + 1) ** 3)
    return _corners(phases, 3, math.inf, work_limit, _NEAR_CODE_CYCLES)[1].T


def likeliest(phases: Phases, points_m: Floats, count: int, margin: float = math.inf) -> Floats:
    """Return up to `count` distinct points that fit best, by a quick form of the likelihood.

    None is further than `margin` below the best in its log. Each row is taken as von Mises, which
    bounds the harm of an outlier. The sum over a clock's rows is then the length of a sum of
    pointers, whatever the clock term is. Among few satellites, the harm of any one satellite is
    bounded too, on however many bands.

    score = sum over clock terms of |sum over their rows of k exp(2 pi i r / wavelength)|
    """
    geometry, errors = phases.geometry, phases.errors
    strength = (errors.span_m / math.tau) ** 2 / (errors.variance_m2 + _CROSSING_ERROR_M**2)
    strength *= errors.inlier_chance
    rows = (-strength).argsort()[: _SCORED_ROWS * (points_m.shape[1] // 3)]
    weights = strength[None, rows]
    if phases.has_few_satellites:
        absent = (geometry.by.satellite.member[rows] * weights.T).T
        weights = np.concatenate([weights, weights - absent[2 * absent.sum(axis=1) > _FAULT_COST]])
    score = _agreement(phases, rows, weights, points_m)
    score += phases.code.log_likelihood(points_m)
    most = min(_CHOICES * count, len(score))
    top = np.argpartition(-score, most - 1)[:most] if most else np.arange(0)
    top = top[score[top] >= score[top].max(initial=-np.inf) - margin]
    points_m = points_m[top[(-score[top]).argsort()]]
    cells = np.rint(points_m / _CELL_M) @ np.sqrt(np.arange(2.0, 2 + points_m.shape[1]) + 0.1)
    return np.asarray(points_m[np.sort(np.unique(cells, return_index=True)[1])[:count]])


def _agreement(phases: Phases, rows: Ints, weights: Floats, points_m: Floats) -> Floats:
    """Score points by the best of some weights (V, rows). All but the first stand for a fault."""
    geometry, single = phases.geometry, np.float32  # Its sines are several times as quick.
    to_rad = math.tau / phases.errors.span_m[rows, None]
    design = (geometry.design[rows] * to_rad).astype(single)
    measured = (phases.wrapped_m[rows, None] * to_rad).astype(single)
    members = geometry.clocks[rows].T if geometry.clocks.size else np.ones((1, len(rows)))
    by_clock = (weights[:, None] * members).reshape(-1, len(rows)).astype(single)
    costs = weights.sum(axis=1, keepdims=True)
    costs[1:] += _FAULT_COST
    score = np.empty(len(points_m))
    for start in range(0, len(points_m), _BLOCK):
        angles = design @ points_m[start : start + _BLOCK].T.astype(single) - measured
        lengths = by_clock @ np.cos(angles)
        if geometry.clocks.size:
            lengths = np.sqrt(lengths**2 + (by_clock @ np.sin(angles)) ** 2)
        agreement = lengths.reshape(len(weights), len(members), -1).sum(axis=1)
        score[start : start + _BLOCK] = (agreement - costs).max(axis=0)
    return score


def _corners(
    phases: Phases, families: int, radius_m: float, work_limit: int, most_cycles: float = math.inf
) -> tuple[Floats, Floats, list[int]]:
    """Return where planes meet, one of each family; for two, their line's point nearest to zero.

    A plane is `normal @ baseline = offset`, in cycles. The results are each choice's normals
    (C, F, 3), the points (3, n) of one choice after the other, and how many each has.
    """
    normals, cycles = _chosen_differences(phases, families)
    code = phases.code
    centre = normals @ code.point_m
    window = _CODE_SIGMAS * np.sqrt(((normals @ code.covariance_m2) * normals).sum(axis=2)) + 0.5
    window = np.minimum(window, most_cycles)
    reach = (np.linalg.norm(normals, axis=2) + 1e-12) * (radius_m + _SLACK_M)
    centre = centre.clip(-reach, reach)
    low, high = np.maximum(centre - window, -reach), np.minimum(centre + window, reach)
    first = cycles + np.ceil(low - cycles)
    counts = np.maximum(np.floor(high - first) + 1, 1).astype(np.int64)
    work = counts.prod(axis=1).cumsum()
    fewest = min(_MIN_CHOICES, len(work))
    if work[fewest - 1] > work_limit:
        raise WorkLimit
    used = max(int(work.searchsorted(min(work_limit, _ENOUGH_POINTS))), fewest)
    normals = normals[:used]
    gram = normals @ normals.transpose(0, 2, 1) + 1e-9 * np.eye(families)
    solvers = np.linalg.solve(gram, normals).transpose(0, 2, 1)
    parts_m = [
        solver.dot(_lattice(tuple(count)) + start[:, None])
        for solver, start, count in zip(solvers, first, counts.tolist(), strict=False)
    ]
    return normals, np.concatenate(parts_m, axis=1), [part.shape[1] for part in parts_m]


@lru_cache(maxsize=256)
def _lattice(counts: tuple[int, ...]) -> NDArray[np.int16]:
    return np.indices(counts, dtype=np.int16).reshape(len(counts), -1)


def _squares(columns: Floats) -> Floats:
    """Many points are kept as columns, along which NumPy is several times as quick."""
    return np.asarray(np.einsum("in,in->n", columns, columns))


def _chosen_differences(phases: Phases, families: int) -> tuple[Floats, Floats]:
    """Choose double differences that are precise and point different ways, with some chance."""
    errors, by = phases.errors, phases.geometry.by
    variance_m2 = errors.variance_m2 / errors.inlier_chance**4
    # The most precise satellites are the ones that every choice would otherwise use.
    rank = (-(1 / variance_m2) @ by.satellite.member).argsort().argsort()[by.satellite.number]
    absent = rank == np.arange(-1, _CHOICES - 1)[:, None]
    variance_m2 = variance_m2 * _jitter(len(rank)) * np.where(absent, 1e6, 1.0)
    pivots: Ints = np.where(by.clock.member.T, variance_m2[:, None], np.inf).argmin(axis=2)
    pivots = pivots[:, by.clock.number]
    choice = np.arange(_CHOICES)
    variance_m2 = variance_m2 + variance_m2[choice[:, None], pivots]
    sight = phases.geometry.sight / errors.span_m[:, None]
    normals = sight[pivots] - sight
    rest, picked = normals, []
    for _ in range(families):
        picked.append((np.einsum("cri,cri->cr", rest, rest) / variance_m2).argmax(axis=1))
        if len(picked) < families:
            direction = unit(rest[choice, picked[-1]] + 1e-12)[:, :, None]
            rest = rest - rest @ (direction * direction.transpose(0, 2, 1))
    index = choice[:, None], np.array(picked).T
    return normals[index], (phases.cycles - phases.cycles[pivots])[index] % 1.0


@lru_cache(maxsize=64)
def _jitter(rows: int) -> Floats:
    """Return fixed random factors on the variances, wide enough to change the rows' order."""
    factors = np.exp(1.2 * np.random.default_rng(0).standard_normal((_CHOICES, rows)))
    factors[0] = 1.0
    return factors
