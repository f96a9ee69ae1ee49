"""A bounded number of epochs, spread evenly over a recording of any length."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from cwls_attitude.calibration.errors import CalibrationError
from cwls_attitude.estimator.errors import NoFix
from cwls_attitude.estimator.frontend import Frontend, Measurements
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.solution import Status
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.time import GpsTime

MIN_SAMPLES = 10
_MAX_SAMPLES = 160
_MIN_SPAN_S = 15.0
_FIRST_SPACING_S = 0.45
_MULTIPATH_S = 300.0  # How long a reflection may keep its phase at an antenna at rest.


class Sample(NamedTuple):
    """One epoch's single differences, of all the antennas."""

    time: GpsTime
    measured: Measurements


class Sampler:
    """Keeps epochs some time apart. When they grow too many, it drops every other one."""

    def __init__(self, settings: Settings, orbits: Orbits) -> None:
        self._frontend = Frontend(settings, orbits)
        self._names = [antenna.name for antenna in settings.antennas]
        self._samples: list[Sample] = []
        self._spacing_s = _FIRST_SPACING_S
        self._tried: GpsTime | None = None
        self._skipped: Epoch | None = None
        self._failures: Counter[Status] = Counter()
        self._reasons: dict[Status, str] = {}

    def add(self, epoch: Epoch) -> None:
        """Offer an epoch. One that is not due costs next to nothing."""
        if len(epoch) != len(self._names):
            raise InputError(f"epoch: expected {len(self._names)} antennas, got {len(epoch)}")
        times = [each.time for each in epoch if each is not None]
        if len(times) < len(epoch):
            absent = self._names[[each is None for each in epoch].index(True)]
            reason = f"{absent} lacks epochs that others have; check that its receiver runs"
            self._fail(Status.UNPAIRED, reason)
        elif self._tried is not None and abs(times[0] - self._tried) < self._spacing_s:
            self._skipped = epoch
        else:
            self._take(times[0], epoch)

    def samples(self) -> list[Sample]:
        """Return those with the commonest reference antenna, or raise CalibrationError."""
        references = Counter(sample.measured.reference for sample in self._samples)
        reference = max(references, key=references.__getitem__, default=0)
        kept = [sample for sample in self._samples if sample.measured.reference == reference]
        kept.sort(key=lambda sample: sample.time - self._samples[0].time)
        span_s = kept[-1].time - kept[0].time if kept else 0.0
        if len(kept) >= MIN_SAMPLES and span_s >= _MIN_SPAN_S:
            return kept
        cause = f"too little data ({len(kept)} usable epochs over {span_s:.0f} s)"
        for status, count in self._failures.most_common(1):
            if count > len(kept):
                raise CalibrationError(cause, self._reasons[status])
        raise CalibrationError(cause, "record for a few minutes")

    def _take(self, time: GpsTime, epoch: Epoch) -> None:
        if self._skipped is not None:  # Without Doppler, the epoch before gives the velocity.
            with contextlib.suppress(NoFix):
                self._frontend.measure(self._skipped)
        self._tried, self._skipped = time, None
        try:
            measured = self._frontend.measure(epoch)
        except NoFix as no_fix:
            return self._fail(no_fix.status, no_fix.reason)
        if len(measured.singles.antennas) < len(epoch) - 1:
            return self._fail(Status.FEW_SATELLITES, "; ".join(measured.warnings))
        self._samples.append(Sample(time, measured))
        if len(self._samples) > _MAX_SAMPLES:
            self._samples = self._samples[::2]
            steps_s = np.diff([sample.time - time for sample in self._samples])
            self._spacing_s = 0.99 * float(np.median(np.abs(steps_s)))

    def _fail(self, status: Status, reason: str) -> None:
        self._failures[status] += 1
        self._reasons[status] = reason


def independent_count(elapsed_s: Floats, alike: Floats | float = 1.0) -> float:
    """Return how many independent epochs these are worth, if all their error is multipath.

    `alike` (T, T) scales the correlation of each two.
    """
    correlation = alike * np.exp(-np.abs(elapsed_s[:, None] - elapsed_s) / _MULTIPATH_S)
    return len(elapsed_s) ** 2 / math.fsum(correlation.sum(axis=0))
