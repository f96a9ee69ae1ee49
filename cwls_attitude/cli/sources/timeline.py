"""A recording's epochs and IMU samples as one stream, with the clocks that they are on."""

from __future__ import annotations

import heapq
import math
import operator
from collections.abc import Iterator
from pathlib import Path

from cwls_attitude.cli.sources.imu import ImuInput
from cwls_attitude.cli.sources.recording import Recording
from cwls_attitude.formats.files.parts import files_of
from cwls_attitude.formats.topics.stamp_clock import StampClock
from cwls_attitude.formats.topics.stamps import Stamper, arrivals_of
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.gnss.time import GpsTime

_NS = 1_000_000_000
_LEAP_TOLERANCE_S = 1.5  # Two loggers that were started together begin within about an epoch.

Item = Ephemeris | Epoch | ImuSample


class _Span:
    """The earliest and the latest of some times."""

    def __init__(self, time_ns: int) -> None:
        self.first_ns = self.last_ns = time_ns

    def add(self, time_ns: int) -> None:
        self.first_ns, self.last_ns = min(self.first_ns, time_ns), max(self.last_ns, time_ns)

    def text(self, as_stamps: bool) -> str:
        if as_stamps:
            return f"stamped {self.first_ns / _NS:.3f} s to {self.last_ns / _NS:.3f} s"
        return f"{GpsTime.from_unix_ns(self.first_ns)} to {GpsTime.from_unix_ns(self.last_ns)}"


class Timeline:
    """Iterate once. A bag's messages come as they were received, a table's samples by their times.

    The epoch that was read last is the one just given or, among samples, the next. It has the
    GNSS time `utc_ns`, the outputs' `stamp_ns` (by the setting `stamp`), and the `instant_ns` on
    the IMU's clock. `received_ns` is when the sample just given came, on the clock of the stamps.
    """

    def __init__(self, recording: Recording, imu: ImuInput | None, stamp: str) -> None:
        self.recording, self.imu = recording, imu
        self.has_table = imu is not None and not imu.topic
        self.utc_ns = self.stamp_ns = self.instant_ns = self.received_ns = 0
        self._stamper, self._clock = Stamper(stamp), StampClock()
        self._delay_ns = 0  # From the epoch's stamp to its reception.
        self._epochs: _Span | None = None
        self._samples = _Span(imu.first_ns if imu else 0)
        self._finished = False

    def __iter__(self) -> Iterator[Item]:
        streams: list[Iterator[tuple[float, Item]]] = [self.samples(), self.records()]
        for received_ns, item in heapq.merge(*streams, key=operator.itemgetter(0)):
            if isinstance(item, ImuSample):
                self.received_ns = int(received_ns) - self._delay_ns
            yield item

    @property
    def paths(self) -> list[Path]:
        """All files and folders that are read."""
        tables = files_of(self.imu.reading.path) if self.imu and self.has_table else []
        return [*self.recording.paths, *tables]

    def records(self) -> Iterator[tuple[float, Ephemeris | Epoch]]:
        """Yield the ephemerides and epochs alone, each after the time that orders it."""
        for item in self.recording:
            yield -math.inf if isinstance(item, Ephemeris) else self._read_clocks(item), item

    def samples(self) -> Iterator[tuple[int, ImuSample]]:
        """Yield the samples alone, each after the time that orders it."""
        for received_ns, sample in self.imu.samples if self.imu else ():
            self._samples.add(sample.time_ns)
            yield received_ns, sample

    def to_utc_ns(self, sample_ns: int) -> int:
        """Return the GNSS time, as UTC, of the sample just given."""
        return sample_ns if self.has_table else sample_ns - self._clock.offset_ns(sample_ns)

    def to_stamp_ns(self, sample_ns: int) -> int:
        """Return the time of the sample just given, on the clock of the observations' stamps."""
        return sample_ns + self._clock.offset_ns(sample_ns) if self.has_table else sample_ns

    def finish(self) -> None:
        """Call it after the last item. A table of another time than the epochs is an InputError."""
        self._finished = True
        if self.has_table and self._are_apart():
            raise InputError(self._spans_problem())

    def warnings(self) -> list[str]:
        """Return what was skipped or is in doubt so far, one sentence each."""
        found = self.recording.warnings()
        if self.imu:
            found += [text for text in self.imu.reading.warnings() if text not in found]
        is_raised = self.has_table and self._are_apart()
        if self._finished and not is_raised and (problem := self._spans_problem()):
            found.append(problem)
        return found

    def _read_clocks(self, epoch: Epoch) -> int:
        arrivals = arrivals_of(epoch, self.recording.stamp_ns)
        self.stamp_ns = self._stamper.stamp_ns(arrivals)
        self.utc_ns = arrivals[0].time.to_unix_ns()
        stamped_ns = self._stamper.imu_instant_ns or self.utc_ns
        self._clock.observe(self.utc_ns, stamped_ns)
        self.instant_ns = self.utc_ns if self.has_table else stamped_ns
        self._epochs = self._epochs or _Span(self.instant_ns)
        self._epochs.add(self.instant_ns)
        is_recorded = self.imu is not None and not self.has_table
        if received_ns := self.recording.received_ns(epoch) if is_recorded else self.utc_ns:
            self._delay_ns = received_ns - (arrivals[0].stamp_ns or self.utc_ns)
        return received_ns

    def _are_apart(self) -> bool:
        epochs, samples = self._epochs or self._samples, self._samples
        return samples.last_ns < epochs.first_ns or epochs.last_ns < samples.first_ns

    def _spans_problem(self) -> str:
        """Say that the samples miss the epochs, or seem to be on another time scale."""
        if self.imu is None or self._epochs is None:
            return ""
        epochs, samples = self._epochs, self._samples
        leap_s = GpsTime.from_unix_ns(self.utc_ns).leap_seconds
        early_s = (
            (epochs.first_ns - samples.first_ns) / _NS,
            (epochs.last_ns - samples.last_ns) / _NS,
        )
        is_utc = self.has_table and all(abs(s - leap_s) < _LEAP_TOLERANCE_S for s in early_s)
        if self._are_apart():
            cause = "the IMU's samples and the epochs do not overlap"
        elif is_utc:
            cause = f"the IMU's samples begin and end {leap_s} s before the epochs"
        else:
            return ""
        if self.has_table:
            hint = f"; the table must be in GPS time, and UTC is {leap_s} s behind that"
            cause += hint if is_utc else ""
        else:
            cause += ": both must be stamped by one clock"
        of_imu, of_epochs = (span.text(as_stamps=not self.has_table) for span in (samples, epochs))
        return f"{cause}:\n  {self.imu.name}: {of_imu}\n  the epochs: {of_epochs}"
