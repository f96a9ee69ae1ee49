"""The members of a zip file, also of one that is cut short, unpacked in flat memory."""

from __future__ import annotations

import mmap
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from cwls_attitude.formats.files.chunks import CHUNK_BYTES, decompressed, peek, stored_span
from cwls_attitude.formats.reading import Reading
from cwls_attitude.gnss.errors import InputError

_MEMBER_MAGIC = b"PK\3\4"
ZIP_MAGICS = _MEMBER_MAGIC, b"PK\5\6"  # An empty one begins with its index.

# Flags, method, packed size, and the lengths of name and extra field (APPNOTE.TXT, 4.3.7).
_LOCAL_HEADER = struct.Struct("<6xHH8xI4xHH")
_ENCRYPTED, _LZMA_HAS_END_MARK = 1, 2  # Flags (4.4.4).
_LZMA_PROPERTIES = slice(4, 9)  # Behind a version and their length (5.8.8).
_UNKNOWN_SIZE = (1 << 64) - 1
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, ValueError, struct.error)


def zip_members(path: Path, reading: Reading) -> Iterator[zipfile.ZipInfo]:
    """Yield the members that are files."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = iter(archive.infolist())
    except (*_DAMAGE, NotImplementedError):
        reading.skip("zip data cut short")
        members = _members_without_index(path)
    return (member for member in members if not member.filename.endswith("/"))


def unzipped(path: Path, member: zipfile.ZipInfo, reading: Reading) -> Iterator[bytes]:
    """Yield a member's content. `zipfile` would unpack bzip2 and LZMA without a bound."""
    if member.flag_bits & _ENCRYPTED:
        raise reading.error("is in a zip file with a password; unpack it first")
    try:
        start = _data_start(path, member)
        packed = stored_span(path, start, member.compress_size, reading)
        if member.compress_type == zipfile.ZIP_BZIP2:
            yield from _checked(decompressed(packed, "bzip2", reading), member)
        elif member.compress_type == zipfile.ZIP_LZMA:
            yield from _checked(
                decompressed(_as_lzma_file(packed, member), "LZMA", reading), member
            )
        else:
            yield from _inflated(path, start, member, reading)
    except EOFError:
        return  # The cut is counted already, for the missing index.
    except NotImplementedError as error:
        raise reading.error(f"cannot be unzipped ({error}); unpack it first") from error
    except InputError:
        raise
    except _DAMAGE as error:
        raise reading.error(f"the zip data are damaged ({error})") from error


def _members_without_index(path: Path) -> Iterator[zipfile.ZipInfo]:
    """A zip file's index is at its end, so find each member of a cut one by its own header."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at = data.find(_MEMBER_MAGIC, 0)
        while 0 <= at <= len(data) - _LOCAL_HEADER.size:
            flags, method, size, name_bytes, _ = _LOCAL_HEADER.unpack_from(data, at)
            name_at = at + _LOCAL_HEADER.size
            member = zipfile.ZipInfo(data[name_at : name_at + name_bytes].decode("cp437"))
            member.header_offset, member.flag_bits, member.compress_type = at, flags, method
            at = data.find(_MEMBER_MAGIC, name_at + size)
            member.compress_size = size or (at if at > 0 else len(data)) - name_at
            member.file_size = _UNKNOWN_SIZE
            yield member


def _data_start(path: Path, member: zipfile.ZipInfo) -> int:
    with open(path, "rb") as file:
        file.seek(member.header_offset)
        *_, name_bytes, extra_bytes = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        return int(file.tell() + name_bytes + extra_bytes)


def _inflated(path: Path, at: int, member: zipfile.ZipInfo, reading: Reading) -> Iterator[bytes]:
    with open(path, "rb") as file:
        file.seek(at)
        content = zipfile.ZipExtFile(file, "r", member)
        while chunk := content.read1(CHUNK_BYTES):
            reading.bytes_read += file.tell() - at
            at = file.tell()
            yield chunk


def _as_lzma_file(packed: Iterator[bytes], member: zipfile.ZipInfo) -> Iterator[bytes]:
    """Give the data the header of an .lzma file: properties, and the size unless a mark ends it."""
    head, packed = peek(packed, _LZMA_PROPERTIES.stop)
    size = _UNKNOWN_SIZE if member.flag_bits & _LZMA_HAS_END_MARK else member.file_size
    yield head[_LZMA_PROPERTIES] + size.to_bytes(8, "little")
    yield next(packed)[_LZMA_PROPERTIES.stop :]
    yield from packed


def _checked(chunks: Iterator[bytes], member: zipfile.ZipInfo) -> Iterator[bytes]:
    """Test the checksum in the index, if the member was found there."""
    crc = 0
    for chunk in chunks:
        crc = zlib.crc32(chunk, crc)
        yield chunk
    if crc != getattr(member, "CRC", crc):
        raise zipfile.BadZipFile("the checksum is wrong")
