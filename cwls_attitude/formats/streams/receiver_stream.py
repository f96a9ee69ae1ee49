"""A receiver's bytes as they arrive, in whichever protocol: UBX, SBF or RTCM 3."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from cwls_attitude.formats.reading import AntennaObservations, Record
from cwls_attitude.formats.streams.framing import Splitter, StreamDecoder
from cwls_attitude.formats.streams.live import LiveReading, SharedDate
from cwls_attitude.formats.streams.protocols import StreamProtocol, by_rank, protocol_names
from cwls_attitude.gnss.errors import InputError

_RTCM = "RTCM 3"


class Stamped(NamedTuple):
    """A record, and when it arrived."""

    record: Record
    stamp_ns: int


class _Protocol:
    """One protocol's share of the stream. Its decoder is made when its first frame comes."""

    def __init__(self, protocol: StreamProtocol, live: LiveReading) -> None:
        self.live = live
        self.is_seen = False
        self.problem = ""
        self.protocol = protocol
        self._splitters = [Splitter(each, live.reading) for each in protocol.framings()]
        self._decoder: StreamDecoder | None = None

    def feed(self, data: bytes, stamp_ns: int) -> list[Stamped]:
        frames = b"".join(frame for each in self._splitters for frame in each.feed(data))
        if frames and not self.is_seen:
            self.is_seen = True
            try:
                self._decoder = self.protocol.make_decoder(self.live.reading, live=True)
            except InputError as error:
                self.problem = str(error)
        if not frames or self._decoder is None:
            return []
        return [
            Stamped(record, self.live.stamp_ns(record.observations.time, stamp_ns))
            if isinstance(record, AntennaObservations)
            else Stamped(record, stamp_ns)
            for record in self.live.decode(self._decoder.feed, frames)
        ]


class ReceiverStream:
    """Recognises the protocol by the content; `protocol` is empty until observations have come.

    The first of UBX and SBF to give observations is kept for good. RTCM 3 counts only while they
    give none: beside them it is a coarser copy, or a base station's. So its first epoch waits for
    its second.
    """

    def __init__(self, name: str, date: SharedDate) -> None:
        self.protocol = ""
        self._protocols: dict[str, _Protocol] = {}
        self._waiting: list[Stamped] = []
        for each in by_rank():
            self._protocols[each.name] = _Protocol(each, LiveReading(name, date))

    @property
    def needs_date(self) -> bool:
        """Whether the stream may be one that does not tell its week."""
        return _RTCM in self._protocols and self._protocols[_RTCM].is_seen

    @property
    def skipped(self) -> Counter[str]:
        """What was passed over, by cause: in the protocol in use, or else in those seen."""
        seen = [each for each in self._protocols.values() if each.is_seen]
        relevant = [self._protocols[self.protocol]] if self.protocol else seen
        return sum((each.live.skipped for each in relevant), Counter())

    def feed(self, data: bytes, stamp_ns: int) -> list[Stamped]:
        """Return the records that these bytes complete. Any cut of the stream will do."""
        records: list[Stamped] = []
        for name, protocol in self._protocols.items():
            found = protocol.feed(data, stamp_ns)
            if name == _RTCM and not self.protocol:
                found = self._from_second_epoch(found)
            records += found
            if any(map(_is_epoch, found)):
                self.protocol = name
                if name != _RTCM:
                    self._protocols = {name: protocol}
                    break
        return records

    def why_no_observations(self) -> str:
        """Say what the bytes so far are, and what to do about it."""
        causes = [
            each.problem or f"{name} comes, but no observations: {each.protocol.remedy}"
            for name, each in self._protocols.items()
            if each.is_seen
        ]
        unknown = f"no {protocol_names()} comes: check baud_rate, and switch on the raw output"
        return "; ".join(causes) or unknown

    def _from_second_epoch(self, found: list[Stamped]) -> list[Stamped]:
        self._waiting += filter(_is_epoch, found)
        ephemerides = [each for each in found if not _is_epoch(each)]
        return ephemerides + self._waiting if len(self._waiting) > 1 else ephemerides


def _is_epoch(stamped: Stamped) -> bool:
    return isinstance(stamped.record, AntennaObservations)
