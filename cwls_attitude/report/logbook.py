"""What a report needs of a recording, kept in bounded memory."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from cwls_attitude.compass.compass import Compass
from cwls_attitude.estimator.hindsight import NO_HINDSIGHT, Hindsight
from cwls_attitude.estimator.models.distance import Distance
from cwls_attitude.estimator.resolver import Resolution
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Solution
from cwls_attitude.fusion.fused import Fused
from cwls_attitude.fusion.settings import FusionSettings
from cwls_attitude.gnss.account import Tally
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime
from cwls_attitude.report import reception
from cwls_attitude.report.facts import AntennaFacts, DistanceFacts, Facts, ImuFacts, PhaseFacts
from cwls_attitude.report.findings import findings_of
from cwls_attitude.report.outages import OutageLog
from cwls_attitude.report.sightings import Rows, Sightings
from cwls_attitude.report.texts import Causes

_TRAVEL_M = 100.0  # A position from the code strays less, and a yard is no longer.
_CONFIRMED = 0.01  # The chance of a gross error, below which a distance counts as measured.


class Inspector(Compass):
    """A compass that enters each epoch in its `logbook`."""

    def __init__(
        self, settings: Settings, fusion: FusionSettings | None = None, orbits: Orbits | None = None
    ) -> None:
        super().__init__(settings, fusion, orbits)
        self.logbook = Logbook(self)

    def process(
        self, epoch: Epoch, instant_ns: int = 0, hindsight: Hindsight = NO_HINDSIGHT
    ) -> Solution:
        """Return an epoch's solution, as a `Compass` does."""
        solution = super().process(epoch, instant_ns, hindsight)
        self.logbook.add(epoch, solution, self.estimator.resolution)
        return solution


class Logbook:
    """Takes a compass's results one by one, and gives the `facts` at the end."""

    def __init__(self, compass: Compass) -> None:
        self._compass, self._names = compass, list(compass.estimator.settings.names)
        self._sightings = Sightings(len(self._names), compass.orbits)
        self._outages, self._signals, self._statuses = OutageLog(), Tally(), Causes()
        self._first: GpsTime | None = None
        self._first_fix_ecef_m: Floats | None = None
        self._has_travelled = False
        self._epochs = self._fixes = self._samples = self._sample_ns = 0

    def add(self, epoch: Epoch, solution: Solution, resolution: Resolution | None) -> None:
        """Take in an epoch, with its solution and the estimator's fit."""
        self._first = self._first or solution.time
        time_s = solution.time - self._first
        self._epochs, self._fixes = self._epochs + 1, self._fixes + solution.fixed
        self._outages.add(time_s, solution)
        self._signals.add(solution.signals)
        self._sightings.add(time_s, epoch, resolution)
        if solution.fixed and (place_m := solution.position_ecef_m) is not None:
            if self._first_fix_ecef_m is None:
                self._first_fix_ecef_m = place_m
            self._has_travelled |= math.dist(place_m, self._first_fix_ecef_m) > _TRAVEL_M

    def add_fused(self, fused: Fused) -> None:
        """Count an IMU sample's result for the time since the one before."""
        step_s = max(fused.time_ns - self._sample_ns, 0) / 1e9 if self._samples else 0.0
        self._statuses.add(fused.status.value, fused.reason, step_s)
        self._samples, self._sample_ns = self._samples + 1, fused.time_ns

    def facts(self, title: str, input_warnings: Sequence[str] = ()) -> Facts:
        """Call it once, after the last epoch. Without any, it raises InputError."""
        if self._first is None:
            raise InputError("the recording holds no epochs; `cwls-attitude info` says what it has")
        rows, log, outages = self._sightings.rows, self._outages, self._outages.finish()
        facts = Facts(
            title=title,
            start=str(self._first),
            duration_s=log.duration_s,
            epochs=self._epochs,
            fixed_epochs=self._fixes,
            findings=[],
            outage_count=log.count,
            outages=outages,
            causes=log.causes.ranked(),
            satellites=reception.satellites_worst_first(rows),
            antennas=list(self._antennas(rows)),
            phase_residuals=_phases(rows),
            distances=list(self._distances()),
            imu=self._imu() if self._samples else None,
            warnings=log.warnings.ranked(),
            input_warnings=list(input_warnings),
            timeline=log.trace.pieces(rows),
        )
        return dataclasses.replace(facts, findings=findings_of(facts, rows, self._has_travelled))

    def _antennas(self, rows: Rows) -> Iterator[AntennaFacts]:
        for index, levels_dbhz in enumerate(reception.heard_dbhz(rows).T):
            mean_dbhz, sky = reception.mean_of(levels_dbhz), reception.sky_plots(rows, levels_dbhz)
            signals = self._signals.total.of_antenna(index)
            yield AntennaFacts(self._names[index], mean_dbhz, sky, signals)

    def _distances(self) -> Iterator[DistanceFacts]:
        """Each set of antennas has measured its own, so the most precise is taken."""
        estimator = self._compass.estimator
        places_m, known = estimator.settings.positions_body_m, estimator.distances
        for one, other in itertools.combinations(range(len(places_m)), 2):
            found = (_measured(each) for pair, each in known if set(pair) == {one, other})
            sigma_m, length_m = min(filter(None, found), default=(None, None))
            names = self._names[one], self._names[other]
            yield DistanceFacts(names, math.dist(places_m[one], places_m[other]), length_m, sigma_m)

    def _imu(self) -> ImuFacts:
        report = self._compass.report()
        bias_rad_s = report.gyro_bias_rad_s
        return ImuFacts(
            samples=self._samples,
            passed_over=report.passed_over,
            statuses=self._statuses.ranked(),
            gyro_bias_deg_s=None if bias_rad_s is None else np.degrees(bias_rad_s).tolist(),
            clock_offset_s=report.clock_offset_s,
            clock_offset_sigma_s=report.clock_offset_sigma_s,
        )


def _phases(rows: Rows) -> PhaseFacts:
    residuals_m = rows["residual_m"]
    sky = reception.sky_plots(rows, residuals_m, power=2)
    return PhaseFacts(reception.rms_of(residuals_m), reception.fault_limit_m(rows), sky)


def _measured(distance: Distance) -> tuple[float, float] | None:
    """Return the sigma and the length. One that was never surveyed is still the configured one."""
    if distance.measured_m is not None:
        return distance.measured_sigma_m, distance.measured_m
    if distance.gross_chance >= _CONFIRMED or distance.length_m == distance.configured_m:
        return None
    if abs(distance.likeliest_m - distance.configured_m) <= distance.tolerance_m:
        return distance.sigma_m, distance.length_m
    # The estimate in use stops at the tolerance, so its distance from the peak adds to the sigma.
    apart_m = distance.length_m - distance.likeliest_m
    return math.hypot(distance.sigma_m, apart_m), distance.likeliest_m
