"""Position and clock from pseudoranges: least squares, and a vote when some are faulty."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cwls_attitude.gnss.arcs import CLOCK, POSITION, Arcs
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.earth import EQUATOR_RADIUS_M
from cwls_attitude.gnss.ranging import trace
from cwls_attitude.gnss.signals import GPS, QZSS, SPEED_OF_LIGHT_M_S
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.solver.arrays import inverse

FAULT_M = 150.0  # Beyond the ionosphere, multipath and biases between bands together.

_MAX_STEPS = 10
_LINEAR_M = 3000.0  # A step this long leaves an error of 0.2 m.
_ZENITH_DELAY_M, _SCALE_HEIGHT_M = 2.4, 7500.0
_OWN_CLOCK_SATELLITES = 3  # With fewer, a clock term of their own would hide a fault.
_MAX_SUBSETS = 300
_USUAL_M = 1.5  # Of unit weight, which is 2 m for a high satellite: code, orbit and ionosphere.
_HIDDEN = 2.0  # Reflections all lengthen their ranges, so in a city the residuals show only half.
_UNCHECKED_M = 15.0  # The same with no satellite to spare, which happens only among reflections.
_LOWEST_M, _HIGHEST_M = EQUATOR_RADIUS_M - 30e3, EQUATOR_RADIUS_M + 60e3


class Ranges(NamedTuple):
    """One pseudorange for each of the satellites in `rows` of `arcs`, at the time tag `time`."""

    arcs: Arcs
    time: GpsTime
    rows: Ints
    pseudorange_m: Floats

    def states(self, clock_m: float) -> Floats:
        """Return the satellites' states at the true instant of reception."""
        return self.arcs.at(self.time, -clock_m / SPEED_OF_LIGHT_M_S).take(self.rows, axis=0)

    @property
    def system(self) -> Ints:
        """The system whose time each satellite keeps: GPS for QZSS, else its own."""
        return _time_systems(self.arcs.satellite_id[self.rows])


class Guess(NamedTuple):
    """A position and a clock bias to start from, and the satellites to rely on."""

    position_ecef_m: Floats
    clock_m: float
    used: Bools


class Fit(NamedTuple):
    """A solution, the satellites that agree with it, and its dilution of precision.

    `cofactor` is that of position and clocks, for the ranges' `weights`.
    """

    position_ecef_m: Floats
    clock_m: float
    agrees: Bools
    dilution: float
    cofactor: Floats
    weights: Floats
    residual_m: Floats

    def variance_m2(self) -> float:
        """Return that of unit weight: what the residuals show, and no less than the usual."""
        spare = int(np.count_nonzero(self.weights)) - len(self.cofactor)
        squares_m2 = float(self.weights.dot(self.residual_m**2))
        doubt_m2 = _UNCHECKED_M**2 / (1 + spare) ** 2
        return max(_HIDDEN**2 * squares_m2 / max(spare, 1), _USUAL_M**2) + doubt_m2


def blind_guess(ranges: Ranges) -> Guess:
    """Return the point on the ground beneath the middle of the satellites."""
    middle_m = ranges.states(0.0)[:, POSITION].mean(axis=0)
    position_m = middle_m * (EQUATOR_RADIUS_M / np.linalg.norm(middle_m))
    return Guess(position_m, 0.0, np.ones(len(ranges.rows), dtype=bool))


def fit(ranges: Ranges, guess: Guess) -> Fit | None:
    """Solve from the satellites that the guess uses. None unless all of those then agree."""
    position_m, clock_m, used = guess
    count = int(np.count_nonzero(used))
    if count < 4:
        return None
    design = _design(ranges.arcs.satellite_id[ranges.rows].tobytes(), used.tobytes()).copy()
    for _ in range(_MAX_STEPS):
        misfit_m, line_of_sight, sine = _misfit(ranges, position_m, clock_m)
        design[:, :3] = -line_of_sight
        weights = used * np.minimum(sine + 0.2, 0.7) ** 2
        weighted = design.T * weights
        try:
            cofactor = inverse(weighted.dot(design))
        except np.linalg.LinAlgError:
            return None
        step_m = cofactor.dot(weighted.dot(misfit_m))
        steps = step_m.tolist()
        position_m, clock_m = position_m + step_m[:3], clock_m + steps[3]
        if not math.hypot(*steps[:4]) < SPEED_OF_LIGHT_M_S * 10:
            return None
        if math.hypot(*steps[:3], steps[3] / 100) < _LINEAR_M:
            residual_m = misfit_m - design.dot(step_m)
            agrees = np.abs(residual_m) < FAULT_M
            if np.count_nonzero(agrees & used) < count or (count == 4 and not _aground(position_m)):
                return None
            dilution = math.sqrt(abs(sum(cofactor.diagonal().tolist()[:3])))
            return Fit(position_m, clock_m, agrees, dilution, cofactor, weights, residual_m)
    return None


def vote(ranges: Ranges) -> Guess | None:
    """Solve from many sets of four satellites, and return the answer that most others share.

    None unless a fifth satellite confirms it and at least half agree.
    """
    count = len(ranges.rows)
    states = ranges.states(0.0)
    rough_m = ranges.pseudorange_m + states[:, CLOCK] - 2.3e7
    states = ranges.states(float(np.median(rough_m)))
    for _ in range(2):  # The first round finds the clock, and with it where the satellites were.
        positions_m, misfit_m = _solve_subsets(states, ranges.pseudorange_m, _subsets(count))
        clocks_m = misfit_m[:, -1]
        residual_m = misfit_m[:, :-1] - clocks_m[:, None]
        cost = np.fmin(np.abs(residual_m), FAULT_M).sum(axis=1)
        best = int(np.argmin(cost))
        if not abs(clocks_m[best]) < SPEED_OF_LIGHT_M_S * 10:
            return None
        states = ranges.states(float(clocks_m[best]))
    used = _agreeing(residual_m[best], ranges.system)
    if np.count_nonzero(used) < max(5, count / 2):
        return None
    return Guess(positions_m[best], float(clocks_m[best]), used)


@lru_cache(maxsize=16)  # The satellites in view stay the same for many epochs.
def _design(id_bytes: bytes, used_bytes: bytes) -> Floats:
    """Return the clock columns: one for all, and one for each further well-seen system."""
    system, used = _time_systems(np.frombuffer(id_bytes, np.int64)), np.frombuffer(used_bytes, bool)
    count = int(np.count_nonzero(used))
    sizes = Counter(system[used].tolist())
    seen = sorted((-size, each) for each, size in sizes.items() if size >= _OWN_CLOCK_SATELLITES)
    others = [each for _, each in seen[1 : max(count - 4, 1)]]
    design = np.ones((len(system), 4 + len(others)))
    for column, each in enumerate(others, 4):
        design[:, column] = system == each
    return design


def _time_systems(satellite_id: Ints) -> Ints:
    return np.where(satellite_id >> 8 == QZSS, GPS, satellite_id >> 8)


def _misfit(ranges: Ranges, position_m: Floats, clock_m: float) -> tuple[Floats, Floats, Floats]:
    """Return measured minus modelled pseudoranges, lines of sight and sines of elevation."""
    states = ranges.states(clock_m)
    range_m, line_of_sight = trace(states, position_m)
    radius_m = max(math.hypot(*position_m.tolist()), 1.0)
    sine = np.abs(line_of_sight.dot(position_m / radius_m))
    air = math.exp(-max(radius_m - EQUATOR_RADIUS_M, 0.0) / _SCALE_HEIGHT_M)
    modelled_m = range_m - states[:, CLOCK] + _ZENITH_DELAY_M * air / (sine + 0.03) + clock_m
    return ranges.pseudorange_m - modelled_m, line_of_sight, sine


def _aground(position_m: Floats) -> bool:
    """Four satellites always agree; their only check is a height that aircraft can reach."""
    return _LOWEST_M < math.hypot(*position_m.tolist()) < _HIGHEST_M


def _subsets(count: int) -> Ints:
    if math.comb(count, 4) <= _MAX_SUBSETS:
        return np.array(list(itertools.combinations(range(count), 4)))
    return np.random.default_rng(0).random((_MAX_SUBSETS, count)).argsort(axis=1)[:, :4]


def _solve_subsets(states: Floats, pseudorange_m: Floats, subsets: Ints) -> tuple[Floats, Floats]:
    """Return each subset's position, and every satellite's misfit there followed by the clock."""
    corrected_m = pseudorange_m + states[:, CLOCK]
    chosen = states[subsets]
    positions_m = chosen[..., POSITION].mean(axis=1)
    positions_m *= EQUATOR_RADIUS_M / np.linalg.norm(positions_m, axis=1, keepdims=True)
    design = np.ones((len(subsets), 4, 4))
    for _ in range(6):
        range_m, line_of_sight = trace(chosen, positions_m[:, None])
        design[..., :3] = -line_of_sight
        transposed = design.transpose(0, 2, 1)
        normal = transposed @ design + 1e-9 * np.eye(4)
        step_m = np.linalg.solve(normal, transposed @ (corrected_m[subsets] - range_m)[..., None])
        positions_m = np.clip(positions_m + step_m[:, :3, 0], -1e7, 1e7)
    misfit_m = corrected_m - trace(states, positions_m[:, None]).range_m
    return positions_m, np.column_stack([misfit_m, step_m[:, 3, 0]])


def _agreeing(residual_m: Floats, system: Ints) -> Bools:
    """Tell which residuals are small, or shared by most of a well-seen system."""
    agrees: Bools = np.abs(residual_m) < FAULT_M
    for own in (system == letter for letter in set(system.tolist())):
        alike = own & (np.abs(residual_m - np.median(residual_m[own])) < FAULT_M)
        if alike.sum() >= max(_OWN_CLOCK_SATELLITES, agrees[own].sum() + 1):
            agrees = np.where(own, alike, agrees)
    return agrees
