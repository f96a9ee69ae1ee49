"""An MCAP file through `rosbags`, which is shown one that was cut short as if it were whole."""

from __future__ import annotations

import io
import os
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from rosbags.rosbag2.storage_mcap import McapReader

from cwls_attitude.formats.bags.files import MCAP_MAGIC
from cwls_attitude.formats.bags.part import DamagedError, Stored
from cwls_attitude.formats.files.allowance import TOO_LARGE, Allowance

# From the MCAP specification. A record is its opcode, its length and its content.
_RECORD = struct.Struct("<BQ")
_CHUNK, _DATA_END = 0x06, 0x0F
_CHUNK_HEAD = struct.Struct("<28xIQ")  # Ends with the length of the compression's name, and a size.
_FOOTER_WITHOUT_INDEX = _RECORD.pack(0x02, 20) + bytes(20) + MCAP_MAGIC


class McapPart:
    """A `Part`. Damage reaches us as any of the decompressors' errors, hence the wide catches."""

    def __init__(self, path: Path) -> None:
        with open(path, "rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - len(MCAP_MAGIC)))
            self.is_cut = file.read() != MCAP_MAGIC
            source = _Mended(path, _whole_spans(file, size)) if self.is_cut else path
        self._reader = McapReader(cast(Any, source))
        try:
            self._reader.open()
        except Exception as error:
            raise DamagedError(str(error)) from error
        largest_bytes = max((each.uncompressed_size for each in self._reader.chunks), default=0)
        if not Allowance(size).covers(largest_bytes):  # A chunk is unpacked in one piece.
            self.close()
            raise DamagedError(TOO_LARGE)
        channels = self._reader.connections
        self.definitions = {c.msgtype: c.msgdef.data for c in channels if c.msgdef.data}
        self.span_ns = self._reader.metadata.start_time, self._reader.metadata.end_time

    def types(self) -> dict[str, str]:
        """Return the type of each topic that has messages."""
        channels = self._reader.connections
        is_counted = any(channel.msgcount for channel in channels)  # The counts are optional.
        return {c.topic: c.msgtype for c in channels if c.msgcount or not is_counted}

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        """Yield these topics' messages by time or, without an index, as they were written."""
        channels = [channel for channel in self._reader.connections if channel.topic in topics]
        is_indexed = any(chunk.channel_count for chunk in self._reader.chunks)
        read = self._reader.messages if is_indexed else self._reader.messages_scan
        try:
            for channel, time_ns, data in read(channels):
                yield Stored(channel.topic, channel.msgtype, time_ns, data)
        except Exception as error:
            raise DamagedError(str(error)) from error

    def close(self) -> None:
        """Release the file."""
        self._reader.close()


def _whole_spans(file: BinaryIO, size: int) -> list[tuple[int, int]]:
    """Return the start and end of the whole records, and of those within a last, broken chunk."""
    end = _end_of_records(file, len(MCAP_MAGIC), size)
    file.seek(end)
    head = file.read(_RECORD.size + _CHUNK_HEAD.size)
    if len(head) == _RECORD.size + _CHUNK_HEAD.size and head[0] == _CHUNK:
        is_compressed, length = _CHUNK_HEAD.unpack_from(head, _RECORD.size)
        if not is_compressed:
            start = end + len(head)
            return [(0, end), (start, _end_of_records(file, start, min(size, start + length)))]
    return [(0, end)]


def _end_of_records(file: BinaryIO, start: int, limit: int) -> int:
    previous = start
    while start + _RECORD.size <= limit:
        file.seek(start)
        opcode, length = _RECORD.unpack(file.read(_RECORD.size))
        if opcode == 0:  # Blocks that were never written: they may begin in the record before.
            return previous
        if opcode == _DATA_END or start + _RECORD.size + length > limit:
            break
        previous, start = start, start + _RECORD.size + length
    return start


class _Mended:
    """Stands in for a path. Its content is spans of a file, and then a footer."""

    def __init__(self, path: Path, spans: list[tuple[int, int]]) -> None:
        self._path, self._spans = path, spans

    def __str__(self) -> str:
        return str(self._path)

    def open(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(_Spliced(self._path, self._spans))


class _Spliced(io.RawIOBase):
    def __init__(self, path: Path, spans: list[tuple[int, int]]) -> None:
        self._file = io.FileIO(path)
        self._pieces: list[tuple[Any, int, int]] = [(self._file, *span) for span in spans]
        self._pieces.append((io.BytesIO(_FOOTER_WITHOUT_INDEX), 0, len(_FOOTER_WITHOUT_INDEX)))
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        size = sum(end - start for _, start, end in self._pieces)
        self._position = max(0, offset + (0, self._position, size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        offset = self._position
        for source, start, end in self._pieces:
            if offset < end - start:
                source.seek(start + offset)
                count = int(source.readinto(memoryview(buffer)[: end - start - offset]))
                self._position += count
                return count
            offset -= end - start
        return 0

    def close(self) -> None:
        self._file.close()
        super().close()
