"""A bag's storage files as one stream of serialized messages."""

from __future__ import annotations

import contextlib
import importlib
import sys
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from cwls_attitude.formats.bags import files
from cwls_attitude.formats.bags.mcap import McapPart
from cwls_attitude.formats.bags.part import BagPart, DamagedError, Stored
from cwls_attitude.formats.bags.sqlite import SqlitePart
from cwls_attitude.formats.files.allowance import Allowance
from cwls_attitude.formats.files.chunks import CHUNK_BYTES
from cwls_attitude.formats.files.parts import temporary_copy
from cwls_attitude.formats.reading import Reading

_zstd = importlib.import_module(
    "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
)
_MAX_MESSAGE_BYTES = 1 << 22
_CUT = "the rest of storage files cut short or damaged"


class Bag:
    """Holds one storage file open at a time. A damaged one is read as far as it goes, and counted.

    `types` has the type of each topic with messages, `definitions` the type descriptions of the
    file in hand. `content` is that of `reading.path`; it is copied if it cannot be read in place.
    """

    def __init__(self, reading: Reading, content: Iterable[bytes] = ()) -> None:
        self._reading, self._content = reading, content
        self._resources = contextlib.ExitStack()
        self._current: tuple[Path, BagPart] | None = None
        self._problems: dict[Path, str] = {}
        self.definitions: dict[str, str] = {}
        folder = files.folder_of(reading.path)
        metadata = files.read_metadata(folder) if folder else None
        if metadata:
            self._paths, self.types = metadata
            return
        self._paths = files.storage_files(folder) if folder else [reading.path]
        self.types = {}
        for _, part in self._parts():
            self.types |= part.types()

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        """Yield these topics' messages, and keep `reading.bytes_read` about right."""
        done_bytes = 0
        for path, part in self._parts():
            size_bytes, (first_ns, last_ns) = path.stat().st_size, part.span_ns
            try:
                for stored in part.messages(topics):
                    share = (stored.time_ns - first_ns) / max(last_ns - first_ns, 1)
                    self._reading.bytes_read = done_bytes + int(size_bytes * min(max(share, 0), 1))
                    yield stored
            except DamagedError as error:
                self._note(path, _CUT, str(error))
            done_bytes += size_bytes

    def close(self) -> None:
        """Release the open file, and delete its unpacked copy."""
        self._current = None
        self._resources.close()

    def _parts(self) -> Iterator[tuple[Path, BagPart]]:
        is_any_open = False
        for path in self._paths:
            try:
                part = self._open(path)
            except (DamagedError, OSError) as error:
                cause = getattr(error, "strerror", None) or str(error)
                self._note(path, "unreadable storage files", cause)
            else:
                is_any_open = True
                yield path, part
        if not is_any_open:
            self.close()
            causes = "; ".join(list(self._problems.values())[:3])
            raise self._reading.error(f"nothing in this bag can be read ({causes})")

    def _note(self, path: Path, kind: str, cause: str) -> None:
        if path not in self._problems:
            self._problems[path] = f"{path.name}: {cause}"
            self._reading.skip(kind, self._problems[path])

    def _open(self, path: Path) -> BagPart:
        if self._current and self._current[0] == path:
            return self._current[1]
        self.close()
        plain = self._plain(path)
        if _head(plain).startswith(files.MCAP_MAGIC):
            part: BagPart = McapPart(plain)
        elif _head(plain).startswith(files.SQLITE_MAGIC):
            part = SqlitePart(plain)
        else:
            raise DamagedError("neither MCAP nor SQLite" if _head(plain) else "the file is empty")
        self._resources.callback(part.close)
        if part.is_cut:
            self._note(path, _CUT, "it has no end")
        self._current, self.definitions = (path, part), part.definitions
        return part

    def _plain(self, path: Path) -> Path:
        """Return an uncompressed file with this one's content: both storages need to seek."""
        is_named = path == self._reading.path
        head = _head(path) if path.is_file() or not is_named else b""
        if head.startswith(files.ZSTD_MAGIC):
            chunks = Allowance(path.stat().st_size).plain(self._unpacked(path), self._reading)
            return temporary_copy(chunks, self._resources, self._reading)
        if is_named and not head.startswith((files.MCAP_MAGIC, files.SQLITE_MAGIC)):
            return temporary_copy(self._content, self._resources, self._reading)  # A pipe, or gzip.
        return path

    def _unpacked(self, path: Path) -> Iterator[bytes]:
        try:
            with _zstd.open(path) as file:
                while chunk := file.read1(CHUNK_BYTES):
                    yield chunk
        except (EOFError, _zstd.ZstdError) as error:
            self._note(path, _CUT, str(error))


def serialized(stored: Stored) -> bytes:
    """Return a message's CDR bytes, unpacked if the bag compresses each message."""
    if not stored.data.startswith(files.ZSTD_MAGIC):
        return stored.data
    return bytes(_zstd.ZstdDecompressor().decompress(stored.data, _MAX_MESSAGE_BYTES))


def _head(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(len(files.SQLITE_MAGIC))
