"""Cut a byte stream into checksummed frames: what all receivers' protocols have in common."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

from cwls_attitude.formats.reading import Reading, Record

_LINE_END = re.compile(rb"[\r\n]*")


class TextFraming(NamedTuple):
    """How a protocol marks the frames that it sends as text, among its binary ones.

    `frame_bytes` is given some bytes and the place in them of a `sync`, which is one byte. It
    returns the frame's length without the line's end, 0 if none starts there, or more than there
    is if it cannot tell yet. It must not look past the next `sync`, so that time stays linear.
    """

    sync: bytes
    max_bytes: int
    frame_bytes: Callable[[bytes, int], int]
    is_intact: Callable[[bytes], bool]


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
    text: TextFraming | None = None


class Splitter:
    """Finds every intact frame, however the stream is cut into pieces, and counts the rest.

    After a false header the search goes on at the next byte, so no frame is lost behind it; it
    comes late by at most `max_bytes`. No more than that is held, and no more is summed for one
    header, so time is linear in the input. Longer frames are skipped.
    """

    def __init__(self, framing: Framing, reading: Reading) -> None:
        self._framing, self._reading = framing, reading
        syncs = [each.sync for each in (framing, framing.text) if each]
        self._sync = re.compile(b"|".join(map(re.escape, syncs)))
        self._held = b""
        self._held_at = 0  # The place in the stream of the first byte held.
        self._counted_to = 0  # All before this place was given out or counted.
        self._frame_at = 0
        self._text_to = -1  # Where the last text frame ends, with what has come of its line's end.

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
        data, done = self._held, self._pass_line_end(0)
        while found := self._sync.search(data, done):
            start, done = found.start(), found.start() + 1
            text = None if found[0] == self._framing.sync else self._framing.text
            size = text.frame_bytes(data, start) if text else self._binary_bytes(start)
            form = text or self._framing
            if not 0 < size <= form.max_bytes:
                continue
            if start + size > len(data):
                if is_last:
                    continue
                done = start
                break
            if not form.is_intact(frame := data[start : start + size]):
                cause = f"damaged {self._framing.name} frames"
                self._reading.skip(cause, f"byte {self._held_at + start}")
                continue
            self._frame_at, done = self._held_at + start, start + size
            self._count_gap(self._frame_at)
            self._counted_to += size
            if text:
                self._text_to = self._counted_to
                done = self._pass_line_end(done)
            yield frame
            if self._reading.after_frame:
                self._reading.after_frame(frame, self._frame_at)
        else:
            done = len(data) if is_last else max(done, len(data) - len(self._framing.sync) + 1)
            self._count_gap(self._held_at + done)
        self._held, self._held_at = data[done:], self._held_at + done

    def _binary_bytes(self, start: int) -> int:
        """Return the length of the frame that starts here, as far as it shows; 0 if it is false."""
        header_bytes = self._framing.header_bytes
        header = self._held[start : start + header_bytes]
        size = self._framing.frame_bytes(header) if len(header) == header_bytes else header_bytes
        return size if size >= header_bytes else 0

    def _pass_line_end(self, at: int) -> int:
        """Return the place after the line's end, if a text frame ends here. That is no gap."""
        if self._held_at + at == self._text_to and (found := _LINE_END.match(self._held, at)):
            at = found.end()
            self._text_to = self._counted_to = self._held_at + at
        return at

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


def frames_in(framing: Framing, data: bytes) -> Iterator[bytes]:
    """Yield the intact frames in some bytes, such as the head of a file of unknown format."""
    splitter = Splitter(framing, Reading(Path()))
    yield from splitter.feed(data)
    yield from splitter.finish()
