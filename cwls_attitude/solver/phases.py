"""What the search takes: one epoch's wrapped phases, their errors, and what the code says."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from cwls_attitude.solver.arrays import Floats, determinant, sums
from cwls_attitude.solver.caching import cached_property
from cwls_attitude.solver.fits import Errors
from cwls_attitude.solver.geometry import Geometry
from cwls_attitude.solver.mixture import Mixture

_FEW_SATELLITES = 7  # Among more, the others outvote a faulty one from the first step on.
_TAIL_FREEDOM = 6.0  # Of Student's t: code never rules out what the phases are sure of.

_Phases = TypeVar("_Phases", bound="Phases")


class CodeFit(NamedTuple):
    """The point (D,) that the code gives, with its covariance and the inverse of that."""

    point_m: Floats
    covariance_m2: Floats
    information: Floats

    def log_likelihood(self, points_m: Floats) -> Floats:
        """Return that of points (n, D), relative to the best one's."""
        offsets_m = points_m.T - self.point_m[:, None]  # A search's many points lie in columns.
        cost = sums((self.information.dot(offsets_m) * offsets_m).T)
        return -(_TAIL_FREEDOM + len(self.point_m)) / 2 * np.log1p(cost / _TAIL_FREEDOM)

    def log_mean(self, lengths_m: Floats, angles: int) -> float:
        """Return the log of its mean over all attitudes of a rig: what random phases leave."""
        size = len(self.point_m)
        roots_m = lengths_m.repeat(3)
        narrowed = np.eye(size) + 2 * self.information * (roots_m[:, None] * roots_m)
        return -math.log(determinant(narrowed[None]).item()) * angles / (2 * size)

    def of_baseline(self, index: int) -> CodeFit:
        """Return the part that belongs to one baseline."""
        own = slice(3 * index, 3 * index + 3)
        return CodeFit(self.point_m[own], self.covariance_m2[own, own], self.information[own, own])


@dataclass(frozen=True, eq=False)
class Phases:
    """The phases `cycles` of the geometry's rows. Each wraps at its wavelength, `errors.span_m`."""

    geometry: Geometry
    cycles: Floats
    errors: Errors
    code: CodeFit

    @cached_property
    def wrapped_m(self) -> Floats:
        """The phases less their whole cycles."""
        return np.asarray((self.cycles - np.rint(self.cycles)) * self.errors.span_m)

    @cached_property
    def mixture(self) -> Mixture:
        """Their likelihood."""
        return Mixture(self.geometry, self.wrapped_m, self.errors, True, self.code.information)

    @property
    def has_few_satellites(self) -> bool:
        """Whether one faulty satellite can mislead the search."""
        return self.errors.usual_chance > 0 and self.geometry.by.satellite_count <= _FEW_SATELLITES

    def baselines(self) -> list[Phases]:
        """Return each baseline's phases."""
        edges = [*self.geometry.by.baseline.first.tolist(), len(self.cycles)]
        if len(edges) == 2:
            return [self]
        return [
            Phases(
                self.geometry.select(rows),
                self.cycles[rows],
                self.errors.select(rows),
                self.code.of_baseline(index),
            )
            for index, rows in enumerate(map(slice, edges, edges[1:]))
        ]

    def less(self: _Phases, bias_m: Floats) -> _Phases:
        """Return the phases with a bias of each row taken out."""
        return replace(self, cycles=self.cycles - bias_m / self.errors.span_m)
