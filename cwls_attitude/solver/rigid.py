"""The minima of the cost over rotations, for antennas that are not in one line.

Each baseline's own cost is a lower bound on the joint cost, so the joint minima are among the
combinations of the baselines' own minima. Two baselines at the right angle give a rotation; that
predicts each further baseline.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from cwls_attitude.solver.arrays import Floats, Ints, dots, invert_symmetric, quadratic, skew
from cwls_attitude.solver.effort import Effort
from cwls_attitude.solver.lattice import integer_sets
from cwls_attitude.solver.minima import REWRAPS, Candidates, distinct
from cwls_attitude.solver.problem import Problem
from cwls_attitude.solver.rotations import level_rotations, placed, refine, triads, turns
from cwls_attitude.solver.sphere import sphere_minima

# Baselines that share an antenna correlate by 1/2, so two costs taken apart sum to at most 3/2 of
# their joint cost. The rest is room for the curvature of the spheres.
_OVERLAP = 1.65
_BLOCK = 250_000  # Entries in one block of a table of pairings.
_PAIRINGS_A_UNIT = 50  # Entries of such a table that count as one unit of work.


class _Partial(NamedTuple):
    """Rotations that fit the first few baselines, with those baselines' integers."""

    rotations: Floats
    integers: Floats
    cost: Floats


class RigidSearch:
    """The baselines' own minima, kept so that they can be joined under one ceiling or another."""

    def __init__(self, problem: Problem, effort: Effort) -> None:
        self._problem, self._effort = problem, effort
        self._order = _search_order(problem)
        self._part = cache(lambda *baselines: problem.part(baselines))
        self._sets = cache(lambda baseline: integer_sets(self._part(baseline), effort))
        self._first, self._second = (
            sphere_minima(self._part(baseline), effort) for baseline in self._order[:2]
        )

    @property
    def pairings(self) -> int:
        """How many combinations the first two baselines have."""
        return len(self._first.cost) * len(self._second.cost)

    def minima(self, ceiling: float) -> Candidates:
        """Return the distinct minima that cost no more than `ceiling`."""
        rotations, integers = self._seeds(ceiling)
        for count in range(2, len(self._order)):
            if not len(rotations):
                break
            later = self._order[count:]
            if count == 2 and self._predicts(self._seed_variance_rad2(), later):
                return self._rounded(rotations, ceiling)
            part = self._part(*self._order[:count])
            gate = min(ceiling, self._effort.gate(part.freedom))
            rotations, cost = refine(part, rotations, integers, gate)
            partial = _Partial(*(each[cost <= gate] for each in (rotations, integers, cost)))
            if not len(partial.cost):
                return distinct(self._problem, [])
            points_m = placed(partial.rotations, part.body_m)
            spread = invert_symmetric(part.turn_information(points_m))[0]
            if self._predicts(np.einsum("nii->n", spread).max(), later):
                return self._rounded(partial.rotations, ceiling)
            rotations, integers = self._extend(partial, spread, later[0], ceiling)
        if not len(rotations):
            return distinct(self._problem, [])
        in_order = integers[:, self._problem.rows_of(self._order).argsort()]
        return settle_on_rotations(self._problem, rotations, in_order, ceiling)

    def _rounded(self, rotations: Floats, ceiling: float) -> Candidates:
        integers = self._problem.integers_at(placed(rotations, self._problem.body_m))
        return settle_on_rotations(
            self._problem, rotations, self._problem.corrected(integers), ceiling
        )

    def _seed_variance_rad2(self) -> float:
        """Bound the variance of a rotation that is built from the first two baselines."""
        first, second = (self._part(baseline) for baseline in self._order[:2])
        cosine = first.body_m[:, 0] @ second.body_m[:, 0] / first.lengths_m[0] / second.lengths_m[0]
        angles_rad2 = sum(p.covariance_m2.trace() / p.lengths_m[0] ** 2 for p in (first, second))
        return float(angles_rad2 / max(1 - cosine**2, 1e-12))

    def _seeds(self, ceiling: float) -> tuple[Floats, Floats]:
        """Pair the first two baselines' minima where they meet at about the rig's angle."""
        one, other = (each.select(each.cost <= ceiling) for each in (self._first, self._second))
        parts = [self._part(baseline) for baseline in self._order[:2]]
        body_m = self._problem.body_m[:, self._order[:2]].T
        if len(one.cost) and len(parts[1].phase.cycles) < 2:
            return self._around_cone(one)
        if not len(one.cost) or not len(other.cost):
            return np.zeros((0, 3, 3)), np.zeros((0, 0))
        spreads = [_tangent_covariance(parts[0], one), _tangent_covariance(parts[1], other)]
        squares = [_outer(one.points_m), _outer(other.points_m)]
        ratio = parts[1].lengths_m[0] / parts[0].lengths_m[0]
        bends = spreads[0][:, ::4].sum(axis=1) * ratio, spreads[1][:, ::4].sum(axis=1) / ratio

        def estimate(block: slice) -> Floats:
            variance = spreads[0][block] @ squares[1].T + squares[0][block] @ spreads[1].T
            variance += 2 * (bends[0][block, None] + bends[1]) ** 2
            misfit = (one.points_m[block] @ other.points_m.T - body_m[0] @ body_m[1]) ** 2
            return np.asarray(misfit / variance + one.cost[block, None] + other.cost)

        gate = min(ceiling, self._effort.gate(parts[0].freedom + parts[1].freedom))
        left, right = self._pairs(estimate, len(one.cost), len(other.cost), gate)
        in_body = triads(body_m[:1], body_m[1:])[0]
        rotations = triads(one.points_m[left], other.points_m[right]) @ in_body.T
        return rotations, np.concatenate([one.integers[left], other.integers[right]], axis=1)

    def _around_cone(self, one: Candidates) -> tuple[Floats, Floats]:
        """Step around the first baseline, when the second has too few phases for a search."""
        part = self._part(*self._order[:2])
        reach_cycles = np.abs(part.phase.design).sum(axis=1).max() * self._problem.lengths_m.max()
        steps = int(8 * np.pi * reach_cycles) + 8
        one = one.select(slice(max(self._effort.allow(len(one.cost) * steps) // steps, 1)))
        axis = part.body_m[:, 0] / part.lengths_m[0]
        around = turns(np.linspace(0, 2 * np.pi, steps, endpoint=False)[:, None] * axis)
        rotations = (level_rotations(axis, one.points_m)[:, None] @ around).reshape(-1, 3, 3)
        return rotations, part.integers_at(placed(rotations, part.body_m))

    def _predicts(self, variance_rad2: float, baselines: list[int]) -> bool:
        """Tell whether a rotation of this variance is sure enough to round these baselines."""
        phase = self._problem.phase
        rows = self._problem.rows_of(baselines)
        lever = dots(phase.design, phase.design) * self._problem.lengths_m[phase.baseline] ** 2
        worst = variance_rad2 * lever[rows].max(initial=0.0)
        return bool(worst * self._effort.scale < self._problem.safe_sigma_cycles**2)

    def _extend(
        self, partial: _Partial, spread_rad2: Floats, baseline: int, ceiling: float
    ) -> tuple[Floats, Floats]:
        """Pair each rotation with the next baseline's integers that agree with its prediction."""
        part, sets = self._part(baseline), self._sets(baseline)
        free_m, free_cost = part.free_fit(sets)
        predicted_m = placed(partial.rotations, part.body_m)
        lever = skew(predicted_m)
        spread_m2 = lever @ spread_rad2 @ lever.transpose(0, 2, 1)
        bend_m2 = np.einsum("nii->n", spread_m2) ** 2 * 2 / part.lengths_m[0] ** 2
        spread_m2 += part.covariance_m2 + bend_m2[:, None, None] * np.eye(3)
        weight = invert_symmetric(spread_m2)[0]
        pull = np.einsum("nij,nj->ni", weight, predicted_m)
        own = partial.cost + dots(pull, predicted_m)
        left_terms = np.column_stack([weight.reshape(-1, 9), -2 * pull, own, np.ones(len(own))])
        right_terms = np.column_stack([_outer(free_m), free_m, np.ones(len(sets)), free_cost])
        left, right = self._pairs(
            lambda block: left_terms[block] @ right_terms.T, len(own), len(sets), ceiling
        )
        integers = np.concatenate([partial.integers[left], sets[right]], axis=1)
        return partial.rotations[left], integers

    def _pairs(
        self, estimate: Callable[[slice], Floats], lefts: int, rights: int, gate: float
    ) -> tuple[Ints, Ints]:
        """Return the pairs whose estimated cost, from a table made block by block, may pass."""
        wanted = lefts * rights // _PAIRINGS_A_UNIT
        granted = self._effort.allow(wanted)
        if granted < wanted:
            lefts = max(lefts * granted // wanted, 1)
        step = max(_BLOCK // max(rights, 1), 1)
        places, costs = [], []
        for start in range(0, lefts, step):
            table = estimate(slice(start, start + step)).ravel()
            passed = np.flatnonzero(table <= _OVERLAP * gate)
            places.append(passed + start * rights)
            costs.append(table[passed])
        place, cost = np.concatenate(places), np.concatenate(costs)
        granted = self._effort.allow(len(place))
        if granted < len(place):
            place = place[cost.argpartition(granted)[:granted]]
        return place // max(rights, 1), place % max(rights, 1)


def settle_on_rotations(
    problem: Problem, rotations: Floats, integers: Floats, gate: float
) -> Candidates:
    """Refine each rotation with its integers, and wrap again until the two agree."""
    found = []
    for attempt in range(REWRAPS):
        rotations, cost = refine(problem, rotations, integers, gate)
        rotations, integers = rotations[cost <= gate], integers[cost <= gate]
        points_m = placed(rotations, problem.body_m)
        wrapped = problem.integers_at(points_m)
        settled = (wrapped == integers).all(axis=1) | (attempt == REWRAPS - 1)
        cost = problem.cost(points_m, wrapped)
        found.append(Candidates(points_m, wrapped, cost).select(settled & (cost <= gate)))
        if settled.all():
            break
        rotations, integers = rotations[~settled], wrapped[~settled]
    return distinct(problem, found)


def _search_order(problem: Problem) -> list[int]:
    """Start with two well-measured baselines far from parallel; then the shorter ones first."""
    rows = np.bincount(problem.phase.baseline, minlength=len(problem.lengths_m))
    strength = np.minimum(rows, 8) ** 3 + 1e-3
    directions = (problem.body_m / problem.lengths_m).T
    sines = np.sqrt(np.maximum(1 - (directions @ directions.T) ** 2, 0.0))
    merit = np.minimum(sines, 0.7) * np.minimum.outer(strength, strength) * strength[:, None]
    np.fill_diagonal(merit, -1.0)
    pair = [int(index) for index in np.unravel_index(merit.argmax(), merit.shape)]
    return pair + [int(index) for index in problem.lengths_m.argsort() if index not in pair]


def _outer(vectors: Floats) -> Floats:
    return (vectors[:, :, None] * vectors[:, None, :]).reshape(-1, 9)


def _tangent_covariance(problem: Problem, found: Candidates) -> Floats:
    """Return each point's flattened covariance, given that it stays on the sphere."""
    radial = found.points_m @ problem.covariance_m2
    scale = quadratic(found.points_m, problem.covariance_m2)
    return np.asarray(problem.covariance_m2.ravel() - _outer(radial) / scale[:, None])
