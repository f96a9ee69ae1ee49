"""GLONASS: what each satellite's own frequency adds to a single difference.

The difference of the receivers' clocks is another number of cycles on each channel; the code tells
it well enough. Receivers of two makes add a *slope*, so many cycles for each channel, which is
learned. docs/integrity.md gives the equations.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from cwls_attitude.estimator.likelihood.history import MAX_HISTORY, lasting_gains
from cwls_attitude.estimator.likelihood.mixture import Fits
from cwls_attitude.estimator.likelihood.noise import STALE
from cwls_attitude.estimator.measurements.frontend import Measurements
from cwls_attitude.gnss.arrays import Bools, Floats, Ints
from cwls_attitude.gnss.differences import SingleDifferences, unpack_keys
from cwls_attitude.gnss.signals import GLONASS, wavelength_m

_SLOPES = np.linspace(-0.5, 0.5, 400, endpoint=False)  # A step is 3 mm on the outer channels.
_ONE_MAKE_SIGMA = 0.003  # What a metre and a half between code and phase makes of the slope.
_LOG_PRIOR = np.log(softmax(-0.5 * (_SLOPES / _ONE_MAKE_SIGMA) ** 2) + 1 / len(_SLOPES))
_SAME_SLOPE = 0.015  # A tenth of a cycle on the outer channels.
_SURE = 0.999
_OUTLIER_CHANCE = 0.05
_CANDIDATES = 8  # The likeliest attitudes; the others count as saying nothing.
_ENOUGH_OTHERS = 5  # With fewer satellites of other systems, no attitude is found without GLONASS.


class _Slope:
    """What is believed of one baseline's slope on one band."""

    def __init__(self) -> None:
        self.cycles, self.is_known = 0.0, False
        self._history, self._gains = np.zeros((2, len(_SLOPES)))

    def add(self, log_likelihood: Floats, weight: float, lasts: bool) -> None:
        """Take in an epoch, `weight` of a sample after the last. Later ones heed it if it lasts."""
        history = self._history + weight * self._gains
        self._history = np.maximum(history - history.max(), -MAX_HISTORY)
        self._gains = lasts * lasting_gains(log_likelihood, log_likelihood.max())
        probability = softmax(_LOG_PRIOR + self._history + log_likelihood)
        peak = _SLOPES[probability.argmax()]
        apart = (_SLOPES - peak + 0.5) % 1 - 0.5
        probability *= np.abs(apart) <= _SAME_SLOPE
        self.is_known = bool(probability.sum() >= _SURE)
        if self.is_known:
            self.cycles = float(peak + probability @ apart / probability.sum())


class ChannelBias:
    """Leaves GLONASS out until other systems have shown its slope, or corrects it."""

    def __init__(self, common_clock: bool) -> None:
        self._common_clock = common_clock  # One line bias does not describe the channels.
        self._slopes: dict[tuple[int, int], _Slope] = {}
        self._ends_m: dict[tuple[int, int], Floats] = {}  # Each baseline, as it was last found.
        self._measured: Measurements
        self._layout: _Layout | None = None
        self._used: list[bool] = []
        self._weight, self._was_sure = 1.0, False

    @property
    def is_assumed(self) -> bool:
        """Whether the last epoch needed GLONASS although its slope is not known."""
        groups = self._layout.groups if self._layout else []
        return any(
            u and not self._slope(g).is_known for g, u in zip(groups, self._used, strict=False)
        )

    def corrected(self, measured: Measurements) -> tuple[SingleDifferences, Floats]:
        """Return the rows to use, and their phases less what the channels add."""
        self._measured, rows = measured, measured.singles
        if self._layout is None or self._layout.key != rows.key.tobytes():
            self._layout = _Layout(rows)
        if not self._layout.groups:
            return rows, rows.phase_cycles
        cycles, kept = self._less_clocks(), np.ones(len(rows), dtype=bool)
        self._used = []
        for own in self._layout.groups:
            slope, antenna = self._slope(own), int(rows.antenna[own.start])
            is_needed = self._layout.others[antenna] < _ENOUGH_OTHERS
            self._used.append(
                not self._layout.others[antenna]
                if self._common_clock
                else slope.is_known or is_needed
            )
            kept[own] = self._used[-1]
            cycles[own] -= slope.cycles * self._layout.channel[own]
        return (rows, cycles) if all(self._used) else (rows.select(kept), cycles[kept])

    def learn(
        self,
        fits: Fits,
        probability: Floats,
        weight: float,
        sure: bool,
        variances_m2: Callable[[SingleDifferences], Floats],
    ) -> None:
        """Take in the fits of the epoch last corrected, `weight` of a sample after the last."""
        measured, layout = self._measured, self._layout
        if layout is None or not layout.groups or self._common_clock:
            return
        rows, best = measured.singles, (-probability).argsort()[:_CANDIDATES]
        ends_m = fits.points_m[best[0]].reshape(-1, 3)
        self._ends_m = {(measured.reference, a): ends_m[i] for i, a in enumerate(rows.antennas)}
        self._weight = min(self._weight + weight, 1.0)
        if self._weight < STALE and (self._was_sure or not sure):
            return
        best = best[probability[best] >= (1 - _SURE) * probability[best[0]]]
        cycles, variance_m2 = self._less_clocks(), variances_m2(rows)
        for own, used in zip(layout.groups, self._used, strict=True):
            if used and not sure:  # The fits were chosen for agreeing with the slope in use.
                continue
            axes = 3 * rows.antennas.index(rows.antenna[own.start]) + np.arange(3)
            sight, length_m = rows.sight_enu[own], rows.wavelength_m[own]
            covariance_m2 = fits.covariance_m2[np.ix_(best, axes, axes)]
            blur_m2 = np.einsum(
                "ri,nij,rj->nr", sight - sight.mean(0), covariance_m2, sight - sight.mean(0)
            )
            odds = _odds(
                cycles[own] + fits.points_m[np.ix_(best, axes)] @ sight.T / length_m,
                (fits.scale[best, None] * variance_m2[own] + blur_m2) / length_m**2,
                layout.channel[own],
            )
            likelihood = probability[best] @ odds + max(1 - probability[best].sum(), 0.0) * (
                not sure
            )
            self._slope(own).add(np.log(likelihood), self._weight, lasts=sure)
        self._weight, self._was_sure = 0.0, sure

    def _slope(self, own: slice) -> _Slope:
        key = self._measured.reference, int(self._measured.singles.key[own.start]) >> 8
        if key not in self._slopes:
            self._slopes[key] = _Slope()
        return self._slopes[key]

    def _less_clocks(self) -> Floats:
        """Return the phases as if the clocks' difference had the same cycles on all channels."""
        assert self._layout is not None
        rows, reference = self._measured.singles, self._measured.reference
        cycles = rows.phase_cycles.copy()
        for antenna, own in self._layout.baselines.items():
            end_m = self._ends_m.get((reference, antenna), np.zeros(3))
            clocks_m = sorted((rows.code_m[own] + rows.sight_enu[own].dot(end_m)).tolist())
            cycles[own] -= clocks_m[len(clocks_m) // 2] * self._layout.cycles_per_m[own]
        return cycles


class _Layout:
    """Where GLONASS is among some rows. `others` counts each antenna's other satellites."""

    def __init__(self, rows: SingleDifferences) -> None:
        self.key = rows.key.tobytes()
        antenna, system, _, band, _ = unpack_keys(rows.key)
        is_glonass: Bools = system == GLONASS
        self.groups = [_run(rows.group, each) for each in set(rows.group[is_glonass].tolist())]
        if not self.groups:
            return
        self.channel = rows.channel
        self.cycles_per_m = 1 / rows.wavelength_m - 1 / wavelength_m(system, band)
        self.baselines = {each: _run(antenna, each) for each in rows.antennas}
        self.others = {
            each: len(set(rows.satellite_id[own][~is_glonass[own]].tolist()))
            for each, own in self.baselines.items()
        }


def _run(rising: Ints, value: int) -> slice:
    return slice(*rising.searchsorted([value, value + 1]).tolist())


def _odds(residual_cycles: Floats, variance: Floats, channel: Floats) -> Floats:
    """Return the likelihood (n, slopes) of n sets of residuals, over that of random phases."""
    angles = math.tau * (residual_cycles[:, None] % 1 - _SLOPES[:, None] * channel)
    angles, weight = angles.astype(np.float32), 1 / variance[:, :, None]
    clock = np.arctan2(np.sin(angles) @ weight, np.cos(angles) @ weight)
    cycles = ((angles - clock) / math.tau + 0.5) % 1 - 0.5
    peak = 1 / np.sqrt(math.tau * variance[:, None])
    density = peak * np.exp(-0.5 * np.minimum(cycles**2 / variance[:, None], 60.0))
    mixed = _OUTLIER_CHANCE + (1 - _OUTLIER_CHANCE) * density
    return np.asarray(mixed.prod(axis=2) * np.sqrt(math.tau / weight.sum(axis=1)))
