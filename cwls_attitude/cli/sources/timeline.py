"""A recording's epochs and IMU samples as one stream, with the clocks that they are on."""

from __future__ import annotations

import heapq
import math
import operator
from collections.abc import Iterator
from pathlib import Path

from cwls_attitude.cli.sources.coverage import ImuCoverage
from cwls_attitude.cli.sources.imu import ImuInput
from cwls_attitude.cli.sources.recording import Recording
from cwls_attitude.formats.files.parts import files_of
from cwls_attitude.formats.topics.stamp_clock import StampClock
from cwls_attitude.formats.topics.stamps import Stamper, arrivals_of
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch

Item = Ephemeris | Epoch | ImuSample


class Timeline:
    """Iterate once. A bag's messages come as they were received, a table's samples by their times.

    `utc_ns`, `stamp_ns` and `instant_ns` are the time of the epoch just given or, while samples are
    given, of the next one: its GNSS time as UTC, the stamp of its outputs, and its instant on the
    IMU's clock. `received_ns` is when the sample just given came, on the clock of the stamps.
    """

    def __init__(self, recording: Recording, imu: ImuInput | None, stamp: str) -> None:
        self.recording, self.imu = recording, imu
        self.has_table = imu is not None and not imu.topic
        self.utc_ns = self.stamp_ns = self.instant_ns = self.received_ns = 0
        self._stamper, self._clock = Stamper(stamp), StampClock()
        self._delay_ns = 0  # From the epoch's stamp to its reception.
        self._coverage = ImuCoverage(imu.name if imu else "", self.has_table)
        self._doubt = ""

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
            self._coverage.add_sample(sample.time_ns)
            yield received_ns, sample

    def to_utc_ns(self, sample_ns: int) -> int:
        """Return the GNSS time, as UTC, of the sample just given."""
        return sample_ns if self.has_table else sample_ns - self._clock.offset_ns(sample_ns)

    def to_stamp_ns(self, sample_ns: int) -> int:
        """Return the time of the sample just given, on the clock of the observations' stamps."""
        return sample_ns + self._clock.offset_ns(sample_ns) if self.has_table else sample_ns

    def finish(self) -> None:
        """Call it after the last item. A table of another time than the epochs is an InputError."""
        if self.has_table and self._coverage.are_apart:
            raise InputError(self._coverage.problem())
        self._doubt = self._coverage.problem()

    def warnings(self) -> list[str]:
        """Return what was skipped or is in doubt so far, one sentence each."""
        found = self.recording.warnings()
        if self.imu:
            found += [text for text in self.imu.reading.warnings() if text not in found]
        return [*found, self._doubt] if self._doubt else found

    def _read_clocks(self, epoch: Epoch) -> int:
        """Set the times of this epoch, and return the one that orders it among the samples."""
        arrivals = arrivals_of(epoch, self.recording.stamp_ns)
        self.stamp_ns = self._stamper.stamp_ns(arrivals)
        self.utc_ns = arrivals[0].time.to_unix_ns()
        stamped_ns = self._stamper.imu_instant_ns or self.utc_ns
        self._clock.observe(self.utc_ns, stamped_ns)
        self.instant_ns = self.utc_ns if self.has_table else stamped_ns
        self._coverage.add_epoch(self.instant_ns)
        is_recorded = self.imu is not None and not self.has_table
        received_ns = self.recording.received_ns(epoch) if is_recorded else self.utc_ns
        if received_ns:
            self._delay_ns = received_ns - (arrivals[0].stamp_ns or self.utc_ns)
        return received_ns
