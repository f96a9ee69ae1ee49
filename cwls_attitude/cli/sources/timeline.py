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
from cwls_attitude.fusion.imu import ImuSample
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.errors import InputError
from cwls_attitude.gnss.observations import Epoch
from cwls_attitude.live.clock.stamps import (
    StampClock,
    Stamped,
    imu_instant_ns,
    output_stamp_ns,
    stamps_of,
)
from cwls_attitude.live.clock.utc_offset import UtcOffset

Item = Ephemeris | Epoch | ImuSample


class Timeline:
    """Iterate once. A bag's messages come as they were received, a table's samples by their times.

    `stamp_ns` and `instant_ns` are of the epoch just given: the stamp of its outputs, and its
    instant on the IMU's clock. `utc_ns` is its GNSS time as UTC or, while samples are given, the
    next epoch's. `received_ns` is when the sample just given came, on the clock of the stamps.

    If that clock was set, iterating takes the step out of the samples' times and of `instant_ns`.
    """

    def __init__(self, recording: Recording, imu: ImuInput | None, stamp: str) -> None:
        self.recording, self.imu = recording, imu
        self.has_table = imu is not None and not imu.topic
        self.utc_ns = self.stamp_ns = self.instant_ns = self.received_ns = 0
        self._choice, self._clock, self._offset = stamp, StampClock(), UtcOffset()
        self._next: list[Stamped] = []  # The stamps of the epoch that was read last.
        self._steps_ns = 0  # Of the stamps' clock, up to what was just given.
        self._delay_ns = 0  # From the epoch's stamp to its reception.
        self._coverage = ImuCoverage(imu.name if imu else "", self.has_table)
        self._doubt = ""

    def __iter__(self) -> Iterator[Item]:
        streams: list[Iterator[tuple[float, Item]]] = [self._all_samples(), self._read()]
        for received_ns, item in heapq.merge(*streams, key=operator.itemgetter(0)):
            if isinstance(item, ImuSample):
                self.received_ns = int(received_ns) - self._delay_ns
                item = self._without_steps(item)
                if not self._is_selected(item):
                    continue
            elif not isinstance(item, Ephemeris):
                self._time_epoch()
                self.instant_ns -= 0 if self.has_table else self._steps_ns
            yield item

    @property
    def paths(self) -> list[Path]:
        """All files and folders that are read."""
        tables = files_of(self.imu.reading.path) if self.imu and self.has_table else []
        return [*self.recording.paths, *tables]

    def records(self) -> Iterator[tuple[float, Ephemeris | Epoch]]:
        """Yield the ephemerides and epochs alone, each after the time that orders it."""
        for received_ns, item in self._read():
            if not isinstance(item, Ephemeris):
                self._time_epoch()
            yield received_ns, item

    def samples(self) -> Iterator[tuple[int, ImuSample]]:
        """Yield the samples alone, each after the time that orders it."""
        return (each for each in self._all_samples() if self._is_selected(each[1]))

    def to_utc_ns(self, sample_ns: int) -> int:
        """Return the GNSS time, as UTC, of the sample just given."""
        return sample_ns if self.has_table else sample_ns - self._offset.offset_ns(sample_ns)

    def to_stamp_ns(self, sample_ns: int) -> int:
        """Return the time of the sample just given, on the clock of the observations' stamps."""
        ahead_ns = self._offset.offset_ns(sample_ns) if self.has_table else 0
        return sample_ns + ahead_ns + self._steps_ns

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

    def _all_samples(self) -> Iterator[tuple[int, ImuSample]]:
        for received_ns, sample in self.imu.samples if self.imu else ():
            self._coverage.add_sample(sample.time_ns)
            yield received_ns, sample

    def _is_selected(self, sample: ImuSample) -> bool:
        excerpt = self.recording.excerpt
        return excerpt.is_whole or excerpt.holds(self.to_utc_ns(sample.time_ns))

    def _read(self) -> Iterator[tuple[float, Ephemeris | Epoch]]:
        for item in self.recording:
            yield -math.inf if isinstance(item, Ephemeris) else self._note_next(item), item

    def _note_next(self, epoch: Epoch) -> int:
        """Note an epoch that samples may still precede, and return the time that orders it."""
        is_first, self._next = not self._next, stamps_of(epoch, self.recording.stamp_ns)
        first = self._next[0]
        self.utc_ns = first.time.to_unix_ns()
        if is_first:
            instant_ns = imu_instant_ns(self._choice, first, StampClock().instant_ns(self._next))
            self._offset.observe(self.utc_ns, instant_ns)
        is_recorded = self.imu is not None and not self.has_table
        received_ns = self.recording.received_ns(epoch) if is_recorded else self.utc_ns
        if received_ns:
            self._delay_ns = received_ns - (first.stamp_ns or self.utc_ns)
        return received_ns

    def _time_epoch(self) -> None:
        first, instant_ns = self._next[0], self._clock.instant_ns(self._next)
        self.stamp_ns = output_stamp_ns(self._choice, first, instant_ns)
        stamped_ns = imu_instant_ns(self._choice, first, instant_ns)
        self._steps_ns = 0 if self._choice == "gnss" else self._clock.steps_ns
        self._offset.observe(self.utc_ns, stamped_ns - self._steps_ns)
        self.instant_ns = self.utc_ns if self.has_table else stamped_ns
        self._coverage.add_epoch(self.instant_ns)

    def _without_steps(self, sample: ImuSample) -> ImuSample:
        """The next epoch is known already, so a step is found at the sample that first shows it."""
        if self.has_table or self._choice == "gnss":
            return sample
        if self._clock.add_sample(sample.time_ns):
            self._steps_ns = self._clock.steps_ns + self._clock.coming_step_ns(self._next)
        return sample._replace(time_ns=sample.time_ns - self._steps_ns)
