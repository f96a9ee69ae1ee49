"""A stream of bytes in any of the protocols, or in several: from a port or from a file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from cwls_attitude.formats.reading import Reading, Record
from cwls_attitude.formats.streams.framing import Splitter, StreamDecoder, frames_in
from cwls_attitude.formats.streams.live import LiveReading, SharedDate, StampedRecord
from cwls_attitude.formats.streams.protocols import StreamProtocol, by_rank
from cwls_attitude.gnss.ephemeris import Ephemeris
from cwls_attitude.gnss.time import GpsTime, middle_of

# In a file, so many epochs of a lesser protocol wait while a better one comes without any.
MAX_WAITING_EPOCHS = 600

_FILLER_BYTES = 1 << 18
_SAMPLED_FRAMES = 9
_UNFRAMED = "bytes that are no whole "  # How `Splitter` begins that cause.


class Share:
    """One protocol's share of the stream. Its decoder is made when its first frame comes."""

    def __init__(self, protocol: StreamProtocol, live: LiveReading) -> None:
        self.protocol, self.live = protocol, live
        self.decoder: StreamDecoder | None = None
        self.waiting: list[StampedRecord] = []
        self.time_before_frame: GpsTime | None = None
        self._scouts = [Splitter(each, Reading(Path())) for each in protocol.framings()]

    def scout(self, data: bytes | None) -> list[bytes]:
        """Return the frames that some bytes complete, or the stream's end."""
        found = (each.finish() if data is None else each.feed(data) for each in self._scouts)
        return [frame for frames in found for frame in frames]

    def start(self, missed_bytes: int, is_live: bool) -> None:
        """Make the decoder. Zeros stand for the bytes before, so that places count from byte 0."""
        self.decoder = self.protocol.make_decoder(self.live.reading, is_live)
        for done in range(0, missed_bytes, _FILLER_BYTES):
            self.decoder.feed(bytes(min(missed_bytes - done, _FILLER_BYTES)))

    def decode(self, data: bytes, is_last: bool, stamp_ns: int) -> list[StampedRecord]:
        """Return the records that these bytes complete."""

        def step(piece: bytes) -> list[Record]:
            assert self.decoder, "it was started"
            self.time_before_frame = self.live.reading.near
            return [*self.decoder.feed(piece), *(self.decoder.finish() if is_last else ())]

        return self.live.stamped(step, data, stamp_ns)


class ProtocolMix:
    """Gives the ephemerides of all protocols, and the observations of the best, `chosen`.

    The first protocol to give observations is kept until one of a better rank gives some. The
    first epoch of a lesser protocol waits for its second; in a file it may wait longer. A frame
    inside another protocol's frame is a base station's correction, and does not count as seen.
    """

    def __init__(self, name: str, date: SharedDate, is_live: bool) -> None:
        self.chosen: Share | None = None
        self._shares = [Share(each, LiveReading(name, date)) for each in by_rank()]
        self._date, self._is_live = date, is_live
        self._tail, self._total_bytes = b"", 0
        framings = [each for protocol in by_rank() for each in protocol.framings()]
        self._tail_bytes = max(form.max_bytes for f in framings for form in (f, f.text) if form)

    @property
    def seen(self) -> list[Share]:
        """The protocols of which a frame has come, the best first."""
        return [share for share in self._shares if share.decoder]

    @property
    def main(self) -> Share | None:
        """The protocol that gives the observations, or else the best that was seen."""
        return self.chosen or next(iter(self.seen), None)

    @property
    def skipped(self) -> Counter[str]:
        """What was passed over, by cause. One protocol's frames do not count against another."""
        counts: Counter[str] = Counter()
        framed_bytes = 0
        for share in self.seen:
            own = +share.live.skipped
            if share is not self.main:
                unframed = sum(own.pop(cause) for cause in list(own) if cause.startswith(_UNFRAMED))
                framed_bytes += self._total_bytes - unframed
            counts += own
        for cause in counts:
            counts[cause] -= framed_bytes if cause.startswith(_UNFRAMED) else 0
        return +counts

    def feed(self, data: bytes, stamp_ns: int = 0) -> list[StampedRecord]:
        """Return the records that these bytes complete. Any cut of the stream will do."""
        return self._step(data, stamp_ns, is_last=False)

    def finish(self) -> list[StampedRecord]:
        """Return what is still held when the stream ends."""
        return self._step(b"", 0, is_last=True)

    def _step(self, data: bytes, stamp_ns: int, is_last: bool) -> list[StampedRecord]:
        self._total_bytes += len(data)
        recent = self._tail + data
        self._tail = recent[-self._tail_bytes :]
        newly_seen = list(self._start_decoders(None if is_last else data, recent))
        orbits: list[StampedRecord] = []
        records: list[StampedRecord] = []
        for share in self.seen:
            share.live.sets_date = self.chosen in (None, share)
            found = share.decode(recent if share in newly_seen else data, is_last, stamp_ns)
            found = self._admitted(share, found, is_last)
            (records if share is self.chosen else orbits).extend(found)
            if not (self._is_live and share.protocol.lacks_week):  # Live, those may be undated.
                self._lend_date(found)
        return orbits + records

    def _start_decoders(self, data: bytes | None, recent: bytes) -> Iterator[Share]:
        for share in self._shares:
            if share.decoder or not (frames := share.scout(data)[:_SAMPLED_FRAMES]):
                continue
            framings = [each for other in self.seen for each in other.protocol.framings()]
            carriers = b"".join(frame for each in framings for frame in frames_in(each, recent))
            if 2 * sum(frame in carriers for frame in frames) < len(frames):
                share.start(self._total_bytes - len(recent), self._is_live)
                yield share

    def _admitted(
        self, share: Share, found: list[StampedRecord], is_last: bool
    ) -> list[StampedRecord]:
        """Return the records that count, and choose the protocol if its epochs do."""
        if share is self.chosen:
            return found
        orbits = [each for each in found if isinstance(each.record, Ephemeris)]
        held, share.waiting = share.waiting, []
        epochs = held + [each for each in found if not isinstance(each.record, Ephemeris)]
        if not epochs:
            return orbits
        if self.chosen and self.chosen.protocol.rank <= share.protocol.rank:
            cause = f"epochs in {share.protocol.name}, beside those in {self.chosen.protocol.name}"
            share.live.reading.skip(cause, count=len(epochs))
            return orbits
        if len(epochs) <= self._patience(share) and not is_last:
            share.waiting = epochs
            return orbits
        self.chosen = share
        return orbits + epochs if held else found

    def _patience(self, share: Share) -> int:
        """Return how many of a protocol's epochs wait for those of a better one."""
        rivals = self._shares if self._is_live else self.seen
        if rivals[0].protocol.rank >= share.protocol.rank:
            return 0
        return 1 if self._is_live else MAX_WAITING_EPOCHS

    def _lend_date(self, found: list[StampedRecord]) -> None:
        """One protocol's ephemerides may be all that dates another's epochs."""
        if self._date.near is None and len(self.seen) > 1:
            toes = (each.record.toe for each in found if isinstance(each.record, Ephemeris))
            self._date.near = middle_of(toes)
