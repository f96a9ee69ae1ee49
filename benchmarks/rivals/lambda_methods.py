"""LAMBDA, and its forms that know the rig: C-LAMBDA for one baseline, MC-LAMBDA for several."""

from __future__ import annotations

import math

import numpy as np

from benchmarks.rivals.fitting import fit
from benchmarks.rivals.lattice import Lattice
from benchmarks.rivals.model import Estimate, Floats, Model, dots, inverse, quadratic
from benchmarks.rivals.rotations import aligning

CAP = 100_000  # The paper's limit on the integer vectors searched.
_GROWTH = 12.0  # Of the search ellipsoid's volume, at each expansion.
_MAX_BATCH = 512  # Vectors fitted at once.
_PLANES = 16  # Bounding planes drawn from each batch.


def plain_lambda(model: Model) -> Estimate:
    """Return the integers nearest to the float solution; the rig's shape has no say in them."""
    lattice, _ = float_solution(model)
    integers, distances = lattice.within(lattice.bootstrapped_distance())
    nearest = integers[[distances.argmin()]]
    return Estimate(fit(model, nearest)[0], nearest[0], len(distances))


def constrained_lambda(model: Model, cap: int = CAP) -> Estimate:
    """Minimise the cost over integers and placements of the rig, by search and expansion.

    A vector's cost is its distance from the float solution, plus that of its free point from the
    nearest placement. So the ellipsoid grows until its edge lies beyond the best cost; the result
    is then the global minimum. If it comes to hold `cap` vectors, the best of those is returned.
    """
    lattice, unexplained = float_solution(model)
    best = _Best(model, unexplained)
    done, limit = -1.0, max(lattice.bootstrapped_distance(), 1e-6)
    while True:
        integers, distances = lattice.within(limit)
        wanted = distances > done
        if len(distances) > cap:
            wanted &= distances <= np.partition(distances, cap - 1)[cap - 1]
        best.consider(integers[wanted], distances[wanted])
        if best.cost <= limit or len(distances) >= cap:
            needed = len(distances) if best.cost > limit else (distances <= best.cost + 1e-6).sum()
            return best.estimate._replace(searched=min(int(needed), cap))
        growth = min(_GROWTH, 1.5 * cap / len(distances)) ** (2 / len(model.phase))
        done, limit = limit, min(limit * growth, best.cost)


def float_solution(model: Model) -> tuple[Lattice, float]:
    """Return the lattice around the float ambiguities, and the cost that they leave."""
    design = model.stacked_design
    covariance_m2 = inverse(design.T @ model.code_weight @ design)
    predicted = design @ covariance_m2 @ design.T @ model.code_weight @ model.code
    lattice = Lattice(model.phase - predicted, model.phase_cov + design @ covariance_m2 @ design.T)
    return lattice, float(quadratic(model.code - predicted, model.code_weight))


def shape_bound(model: Model, free_m: Floats, first_antenna: int) -> Floats:
    """Return a lower bound on each free point's distance from the placements of the rig.

    From the first antenna on, each is joined to the centre of those before it. These vectors have
    known lengths and, for like antennas, independent errors, so what they pay for them adds up.
    """
    antennas = np.roll(np.eye(model.baselines + 1)[:, 1:], -first_antenna, axis=0)
    centres = antennas.cumsum(axis=0)[:-1] / np.arange(1, len(antennas))[:, None]
    joins = antennas[1:] - centres
    pick = (joins[:, None, :, None] * np.eye(3)[None, :, None, :]).reshape(3 * len(joins), -1)
    covariance_m2 = pick @ model.covariance_m2 @ pick.T
    apart_m2, bound = np.zeros_like(covariance_m2), np.zeros(len(free_m))
    for index, join in enumerate(joins):
        rows = slice(3 * index, 3 * index + 3)
        apart_m2[rows, rows] = covariance_m2[rows, rows]
        length_m2 = float(((model.body_m @ join) ** 2).sum())
        bound += _length_bound(free_m @ pick[rows].T, covariance_m2[rows, rows], length_m2)
    overlap = np.linalg.eigvals(np.linalg.solve(apart_m2, covariance_m2)).real.max()
    return np.asarray(bound / overlap)


def plane_bound(model: Model, free_m: Floats, normals: Floats) -> Floats:
    """Return another lower bound: the distance to planes that have all placements behind them."""
    reach = dots(normals, model.points_m(aligning(normals, model.body_m)))
    beyond = np.maximum(free_m @ normals.T - reach, 0.0)
    return np.asarray((beyond**2 / quadratic(normals, model.covariance_m2)).max(axis=1))


def _length_bound(vectors_m: Floats, covariance_m2: Floats, length_m2: float) -> Floats:
    """Bound the cost of moving each vector onto a sphere.

    From outside, the tangent plane is nearer. From inside, a move of cost c adds at most
    2 sqrt(radial c) + trace c to the square of the length.
    """
    square_m2, radial = dots(vectors_m, vectors_m), quadratic(vectors_m, covariance_m2)
    outside = np.maximum(square_m2 - np.sqrt(square_m2 * length_m2), 0.0) ** 2 / radial
    lack_m2 = np.maximum(length_m2 - square_m2, 0.0)
    inside = lack_m2 / (np.sqrt(radial) + np.sqrt(radial + covariance_m2.trace() * lack_m2))
    return np.asarray(outside + inside**2)


class _Best:
    """The best vector so far. Only those whose lower bound lies below its cost are fitted."""

    estimate: Estimate

    def __init__(self, model: Model, unexplained: float) -> None:
        self._model, self._unexplained = model, unexplained
        self.cost = math.inf

    def consider(self, integers: Floats, distances: Floats) -> None:
        model, batch = self._model, 16
        free_m, bound = model.free_points_m(integers), distances.copy()
        queue = np.arange(len(distances))
        if len(queue) > batch:
            for antenna in range(model.baselines + (model.baselines > 1)):
                shaped = distances[queue] + shape_bound(model, free_m[queue], antenna)
                bound[queue] = np.maximum(bound[queue], shaped)
                queue = queue[bound[queue] < self.cost]
        queue = queue[bound[queue].argsort()]
        while len(queue):
            tried = integers[queue[:batch]]
            rotations = fit(model, tried)
            costs = model.cost(model.points_m(rotations), tried) - self._unexplained
            if costs.min() < self.cost:
                self.cost = float(costs.min())
                self.estimate = Estimate(rotations[costs.argmin()], tried[costs.argmin()])
            normals = (free_m[queue[:batch]] - model.points_m(rotations)) @ model.information
            queue, batch = queue[batch:], min(2 * batch, _MAX_BATCH)
            queue = queue[bound[queue] < self.cost]
            if len(queue) > batch:
                planar = distances[queue] + plane_bound(model, free_m[queue], normals[:_PLANES])
                queue = queue[planar < self.cost]
