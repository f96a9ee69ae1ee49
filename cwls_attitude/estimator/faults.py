"""Finding faulty signals, in the code and in the phase."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cwls_attitude.estimator.model import Model, Rig
from cwls_attitude.estimator.screening import Screened, Test, screen, wrapped_residual_cycles
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.differences import SingleDifferences, unpack_keys
from cwls_attitude.solver.effort import Effort
from cwls_attitude.solver.sphere import sphere_minima

FAULT_CHANCE = 0.15  # That some phase is faulty, with nothing else to show for it.

_NEXT_FAULT_CHANCE = 0.4
_ODD_PATTERN_CHANCE = 0.1  # That a satellite's faulty bands differ between the antennas.
_CODE_SIGMAS = 5.0
_MIN_CODE_FAULT_M = 2.0
_PHASE_SIGMAS = 4.5
_MIN_PHASE_FAULT_M = 0.02
_MAX_FAULTY_SHARE = 0.34
_MAX_GROSS_SHARE = 0.5
_GROSS_CODE_M = 10.0
_SUBSET_DOUBLES = 7
_SUBSETS = 12
_SUBSET_WORK = 20_000
_CONVINCING_LOG_ODDS = 25.0


@dataclass(frozen=True, eq=False)
class Sifted:
    """The rows to keep, and their residuals' squares at unit variance factor with their count."""

    keep: Bools
    square_m2: float
    freedom: float

    @classmethod
    def of(cls, fits: list[tuple[Screened, Test]]) -> Sifted:
        """Gather the baselines' fits."""
        return cls(
            np.concatenate([fit.keep for fit, _ in fits]),
            sum(fit.misfit * test.sigma_m**2 for fit, test in fits),
            sum(fit.freedom for fit, _ in fits),
        )


@dataclass(frozen=True, eq=False)
class Faults:
    """Keys of rows left out to make the rest fit, and the log prior of such faults.

    `log_chances` has that of each baseline taken alone.
    """

    keys: Ints
    log_chance: float
    log_chances: tuple[float, ...]

    @classmethod
    def of(cls, singles: SingleDifferences, keep: Bools, chance: float = FAULT_CHANCE) -> Faults:
        """Weigh the rows not kept. `chance` is that of any fault at all."""
        mine = (singles.antenna == antenna for antenna in singles.antennas)
        each = tuple(_log_chance(singles.select(rows), keep[rows], chance) for rows in mine)
        return cls(singles.key[~keep], _log_chance(singles, keep, chance), each)


NO_FAULTS = Faults(np.zeros(0, dtype=np.int64), 0.0, ())


def _log_chance(singles: SingleDifferences, keep: Bools, chance: float) -> float:
    """Return the log prior that just the rows not kept are faulty.

    A fault strikes a satellite at one antenna, on all bands or on one; that of the reference
    antenna is in every baseline. One faulty satellite makes further ones likely.
    """
    faulty = set(singles.satellite_id[~keep].tolist())
    if not faulty:
        return 0.0
    chance *= _NEXT_FAULT_CHANCE ** (len(faulty) - 1)
    chance /= math.comb(len(set(singles.satellite_id.tolist())), len(faulty))
    for satellite in faulty:
        rows = singles.satellite_id == satellite
        antennas, bands, hit = singles.antenna[rows], unpack_keys(singles.key[rows])[3], ~keep[rows]
        for names in (antennas, bands):
            count, struck = len(set(names.tolist())), len(set(names[hit].tolist()))
            if count > 1:
                chance *= 0.5 if struck == count else 0.5 / math.comb(count, struck) / struck
        if not np.array_equal(hit, np.isin(antennas, antennas[hit]) & np.isin(bands, bands[hit])):
            chance *= _ODD_PATTERN_CHANCE
    return math.log(chance)


def sift_code(singles: SingleDifferences, rig: Rig, sigma_m: float, suspects: Ints) -> Sifted:
    """Find the rows whose code is far off. A reflection that does that spoils the phase too.

    The rows whose keys are `suspects` have to agree with the rest to be kept.
    """
    fits = []
    for antenna, rows in singles.baselines().items():
        reach_m = float(rig.lengths_m[antenna])
        test = Test(sigma_m, reach_m, _CODE_SIGMAS, _MAX_GROSS_SHARE, _MIN_CODE_FAULT_M)
        doubted = np.isin(rows.key, suspects) if len(suspects) else None
        fit = screen(rows, rows.code_m, test, doubted)
        left_out_m = np.abs(fit.residual_m[~fit.keep])
        if _fits(fit) and np.count_nonzero(left_out_m < _GROSS_CODE_M) <= len(rows) / 4:
            fits.append((fit, test))
        else:
            test = dataclasses.replace(test, sigma_m=2 * sigma_m, max_share=_MAX_FAULTY_SHARE)
            fits.append(_screen_at_any_noise(rows, rows.code_m, test))
    return Sifted.of(fits)


def sift_phase(
    singles: SingleDifferences, baselines_enu_m: dict[int, Floats], sigma_m: float
) -> Sifted:
    """Find the rows whose phase disagrees with baselines that are right to a few centimetres."""
    test = Test(sigma_m, 0.03, _PHASE_SIGMAS, _MAX_FAULTY_SHARE, _MIN_PHASE_FAULT_M)
    fits = []
    for antenna, rows in singles.baselines().items():
        residual_m = wrapped_residual_cycles(rows, baselines_enu_m[antenna]) * rows.wavelength_m
        fits.append(_screen_at_any_noise(rows, residual_m, test))
    return Sifted.of(fits)


def _screen_at_any_noise(
    rows: SingleDifferences, values_m: Floats, test: Test
) -> tuple[Screened, Test]:
    """When too many rows look faulty, or the rest fit badly, it is the noise that has risen."""
    for _ in range(8):
        fit = screen(rows, values_m, test)
        if _fits(fit):
            break
        test = dataclasses.replace(test, sigma_m=2 * test.sigma_m)
    else:
        fit = screen(rows, values_m, test)
    return fit, test


def _fits(fit: Screened) -> bool:
    return fit.clean and bool(fit.keep.all() or fit.misfit < 2.5 * fit.freedom + 8)


def robust_baselines(
    singles: SingleDifferences, rig: Rig, phase_sigma_m: float, code_sigma_m: float
) -> dict[int, Floats] | None:
    """Find each baseline in spite of a few faulty phases, by searching subsets of its rows."""
    rig = dataclasses.replace(rig, line_bias_m=None)
    found = {}
    for antenna, rows in singles.baselines().items():
        whole = Model.of(rows, rig, phase_sigma_m, code_sigma_m).problem
        best_log_odds = -math.inf
        for subset in _subsets(rows):
            phase = Model.of(subset, rig, phase_sigma_m, code_sigma_m).problem.phase
            problem = dataclasses.replace(whole, phase=phase)
            points_m = sphere_minima(problem, Effort(_SUBSET_WORK, margin=10.0)).points_m[:50]
            if not len(points_m):
                continue
            log_odds = (
                _robust_log_odds(rows, points_m, phase_sigma_m) - whole.prior_cost(points_m) / 2
            )
            if log_odds.max() > best_log_odds:
                best_log_odds, found[antenna] = log_odds.max(), points_m[log_odds.argmax()]
            if best_log_odds > _CONVINCING_LOG_ODDS:
                break
        if antenna not in found:
            return None
    return found


def _subsets(rows: SingleDifferences) -> Iterator[SingleDifferences]:
    """Leave out each row in turn if they are few; else draw small subsets, the same each time."""
    indices = np.arange(len(rows))
    if rows.double_count <= _SUBSET_DOUBLES + 2:
        if rows.double_count > 5:
            yield from (rows.select(indices != index) for index in indices)
        return
    generator = np.random.default_rng(0)
    for _ in range(_SUBSETS):
        order = generator.permutation(indices)
        repeats = np.ones(len(rows), dtype=bool)
        repeats[np.unique(rows.group[order], return_index=True)[1]] = False
        yield rows.select(np.sort(order[: repeats.cumsum().searchsorted(_SUBSET_DOUBLES) + 1]))


def _robust_log_odds(rows: SingleDifferences, points_m: Floats, sigma_m: float) -> Floats:
    variance = 3 * sigma_m**2 * rows.variance_factor / rows.wavelength_m**2
    residual = wrapped_residual_cycles(rows, points_m)
    density = np.exp(-0.5 * residual**2 / variance) / np.sqrt(2 * np.pi * variance)
    pivots = np.log(density.max()) * (len(rows) - rows.double_count) if density.any() else 0.0
    return np.asarray(np.log(0.9 * density + 0.1).sum(axis=1) - pivots)
