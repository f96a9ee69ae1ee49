"""Starting points for a whole rig: its baselines' crossings, joined where their angle is right."""

from __future__ import annotations

import itertools
import math

import numpy as np

from cwls_attitude.solver.arrays import Floats
from cwls_attitude.solver.circles import likeliest, sphere_crossings
from cwls_attitude.solver.phases import Phases
from cwls_attitude.solver.priors import NEARLY_COLLINEAR_M, Shape
from cwls_attitude.solver.rotations import triads

_ROWS_TO_FIT = 1200  # Starts times rows: many signals leave few rivals, and cost more for each.
_STARTS = 16, 80  # The fewest cover a strong sky's rivals; an epoch has time for the most.
_AMPLE_ENDS = 300  # Crossings of one baseline. The work of joining grows with their square.
_PAIRING_M = 0.06  # How far two crossings' errors may change the distance between their ends.
_PAIRS = 3  # Of baselines: then any one of them may lack the right crossing.


def start_count(phases: Phases) -> int:
    """Return how many starting points to climb from."""
    rows = len(phases.cycles) / len(phases.geometry.by.baseline.first)
    return int(np.clip(_ROWS_TO_FIT / rows, *_STARTS))


def search(
    phases: Phases, shape: Shape, work_limit: int, count: int = 0, margin: float = math.inf
) -> Floats:
    """Return the points (n, D) that fit best: see `likeliest`. `count` is `start_count` by default.

    Raises WorkLimit if that takes more than `work_limit` crossings.
    """
    count, baselines = count or start_count(phases), phases.baselines()
    ends = min(2 * count, max(count, _AMPLE_ENDS), 2 * math.isqrt(work_limit))

    def crossings(index: int, most: int = ends) -> Floats:
        own, length_m = baselines[index], shape.lengths_m[index]
        found_m = sphere_crossings(own, length_m, work_limit // len(baselines))
        return likeliest(own, found_m, most, margin)

    if len(baselines) == 1:
        return crossings(0, count)
    if shape.line is not None:
        along_m = shape.body_m @ shape.line
        longest = (-shape.lengths_m).argsort()[:_PAIRS]
        points_m = [np.kron(along_m / along_m[index], crossings(index)) for index in longest]
    else:
        pairs = _widest_pairs(shape)
        ends_m = {index: crossings(index) for index in set(itertools.chain(*pairs))}
        points_m = [_joined(shape, a, b, ends_m[a], ends_m[b]) for a, b in pairs]
    return likeliest(phases, np.concatenate(points_m), count, margin)


def _widest_pairs(shape: Shape) -> list[tuple[int, int]]:
    """Return the pairs of baselines that set the turn about each other best."""
    body_m, lengths_m = shape.body_m, shape.lengths_m
    aside_m = {
        (a, b): np.linalg.norm(np.cross(body_m[a], body_m[b])) / max(lengths_m[a], lengths_m[b])
        for a, b in itertools.combinations(range(len(body_m)), 2)
    }
    widest = sorted(aside_m, key=lambda pair: -aside_m[pair])[:_PAIRS]
    return [pair for pair in widest if aside_m[pair] > NEARLY_COLLINEAR_M] or widest[:1]


def _joined(shape: Shape, a: int, b: int, first_m: Floats, second_m: Floats) -> Floats:
    """Place the rig on each two crossings that lie as far apart as the baselines' ends do."""
    if shape.lengths_m[a] < shape.lengths_m[b]:
        return _joined(shape, b, a, second_m, first_m)
    square_m2 = shape.lengths_m[a] ** 2 + shape.lengths_m[b] ** 2 - 2 * first_m @ second_m.T
    misfit_m = np.abs(
        np.sqrt(np.abs(square_m2)) - np.linalg.norm(shape.body_m[a] - shape.body_m[b])
    )
    first, second = np.nonzero(misfit_m <= max(_PAIRING_M, misfit_m.min(initial=np.inf)))
    in_body = triads(shape.body_m[None, a], shape.body_m[None, b])[0]
    return shape.placed(triads(first_m[first], second_m[second]) @ in_body.T)
