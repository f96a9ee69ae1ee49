"""The files that one input stands for: those in a folder or an archive, or a pattern's matches."""

from __future__ import annotations

import contextlib
import functools
import glob
import os
import tarfile
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from cwls_attitude.formats.files.allowance import Allowance
from cwls_attitude.formats.files.chunks import (
    MAX_LAYERS,
    peek,
    stored_chunks,
    stored_span,
    unpacked,
)
from cwls_attitude.formats.files.zips import ZIP_MAGICS, unzipped, zip_members
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.errors import InputError

MAX_PARTS = 10_000  # A year of hourly files.

_HEAD_BYTES = 512
_TAR_MAGIC, _TAR_MAGIC_AT = b"ustar", 257

_Stored = Callable[[Reading], Iterator[bytes]]


class Part(NamedTuple):
    """One file. `stored` gives its bytes, as often as needed, and counts them in the `Reading`.

    The members of archives share an `allowance`.
    """

    name: str
    stored: _Stored
    allowance: Allowance | None = None

    def content(self, reading: Reading) -> Iterator[bytes]:
        """Yield the bytes, unpacked."""
        chunks = unpacked(self.stored(reading), reading)
        return self.allowance.plain(chunks, reading, self.stored) if self.allowance else chunks


def is_pattern(path: Path) -> bool:
    """Tell a pattern from a file's name. A file that has that very name comes first."""
    return any(sign in str(path) for sign in "*?[") and not os.path.lexists(path)


def files_of(path: Path) -> list[Path]:
    """Return the files in a folder or matched by a pattern, but no hidden ones; else the path."""
    if os.path.isdir(path):
        pattern = os.path.join(glob.escape(str(path)), "*")
    elif is_pattern(path):
        pattern = os.path.expanduser(path)
    else:
        return [path]
    return [Path(name) for name in sorted(glob.glob(pattern)) if os.path.isfile(name)]


def is_archive(head: bytes) -> bool:
    """Tell a zip or tar archive by its first bytes."""
    return head.startswith(_TAR_MAGIC, _TAR_MAGIC_AT) or head.startswith(ZIP_MAGICS)


class Parts(contextlib.ExitStack):
    """Collects an input's files in `found`. They can be read until the `with` block ends."""

    def __init__(self, reading: Reading) -> None:
        super().__init__()
        self.found: list[Part] = []
        self._reading, self._allowance = reading, Allowance()

    def add_files(self) -> None:
        """Add the files of the folder or pattern that is being read."""
        for path in files_of(self._reading.path):
            self._allowance.stored_bytes += path.stat().st_size
            self._add(Part(str(path), functools.partial(stored_chunks, path)), depth=0)

    def add_archive(self, chunks: Iterator[bytes], name: str = "", depth: int = 0) -> None:
        """Add an archive's files. They are read in any order, so it is copied into TMPDIR."""
        if depth >= MAX_LAYERS:
            raise self._reading.error(f"holds archives more than {MAX_LAYERS} deep")
        head, chunks = peek(chunks, _HEAD_BYTES)
        path = temporary_copy(chunks, self, self._reading)
        if not name:  # The input itself, whose size is known only now if it is a pipe.
            self._allowance.stored_bytes = self._reading.bytes_read
        members = _zip_members if head.startswith(ZIP_MAGICS) else _tar_members
        for member, stored in members(path, self._reading):
            if not PurePosixPath(member).name.startswith("."):
                self._add(Part(os.path.join(name, member), stored, self._allowance), depth + 1)

    def _add(self, part: Part, depth: int) -> None:
        if len(self.found) >= MAX_PARTS:
            raise self._reading.error(f"stands for more than {MAX_PARTS} files")
        own = Reading(Path(part.name))
        try:
            head, chunks = peek(part.content(own), _HEAD_BYTES)
        except InputError:  # It is told when the part is read.
            head, chunks = b"", iter(())
        if is_archive(head):
            self.add_archive(chunks, part.name, depth)
            self._reading.take_skipped(own, part.name)
        else:
            self.found.append(part)


def temporary_copy(
    chunks: Iterable[bytes], resources: contextlib.ExitStack, reading: Reading
) -> Path:
    """Return a file in TMPDIR with these bytes, which lasts until `resources` are closed."""
    try:
        path = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="cwls-")), "copy")
        with open(path, "wb") as file:
            file.writelines(chunks)
    except OSError as error:
        resources.close()
        place = f"cannot be unpacked into {tempfile.gettempdir()}: {error.strerror}"
        raise reading.error(f"{place}; TMPDIR names another folder") from None
    return path


def _tar_members(path: Path, reading: Reading) -> Iterator[tuple[str, _Stored]]:
    try:
        with tarfile.open(path, "r:") as archive:
            for each in filter(tarfile.TarInfo.isfile, archive):
                yield each.name, functools.partial(stored_span, path, each.offset_data, each.size)
    except tarfile.TarError:
        reading.skip("tar data cut short or damaged")


def _zip_members(path: Path, reading: Reading) -> Iterator[tuple[str, _Stored]]:
    for each in zip_members(path, reading):
        yield each.filename, functools.partial(unzipped, path, each)
