"""Single differences as a problem for the solver, and its answers as rows again."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Ambiguities
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.differences import SingleDifferences, unpack_keys
from cwls_attitude.gnss.doubles import (
    Cofactors,
    Combination,
    cofactors,
    double_differences,
    single_differences,
)
from cwls_attitude.solver.problem import Problem, Rows, stacked_design

_MANY_SATELLITES = 16


@dataclass(frozen=True, eq=False)
class Rig:
    """Each antenna's offset from the reference antenna: in the body frame, and in line bias.

    `line_bias_m` is None unless the receivers share a clock.
    """

    reference: int
    names: tuple[str, ...]
    baselines_body_m: Floats
    lengths_m: Floats
    line_bias_m: Floats | None

    @classmethod
    def of(cls, settings: Settings, reference: int) -> Rig:
        """Return the configured rig as seen from one antenna."""
        offsets_m = settings.positions_body_m - settings.positions_body_m[reference]
        bias_m = np.array([antenna.line_bias_m for antenna in settings.antennas])
        return cls(
            reference,
            tuple(antenna.name for antenna in settings.antennas),
            offsets_m,
            np.linalg.norm(offsets_m, axis=1),
            bias_m - bias_m[reference] if settings.common_clock else None,
        )


@dataclass(frozen=True, eq=False)
class Model:
    """The problem of some rows. Its phases are `combination` of the rows', less `whole_cycles`.

    `log_peak` is the log of the phase residuals' density at zero.
    """

    singles: SingleDifferences
    combination: Combination
    whole_cycles: Floats
    problem: Problem
    phase_sigma_m: float
    log_peak: float

    @classmethod
    def of(
        cls, singles: SingleDifferences, rig: Rig, phase_sigma_m: float, code_sigma_m: float
    ) -> Model:
        """Build the model. Code is double-differenced on a common clock too: it has own biases."""
        combination = double_differences(singles)
        factors = cofactors(singles, combination)
        code = _rows(
            singles, combination, singles.code_m / singles.wavelength_m, factors, code_sigma_m
        )
        cycles = singles.phase_cycles
        if rig.line_bias_m is not None:
            combination = single_differences(singles)
            factors = cofactors(singles, combination)
            cycles = cycles - rig.line_bias_m[singles.antenna] / singles.wavelength_m
        phase = _rows(singles, combination, cycles, factors, phase_sigma_m)
        whole = np.rint(phase.cycles)
        body_m = rig.baselines_body_m[list(singles.antennas)].T
        problem = Problem.of(phase._replace(cycles=phase.cycles - whole), code, body_m)
        log_size = factors.log_determinant + len(whole) * math.log(2 * math.pi * phase_sigma_m**2)
        return cls(singles, combination, whole, problem, phase_sigma_m, -log_size / 2)

    @cached_property
    def satellite_count(self) -> int:
        """How many satellites the problem's phases come from."""
        rows, pivots = self.combination.rows, self.combination.pivots
        used = rows if pivots is None else np.append(rows, pivots)
        return len(set(self.singles.satellite_id[used].tolist()))

    @property
    def has_many_satellites(self) -> bool:
        """Whether there are so many that no one of them can move the attitude and stay unseen."""
        return self.problem.self_correcting and self.satellite_count >= _MANY_SATELLITES

    def row_integers(self, integers: Floats) -> Floats:
        """Spread the problem's integers (n, M) over the rows; pivots get 0."""
        spread = np.zeros((len(integers), len(self.singles)))
        spread[:, self.combination.rows] = integers + self.whole_cycles
        return spread

    def baselines_enu_m(self, point_m: Floats) -> dict[int, Floats]:
        """Split a point of the problem into each antenna's baseline."""
        return dict(zip(self.singles.antennas, point_m.reshape(-1, 3), strict=True))

    def ambiguities(self, reference: int, point_m: Floats, integers: Floats) -> Ambiguities:
        """Return one candidate's integers and residuals, with the signals that they belong to."""
        keys, pivots = self.singles.key, self.combination.pivots
        names = np.array(unpack_keys(keys[self.combination.rows]), dtype=np.uint8)
        antenna, system, prn, band, attribute = names
        phase = self.problem.phase
        return Ambiguities(
            reference_antenna=reference,
            antenna=antenna,
            system=system,
            prn=prn,
            pivot_prn=np.zeros_like(prn)
            if pivots is None
            else (keys[pivots] & 0xFF).astype(np.uint8),
            band=band,
            attribute=attribute,
            integer=(integers + self.whole_cycles).astype(np.int64),
            residual_cycles=phase.cycles - integers - phase.design @ point_m,
        )


def _rows(
    singles: SingleDifferences,
    combination: Combination,
    cycles: Floats,
    factors: Cofactors,
    sigma_m: float,
) -> Rows:
    design = combination(singles.sight_enu / -singles.wavelength_m[:, None])
    baseline = np.array(singles.antennas).searchsorted(singles.antenna[combination.rows])
    return Rows(
        stacked_design(design, baseline, len(singles.antennas)),
        combination(cycles),
        factors.covariance * sigma_m**2,
        factors.weight / sigma_m**2,
        baseline,
    )
