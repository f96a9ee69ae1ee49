"""Finding the rows of one baseline that disagree with the rest (Baarda's data snooping)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cwls_attitude.gnss.arrays import Bools, Floats
from cwls_attitude.gnss.differences import SingleDifferences
from cwls_attitude.solver.arrays import dots, inverse


@dataclass(frozen=True)
class Test:
    """A row is faulty if its error passes both `sigmas` and `min_error_m`.

    One receiver's noise is `sigma_m`. The baseline is expected within about `reach_m` of where the
    values assume it. At most `max_share` of the rows may be left out.
    """

    sigma_m: float
    reach_m: float
    sigmas: float
    max_share: float
    min_error_m: float = 0.0


@dataclass(frozen=True, eq=False)
class Screened:
    """The rows kept, and whether they agree. The fit is that of the rows kept.

    `error_sigma_m` is how well a kept row's error can be told from the other rows. `misfit` is the
    weighted square of the residuals, with `freedom` degrees of freedom.
    """

    keep: Bools
    clean: bool
    shift_m: Floats
    residual_m: Floats
    error_sigma_m: Floats
    misfit: float
    freedom: float


def screen(
    rows: SingleDifferences, values_m: Floats, test: Test, doubted: Bools | None = None
) -> Screened:
    """Fit a shift of the baseline and each group's clock, leaving out the worst row in turn.

    If anything is amiss, the `doubted` rows are the first to go, provided that they stand out.
    """
    group = rows.group
    design = np.zeros((len(rows), group[-1] + 4))
    design[:, :3] = -rows.sight_enu
    design[np.arange(len(rows)), group + 3] = 1.0
    values_m = values_m - values_m[group.searchsorted(group)]
    weight = 1 / (2 * test.sigma_m**2 * rows.variance_factor)
    prior = np.full(design.shape[1], 1e-10 / test.sigma_m**2)
    prior[:3] = test.reach_m**-2
    allowed = int(test.max_share * len(rows))
    for left_out in range(allowed + 1):
        gain = design @ inverse((design.T * weight) @ design + np.diag(prior))
        solution = (weight * values_m) @ gain
        residual_m = values_m - design @ solution
        redundancy = np.maximum(1 - dots(gain, design) * weight, 1e-6)
        score = np.abs(residual_m) * np.sqrt(weight / redundancy)
        score *= np.abs(residual_m) > test.min_error_m * redundancy
        worst = score.argmax()
        clean = bool(score[worst] <= test.sigmas)
        if clean or left_out == allowed:
            break
        if doubted is not None and (score * doubted).max() > test.sigmas:
            worst = (score * doubted).argmax()
        weight[worst] = 0.0
    keep = weight > 0
    error_sigma_m = (np.maximum(weight, 1e-12) * redundancy) ** -0.5
    misfit, freedom = float(weight @ residual_m**2), float(redundancy @ keep)
    return Screened(keep, clean, solution[:3], residual_m, error_sigma_m, misfit, freedom)


def wrapped_residual_cycles(
    rows: SingleDifferences, baselines_enu_m: Floats, trusted: Bools | bool = True
) -> Floats:
    """Return the phase residuals (..., rows), wrapped about the mean of a group's trusted rows."""
    residual = rows.residual_cycles(baselines_enu_m)
    residual -= np.rint(residual)
    starts = rows.group.searchsorted(np.arange(rows.group[-1] + 1))
    pointers = np.add.reduceat(trusted * np.exp(2j * np.pi * residual), starts, axis=-1)
    residual -= np.angle(pointers)[..., rows.group] / (2 * np.pi)
    return np.asarray(residual - np.rint(residual))
