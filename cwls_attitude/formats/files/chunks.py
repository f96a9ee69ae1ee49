"""A file as a stream of byte chunks, with gzip undone."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Iterable, Iterator

from cwls_attitude.formats.reading import Reading

CHUNK_BYTES = 1 << 18
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS


def read_chunks(reading: Reading) -> Iterator[bytes]:
    """Yield a file's content in pieces of bounded size. Pipes work too."""
    head, chunks = peek(_stored_chunks(reading), len(_GZIP_MAGIC))
    yield from _gunzipped(chunks, reading) if head.startswith(_GZIP_MAGIC) else chunks


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return at least the first `size` bytes, if there are as many, and the whole stream anew."""
    head = b""
    while len(head) < size and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, itertools.chain([head], chunks)


def _stored_chunks(reading: Reading) -> Iterator[bytes]:
    try:
        with open(reading.path, "rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                reading.bytes_read += len(chunk)
                yield chunk
    except OSError as error:
        raise reading.error(f"cannot be read: {error.strerror}") from error


def _gunzipped(chunks: Iterable[bytes], reading: Reading) -> Iterator[bytes]:
    """Unlike the gzip module, keep all that precedes a cut."""
    member = zlib.decompressobj(_GZIP_WINDOW)
    for packed in chunks:
        while packed:
            if member.eof:
                packed = packed.lstrip(b"\0")  # Padding may follow a member.
                if not packed:
                    break
                member = zlib.decompressobj(_GZIP_WINDOW)
            try:
                yield member.decompress(packed, CHUNK_BYTES)
            except zlib.error as error:
                raise reading.error(f"the gzip data are damaged ({error})") from error
            packed = member.unused_data if member.eof else member.unconsumed_tail
    if not member.eof:
        yield member.flush()
        reading.skip("gzip data cut short")
