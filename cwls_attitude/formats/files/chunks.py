"""A file as a stream of byte chunks, with gzip, bzip2, xz and compress (.Z) undone."""

from __future__ import annotations

import bz2
import itertools
import lzma
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from cwls_attitude.formats.files.allowance import Allowance
from cwls_attitude.formats.files.programs import filtered
from cwls_attitude.formats.reading import Reading

CHUNK_BYTES = 1 << 18
MAX_LAYERS = 4  # Of packing, or of archives within archives.

_MAGIC_BYTES = 10
_COMPRESS_MAGIC = b"\x1f\x9d"
_XZ_MEMORY_BYTES = 1 << 27  # The highest preset needs 65 MB.


class _Gunzip:
    """zlib, with the interface of the other two decompressors."""

    def __init__(self) -> None:
        self.eof, self.unused_data = False, b""
        self._zlib = zlib.decompressobj(16 + zlib.MAX_WBITS)

    def decompress(self, data: bytes, max_length: int) -> bytes:
        plain = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        return plain


_Maker = Callable[[], _Gunzip | bz2.BZ2Decompressor | lzma.LZMADecompressor]
_PACKINGS: dict[str, tuple[bytes, _Maker]] = {
    "gzip": (rb"\x1f\x8b", _Gunzip),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.BZ2Decompressor),
    "xz": (rb"\xfd7zXZ\x00", lambda: lzma.LZMADecompressor(memlimit=_XZ_MEMORY_BYTES)),
    "LZMA": (rb"(?!)", lambda: lzma.LZMADecompressor(memlimit=_XZ_MEMORY_BYTES)),  # Only in zip.
}


def stored_chunks(path: Path, reading: Reading) -> Iterator[bytes]:
    """Yield a file as it is stored, in pieces of bounded size. Pipes work too."""
    try:
        with open(path, "rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                reading.bytes_read += len(chunk)
                yield chunk
    except OSError as error:
        raise reading.error(f"cannot be read: {error.strerror}") from error


def stored_span(path: Path, start: int, size: int, reading: Reading) -> Iterator[bytes]:
    """Yield so many of a file's bytes, or as many as there are."""
    with open(path, "rb") as file:
        file.seek(start)
        while chunk := file.read(max(min(size, CHUNK_BYTES), 0)):
            size -= len(chunk)
            reading.bytes_read += len(chunk)
            yield chunk


def unpacked(chunks: Iterator[bytes], reading: Reading) -> Iterator[bytes]:
    """Yield a stream's content, however it is packed, up to its `Allowance` or to a cut."""
    allowance = Allowance()
    chunks = allowance.stored(chunks)
    for _ in range(MAX_LAYERS + 1):
        head, chunks = peek(chunks, _MAGIC_BYTES)
        name = next((name for name, (magic, _) in _PACKINGS.items() if re.match(magic, head)), "")
        if name:
            chunks = decompressed(chunks, name, reading)
        elif head.startswith(_COMPRESS_MAGIC):  # Python has no decoder of it, but gzip has.
            chunks = filtered(["gzip", "-dc"], chunks, reading, "damaged .Z data")
        else:
            yield from allowance.plain(chunks, reading)
            return
    raise reading.error(f"is packed more than {MAX_LAYERS} times over; unpack it first")


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return at least the first `size` bytes, if there are as many, and the whole stream anew."""
    head = b""
    while len(head) < size and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, itertools.chain([head], chunks)


def decompressed(chunks: Iterable[bytes], name: str, reading: Reading) -> Iterator[bytes]:
    """Undo the packing of this name, in pieces of bounded size."""
    make = _PACKINGS[name][1]
    member = make()
    for packed in chunks:
        plain = b""
        while packed or (plain and not member.eof):  # Output may be left when the input is used up.
            if member.eof:
                packed = packed.lstrip(b"\0")  # Padding may follow a member.
                if not packed:
                    break
                member = make()
            try:
                plain = member.decompress(packed, CHUNK_BYTES)
            except (zlib.error, lzma.LZMAError, OSError) as error:
                raise reading.error(f"the {name} data are damaged ({error})") from error
            yield plain
            packed = member.unused_data if member.eof else b""
    if not member.eof:
        reading.skip(f"{name} data cut short")
