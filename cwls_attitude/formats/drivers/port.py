"""A port's bytes in std_msgs/UInt8MultiArray, as KumarRobotics' `raw_data_stream` has them."""

from __future__ import annotations

from collections import Counter
from typing import Any

from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.streams.live import SharedDate, StampedRecord
from cwls_attitude.formats.streams.receiver_stream import ReceiverStream
from cwls_attitude.gnss.time import GpsTime


class PortAdapter:
    """An `Adapter` for any protocol, cut anywhere. `stream` has the positions, to be taken."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._date = reading, SharedDate.of(reading)
        self.stream = ReceiverStream(str(reading.path), self._date)
        self._counted: Counter[str] = Counter()

    def convert(self, message: Any) -> list[Record]:
        """Return the epochs and ephemerides that this message completes."""
        return [each.record for each in self.stamped(message, 0)]

    def stamped(self, message: Any, stamp_ns: int) -> list[StampedRecord]:
        """The same, given the message's arrival. An epoch has that of its first byte."""
        data = bytes(message.data)[message.layout.data_offset :]
        if not data:  # KumarRobotics' driver begins with an empty message.
            return []
        before = self._lend_date()
        found = self.stream.feed(data, stamp_ns)
        self._take_date(before)
        if found:
            self.count_skipped()
        return found

    def finish(self) -> list[Record]:
        """Return what is still held when the topic ends."""
        self._lend_date()
        records = [each.record for each in self.stream.finish()]
        self.count_skipped()
        return records

    def count_skipped(self) -> None:
        """Bring `reading.skipped`, which other topics may share, up to date."""
        before, self._counted = self._counted, self.stream.skipped
        self._reading.skipped += self._counted
        self._reading.skipped -= before

    def _lend_date(self) -> GpsTime | None:
        reading, date = self._reading, self._date
        date.near, date.anchor = reading.near or date.near, reading.anchor
        date.is_confirmed = reading.trusts_near
        return date.near

    def _take_date(self, before: GpsTime | None) -> None:
        if self._date.near is not before:
            self._reading.near = self._date.near
