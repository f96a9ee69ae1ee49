"""A bounded number of epochs, spread evenly over a recording of any length."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Sequence

import numpy as np

from cwls_attitude.calibration.errors import CalibrationError
from cwls_attitude.estimator.settings import Settings
from cwls_attitude.estimator.surveyor import Surveyor
from cwls_attitude.gnss.account import Tally
from cwls_attitude.gnss.arrays import Floats
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.frontend import Measurements
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.orbits import Orbits
from cwls_attitude.gnss.status import NoFix, Status
from cwls_attitude.gnss.time import GpsTime

_MIN_SAMPLES, _MIN_SPAN_S = 10, 15.0  # Less would not show an antenna that moves.
_MAX_SAMPLES = 160  # More add time and little else, as their errors are much the same.
_FIRST_SPACING_S = 0.45  # Takes two epochs a second, however their time tags jitter.


class Sampler:
    """Keeps epochs some time apart. When they grow too many, it drops every other one.

    `signals` counts those of the epochs that it has tried.
    """

    def __init__(self, settings: Settings, orbits: Orbits) -> None:
        self._frontend = settings.frontend(orbits)
        self._names = settings.names
        self._samples: list[Measurements] = []
        self._spacing_s = _FIRST_SPACING_S
        self._tried: GpsTime | None = None
        self._skipped: Epoch | None = None
        self._failures: Counter[Status] = Counter()
        self._reasons: dict[Status, str] = {}
        self._surveyor = Surveyor(settings)
        self.signals = Tally()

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

    def samples(self) -> list[Measurements]:
        """Return those with the commonest reference antenna, or raise CalibrationError."""
        references = Counter(sample.reference for sample in self._samples)
        reference = max(references, key=references.__getitem__, default=0)
        kept = [sample for sample in self._samples if sample.reference == reference]
        kept.sort(key=lambda sample: sample.time - self._samples[0].time)
        span_s = kept[-1].time - kept[0].time if kept else 0.0
        if len(kept) >= _MIN_SAMPLES and span_s >= _MIN_SPAN_S:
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
            self.signals.add(account := self._frontend.account())
            return self._fail(no_fix.status, self._frontend.explained(no_fix, account))
        self.signals.add(self._frontend.account(self._surveyor.keys_used(measured)))
        if len(measured.singles.antennas) < len(epoch) - 1:
            return self._fail(Status.FEW_SATELLITES, measured.warnings[0])
        self._samples.append(measured)
        if len(self._samples) > _MAX_SAMPLES:
            self._samples = self._samples[::2]
            steps_s = np.diff([sample.time - time for sample in self._samples])
            self._spacing_s = 0.99 * float(np.median(np.abs(steps_s)))

    def _fail(self, status: Status, reason: str) -> None:
        self._failures[status] += 1
        self._reasons[status] = reason


def elapsed_s(samples: Sequence[Measurements]) -> Floats:
    """Return each sample's time since the first."""
    return np.array([sample.time - samples[0].time for sample in samples])
