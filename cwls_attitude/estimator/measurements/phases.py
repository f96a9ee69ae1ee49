"""One epoch's phases, with all that is known of their errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cwls_attitude.estimator.likelihood.geometry import Clocks, Geometry
from cwls_attitude.estimator.likelihood.mixture import Errors, Fits, Mixture
from cwls_attitude.estimator.likelihood.noise import Noise, Terms
from cwls_attitude.estimator.measurements.channel_bias import ChannelBias
from cwls_attitude.estimator.measurements.code import CodeFit, CodeFitter
from cwls_attitude.estimator.measurements.frontend import Measurements
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.gnss.arrays import Floats, Ints
from cwls_attitude.gnss.caching import cached_property
from cwls_attitude.gnss.differences import SingleDifferences, find_keys
from cwls_attitude.solver.arrays import sums

MIN_PHASE_SIGMA_M = 0.0006  # Below it, the antennas' patterns matter more than any noise.
_FEW_SATELLITES = 7  # Among more, the others outvote a faulty one from the first step on.
_LASTING_FAULT = 0.8  # The chance that an outlier of the epoch before is one still.
_SPOILED = 0.999  # The chance that a reflection which puts the code far off spoils the phase too.
_NO_KEYS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Phases:
    """The phases `cycles` of `geometry.rows`, less the receivers' known biases, and the code's fit.

    `sigma_m` describes `errors` in the sense of the setting `phase_sigma_m`.
    """

    geometry: Geometry
    cycles: Floats
    errors: Errors
    code: CodeFit
    sigma_m: float

    @cached_property
    def mixture(self) -> Mixture:
        """The likelihood of the wrapped phases."""
        values_m = (self.cycles - np.rint(self.cycles)) * self.errors.span_m
        return Mixture(self.geometry, values_m, self.errors, True, self.code.information)

    @property
    def has_few_satellites(self) -> bool:
        """Whether one faulty satellite can mislead the search."""
        return self.geometry.by.satellite_count <= _FEW_SATELLITES

    def on(self, geometry: Geometry) -> Phases:
        """Return the same phases with other clock terms."""
        return replace(self, geometry=geometry)

    def baselines(self, own_clocks: bool = False) -> list[Phases]:
        """Return each baseline's phases; with `own_clocks`, with a clock term for each group."""
        rows, errors, sharing = self.geometry.rows, self.errors, self.geometry.sharing
        if own_clocks and sharing is not Clocks.BY_GROUP:
            sharing = Clocks.BY_GROUP
        elif len(rows.antennas) == 1:
            return [self]
        edges = [*rows.antenna.searchsorted(rows.antennas).tolist(), len(rows)]
        return [
            Phases(
                Geometry(rows.select(own), sharing),
                self.cycles[own],
                errors._replace(
                    variance_m2=errors.variance_m2[own],
                    span_m=errors.span_m[own],
                    row_chance=errors.row_chance[own],
                    link_chance=errors.link_chance[own],
                ),
                self.code.of_baseline(index, own),
                self.sigma_m,
            )
            for index, own in enumerate(map(slice, edges, edges[1:]))
        ]


class Weighting:
    """Gives each epoch's rows their errors, from the noise and the outliers seen so far."""

    def __init__(self, settings: Settings) -> None:
        self._phase_noise = Noise(settings.phase_sigma_m, MIN_PHASE_SIGMA_M)
        self._code = CodeFitter(settings.code_sigma_m)
        self._channels = ChannelBias(settings.common_clock)
        self._common_clock = settings.common_clock
        self._line_bias_m = np.array([antenna.line_bias_m for antenna in settings.antennas])
        self._terms: Terms
        self.forget_outliers()

    @property
    def assumes_one_make(self) -> bool:
        """Whether the phases last weighed hold only if both receivers are of one make."""
        return self._channels.is_assumed

    def forget_outliers(self) -> None:
        """Suspect no signal for what it did before."""
        self._keys: Ints = _NO_KEYS
        self._faulty: Floats = np.zeros(0)
        self._code.forget_outliers()

    def weigh(
        self,
        measured: Measurements,
        length_m: float,
        weight: float,
        sharing: Clocks = Clocks.BY_GROUP,
    ) -> Phases:
        """Return the phases of baselines up to this long, `weight` of a sample after the last."""
        rows, cycles = self._channels.corrected(measured)
        self._terms = Terms(rows)
        code = self._code.fit(rows, self._terms, length_m, weight)
        suspicion = _SPOILED * (1 - code.sound)
        now, before = find_keys(rows.key, self._keys)
        suspicion[now] = np.maximum(suspicion[now], _LASTING_FAULT * self._faulty[before])
        if self._common_clock:  # The code keeps its clock terms: receivers delay it their own way.
            sharing = Clocks.NONE
            bias_m = self._line_bias_m[rows.antenna] - self._line_bias_m[measured.reference]
            cycles = cycles - bias_m / rows.wavelength_m
        geometry = Geometry(rows, sharing)
        errors = self._phase_noise.errors(geometry, self._terms, rows.wavelength_m, suspicion)
        return Phases(geometry, cycles, errors, code, self._phase_noise.sigma_m(self._terms))

    def learn_channels(self, fits: Fits, probability: Floats, weight: float, sure: bool) -> None:
        """Take in what the fits of the phases last weighed say of GLONASS's bias."""

        def variances_m2(rows: SingleDifferences) -> Floats:
            return self._phase_noise.variances_m2(Terms(rows), rows.wavelength_m)

        self._channels.learn(fits, probability, weight, sure, variances_m2)

    def learn(
        self, phases: Phases, fits: Fits, probability: Floats, weight: float, sure: bool = False
    ) -> None:
        """Take in the fits of the phases last weighed, each with its probability.

        Only a `sure` candidate's outliers are remembered: any other would favour itself by them.
        """
        probability = probability / sums(probability)
        self._keys = phases.geometry.rows.key if sure else _NO_KEYS
        self._faulty = 1.0 - probability.dot(fits.sound)
        counted = phases.code.sound  # Outliers that the code shows need no chance of their own.
        self._phase_noise.learn(self._terms, phases.mixture, fits, probability, weight, counted)
