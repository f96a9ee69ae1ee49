"""One epoch's phases, with all that is known of their errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cwls_attitude.estimator.measurements.channel_bias import ChannelBias
from cwls_attitude.estimator.measurements.clocks import ClockModel, geometry_of
from cwls_attitude.estimator.measurements.code import CodeFitter
from cwls_attitude.estimator.measurements.noise import NoiseModel, Terms
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.differences import SingleDifferences, find_keys
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.solver.arrays import sums
from cwls_attitude.solver.fits import Fits
from cwls_attitude.solver.phases import Phases

MIN_PHASE_SIGMA_M = 0.0006  # Below it, the antennas' patterns matter more than any noise.
_LASTING_FAULT = 0.8  # The chance that an outlier of the epoch before is one still.
_SPARED = 1e-3  # The chance that a reflection which puts the code far off spares the phase.
_NO_KEYS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class CarrierPhases(Phases):
    """The phases of `rows`, less the receivers' known biases.

    `code_inlier` is each row's probability that its code is no outlier. The two sigmas describe the
    errors in the sense of the settings `phase_sigma_m` and `code_sigma_m`.
    """

    rows: SingleDifferences
    clocks: ClockModel
    code_inlier: Floats
    phase_sigma_m: float
    code_sigma_m: float

    def with_clocks(self, clocks: ClockModel) -> CarrierPhases:
        """Return the same phases with these clock terms."""
        if clocks is self.clocks:
            return self
        return replace(self, geometry=geometry_of(self.rows, clocks), clocks=clocks)


class Weighting:
    """Gives each epoch's rows their errors, from the noise and the outliers seen so far."""

    def __init__(self, settings: Settings) -> None:
        self.channels = ChannelBias(settings.common_clock)
        self._phase_noise = NoiseModel(settings.phase_sigma_m, MIN_PHASE_SIGMA_M)
        self._code = CodeFitter(settings.code_sigma_m)
        self._common_clock = settings.common_clock
        self._line_bias_m = np.array([antenna.line_bias_m for antenna in settings.antennas])
        self._terms: Terms
        self.forget_outliers()

    def forget_outliers(self) -> None:
        """Suspect no signal for what it did before."""
        self._keys: Ints = _NO_KEYS
        self._faulty: Floats = np.zeros(0)
        self._code.forget_outliers()

    def weigh(
        self,
        measured: Measurements,
        length_m: float,
        samples: float,
        clocks: ClockModel = ClockModel.BY_GROUP,
    ) -> CarrierPhases:
        """Return the phases of baselines up to this long, so many samples after the last."""
        rows, cycles = self.channels.corrected(measured.singles)
        self._terms = Terms(rows)
        code, code_inlier, code_sigma_m = self._code.fit(rows, self._terms, length_m, samples)
        suspicion = (1 - _SPARED) * (1 - code_inlier)
        now, before = find_keys(rows.key, self._keys)
        suspicion[now] = np.maximum(suspicion[now], _LASTING_FAULT * self._faulty[before])
        if self._common_clock:  # The code keeps its clock terms: receivers delay it their own way.
            clocks = ClockModel.NONE
            bias_m = self._line_bias_m[rows.antenna] - self._line_bias_m[measured.reference]
            cycles = cycles - bias_m / rows.wavelength_m
        geometry = geometry_of(rows, clocks)
        errors = self._phase_noise.errors(geometry, self._terms, rows.wavelength_m, suspicion)
        sigmas_m = self._phase_noise.sigma_m(self._terms), code_sigma_m
        return CarrierPhases(geometry, cycles, errors, code, rows, clocks, code_inlier, *sigmas_m)

    def variances_m2(self, rows: SingleDifferences) -> Floats:
        """Return those of any rows' phases."""
        return self._phase_noise.variances_m2(Terms(rows), rows.wavelength_m)

    def learn(
        self,
        phases: CarrierPhases,
        fits: Fits,
        probability: Floats,
        samples: float,
        is_sure: bool = False,
    ) -> None:
        """Take in the fits of the phases last weighed, each with its probability.

        Only a sure candidate's outliers are remembered: any other would favour itself by them.
        """
        probability = probability / sums(probability)
        self._keys = phases.rows.key if is_sure else _NO_KEYS
        self._faulty = 1.0 - probability.dot(fits.inlier)
        if self.channels.groups:
            ends_m = fits.points_m[probability.argmax()].reshape(-1, 3)
            self.channels.ends_m = dict(zip(phases.rows.antennas, ends_m, strict=True))
        counted = phases.code_inlier  # Outliers that the code shows need no chance of their own.
        self._phase_noise.learn(self._terms, phases.mixture, fits, probability, samples, counted)
