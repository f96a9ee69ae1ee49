"""Which files make up a bag."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import NamedTuple

from cwls_attitude.gnss.errors import InputError

METADATA = "metadata.yaml"
MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
STORAGE_OF_SUFFIX = {".mcap": "mcap", ".db3": "sqlite3"}

_STORAGE_NAME = re.compile(r"(?P<stem>[^.].*?)(_(?P<index>\d+))?\.(mcap|db3)(\.zstd?)?", re.I)


class Metadata(NamedTuple):
    """The storage files in order, and the type of each topic that has messages."""

    files: list[Path]
    types: dict[str, str]


def is_storage_name(name: str) -> bool:
    """Tell the name of a storage file, compressed or not."""
    return bool(_STORAGE_NAME.fullmatch(name))


def folder_of(path: Path) -> Path | None:
    """Return the folder that a path stands for: itself, or that of a metadata.yaml."""
    if os.path.isdir(path):
        return path
    return path.parent if path.name == METADATA else None


def holds_bag(folder: Path) -> bool:
    """Tell a bag's folder, also that of a recording that was cut short before its metadata."""
    return bool(any(map(is_storage_name, _names_in(folder))) or read_metadata(folder))


def stored_bytes(path: Path) -> int:
    """Return the size of a file, or of the storage files of a bag."""
    folder = folder_of(path)
    if folder is None:
        return os.path.getsize(path)
    paths = (folder / name for name in _names_in(folder) if is_storage_name(name))
    return sum(each.stat().st_size for each in paths if each.is_file())


def read_metadata(folder: Path) -> Metadata | None:
    """Return what metadata.yaml says; None if it is absent, damaged or not a bag's."""
    if not os.path.isfile(folder / METADATA):
        return None
    import yaml

    from cwls_attitude.settings.parameter_file import BoundedLoader

    try:
        document = yaml.load((folder / METADATA).read_bytes(), BoundedLoader)
        about = document["rosbag2_bagfile_information"]
        # Before version 4 the names begin with that of the folder.
        paths = [folder / re.split(r"[/\\]", name)[-1] for name in about["relative_file_paths"]]
        listed = about["topics_with_message_count"]
        topics = [each["topic_metadata"] for each in listed if each["message_count"]]
        types = {str(topic["name"]): str(topic["type"]) for topic in topics}
        is_whole = len(paths) and sum(t["message_count"] for t in listed) >= about["message_count"]
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        return None
    return Metadata(paths, types) if is_whole else None


def storage_files(folder: Path) -> list[Path]:
    """Return a bag's storage files in order, by their names alone."""
    matches = [match for name in _names_in(folder) if (match := _STORAGE_NAME.fullmatch(name))]
    if len({match["stem"] for match in matches}) > 1:
        names = ", ".join(sorted(match.string for match in matches))
        raise InputError(f"{folder}: holds files of several bags ({names}); name one of them")
    # Where compression was interrupted, the shorter name is the whole file.
    matches.sort(key=lambda match: -len(match.string))
    by_index = {int(match["index"] or -1): folder / match.string for match in matches}
    return [by_index[index] for index in sorted(by_index)]


def foreign_names(folder: Path) -> list[str]:
    """Return what a folder holds besides a finished bag's own files."""
    own: set[str] = set()
    if metadata := read_metadata(folder):
        ends = ("", "-wal", "-shm")
        own = {METADATA, *(path.name + end for path in metadata.files for end in ends)}
    return sorted(n for n in os.listdir(folder) if n not in own or os.path.isdir(folder / n))


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None


def can_be_read_twice(path: Path) -> bool:
    """Tell a file or a folder from a pipe."""
    return path.is_file() or path.is_dir()
