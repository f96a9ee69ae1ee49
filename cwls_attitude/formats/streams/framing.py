"""Cut a byte stream into checksummed frames: what UBX, SBF and RTCM 3 have in common."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

from cwls_attitude.formats.reading import Reading, Record


class Framing(NamedTuple):
    """How a protocol marks its frames.

    `frame_bytes` is given the first `header_bytes` of a frame, `sync` included, and returns the
    whole frame's length. A length outside `header_bytes` to `max_bytes` marks a false header.
    `is_intact` is given a whole frame, and tests its checksum.
    """

    name: str
    sync: bytes
    header_bytes: int
    max_bytes: int
    frame_bytes: Callable[[bytes], int]
    is_intact: Callable[[bytes], bool]


class Splitter:
    """Finds every intact frame, however the stream is cut into pieces, and counts the rest.

    After a false header the search goes on at the next byte, so no frame is lost behind it; it
    comes late by at most `max_bytes`. No more than that is held, and no more is summed for one
    header, so time is linear in the input. Longer frames are skipped.
    """

    def __init__(self, framing: Framing, reading: Reading) -> None:
        self._framing, self._reading = framing, reading
        self._held = b""
        self._held_at = 0  # The place in the stream of the first byte held.
        self._counted_to = 0  # All before this place was given out or counted.
        self._frame_at = 0

    @property
    def place(self) -> str:
        """Where the frame last given starts, for `Reading.skip`."""
        return f"byte {self._frame_at}"

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Yield the frames that `data` completes, with header and checksum. Iterate to the end."""
        self._held += data
        return self._frames(is_last=False)

    def finish(self) -> Iterator[bytes]:
        """At the stream's end, yield the frames behind a header whose own frame never came."""
        return self._frames(is_last=True)

    def _frames(self, is_last: bool) -> Iterator[bytes]:
        name, sync, header_bytes, max_bytes, frame_bytes, is_intact = self._framing
        data, done = self._held, 0
        while (start := data.find(sync, done)) >= 0:
            header = data[start : start + header_bytes]
            size = frame_bytes(header) if len(header) == header_bytes else header_bytes
            done = start + 1
            if not header_bytes <= size <= max_bytes:
                continue
            if start + size > len(data):
                if is_last:
                    continue
                done = start
                break
            if is_intact(frame := data[start : start + size]):
                self._frame_at, done = self._held_at + start, start + size
                self._count_gap(self._frame_at)
                self._counted_to += size
                yield frame
            else:
                self._reading.skip(f"damaged {name} frames", f"byte {self._held_at + start}")
        else:
            done = len(data) if is_last else max(done, len(data) - len(sync) + 1)
            self._count_gap(self._held_at + done)
        self._held, self._held_at = data[done:], self._held_at + done

    def _count_gap(self, end: int) -> None:
        if end > self._counted_to:
            cause = f"bytes that are no whole {self._framing.name} frame, such as NMEA"
            self._reading.skip(cause, f"byte {self._counted_to}", end - self._counted_to)
            self._counted_to = end


class StreamDecoder(Protocol):
    """Turns a receiver's bytes into records, from a file or live. Made as `Decoder(reading)`.

    Damage raises nothing: it is counted in `reading.skipped`. `reading.near` follows the epochs.
    """

    def feed(self, data: bytes) -> list[Record]:
        """Return the records that these bytes complete. Any cut of the stream will do."""

    def finish(self) -> list[Record]:
        """Return what is still held when the stream ends."""


def decode_stream(decoder: StreamDecoder, chunks: Iterable[bytes]) -> Iterator[Record]:
    """Yield all records of a stream."""
    for chunk in chunks:
        yield from decoder.feed(chunk)
    yield from decoder.finish()


def frames_in(framing: Framing, data: bytes) -> Iterator[bytes]:
    """Yield the intact frames in some bytes, such as the head of a file of unknown format."""
    splitter = Splitter(framing, Reading(Path()))
    yield from splitter.feed(data)
    yield from splitter.finish()
