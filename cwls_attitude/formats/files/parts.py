"""The files that one input stands for: those in a folder or an archive, or a pattern's matches."""

from __future__ import annotations

import contextlib
import functools
import glob
import lzma
import mmap
import os
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from cwls_attitude.formats.files.chunks import (
    CHUNK_BYTES,
    MAX_LAYERS,
    peek,
    stored_chunks,
    unpacked,
)
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.errors import InputError

MAX_PARTS = 10_000  # A year of hourly files.

_HEAD_BYTES = 512
_ZIP_MAGIC, _EMPTY_ZIP_MAGIC, _TAR_MAGIC, _TAR_MAGIC_AT = b"PK\3\4", b"PK\5\6", b"ustar", 257
# Flags, method, packed size, and the lengths of name and extra field (APPNOTE.TXT, 4.3.7).
_LOCAL_HEADER = struct.Struct("<6xHH8xI4xHH")
_ENCRYPTED = 1
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, ValueError, struct.error)


class Part(NamedTuple):
    """One file. `stored` gives its bytes, as often as needed, and counts them in the `Reading`."""

    name: str
    stored: Callable[[Reading], Iterator[bytes]]

    def content(self, reading: Reading) -> Iterator[bytes]:
        """Yield the bytes, unpacked."""
        return unpacked(self.stored(reading), reading)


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
    is_tar = head.startswith(_TAR_MAGIC, _TAR_MAGIC_AT)
    return is_tar or head.startswith((_ZIP_MAGIC, _EMPTY_ZIP_MAGIC))


class Parts(contextlib.ExitStack):
    """Collects an input's files in `found`. They can be read until the `with` block ends."""

    def __init__(self, reading: Reading) -> None:
        super().__init__()
        self.found: list[Part] = []
        self._reading = reading

    def add_files(self) -> None:
        """Add the files of the folder or pattern that is being read."""
        for path in files_of(self._reading.path):
            self._add(Part(str(path), functools.partial(stored_chunks, path)), depth=0)

    def add_archive(self, chunks: Iterator[bytes], name: str = "", depth: int = 0) -> None:
        """Add an archive's files. They are read in any order, so it is copied into TMPDIR."""
        if depth >= MAX_LAYERS:
            raise self._reading.error(f"holds archives more than {MAX_LAYERS} deep")
        path = Path(self.enter_context(tempfile.TemporaryDirectory()), "archive")
        head, chunks = peek(chunks, _HEAD_BYTES)
        with open(path, "wb") as file:
            file.writelines(chunks)
        is_zip = head.startswith((_ZIP_MAGIC, _EMPTY_ZIP_MAGIC))
        for member in (_zip_members if is_zip else _tar_members)(path, self._reading):
            if not PurePosixPath(member.name).name.startswith("."):
                self._add(member._replace(name=os.path.join(name, member.name)), depth + 1)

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


def _tar_members(path: Path, reading: Reading) -> Iterator[Part]:
    try:
        with tarfile.open(path, "r:") as archive:
            for member in filter(tarfile.TarInfo.isfile, archive):
                stored = functools.partial(_span, path, member.offset_data, member.size)
                yield Part(member.name, stored)
    except tarfile.TarError:
        reading.skip("tar data cut short or damaged")


def _span(path: Path, start: int, size: int, reading: Reading) -> Iterator[bytes]:
    with open(path, "rb") as file:
        file.seek(start)
        while chunk := file.read(max(min(size, CHUNK_BYTES), 0)):
            size -= len(chunk)
            reading.bytes_read += len(chunk)
            yield chunk


def _zip_members(path: Path, reading: Reading) -> Iterator[Part]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = iter(archive.infolist())
    except (*_DAMAGE, NotImplementedError):
        reading.skip("zip data cut short")
        members = _members_without_index(path)
    for member in members:
        if not member.filename.endswith("/"):
            yield Part(member.filename, functools.partial(_unzipped, path, member))


def _members_without_index(path: Path) -> Iterator[zipfile.ZipInfo]:
    """A zip file's index is at its end, so find each member of a cut one by its own header."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at = data.find(_ZIP_MAGIC, 0)
        while 0 <= at <= len(data) - _LOCAL_HEADER.size:
            flags, method, size, name_bytes, _ = _LOCAL_HEADER.unpack_from(data, at)
            name_at = at + _LOCAL_HEADER.size
            member = zipfile.ZipInfo(data[name_at : name_at + name_bytes].decode("cp437"))
            member.header_offset, member.flag_bits, member.compress_type = at, flags, method
            at = data.find(_ZIP_MAGIC, name_at + size)
            member.compress_size = size or (at if at > 0 else len(data)) - name_at
            member.file_size = 1 << 62  # Not known: the data tell.
            yield member


def _unzipped(path: Path, member: zipfile.ZipInfo, reading: Reading) -> Iterator[bytes]:
    if member.flag_bits & _ENCRYPTED:
        raise reading.error("is in a zip file with a password; unpack it first")
    try:
        with open(path, "rb") as file:
            file.seek(member.header_offset)
            header = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
            at, content = (
                file.seek(sum(header[3:]), os.SEEK_CUR),
                zipfile.ZipExtFile(file, "r", member),
            )
            while chunk := content.read1(CHUNK_BYTES):
                reading.bytes_read += file.tell() - at
                at = file.tell()
                yield chunk
    except EOFError:
        return  # The cut is counted already, for the missing index.
    except NotImplementedError as error:
        raise reading.error(f"cannot be unzipped ({error}); unpack it first") from error
    except _DAMAGE as error:
        raise reading.error(f"the zip data are damaged ({error})") from error
